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
_FORGET_S = 60.0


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
        self._window_end: float | None = None
        self._window_s = 0.0
        self._apart_since = inf

    def add(self, message: ChainTelemetry, plan: Plan | None, outlook: Outlook, now: float) -> None:
        self.quality.add(message, plan, outlook.fidelity, now)
        self._add_pairs(message, plan, outlook.pairs_per_s, now)

    def _add_pairs(self, message: ChainTelemetry, plan: Plan | None, forecast: float, now: float) -> None:
        if message.delivered is None:
            return
        last, self._window_end = self._window_end, now
        window_s = message.window_s or (0 if last is None else now - last)
        if window_s < 1e-9:
            return
        self._window_s = window_s
        self.pairs += message.delivered
        self.seconds += window_s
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

    def off_forecast(self, now: float) -> float | None:
        """What is delivered, as a fraction of the forecast, once the two have stayed apart."""
        if self._window_end is None or now - self._window_end > max(_FORGET_S, 3 * self._window_s):
            return None
        if self._window_end - self._apart_since < _APART_S:
            return None
        return self._fraction.value
