"""The messages about one link, node or chain: whether they are new, and whether it is up."""

from voraswap_agent.core.estimate.significance import Significance
from voraswap_protocol.messages import Telemetry

_REMEMBERED_MESSAGES = 128
# A window that ended this little before its sender went down has been overtaken, and ends no halt.
_LATE_S = 5.0


class TelemetryStream:
    def __init__(self) -> None:
        self.up = True
        self.heard_at: float | None = None
        self._down_at: float | None = None
        self._recent: dict[int, None] = {}

    def is_stale(self, now: float, after_s: float) -> bool:
        """Whether it has reported, and then fallen silent."""
        return self.heard_at is not None and now - self.heard_at > after_s

    def is_new(self, message: Telemetry, now: float) -> bool:
        """Note a message, and say whether it is new. An old time is no sign, as clocks jump."""
        self.heard_at = now
        if message.time is None:
            return True
        key = hash(tuple(message.__dict__.values()))
        if key in self._recent:
            return False
        self._recent[key] = None
        if len(self._recent) > _REMEMBERED_MESSAGES:
            del self._recent[next(iter(self._recent))]
        return True

    def _update_health(self, message: Telemetry) -> Significance:
        (up, succeeded), time, was_up = message.health(), message.time, self.up
        if up is False:
            self._down_at = time
        elif time is not None and self._down_at is not None and 0 < self._down_at - time < _LATE_S:
            return Significance.NONE
        self.up = (was_up or succeeded) if up is None else up
        return Significance.NONE if self.up == was_up else Significance.HEALTH
