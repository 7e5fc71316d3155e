"""The fidelity that a chain's own tests show, held against its forecast and its floor."""

from math import hypot, inf, log2, sqrt
from typing import NamedTuple

from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.estimate.unseen_basis import y_over_x
from voraswap_protocol.figures import BASES
from voraswap_protocol.messages import ChainTelemetry, Plan

ENTANGLED_ABOVE = 0.5

_FORECAST_ERROR = 0.015
# Counts from when the forecast was further than this from today's are of other pairs.
_SAME_FORECAST = 0.01
_FEWEST_TESTS = 20
_BEGIN_ERRORS = 3.5
_END_ERRORS = 1.5
_APART_S = 5.0
_FORGET_S = 60.0
# Pure noise errs in half of its tests. Well over that, the lab has most likely counted the wrong outcome.
_PURE_NOISE = 0.5
_INVERTED = 0.55
# Too few tests may not prove that yet, but no fidelity is taken from them meanwhile.
_DOUBTFUL = 0.6


class Measurement(NamedTuple):
    value: float
    error: float
    """One standard error, in the value's own unit."""
    is_bound: bool = False
    """Whether it is only the most that the fidelity can be, as one basis alone was tested."""

    def __str__(self) -> str:
        return f"{'at most ' * self.is_bound}{self.value:.3f} ± {max(self.error, 0.001):.3f}"


class _Gap:
    """Since when a gap has stood out from the noise. It must shrink well below that to end."""

    def __init__(self) -> None:
        self.since = inf

    def watch(self, gap: float, error: float, now: float) -> None:
        errors = _END_ERRORS if now - self.since >= _APART_S else _BEGIN_ERRORS
        self.since = min(self.since, now) if gap > errors * error else inf


class _Inversion(_Gap):
    """Since when a basis has erred more often than pure noise would."""

    rate = 0.0

    def follow(self, rate: Measurement, now: float) -> None:
        self.rate = rate.value
        is_far = rate.value > _INVERTED or now - self.since >= _APART_S
        self.watch(rate.value - _PURE_NOISE if is_far else 0.0, rate.error, now)


class Quality:
    def __init__(self) -> None:
        self._heard_at = -inf
        self._window_s = 0.0
        self._shown: Measurement | None = None
        self._bases: dict[str, RateEstimator] = {}
        self._inversions: dict[str, _Inversion] = {}
        self._y_over_x: tuple[Plan | None, float] = (None, 1.0)
        self._start_afresh(None)

    def add(self, message: ChainTelemetry, plan: Plan | None, forecast: float | None, now: float) -> None:
        fields = message.__dict__
        counts = {
            name: (fields[errors], fields[tests])
            for name, (errors, tests) in BASES.items()
            if fields[tests] and fields[errors] is not None
        }
        if not counts or plan is None or plan.state == "halted":
            return
        silent_s = now - self._heard_at
        self._heard_at = now
        self._window_s = message.window_s or (silent_s if silent_s < inf else 0.0)
        if abs((forecast or 0.0) - (self._forecast or 0.0)) > _SAME_FORECAST:
            self._start_afresh(forecast)
        # A window that began under another plan says nothing of this one, unless the two are alike.
        if not self._bases and now - self._window_s < plan.time:
            return
        for name, (errors, tests) in counts.items():
            if name not in self._bases:
                self._bases[name] = RateEstimator(errors / tests, probability=True, prior_trials=1e-3)
            self._bases[name].add(errors, tests, now)
        self._shown = shown = self._measure(plan, now)
        if shown is None:
            self._off.since = self._below.since = self._separable.since = inf
        else:
            self._separable.watch(ENTANGLED_ABOVE - shown.value, shown.error, now)
            apart = 0.0 if forecast is None else forecast - shown.value
            self._off.watch((apart if shown.is_bound else abs(apart)) - _FORECAST_ERROR, shown.error, now)
            self._below.watch((plan.min_fidelity or 0.0) - shown.value, shown.error, now)

    def fidelity(self, now: float) -> Measurement | None:
        """The fidelity of the pairs delivered lately, or None unless both bases have had enough tests."""
        shown = self._recent(now)
        return None if shown is None or shown.is_bound else shown

    def off_forecast(self, now: float) -> Measurement | None:
        """What the tests show, once that has stayed apart from the forecast."""
        return self._recent(now) if self._heard_at - self._off.since >= _APART_S else None

    def below_floor(self, now: float) -> Measurement | None:
        """What the tests show, once that has stayed under the plan's floor."""
        return self._recent(now) if self._heard_at - self._below.since >= _APART_S else None

    def not_entangled(self, now: float) -> Measurement | None:
        """What the tests show, once that has stayed under one half."""
        return self._recent(now) if self._heard_at - self._separable.since >= _APART_S else None

    def shows_entanglement(self, now: float) -> bool:
        shown = self.fidelity(now)
        return shown is not None and shown.value - _BEGIN_ERRORS * shown.error > ENTANGLED_ABOVE

    def inverted(self, now: float) -> dict[str, float]:
        """The error rate of each basis in which it has stayed far above one half."""
        if not self._is_recent(now):
            return {}
        lasting = self._heard_at - _APART_S
        return {name: one.rate for name, one in self._inversions.items() if one.since <= lasting}

    def key_a_pair(self, now: float) -> Measurement | None:
        """1 − h₂(e_x) − h₂(e_z), or 0: the bits of BB84's key that the tests leave each pair."""
        if self.fidelity(now) is None:
            return None
        x, z = self._rates["x"], self._rates["z"]
        bits = 1 - _entropy(x.value) - _entropy(z.value)
        error = hypot(_entropy_error(x), _entropy_error(z))
        # Far from any key, there is no doubt that there is none.
        return Measurement(max(bits, 0.0), max(error + min(bits, 0.0), 0.0))

    def _is_recent(self, now: float) -> bool:
        return now - self._heard_at <= max(_FORGET_S, 3 * self._window_s)

    def _recent(self, now: float) -> Measurement | None:
        return self._shown if self._is_recent(now) else None

    def _start_afresh(self, forecast: float | None) -> None:
        self._forecast = forecast
        # How a lab counts does not change with the plan.
        self._inversions = {name: one for name, one in self._inversions.items() if name in self._bases}
        self._bases = {}
        self._rates: dict[str, Measurement] = {}
        self._shown = None
        self._off, self._below, self._separable = _Gap(), _Gap(), _Gap()

    def _measure(self, plan: Plan, now: float) -> Measurement | None:
        """F = (1 + x + y + z) / 4, where x = 1 − 2 e_x and z = 1 − 2 e_z. One basis gives only F ≤ 1 − e."""
        self._rates = rates = {name: rate for name, one in self._bases.items() if (rate := _error_rate(one))}
        for name, rate in rates.items():
            if rate.value > _INVERTED or name in self._inversions:
                self._inversions.setdefault(name, _Inversion()).follow(rate, now)
        if any(one.rate > _DOUBTFUL or one.since < inf for one in self._inversions.values()):
            return None
        if len(rates) == len(BASES):
            if self._y_over_x[0] is not plan:
                self._y_over_x = (plan, y_over_x(plan))
            ratio, x, z = self._y_over_x[1], 1 - 2 * rates["x"].value, 1 - 2 * rates["z"].value
            y = min(ratio * x, 1.0)
            error = hypot((1 + ratio) * rates["x"].error, rates["z"].error) / 2
            return Measurement(max((1 + x + y + z) / 4, 0.0), error)
        return next((Measurement(1 - one.value, one.error, is_bound=True) for one in rates.values()), None)


def _entropy(rate: float) -> float:
    return -sum(chance * log2(chance) for chance in (rate, 1 - rate) if chance > 0)


def _entropy_error(rate: Measurement) -> float:
    """The standard error of h₂(e). Its slope is infinite at 0, so it is taken an error from there."""
    at = min(max(rate.value, rate.error), _PURE_NOISE)
    return log2((1 - at) / at) * rate.error


def _error_rate(basis: RateEstimator) -> Measurement | None:
    errors, tests = basis.evidence
    if tests < _FEWEST_TESTS:
        return None
    # Agresti and Coull's error, which holds also where hardly any test has failed.
    rate = (errors + 2) / (tests + 4)
    return Measurement(errors / tests, sqrt(rate * (1 - rate) / (tests + 4)))
