"""The best order, memories and cut-offs for an objective, by local search on the queue model."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from voraswap_engine import arguments
from voraswap_engine.orders.climb import split
from voraswap_engine.orders.limits import Limits
from voraswap_engine.queues.goals import Goal
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.model import Choice, Forecast, QueueModel, checked_choice
from voraswap_engine.queues.tuning import Trial, Tuner
from voraswap_engine.trees import balanced_order, rotations

KEPT_RATE = 0.1
"""Where the goal is out of reach, the plan has the highest fidelity that keeps this much of the rate."""

# A goal that is met only at less of the rate than this counts as out of reach.
_USEFUL_RATE = 1e-4
_WORTH_A_MOVE = 0.003
_WORTH_A_ROUND = 0.04
_MOST_ROUNDS = 4
_COARSEST = 8  # a move shifts this fraction of a link's most memories
_CLOSING_FORECASTS = 5


@dataclass(frozen=True)
class Optimised:
    """The best plan that the search found. Nothing proves it best."""

    order: list[int]
    memories: list[int]
    cutoffs_s: list[float]
    forecast: Forecast
    reached: bool
    """Whether it meets the floor and gives some of what the objective counts."""


def optimise(
    hardware: Hardware,
    memories: int | Iterable[int],
    *,
    objective: str = "pairs",
    min_fidelity: float | None = None,
    max_memories: int | Iterable[int | None] | None = None,
    order: Iterable[int] | None = None,
    cutoffs_s: float | Iterable[float] | None = None,
    work: float = 1.0,
) -> Optimised:
    """Share each node's `memories` between its links, and choose the order and each repeater's cut-off.

    `objective` is "pairs" or "key". `order` and `cutoffs_s` pin those, `max_memories` caps links, and `work`
    is the budget in seconds' worth of work.
    """
    arguments.choice("objective", objective, ("pairs", "key"))
    links = hardware.links if isinstance(hardware, Hardware) else 1
    pins = checked_choice(hardware, balanced_order(links) if order is None else order, 1, cutoffs_s)
    limits, model = Limits(links, memories, max_memories), QueueModel(hardware)
    goal = Goal(objective == "key", arguments.number("min_fidelity", min_fidelity or 0, 1))
    starts = [
        Choice(pins.order, split(rates, limits), pins.cutoffs_s)
        for rates in (model.link_rates, [1.0] * links)
    ]
    search = Search(
        model, limits, goal, arguments.number("work", work, math.inf), keep_order=order is not None
    )
    best = search.best_from(starts)
    forecast = model.forecast(best)
    return Optimised(
        list(best.order), list(best.memories), list(best.cutoffs_s or ()), forecast, goal.is_met(forecast)
    )


class Search:
    """The first cut-offs are always set, however small the budget. All else waits for work to spare."""

    def __init__(
        self, model: QueueModel, limits: Limits, goal: Goal, work: float, *, keep_order: bool = False
    ) -> None:
        self._model = model
        self._limits = limits
        self._goal = goal
        self._until = model.work + work
        self._keep_order = keep_order

    def best_from(self, starts: Sequence[Choice]) -> Choice:
        """The best plan within reach of these, the likeliest first. Cut-offs that they have are pinned."""
        model, start = self._model, starts[0]
        before = model.work
        most_pairs = model.rough(start._replace(cutoffs_s=None)).pairs_per_s
        self._until -= _CLOSING_FORECASTS * (model.work - before)
        if start.cutoffs_s is not None or not start.order or not most_pairs:
            return self._with_fixed_cutoffs(starts)
        ideal = model.without_waiting(start.order)
        if ideal.fidelity > self._goal.floor and (ideal.secret_fraction > 0 or not self._goal.key):
            best = self._tuned(Tuner(model, self._goal), starts)
            if (
                best
                and self._goal.is_met(found := model.forecast(best))
                and found.pairs_per_s > _USEFUL_RATE * most_pairs
            ):
                return best
        return self._tuned(
            Tuner(model, self._goal, KEPT_RATE * most_pairs), starts
        ) or self._with_fixed_cutoffs(starts)

    def _may_go_on(self) -> bool:
        return self._model.work < self._until

    def _with_fixed_cutoffs(self, starts: Sequence[Choice]) -> Choice:
        model, goal = self._model, self._goal
        cutoffs_s = starts[0].cutoffs_s or [model.longest_cutoff_s] * len(starts[0].order)

        def merit(choice: Choice) -> float:
            """Plans that meet the goal go by their value. Below them, the others go by their fidelity."""
            forecast = model.forecast(choice) if goal.floor else model.rough(choice)
            return math.log(goal.value(forecast)) if goal.is_met(forecast) else 100 * forecast.fidelity - 1e4

        choices = [start._replace(cutoffs_s=cutoffs_s) for start in starts]
        if not self._keep_order:
            # Short cut-offs suit early swaps, and may leave no pair at all under another order.
            by_cutoff = sorted(starts[0].order, key=lambda repeater: cutoffs_s[repeater - 1])
            choices.append(choices[0]._replace(order=by_cutoff))
        best = max(choices, key=merit)
        for _ in range(_MOST_ROUNDS):
            before, best = best, self._moved(best, (), merit)
            if best is before:
                break
        return best

    def _tuned(self, tuner: Tuner, starts: Sequence[Choice]) -> Choice | None:
        best = tuner.scaled(tuner.first_guess(starts[0]))
        if best is None:
            return None
        for turn in range(_MOST_ROUNDS):
            spares, before = best.spares, tuner.merit(best)

            def merit(choice: Choice, spares: tuple[float, ...] = spares) -> float:
                return tuner.merit(Trial(choice, spares))

            trial = Trial(self._moved(best.choice, () if turn else starts[1:], merit), spares)
            trial = tuner.moved_singly(trial, self._may_go_on)
            gain = tuner.merit(trial) - before
            scaled = tuner.scaled(trial, 0.2) if trial != best else trial
            if scaled is None or tuner.merit(scaled) <= tuner.merit(best):
                break
            best = scaled
            if gain < _WORTH_A_ROUND or not self._may_go_on():
                break
        return self._up_to_the_floor(tuner, best)

    def _up_to_the_floor(self, tuner: Tuner, best: Trial) -> Choice | None:
        """The search ran on rough forecasts, but it is the full one that must meet the floor."""
        floor = tuner.goal.floor
        for attempt in range(4 if floor else 0):
            fidelity = self._model.forecast(tuner.choice_of(best)).fidelity
            if fidelity >= floor and (attempt or fidelity < floor + 1e-3 or not tuner.price):
                break
            tuner.correction = fidelity - tuner.rough(best).fidelity - 3e-4 * attempt**2
            if (scaled := tuner.scaled(best, 0.15)) is None:
                return None
            best = scaled
        return tuner.choice_of(best)

    def _moved(self, best: Choice, others: Sequence[Choice], merit: Callable[[Choice], float]) -> Choice:
        """Try other starts, then the nearest trees, then moving memories, and keep each change that gains."""
        highest = merit(best)

        def take(candidates: Iterable[Choice]) -> None:
            nonlocal best, highest
            for candidate in candidates:
                if not self._may_go_on():
                    return
                if (found := merit(candidate)) > highest + _WORTH_A_MOVE:
                    best, highest = candidate, found

        take(others)
        for _ in range(0 if self._keep_order else len(best.order)):
            base = best
            take(base._replace(order=order) for order in rotations(base.order))
            if best is base:
                break
        for link in range(len(best.memories)):
            base = best
            take(base._replace(memories=memories) for memories in self._shifts(base.memories, link))
        return best

    def _shifts(self, memories: Sequence[int], link: int) -> Iterator[tuple[int, ...]]:
        """The allocations in which this link has a step more or a step fewer."""
        limits, before = self._limits, tuple(memories)
        step = max(limits.caps[link] // _COARSEST, 1)
        near = [other for other in (link - 1, link + 1, link - 2, link + 2) if 0 <= other < len(before)]
        for count in (min(before[link] + step, limits.caps[link]), max(before[link] - step, 1)):
            moved = limits.filled(limits.with_link_at(before, link, count), [*near, link])
            if moved != before:
                yield moved
