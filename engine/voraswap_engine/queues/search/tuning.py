"""Setting the cut-offs of one order and allocation.

A cut-off is the age that heralds give a pair, and some spare time on top. All spare times are first scaled
together, which gives most of the gain, and then moved one at a time.
"""

from collections.abc import Callable
from math import exp, inf, log
from typing import NamedTuple

from voraswap_engine.queues.choices import Choice, Forecast
from voraswap_engine.queues.model import QueueModel
from voraswap_engine.queues.search.goals import Goal
from voraswap_engine.queues.search.scalar import last_above_zero, peak, vertex
from voraswap_engine.trees import swaps_of

_STEP = 0.45  # in the logarithm of a spare time
_FIDELITY_TOLERANCE = 3e-4
_RATE_TOLERANCE = 0.04
# A pair that took many swaps to make is worth waiting longer for.
_SPARE_BY_SPAN = 0.7
# One to ask, and as long again for pairs to meet.
_ASKING_TRIPS = 2
_LEAST_KEY_CORRELATOR = 0.78
_CURVE_RATE = 0.02
_CURVE_SPAN = 5.5


class Trial(NamedTuple):
    """A choice whose cut-offs are given as ln(spare time / the usual shape), so that they suit any order."""

    choice: Choice
    spares: tuple[float, ...]

    def shifted(self, by: float) -> "Trial":
        return Trial(self.choice, tuple(spare + by for spare in self.spares))


class Tuner:
    """With `least_rate`, it seeks the highest fidelity at that rate, in place of the goal."""

    def __init__(self, model: QueueModel, goal: Goal, least_rate: float | None = None) -> None:
        self.goal = goal if least_rate is None else Goal()
        self.least_rate = least_rate
        self.price = 0.0
        """What a unit of fidelity is worth, in the logarithm of the value. It is 0 while no limit binds."""
        self.correction = 0.0
        """The full forecast's fidelity less the rough one's, near the best plan."""
        self._model = model
        self._shapes: dict[tuple[int, ...], list[tuple[float, float]]] = {}

    def choice_of(self, trial: Trial) -> Choice:
        longest_s = self._model.longest_cutoff_s
        shape = zip(self._shape(trial.choice), trial.spares, strict=True)
        cutoffs_s = [min(least_s + size * exp(spare), longest_s) for (least_s, size), spare in shape]
        return trial.choice._replace(cutoffs_s=cutoffs_s)

    def rough(self, trial: Trial) -> Forecast:
        return self._model.rough(self.choice_of(trial))

    def trial_of(self, choice: Choice) -> Trial:
        """The inverse of `choice_of`. Cut-offs that are all the longest get the usual shape."""
        longest_s, shape = self._model.longest_cutoff_s, self._shape(choice)
        if min(choice.cutoffs_s or (), default=longest_s) >= longest_s:
            return Trial(choice, (log(longest_s),) * len(shape))
        pairs = zip(shape, choice.cutoffs_s or (), strict=True)
        return Trial(
            choice, tuple(log(max(cut_s - least_s, 1e-12) / size) for (least_s, size), cut_s in pairs)
        )

    def merit(self, trial: Trial) -> float:
        """The value with fidelity at its price. It compares plans without first tuning each to the limit."""
        forecast = self.rough(trial)
        value = self.goal.value(forecast)
        return log(value) + self.price * forecast.fidelity if value > 0 else -inf

    def worth(self, trial: Trial | None) -> float:
        """What compares trials that have each been scaled, so that no price is needed."""
        if trial is None:
            return 0.0
        forecast = self.rough(trial)
        if self.least_rate is None:
            return self.goal.value(forecast)
        return 1 / (1.001 - forecast.fidelity) if forecast.pairs_per_s > 0.9 * self.least_rate else 0.0

    def first_guess(self, choice: Choice) -> Trial:
        """Spare times that use some of the fidelity which the goal leaves, and are not far beyond a wait."""
        model = self._model
        needed = max((4 * self.goal.floor - 1) / 3, _LEAST_KEY_CORRELATOR * self.goal.key, 1e-3)
        slack = log(max(model.without_waiting(choice.order, choice.purify).x / needed, 1.02))
        sizes = sum(size for _, size in self._shape(choice))
        by_decay_s = slack * (0.5 if self.goal.key else 1.2) * min(model.hardware.t2_s) / sizes
        rounds = choice.purify or [0] * len(choice.memories)
        slowest = min(
            rate * count / 2**one
            for rate, count, one in zip(model.link_rates, choice.memories, rounds, strict=True)
        )
        by_rate_s = (0.5 if self.least_rate else 10) / max(slowest, 1e-30)
        spare_s = by_rate_s if self.least_rate else 1 / (1 / by_decay_s + 1 / by_rate_s)
        return Trial(choice, (log(spare_s),) * len(choice.order))

    def scaled(self, trial: Trial, step: float = _STEP) -> Trial | None:
        """The best multiple of all spare times, or None if none meets the goal. It sets the price."""
        goal, grid = self.goal, self._model.grid
        low = log(1.5 * grid.shortest_s) - max(trial.spares)
        high = max(log(self._model.longest_cutoff_s) - min(trial.spares), low)
        seen: dict[float, Forecast] = {}

        def at(shift: float) -> Forecast:
            if shift not in seen:
                seen[shift] = self.rough(trial.shifted(shift))
            return seen[shift]

        def spare_fidelity(shift: float) -> float:
            return at(shift).fidelity + self.correction - goal.floor if at(shift).pairs_per_s else 1.0

        shift: float | None = high
        bound = self.least_rate is not None
        if (least_rate := self.least_rate) is not None:
            # The rate rises with the spare times, so this runs along them backwards.
            surplus = last_above_zero(
                lambda back: log(max(at(-back).pairs_per_s, 1e-300) / least_rate),
                0,
                step,
                -high,
                -low,
                _RATE_TOLERANCE,
            )
            shift = high if surplus is None else -surplus
        elif goal.key:
            shift = peak(lambda by: at(by).pairs_per_s * at(by).secret_fraction, 0, step, low, high)
        if goal.floor and shift is not None and (not goal.key or spare_fidelity(shift) < 0):
            start = shift if goal.key else 0
            shift = last_above_zero(spare_fidelity, start, step, low, shift, _FIDELITY_TOLERANCE)
            bound = shift != high
        if shift is None or goal.value(at(shift)) <= 0:
            return None
        self.price = self._price(seen, shift, at) if bound else 0.0
        return trial.shifted(shift)

    def moved_singly(self, trial: Trial, may_go_on: Callable[[], bool]) -> Trial:
        """Move each repeater's spare time to the top of a parabola, the last swap's first."""
        best = self.merit(trial)
        for repeater in reversed(trial.choice.order):
            if not may_go_on():
                break

            def moved(by: float, index: int = repeater - 1, base: Trial = trial) -> Trial:
                spares = base.spares
                return Trial(base.choice, (*spares[:index], spares[index] + by, *spares[index + 1 :]))

            merits = {0.0: best, _STEP: self.merit(moved(_STEP))}
            further = 2.5 * _STEP if merits[_STEP] > best else -_STEP
            merits[further] = self.merit(moved(further))
            by = max(merits, key=merits.__getitem__)
            top = vertex(sorted(merits.items())) if min(merits.values()) > -inf else None
            if top is not None and abs(top - by) > _STEP / 6:
                top = min(max(top, -3 * _STEP), 4 * _STEP)
                merits[top] = self.merit(moved(top))
                by = max(merits, key=merits.__getitem__)
            trial, best = moved(by), merits[by]
        return trial

    def _price(self, seen: dict[float, Forecast], shift: float, at: Callable[[float], Forecast]) -> float:
        """The value that a little more fidelity costs here."""
        near = min(
            (other for other in seen if 0.01 < abs(other - shift) < 1),
            key=lambda other: abs(other - shift),
            default=shift + 0.1,
        )
        here, there = at(shift), at(near)
        if self.goal.value(there) <= 0 or here.fidelity == there.fidelity:
            return self.price
        return max(
            log(self.goal.value(there) / self.goal.value(here)) / (here.fidelity - there.fidelity), 0.0
        )

    def _shape(self, choice: Choice) -> list[tuple[float, float]]:
        """For each repeater along the chain: its least cut-off, and the usual size of its spare time."""
        model, order, key = self._model, choice.order, (*choice.order, *choice.purify)
        if key not in self._shapes:
            ages_s, places_s, shape = model.least_ages_s(order, choice.purify), model.places_s, {}
            for at, left, right, _ in swaps_of(order):
                # A swap's time may be that of asking both partners, and the cut-off must not end the asking.
                trip_s = 2 * max(places_s[at] - places_s[left], places_s[right] - places_s[at])
                asking_s = min(model.hardware.swap_s[at - 1], _ASKING_TRIPS * trip_s)
                shape[at] = ages_s[at - 1] + asking_s, (right - left - 1) ** _SPARE_BY_SPAN
            self._shapes[key] = [shape[at] for at in sorted(shape)]
        return self._shapes[key]


def trade_off(model: QueueModel, choice: Choice, points: int = 16) -> list[Forecast]:
    """A choice's forecasts as all its cut-offs shrink together, from the longest until few pairs are left."""
    tuner = Tuner(model, Goal())
    points = points // 2 if choice.asap else points
    trial, forecasts = tuner.trial_of(choice), [model.forecast(choice._replace(cutoffs_s=None))]
    if not choice.order or not forecasts[0].pairs_per_s:
        return forecasts
    thin = Tuner(model, Goal(), _CURVE_RATE * forecasts[0].pairs_per_s)
    low = (thin.scaled(trial.shifted(thin.first_guess(choice).spares[0] - trial.spares[0])) or trial).spares[
        0
    ]
    low -= trial.spares[0]
    high = min(log(model.longest_cutoff_s) - min(trial.spares), low + _CURVE_SPAN)
    shifts = {0.0, *(low + (high - low) * point / (points - 2) for point in range(points - 2))}
    forecasts += [model.forecast(tuner.choice_of(trial.shifted(by))) for by in sorted(shifts, reverse=True)]
    return [forecast for forecast in forecasts if forecast.pairs_per_s]
