"""Requests and answers that wait for the core, so that a flood of them holds up nothing else."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

import structlog

from voraswap_protocol.topics import Kind, Topics

_KINDS = (Kind.REQUEST, Kind.ANSWER)
# A flood gets a quarter of the time, which leaves the rest to telemetry and to planning.
_TURN_S, _REST_S = 0.004, 0.012
_MOST_BYTES = 16_000_000
_OVERHEAD_BYTES = 200

log = structlog.get_logger()


class RequestLine:
    """None is ever shed: past the bound the oldest is handled at once."""

    def __init__(self, topics: Topics, handle: Callable[[str, bytes, bool], None]) -> None:
        self._topics = topics
        self._handle = handle
        self._waiting: deque[tuple[str, bytes, bool]] = deque()
        self._bytes = 0
        self._arrived = asyncio.Event()

    def takes(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Keep a message for later, if it is a request or an answer."""
        address = self._topics.parse(topic)
        if address is None or address.kind not in _KINDS:
            return False
        self._waiting.append((topic, payload, retained))
        self._bytes += _size(topic, payload)
        self._arrived.set()
        while self._bytes > _MOST_BYTES:
            self._handle_oldest()
        return True

    def forget(self) -> None:
        """The next connection shows what the broker holds."""
        self._waiting.clear()
        self._bytes = 0

    async def worked_off(self) -> None:
        """Wait until all that has come so far is handled."""
        last = self._waiting[-1] if self._waiting else None
        while any(one is last for one in reversed(self._waiting)):
            await asyncio.sleep(_REST_S)

    async def feed(self) -> None:
        """Hand them over in turns, until cancelled."""
        while True:
            await self._arrived.wait()
            deadline = time.monotonic() + _TURN_S
            while self._waiting and time.monotonic() < deadline:
                self._handle_oldest()
            if not self._waiting:
                self._arrived.clear()
            await asyncio.sleep(_REST_S)

    def _handle_oldest(self) -> None:
        topic, payload, retained = self._waiting.popleft()
        self._bytes -= _size(topic, payload)
        try:
            self._handle(topic, payload, retained)
        except Exception:
            log.exception("A message met a bug, and was dropped", topic=topic)


def _size(topic: str, payload: bytes) -> int:
    return len(topic) + len(payload) + _OVERHEAD_BYTES
