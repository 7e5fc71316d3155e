"""What a chain delivers, held against its forecast."""

from math import inf, log

from voraswap_agent.core.estimate import Sender
from voraswap_agent.core.ratio import Ratio
from voraswap_protocol.messages import ChainTelemetry, Plan

# The forecast itself is good to about a tenth, whatever the counts' noise.
_FORECAST_ERROR = 0.15
_ERRORS = 3.0
_APART_S = 5.0
_FORGET_S = 60.0


class Delivery(Sender):
    def __init__(self) -> None:
        super().__init__()
        self.pairs = 0
        """All that were reported delivered."""
        self.seconds = 0.0
        """The time that those reports covered."""
        self._share = Ratio(1.0, probability=False)
        self._window_end: float | None = None
        self._window_s = 0.0
        self._apart_since = inf

    def add(self, message: ChainTelemetry, plan: Plan | None, forecast: float, now: float) -> None:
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
            share = self._share
            share.add(message.delivered, forecast * window_s, now)
            # The noise is that of the pairs expected, or a chain that delivers none would never stand out.
            noise = share.error * share.value**0.5
            apart = abs(log(share.value)) > _FORECAST_ERROR and abs(1 - share.value) > _ERRORS * noise
            self._apart_since = min(self._apart_since, now) if apart else inf

    def complaint(self, now: float) -> str | None:
        """A sentence for a person, once deliveries and forecast have stayed apart."""
        if self._window_end is None or now - self._window_end > max(_FORGET_S, 3 * self._window_s):
            return None
        if self._window_end - self._apart_since < _APART_S:
            return None
        return f"delivers {self._share.value:.0%} of its forecast: check the file's figures and the nodes"
