"""Telemetry that waits for the core, within a bound. Past it the oldest counts are shed."""

import re
from collections import deque
from collections.abc import Callable

from voraswap_protocol.figures import FIGURES, STATED_ERRORS, Biased, Chance, Frequency

Waiting = tuple[str, bytes, bool]
"""A message's topic, its payload, and whether it was retained."""

_MOST_MESSAGES = 10_000
_MOST_BYTES = 16_000_000
_SPARED_BYTES = 64_000
# Counts come again in the next window. Being down, or a figure that is stated, may be sent only once.
_STATED = "|".join(
    key.replace("_", "_?")
    for key in (
        *(one.key for one in FIGURES.values() if not isinstance(one.estimated, Chance | Frequency | Biased)),
        *STATED_ERRORS,
    )
)
_SENT_ONCE = re.compile(rf'"(up|{_STATED})"\s*:\s*+(?!null)'.encode(), re.IGNORECASE)


class Backlog:
    """`news` reads a lab's own message: who states what in it. It gives None for one of voraswap's."""

    def __init__(self, news: Callable[[str, bytes], tuple[object, ...] | None] = lambda *_: None) -> None:
        self._news = news
        self._spared_bytes = 0
        self.shed = 0
        """How many messages have been dropped unread."""
        self._waiting: deque[Waiting] = deque()
        self._bytes = 0
        # Of such reports that would have been shed, each sender's latest with each set of fields.
        self._spared: dict[tuple[object, ...], Waiting] = {}

    def add(self, message: Waiting) -> None:
        self._waiting.append(message)
        self._bytes += _size(message)
        while len(self._waiting) > _MOST_MESSAGES or self._bytes > _MOST_BYTES:
            self._shed_or_spare(self._pop())

    def take(self) -> Waiting | None:
        """The oldest message."""
        if self._spared:
            return self._release(next(iter(self._spared)))
        return self._pop() if self._waiting else None

    def _shed_or_spare(self, message: Waiting) -> None:
        topic, payload, retained = message
        news = self._news(topic, payload) if _size(message) <= _SPARED_BYTES else ()
        if news is None and (fields := _SENT_ONCE.findall(payload)):
            news = (topic, *fields)
        key = (retained, news)
        if key in self._spared:
            self._release(key)
            self.shed += 1
        if news and len(self._spared) < _MOST_MESSAGES and self._spared_bytes < _MOST_BYTES:
            self._spared[key] = message
            self._spared_bytes += _size(message)
        else:
            self.shed += 1

    def _release(self, key: tuple[object, ...]) -> Waiting:
        message = self._spared.pop(key)
        self._spared_bytes -= _size(message)
        return message

    def _pop(self) -> Waiting:
        message = self._waiting.popleft()
        self._bytes -= _size(message)
        return message


def _size(message: Waiting) -> int:
    return len(message[0]) + len(message[1])
