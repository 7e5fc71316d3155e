"""The messages about one link, node or chain: when they came, and what in them is new."""

from collections import deque
from collections.abc import Mapping
from math import inf

from voraswap_protocol.messages import Telemetry
from voraswap_protocol.sources.source import COUNTS, Source

JUST_BOOTED_S = 60.0
"""A clock that shows less has not been set, and shows the same at every boot."""

_REMEMBERED = 128
# Two such windows fit into one whole second.
_SHORT_WINDOW_S = 0.5
# Messages that lead with different counts may come from different programs, each with its own clock.
_LEADING_COUNTS = ("attempts", "swaps", "delivered", "tests_x", "tests_z")


class _Dates:
    """One kind of a sender's windows, by their times.

    An equal message is a copy only if its time stands for one window. Where several windows share a time,
    the likeliest counts repeat most, so to drop repeats would bias the estimate. To count a copy does not.
    """

    def __init__(self) -> None:
        self.latest: float | None = None
        self._highest = -inf
        self._recent: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)
        self._repeated: tuple[float, int] | None = None
        self._fractions = False
        self._shared_for = 0
        """For how many more times the sender is taken to give several windows the same one."""

    def is_copy(self, time: float, contents: int, window_s: float | None) -> bool:
        self._fractions |= not time.is_integer()
        window = time, contents
        if time > self._highest:
            self._highest, seen = time, False
        else:
            seen = window in self._recent
        if time == self.latest:
            self._note_shared_time(time, contents, window_s, seen=seen)
            if seen and not self._shared_for:
                return True
        elif seen:
            return True
        else:
            went_back = self.latest is not None and time < self.latest
            if went_back and time < JUST_BOOTED_S and any(time == then for then, _ in self._recent):
                self._recent.clear()
            self.latest = time
            self._shared_for -= self._shared_for > 0
        if not seen:
            self._recent.append(window)
        return False

    def _note_shared_time(self, time: float, contents: int, window_s: float | None, *, seen: bool) -> None:
        # A weak link's windows may all be empty. Copies would not be the same from one second to the next.
        habit = self._repeated is not None and self._repeated[0] != time and self._repeated[1] == contents
        short = window_s is not None and 0 < window_s <= _SHORT_WINDOW_S
        self._repeated = (time, contents)
        if not seen or (not self._fractions and (habit or short)):
            self._shared_for = _REMEMBERED


class TelemetryStream:
    def __init__(self) -> None:
        self.heard_at: float | None = None
        self._regular = False
        self._dates: dict[str, _Dates] = {}
        self._last: tuple[object, ...] = ()
        """The last message's values."""

    def is_stale(self, now: float, after_s: float) -> bool:
        """Whether it has reported regularly, and then fallen silent."""
        return self._regular and self.heard_at is not None and now - self.heard_at > after_s

    def new_part(self, message: Telemetry, source: Source | None, now: float) -> Telemetry | None:
        """Note a message, and return it if it is new. Of a copy, at most what it states still counts."""
        self.heard_at, time, fields = now, message.time, message.__dict__
        self._regular |= source is None or not source.changes_only
        values = tuple(fields.values())
        last, self._last = self._last, values
        # The growth of running totals is never a copy.
        if time is None or (source and source.counters):
            return message
        kind = _leading_count(fields)
        if not kind:
            if values != last:
                return message
        else:
            dates = self._dates.get(kind) or self._dates.setdefault(kind, _Dates())
            # The time is the first field.
            if not dates.is_copy(time, hash(values[1:]), message.window_s):
                return message
            if time != dates.latest and time >= JUST_BOOTED_S:
                return None
        outdated = (fields.keys() - {"time", "up"}) if values == last else (fields.keys() & COUNTS)
        return message.model_copy(update=dict.fromkeys(outdated))


def _leading_count(fields: Mapping[str, object]) -> str | None:
    for name in _LEADING_COUNTS:
        if fields.get(name) is not None:
            return name
    return None
