"""A link's fidelity, from the errors among its tested pairs, or else from what it states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, inf, sqrt
from typing import Any

from voraswap_agent.core.estimate.estimators.averaged import AveragedValue
from voraswap_agent.core.estimate.estimators.bias import BiasEstimator
from voraswap_agent.core.estimate.estimators.inversion import FAR_ABOVE_HALF, InversionScreen
from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.estimate.significance import MOVED_FRACTION, NoisyEstimate, Significance
from voraswap_protocol.figures import BASES, STATED_ERRORS
from voraswap_protocol.noise import error_rates, fidelity_and_bias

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
    screen: InversionScreen
    errors: RateEstimator | None = None
    """None until some counts have passed the screen, and while the basis is inverted."""
    heard_at: float = -inf
    report: int = 0
    """The number of the link's last report that had tests in this basis."""


class FidelityEstimator(NoisyEstimate):
    """F = 1 − error_x − error_z/2. Bases that show no bias are pooled: F = 1 − 1.5 × the error rate.

    Each basis is followed by itself, or a link that takes turns between two unlike bases would seem to change
    with every message.
    """

    def __init__(self, value: float, bias: float) -> None:
        self.value = value
        self.error = 0.0
        self.measured = self.heard = False
        self.bias = BiasEstimator(bias)
        self._last_rates: dict[str, float] | None = None
        """Each basis's error rate, while tests show a bias."""
        self._stated_inverted: dict[str, float] = {}
        self._stated = AveragedValue(value, fidelity=True)
        self._bases: dict[str, _Basis] = {}
        self._prior_tests = _PRIOR_TESTS
        self._reports = 0
        self._last_announced = value
        self._last_hinted = (value, inf)

    @property
    def is_stated(self) -> bool:
        return self._stated.heard and not self._evidence()

    @property
    def inverted(self) -> dict[str, float]:
        """The bases, of "x" and "z", that err far above one half, and so are not used, with their rates."""
        rates = {name: basis.screen.error_rate for name, basis in self._bases.items()}
        return self._stated_inverted | {name: rate for name, rate in rates.items() if rate}

    def restore(self, value: float, hits: float) -> None:
        """Start from an earlier agent's estimate, as if it rested on so many errors."""
        if self.heard:
            return
        rate, count = (1 - value) / _WERNER, len(BASES)
        self._prior_tests = min(hits / count / max(rate, 1e-12), _MOST_RESTORED_TESTS)
        self._take(*_error_rate([(rate * self._prior_tests, self._prior_tests)] * count))
        self.value = self._last_announced = value
        self.measured = True

    def add(self, fields: Mapping[str, Any], now: float) -> Significance:
        """Take a message's fields. Where it has both, tests count and what it states does not."""
        usable, reported = self._add_stated(fields, now), False
        for name, (errors, tests) in BASES.items():
            if fields[tests] and fields[errors] is not None:
                usable, reported = self._add_tests(name, fields[errors], fields[tests], now) or usable, True
        if not (usable or reported):
            return Significance.NONE
        self._reports += 1
        self._forget_silent_bases(now)
        if not usable:
            return Significance.NONE
        self.measured = self.heard = True
        bias = self.bias.value
        if evidence := self._evidence():
            self._take_tests(evidence)
            return max(
                self._significance(), Significance.MOVED if self.bias.value != bias else Significance.NONE
            )
        self.bias.take_stated()
        self._last_rates = None
        changed = (self._stated.value, self.bias.value) != (self.value, bias)
        self.value = self._last_announced = self._stated.value
        self.error = self._stated.error
        return Significance.MOVED if changed else Significance.NONE

    def _add_stated(self, fields: Mapping[str, Any], now: float) -> bool:
        """Returns whether the message states anything that can be used."""
        fidelity = fields["fidelity"]
        if fields[STATED_ERRORS[0]] is not None:
            rates = {name: fields[key] for name, key in zip(BASES, STATED_ERRORS, strict=True)}
            self._stated_inverted = {name: rate for name, rate in rates.items() if rate > FAR_ABOVE_HALF}
            if self._stated_inverted:
                return False
            fidelity, bias = fidelity_and_bias(*rates.values())
            self.bias.state(bias, now)
        if fidelity is None:
            return False
        self._stated_inverted = {}
        self._stated.add(fidelity, now)
        return True

    def _add_tests(self, name: str, errors: int, tests: int, now: float) -> bool:
        """Returns whether any counts have passed the screen."""
        basis = self._bases.get(name) or self._bases.setdefault(name, _Basis(InversionScreen()))
        basis.heard_at, basis.report = now, self._reports
        if (counts := basis.screen.passed(errors, tests)) is None:
            if basis.screen.error_rate:
                basis.errors = None
            return False
        if basis.errors is None:
            rate = self._rates(self._stated.value if self.is_stated else self.value)[name]
            basis.errors = RateEstimator(
                rate, probability=True, prior_trials=self._prior_tests, horizon=_HORIZON
            )
        basis.errors.add(*counts, now)
        self.bias.count(name, *counts)
        self._stated_inverted.pop(name, None)
        return True

    def _evidence(self) -> dict[str, tuple[float, float]]:
        """The errors and tests of each basis that has any to go by."""
        return {name: basis.errors.evidence for name, basis in self._bases.items() if basis.errors}

    def _rates(self, fidelity: float) -> dict[str, float]:
        return dict(zip(BASES, error_rates(fidelity, self.bias.value), strict=True))

    def _take_tests(self, evidence: Mapping[str, tuple[float, float]]) -> None:
        if len(evidence) == len(BASES):
            self.bias.take_tests()
        if not self.bias.value:
            self._take(*_error_rate(list(evidence.values())))
            return
        # With a bias, one basis says little about the other. One that is not tested keeps its rate.
        rates = self._last_rates = self._last_rates or self._rates(self.value)
        spreads = dict.fromkeys(BASES, 0.0)
        for name, counts in evidence.items():
            rates[name], spreads[name] = _error_rate([counts])
        if len(evidence) == 1:
            self.bias.take_rates(rates["x"], rates["z"])
        self.value = fidelity_and_bias(rates["x"], rates["z"])[0]
        self.error = hypot(spreads["x"], spreads["z"] / 2) / self.value

    def _forget_silent_bases(self, now: float) -> None:
        """A basis that is no longer tested would hold the estimate where it was."""
        for name, basis in tuple(self._bases.items()):
            if now - basis.heard_at > _SILENT_S and self._reports - basis.report > _SILENT_REPORTS:
                del self._bases[name]
                self._prior_tests = _PRIOR_TESTS
                if basis.errors:
                    self.bias.forget()

    def _take(self, rate: float, error: float) -> None:
        self._last_rates = None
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
