"""Whether swapping as soon as possible beats a fixed order, and with which memories and cut-offs."""

from collections.abc import Iterable
from math import exp, log
from statistics import linear_regression

from voraswap_engine.queues.choices import Choice, Forecast
from voraswap_engine.queues.model import QueueModel
from voraswap_engine.queues.search.goals import Goal
from voraswap_engine.queues.search.scalar import vertex

ASAP_ERROR = 0.05
"""What the two forecasts together may err by. A smaller gain may not be real."""

# With a lower swap success, a swap out of order mostly throws good pairs away.
_LEAST_SWAP_SUCCESS = 0.7
_HOPELESS = 0.88  # of the fixed order's value, at a first look
_STEP = 0.5  # in the logarithm of the cut-off
_MARGIN = 0.002
_MOST_LENGTHENINGS = 8


def beats_the_order(
    model: QueueModel, goal: Goal, fixed: Choice, others: Iterable[Choice], *, pinned_cutoffs: bool
) -> Choice | None:
    """The best plan without an order, if its gain is beyond doubt."""
    chances, theirs = model.hardware.swap_success, model.forecast(fixed)
    if len(chances) < 2 or sum(chances) < _LEAST_SWAP_SUCCESS * len(chances) or not goal.is_met(theirs):
        return None
    start = _start(model, goal, fixed, pinned_cutoffs=pinned_cutoffs)
    look = _look(model, start)
    if min(look.pairs_per_s / theirs.pairs_per_s, 1) * _quality(goal, look) < _HOPELESS * _quality(
        goal, theirs
    ) / (1 + goal.key / 4):
        return None
    best = without_order(model, goal, fixed, others, pinned_cutoffs=pinned_cutoffs, least=goal.value(theirs))
    if best is None:
        return None
    ours = model.forecast(best)
    return best if goal.is_met(ours) and goal.value(ours) > (1 + ASAP_ERROR) * goal.value(theirs) else None


def without_order(
    model: QueueModel,
    goal: Goal,
    fixed: Choice,
    others: Iterable[Choice],
    *,
    pinned_cutoffs: bool,
    least: float = 0.0,
) -> Choice | None:
    """From the best fixed order, and `others` with other memories. None if its value is under `least`."""
    start = _start(model, goal, fixed, pinned_cutoffs=pinned_cutoffs)
    starts = [start, *(start._replace(memories=other.memories) for other in others)]
    best = max(starts, key=lambda choice: goal.value(_look(model, choice)))
    if pinned_cutoffs or not (goal.key or goal.floor):
        return best if goal.value(_look(model, best)) >= least else None
    looks = {by: _look(model, _scaled(model, best, by)) for by in (-_STEP, 0.0, _STEP)}
    shift = _STEP * 3
    if goal.key:
        values = {by: look.pairs_per_s * look.secret_fraction for by, look in looks.items()}
        top = vertex(sorted(values.items()))
        shift = max(values, key=values.__getitem__) if top is None else min(max(top, -2 * _STEP), 2 * _STEP)
    slope, middle = linear_regression(list(looks), [look.fidelity for look in looks.values()])
    if goal.floor and slope < 0:
        shift = min(shift, max((goal.floor + _MARGIN - middle) / slope, -4 * _STEP))
    if (
        goal.value(looks[min(looks, key=lambda by: abs(by - shift))]) * exp(max(shift - _STEP, 0) / 2)
        < 0.95 * least
    ):
        return None
    for _ in range(3):
        missing = goal.floor + _MARGIN / 2 - model.forecast(_scaled(model, best, shift)).fidelity
        if missing <= 0 or slope >= 0 or not 0 < missing < -slope * 2:
            break
        shift += (missing + _MARGIN / 2) / slope
    return _scaled(model, best, shift)


def at_a_useful_rate(model: QueueModel, goal: Goal, fixed: Choice, kept: float) -> Choice:
    """For a goal out of reach: about the shortest cut-offs that keep this share of the rate."""
    choice = _start(model, goal, fixed, pinned_cutoffs=False)
    longest = choice._replace(cutoffs_s=[model.longest_cutoff_s] * len(fixed.order))
    # The longest cut-offs need not give the most pairs, and the fixed order's rate is already the kept one.
    least = max(kept * _look(model, longest).pairs_per_s, model.forecast(fixed).pairs_per_s / 2)
    tried = [longest]
    for _ in range(_MOST_LENGTHENINGS):
        if _look(model, choice).pairs_per_s >= least and model.forecast(choice).pairs_per_s:
            return choice
        tried.append(choice)
        choice = _scaled(model, choice, _STEP)
    return max(tried, key=lambda one: _look(model, one).pairs_per_s)


def _start(model: QueueModel, goal: Goal, fixed: Choice, *, pinned_cutoffs: bool) -> Choice:
    """Any repeater may be the last to swap, so each gets much the same cut-off as the last one had."""
    if pinned_cutoffs or not fixed.cutoffs_s:
        return fixed._replace(asap=True)
    longest_s = log(max(fixed.cutoffs_s))
    cutoff_s = exp((longest_s + sum(map(log, fixed.cutoffs_s)) / len(fixed.cutoffs_s)) / 2)
    if not (goal.key or goal.floor):
        cutoff_s = model.longest_cutoff_s
    start = fixed._replace(cutoffs_s=[cutoff_s] * len(fixed.order), asap=True)
    if goal.key or not goal.floor:
        return start
    # Pairs wait less without an order, which leaves fidelity to spend on longer cut-offs.
    ideal = model.without_waiting(fixed.order, fixed.purify).fidelity
    spare = (ideal - goal.floor) / max(ideal - _look(model, start).fidelity, 1e-9)
    return _scaled(model, start, min(2 * log(spare), 3 * _STEP)) if spare > 1.1 else start


def _scaled(model: QueueModel, choice: Choice, by: float) -> Choice:
    return choice._replace(
        cutoffs_s=[min(cut_s * exp(by), model.longest_cutoff_s) for cut_s in choice.cutoffs_s or ()]
    )


def _look(model: QueueModel, choice: Choice) -> Forecast:
    sample = model.sample(choice, short=True)
    return Forecast(sample.pairs_per_s, *sample.state)


def _quality(goal: Goal, forecast: Forecast) -> float:
    return max(forecast.secret_fraction, 0.0) if goal.key else 1.0
