"""The pairs that a chain delivers on one route, as a share of those that its uncorrected figures give."""

from dataclasses import dataclass, field
from math import exp, log, sqrt
from statistics import median

from voraswap_agent.core.estimate.corrections import BOUNDS, RATE

_KEPT, _ANCHORED_ON, _FEWEST = 20, 5, 3
_ENOUGH_PAIRS = 20
_APART_ERRORS, _APART = 3.5, 0.1
_CLEAR_ERRORS = 2.0


def is_apart(pairs: float, expected: float) -> bool:
    """Whether a count is off by more than chance and a forecast's usual error explain."""
    return abs(pairs - expected) > max(_APART_ERRORS * sqrt(expected + 1), _APART * expected)


@dataclass
class RateEvidence:
    """The median of the last few batches says which count, so neither a burst nor what is over does."""

    batches: list[tuple[float, float]] = field(default_factory=list)
    """Pairs delivered, and pairs expected."""
    factor: float = 1.0
    error: float = 1.0
    """In the factor's logarithm."""
    pairs: float = 0.0
    is_unsettled: bool = True
    unexplained: float | None = None
    """The share that is delivered, while no correction within the bounds gives that."""

    def restore(self, factor: float, error: float, pairs: float) -> None:
        self.factor, self.error, self.pairs = factor, error, pairs
        self.batches = [(pairs / _FEWEST, pairs / factor / _FEWEST)] * _FEWEST if pairs else []

    def add(self, pairs: float, expected: float) -> None:
        batches = self.batches[1 - _KEPT :]
        if batches and batches[-1][1] < _ENOUGH_PAIRS:
            some, more = batches.pop()
            pairs, expected = pairs + some, expected + more
        self.batches = batches = [*batches, (pairs, expected)]
        if len(batches) < _FEWEST:
            return
        anchor = median(some / of for some, of in batches[-_ANCHORED_ON:])
        agreeing = [(some, of) for some, of in batches if not is_apart(some, anchor * of)]
        self.is_unsettled = len(batches) < _ANCHORED_ON or is_apart(pairs, anchor * expected)
        if len(agreeing) < _FEWEST:
            return
        pairs, expected = map(sum, zip(*agreeing, strict=True))
        share = log(max(pairs, 0.5) / expected)
        self.unexplained = None if BOUNDS[0, RATE] <= share <= BOUNDS[1, RATE] else pairs / expected
        if self.unexplained is None:
            self.pairs, self.error = pairs, 1 / sqrt(max(pairs, 1))
            # What chance explains is no correction.
            self.factor = exp(share * max(1 - (_CLEAR_ERRORS * self.error / (share or 1)) ** 2, 0))
