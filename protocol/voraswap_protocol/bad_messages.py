"""Log lines about bad messages: a few in each period, and a count of the rest."""

from collections.abc import Callable
from math import inf

from voraswap_protocol.errors import printable

_LINES = 10
_PERIOD_S = 10.0
_TOPIC_CHARACTERS = 300


class BadMessageLog:
    """`warn(event, **fields)` writes one line. What it gets is safe on a terminal, under any log set-up."""

    def __init__(self, warn: Callable[..., object], event: str = "Dropped a bad message") -> None:
        self._warn = warn
        self._event = event
        self._period_start = -inf
        self._count = 0

    def add(self, topic: str, error: Exception, now: float) -> None:
        self.end_period(now)
        self._count += 1
        if self._count <= _LINES:
            self._warn(self._event, topic=printable(topic[:_TOPIC_CHARACTERS]), problem=printable(str(error)))

    def end_period(self, now: float) -> None:
        """If a period has ended, say how many bad messages were not logged."""
        if now - self._period_start >= _PERIOD_S:
            self.close()
            self._period_start = now

    def close(self) -> None:
        """Say it now, as no more will come."""
        if self._count > _LINES:
            self._warn("Dropped more bad messages", count=self._count - _LINES)
        self._count = 0
