"""What a chain delivers, held against its forecast."""

from math import inf, log

from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.estimate.quality import Quality
from voraswap_agent.core.estimate.stream import TelemetryStream
from voraswap_protocol.messages import ChainTelemetry, Plan

# The forecast itself is good to about a tenth, whatever the counts' noise.
_FORECAST_ERROR = 0.15
_ERRORS = 3.0
_APART_S = 5.0
_NEXT_TO_NOTHING = 0.01
_FORGET_S = 60.0
# Twice the log likelihood ratio: four standard errors.
_DEVIANCE = 16.0


class Delivery(TelemetryStream):
    def __init__(self) -> None:
        super().__init__()
        self.pairs = 0
        """All that were reported delivered."""
        self.seconds = 0.0
        """The time that those reports covered."""
        self.quality = Quality()
        """What the chain's own tests say of those pairs."""
        self._fraction = RateEstimator(1.0, probability=False)
        self._rate: RateEstimator | None = None
        """Pairs per second, since the chain last started or moved."""
        self._rate_since = inf
        self._stands_out: tuple[float, bool] | None = None
        """The minimum that the rate was last clearly apart from, and whether it was under it."""
        self._window_end: float | None = None
        self._window_s = 0.0
        self._apart_since = inf

    def add(
        self,
        message: ChainTelemetry,
        plan: Plan | None,
        outlook: Outlook,
        now: float,
        running_since: float = inf,
    ) -> None:
        self.quality.add(message, plan, outlook.fidelity, now)
        forecast = outlook.pairs_per_s
        if message.delivered is None:
            return
        last, self._window_end = self._window_end, now
        window_s = message.window_s or (0 if last is None else now - last)
        if window_s < 1e-9:
            return
        self._window_s = window_s
        self.pairs += message.delivered
        self.seconds += window_s
        if running_since != self._rate_since:
            self._rate, self._rate_since, self._stands_out = None, running_since, None
        if now - window_s >= running_since:
            self._rate = self._rate or RateEstimator(forecast or 1.0, probability=False, prior_trials=1e-9)
            self._rate.add(message.delivered, window_s, now)
        if plan is None or plan.state == "halted" or forecast * window_s < 1e-12:
            self._apart_since = inf
        # A window that began under another plan says nothing of this one.
        elif now - window_s >= plan.time:
            fraction = self._fraction
            fraction.add(message.delivered, forecast * window_s, now)
            # The noise is that of the pairs expected, or a chain that delivers none would never stand out.
            noise = fraction.error * fraction.value**0.5
            apart = abs(log(fraction.value)) > _FORECAST_ERROR and abs(1 - fraction.value) > _ERRORS * noise
            self._apart_since = min(self._apart_since, now) if apart else inf

    def rate(self) -> float | None:
        """The measured pairs per second, if there have been reports."""
        hits, seconds = self._rate.evidence if self._rate else (0.0, 0.0)
        return round(hits, 3) / seconds if seconds else None

    def rate_apart_from(self, least: float, plan: Plan, running_since: float, now: float) -> float | None:
        """The measured rate, if it is over or under a minimum beyond noise, until it crosses that again."""
        if self._rate is None or running_since != self._rate_since:
            return None
        side = (least, self._rate.value < least)
        self._stands_out = side if side == self._stands_out or self._is_apart(least) else None
        # Enough pairs under an earlier plan, or long ago, say nothing of now. Too few still count.
        is_current = self._is_recent(now) and (self._window_end or 0) - self._window_s >= plan.time
        return self.rate() if self._stands_out and (side[1] or is_current) else None

    def shows_pairs(self, forecast: float, running_since: float) -> bool | None:
        """Whether pairs are arriving, or None if the reports do not tell."""
        if (rate := self.rate()) is None or running_since != self._rate_since:
            return None
        if rate < (least := _NEXT_TO_NOTHING * forecast) and self._is_apart(least):
            return False
        return True if rate else None

    def _is_apart(self, rate: float) -> bool:
        hits, seconds = self._rate.evidence if self._rate else (0.0, 0.0)
        expected = rate * seconds
        return 2 * (expected - hits + (hits * log(hits / expected) if hits else 0)) > _DEVIANCE

    def _is_recent(self, now: float) -> bool:
        return self._window_end is not None and now - self._window_end <= max(_FORGET_S, 3 * self._window_s)

    def off_forecast(self, now: float) -> float | None:
        """What is delivered, as a fraction of the forecast, once the two have stayed apart."""
        if not self._is_recent(now) or (self._window_end or 0) - self._apart_since < _APART_S:
            return None
        return self._fraction.value
