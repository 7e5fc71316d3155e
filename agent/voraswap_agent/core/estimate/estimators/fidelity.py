"""A link's fidelity, from the errors among its tested pairs, or else from what it states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, sqrt
from typing import Any

from voraswap_agent.core.estimate.estimators.averaged import AveragedValue
from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.estimate.significance import MOVED_FRACTION, NoisyEstimate, Significance
from voraswap_protocol.figures import Chance

# A Werner pair of fidelity F errs in any basis with the chance (1 − F) / 1.5.
_WERNER = 1.5
_PURE_NOISE = 0.25
# The file's figure is weighed in tests and not in errors, as a fidelity of 1 has none.
_PRIOR_TESTS = 100.0
_MOST_RESTORED_TESTS = 5000.0
# Errors are rare: to wait for as many as there are successes would leave the estimate many minutes behind.
_HORIZON = 0.06
_SILENT_S = 60.0
_SILENT_REPORTS = 32


@dataclass(slots=True)
class _Basis:
    errors: RateEstimator
    heard_at: float = -inf
    report: int = 0
    """The number of the link's last report that had tests in this basis."""


class FidelityEstimator(NoisyEstimate):
    """F = 1 − 1.5 × the error rate.

    Each basis is followed by itself, or a link that takes turns between two unlike bases would seem to change
    with every message.
    """

    def __init__(self, value: float, key: str, bases: Sequence[Chance]) -> None:
        self.value = value
        self.error = 0.0
        self.measured = self.heard = False
        self._key = key
        self._fields = bases
        self._stated = AveragedValue(value, fidelity=True)
        self._bases: dict[str, _Basis] = {}
        self._prior_tests = _PRIOR_TESTS
        self._reports = 0
        self._last_announced = value
        self._last_hinted = (value, inf)

    @property
    def is_stated(self) -> bool:
        return self._stated.heard and not self._bases

    def restore(self, value: float, hits: float) -> None:
        """Start from an earlier agent's estimate, as if it rested on so many errors."""
        if self.heard:
            return
        rate, count = (1 - value) / _WERNER, len(self._fields)
        self._prior_tests = min(hits / count / max(rate, 1e-12), _MOST_RESTORED_TESTS)
        self._take(*_error_rate([(rate * self._prior_tests, self._prior_tests)] * count))
        self.value = self._last_announced = value
        self.measured = True

    def add(self, fields: Mapping[str, Any], now: float) -> Significance:
        """Take a message's fields. Where it has both, tests count and a stated fidelity does not."""
        stated, tested = fields[self._key], False
        if stated is not None:
            self._stated.add(stated, now)
        for errors, tests in self._fields:
            if fields[tests] and fields[errors] is not None:
                basis = self._bases.get(tests) or self._begin(tests)
                basis.errors.add(fields[errors], fields[tests], now)
                basis.heard_at, basis.report, tested = now, self._reports, True
        if not tested and stated is None:
            return Significance.NONE
        self.measured = self.heard = True
        self._reports += 1
        self._forget_silent_bases(now)
        if self._bases:
            self._take(*_error_rate([basis.errors.evidence for basis in self._bases.values()]))
            return self._significance()
        changed = self._stated.value != self.value
        self.value = self._last_announced = self._stated.value
        self.error = self._stated.error
        return Significance.MOVED if changed else Significance.NONE

    def _begin(self, tests: str) -> _Basis:
        rate = (1 - (self._stated.value if self.is_stated else self.value)) / _WERNER
        errors = RateEstimator(rate, probability=True, prior_trials=self._prior_tests, horizon=_HORIZON)
        return self._bases.setdefault(tests, _Basis(errors))

    def _forget_silent_bases(self, now: float) -> None:
        """A basis that is no longer tested would hold the estimate where it was."""
        for tests, basis in tuple(self._bases.items()):
            if now - basis.heard_at > _SILENT_S and self._reports - basis.report > _SILENT_REPORTS:
                del self._bases[tests]
                self._prior_tests = _PRIOR_TESTS

    def _take(self, rate: float, error: float) -> None:
        self.value = max(1 - _WERNER * rate, _PURE_NOISE)
        self.error = _WERNER * error / self.value

    def _differs(self, value: float, errors: float) -> bool:
        """Judged on the infidelity: from 0.99 to 0.98 is twice the noise in each pair, and not 1% less."""
        least = MOVED_FRACTION * (1 - max(self.value, value))
        return abs(self.value - value) > max(errors * self.error * self.value, least)


def _error_rate(bases: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The error rate and its standard error, from the errors and tests of one basis or two.

    Bases that agree are pooled. The more they differ beyond chance, the more evenly they count, however many
    tests each has, as a key pays for both. The weights are 1 / (own variance + variance between the bases).
    """
    (errors, tests), (other_errors, other_tests) = bases[0], bases[-1]
    if len(bases) == 1:
        return errors / tests, sqrt(_variance(errors, tests) / tests)
    rate, other = errors / tests, other_errors / other_tests
    pooled = _variance(errors + other_errors, tests + other_tests)
    own, others = pooled / tests, pooled / other_tests
    between = max((rate - other) ** 2 - own - others, 0.0) / 2
    weight = (others + between) / (own + others + 2 * between)
    return weight * rate + (1 - weight) * other, sqrt(weight**2 * own + (1 - weight) ** 2 * others)


def _variance(errors: float, tests: float) -> float:
    """That of one test. An error and a clean test are added: to have seen none is not to be certain."""
    rate = (errors + 1) / (tests + 2)
    return rate * (1 - rate)
