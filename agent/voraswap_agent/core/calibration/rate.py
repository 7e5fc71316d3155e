"""The pairs that a chain delivers on one route, against those that its uncorrected figures give."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import exp, log, sqrt
from statistics import median

from voraswap_agent.core.calibration.swap_time import Ran, Yield, extra_swap_s
from voraswap_agent.core.estimate.corrections import BOUNDS, RATE

_KEPT, _ANCHORED_ON, _FEWEST, _PLANS_KEPT = 40, 5, 3, 4
_ENOUGH_PAIRS = 20
# No pair where so many were due means that the chain has stopped.
_DUE_PAIRS = 6
_APART_ERRORS, _APART = 3.5, 0.1
_CLEAR_ERRORS = 2.0


def is_apart(pairs: float, expected: float) -> bool:
    """Whether a count is off by more than chance and a forecast's usual error explain."""
    return abs(pairs - expected) > max(_APART_ERRORS * sqrt(expected + 1), _APART * expected)


def _agreeing(batches: Sequence[Yield], extra_s: float = 0.0) -> list[Yield]:
    """Those that agree with the median of the last few. So neither a burst counts, nor what is over."""
    some = [(one, one.expected * one.ran.kept(extra_s) or 1e-9) for one in batches]
    anchor = median(one.pairs / expected for one, expected in some[-_ANCHORED_ON:])
    agreeing = [one for one, expected in some if not is_apart(one.pairs, anchor * expected)]
    return agreeing if len(agreeing) >= _FEWEST else []


def _sum(batches: Sequence[Yield]) -> Yield:
    return Yield(batches[-1].ran, sum(one.pairs for one in batches), sum(one.expected for one in batches))


@dataclass
class RateEvidence:
    """A job works on a copy of it."""

    factor: float = 1.0
    error: float = 1.0
    """In the factor's logarithm."""
    pairs: float = 0.0
    extra_swap_s: tuple[float, float] = (0.0, 0.0)
    """With its standard error."""
    batches: list[Yield] = field(default_factory=list)
    plans: list[Yield] = field(default_factory=list)
    """What each of the last few plans has delivered in all."""
    is_unsettled: bool = True
    unexplained: float | None = None
    """The share that is delivered, while no correction within the bounds gives that."""

    def known(self, ran: Ran) -> Ran:
        """The same plan as it ran before, if it did."""
        return next((one.ran for one in (*self.batches, *self.plans) if one.ran.choice == ran.choice), ran)

    def add(self, new: Sequence[Yield]) -> None:
        """All under one plan."""
        if not new:
            return
        batches = list(self.batches)
        for batch in new:
            if batches and batches[-1].expected < _ENOUGH_PAIRS:
                batch = _sum([batches.pop(), batch])
            batches.append(batch)
        self.batches = batches[-_KEPT:]
        running = self._running()
        own = [one for one in self.batches if one.ran is batch.ran]
        # Under a plan that has never delivered, it may be the cut-offs that stop the chain.
        if any(one.pairs for one in own) or any(one.pairs and one.ran is batch.ran for one in self.plans):
            own = [one for one in running if one.ran is batch.ran]
        if steady := _agreeing(own) if own else []:
            # Once the rate has changed under one plan, those of earlier plans are of other hardware.
            has_changed = not {*own[:_FEWEST]} & {*steady}
            others = [] if has_changed else [one for one in self.plans if one.ran is not batch.ran]
            self.plans = [*others[1 - _PLANS_KEPT :], _sum(steady)]
            self.extra_swap_s = extra_swap_s(self.plans, self.extra_swap_s)
        counted = _agreeing(running, self.extra_swap_s[0]) if running else []
        self.is_unsettled = batch not in counted or batch not in steady
        if not any(one.pairs for one in self.batches[-_FEWEST:]) and self._has_stopped(
            _sum(self.batches[-_FEWEST:])
        ):
            self.unexplained = 0.0 if len(self.batches) >= _FEWEST else None
        elif counted:
            expected = sum(one.expected * one.ran.kept(self.extra_swap_s[0]) for one in counted)
            self._take(_sum(counted).pairs, expected)

    def _has_stopped(self, batch: Yield) -> bool:
        return (
            not batch.pairs
            and batch.expected * batch.ran.kept(self.extra_swap_s[0]) * self.factor > _DUE_PAIRS
        )

    def _running(self) -> list[Yield]:
        """Without those in which the chain stood still, or their neighbours, in which it may have."""
        stopped = [False, *map(self._has_stopped, self.batches), False]
        return [one for at, one in enumerate(self.batches) if not any(stopped[at : at + 3])]

    def _take(self, pairs: float, expected: float) -> None:
        share, error = log((pairs + 0.5) / (expected + 0.5)), 1 / sqrt(max(pairs, expected / 4, 1))
        self.unexplained = None if BOUNDS[0, RATE] <= share <= BOUNDS[1, RATE] else pairs / (expected or 1)
        # An earlier agent's factor stands until this one has as much to go on, or clearly finds another.
        is_better = error < 2 * self.error or abs(share - log(self.factor)) > _APART_ERRORS * error
        if self.unexplained is None and is_better:
            self.pairs, self.error = pairs, error
            # What chance explains is no correction.
            self.factor = exp(share * max(1 - (_CLEAR_ERRORS * error / (share or 1)) ** 2, 0))
