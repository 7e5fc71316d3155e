"""Telemetry that waits for the core, within a bound. Past it the oldest counts are shed."""

import re
from collections import deque

from voraswap_protocol.figures import FIGURES, Chance, Frequency

Waiting = tuple[str, bytes, bool]
"""A message's topic, its payload, and whether it was retained."""

_MOST_MESSAGES = 10_000
_MOST_BYTES = 16_000_000
_SPARED_BYTES = 1000
# Counts come again in the next window. Being down, or a figure that is stated, may be sent only once.
_STATED = "|".join(
    figure.key.replace("_", "_?")
    for figure in FIGURES.values()
    if not isinstance(figure.estimated, Chance | Frequency)
)
_SENT_ONCE = re.compile(rf'"(up|{_STATED})"\s*:\s*+(?!null)'.encode(), re.IGNORECASE)


class Backlog:
    def __init__(self) -> None:
        self.shed = 0
        """How many messages have been dropped unread."""
        self._waiting: deque[Waiting] = deque()
        self._bytes = 0
        # Of such reports that would have been shed, each sender's latest with each set of fields.
        self._spared: dict[tuple[object, ...], Waiting] = {}

    def add(self, message: Waiting) -> None:
        self._waiting.append(message)
        self._bytes += len(message[0]) + len(message[1])
        while len(self._waiting) > _MOST_MESSAGES or self._bytes > _MOST_BYTES:
            topic, payload, _ = oldest = self._pop()
            small = len(topic) + len(payload) <= _SPARED_BYTES
            if small and len(self._spared) < _MOST_MESSAGES and (fields := _SENT_ONCE.findall(payload)):
                key = (topic, *fields)
                self.shed += self._spared.pop(key, None) is not None
                self._spared[key] = oldest
            else:
                self.shed += 1

    def take(self) -> Waiting | None:
        """The oldest message."""
        if self._spared:
            return self._spared.pop(next(iter(self._spared)))
        return self._pop() if self._waiting else None

    def _pop(self) -> Waiting:
        message = self._waiting.popleft()
        self._bytes -= len(message[0]) + len(message[1])
        return message
