"""The fidelity that a chain's own tests show, held against its forecast and its floor."""

from math import hypot, inf, sqrt
from typing import NamedTuple

from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_protocol.figures import BASES
from voraswap_protocol.messages import ChainTelemetry, Plan

_FORECAST_ERROR = 0.015
# Counts from when the forecast was further than this from today's are of other pairs.
_SAME_FORECAST = 0.01
_FEWEST_TESTS = 20
_BEGIN_ERRORS = 3.5
_END_ERRORS = 1.5
_APART_S = 5.0
_FORGET_S = 60.0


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


class Quality:
    def __init__(self) -> None:
        self._heard_at = -inf
        self._window_s = 0.0
        self._shown: Measurement | None = None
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
        self._shown = shown = self._measure()
        if shown:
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

    def _recent(self, now: float) -> Measurement | None:
        return self._shown if now - self._heard_at <= max(_FORGET_S, 3 * self._window_s) else None

    def _start_afresh(self, forecast: float | None) -> None:
        self._forecast = forecast
        self._bases: dict[str, RateEstimator] = {}
        self._shown = None
        self._off, self._below = _Gap(), _Gap()

    def _measure(self) -> Measurement | None:
        """F = 1 − e_x − e_z / 2, as memories wear X and Y alike. One basis gives only F ≤ 1 − e."""
        rates = {name: rate for name, basis in self._bases.items() if (rate := _error_rate(basis))}
        if len(rates) == len(BASES):
            x, z = rates["x"], rates["z"]
            return Measurement(max(1 - x.value - z.value / 2, 0.0), hypot(x.error, z.error / 2))
        return next((Measurement(1 - one.value, one.error, is_bound=True) for one in rates.values()), None)


def _error_rate(basis: RateEstimator) -> Measurement | None:
    errors, tests = basis.evidence
    if tests < _FEWEST_TESTS:
        return None
    # Agresti and Coull's error, which holds also where hardly any test has failed.
    rate = (errors + 2) / (tests + 4)
    return Measurement(errors / tests, sqrt(rate * (1 - rate) / (tests + 4)))
