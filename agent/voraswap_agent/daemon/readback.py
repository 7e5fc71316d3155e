"""Noticing that the broker drops what the agent publishes: in MQTT an ACL's denial looks like success."""

import asyncio
import time
from math import inf

import structlog

from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.mqtt.filters import overlap
from voraswap_protocol.topics import Publish

_ROUND_S = 1.0
_ROUNDS_TO_WAIT = 3
_REPEAT_S = 60.0

log = structlog.get_logger()


class Readback:
    """The agent subscribes to all that it retains, so each such message must come back to it."""

    def __init__(self) -> None:
        self._rounds_unheard: dict[str, int] = {}

    def sent(self, message: Publish) -> None:
        if message.retain and message.payload:
            self._rounds_unheard.setdefault(message.topic, 0)
        elif message.retain:
            # What is cleared before a subscription stands never comes back.
            self._rounds_unheard.pop(message.topic, None)

    def heard(self, topic: str) -> None:
        self._rounds_unheard.pop(topic, None)

    def forget(self) -> None:
        """What was on its way when a connection broke proves nothing."""
        self._rounds_unheard.clear()

    async def watch(self, connection: Connection) -> None:
        """Log the topics that never come back, until cancelled."""
        told_at = -inf
        while True:
            await asyncio.sleep(_ROUND_S)
            # A round counts once the broker has acknowledged everything, so a slow one is not blamed.
            if not connection.ready.is_set() or not await connection.flush():
                continue
            for topic in self._rounds_unheard:
                self._rounds_unheard[topic] += 1
            denied = [topic for topic, rounds in self._rounds_unheard.items() if rounds >= _ROUNDS_TO_WAIT]
            for topic in denied:
                del self._rounds_unheard[topic]
            # The last words of a chain that has gone may follow the end of its subscriptions.
            denied = [
                topic for topic in denied if any(overlap(one, topic) for one, _ in connection.subscriptions)
            ]
            if denied and time.monotonic() - told_at >= _REPEAT_S:
                told_at = time.monotonic()
                log.error(
                    "The broker's ACL denies this agent: what it publishes does not come back. "
                    "Let its login write and read these topics, as `voraswap acl` does.",
                    username=connection.broker.username,
                    topics=denied[:10],
                    count=len(denied),
                )
