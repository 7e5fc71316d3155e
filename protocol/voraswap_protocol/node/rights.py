"""Finding out whether the broker drops what a node publishes.

In MQTT 3.1.1 a denied publish looks successful, and a node's login may not read its own topics back.
MQTT 5 says so, and so each topic is tried once over a short connection of that version.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable

import aiomqtt
import structlog

from voraswap_protocol.errors import BrokerError
from voraswap_protocol.mqtt.client import ANSWER_TIMEOUT_S, Client
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Publish

_ROUND_S = 2.0
_REPEAT_S = 60.0
_PATIENCE_S = 15.0

log = structlog.get_logger()


class Rights:
    """`harmless` gives a message for a topic that tells an agent nothing new, or None if there is none.

    Counts have none, so there the node's next real message is the trial.
    """

    def __init__(self, node: str, connection: Connection, harmless: Callable[[str], bytes | None]) -> None:
        self._node = node
        self._connection = connection
        self._harmless = harmless
        self._due: dict[str, float] = {}
        """When to try each topic next."""
        self._awaited: dict[str, Client] = {}

    def tries(self, message: Publish) -> bool:
        """Note a message's topic. True if the message has been sent as its trial."""
        self._due.setdefault(message.topic, 0.0)
        if client := self._awaited.pop(message.topic, None):
            client.send(message._replace(qos=1))
        return client is not None

    def forget(self, topic: str) -> None:
        self._due.pop(topic, None)

    def doubt_all(self) -> None:
        """A broker that has restarted may have other rules."""
        self._due = dict.fromkeys(self._due, 0.0)
        self._awaited = {}

    async def watch(self) -> None:
        """Log the topics that are denied, once a minute, until cancelled."""
        while True:
            await asyncio.sleep(_ROUND_S)
            await self._connection.ready.wait()
            topics = [topic for topic, due in self._due.items() if due <= time.monotonic()]
            self._due.update(dict.fromkeys(topics, float("inf")))
            if topics:
                # A broker without MQTT 5 cannot say.
                with contextlib.suppress(aiomqtt.MqttError, BrokerError, OSError):
                    await self._try(topics)

    async def _try(self, topics: list[str]) -> None:
        client = Client(self._connection.broker, lambda *_: None, None, aiomqtt.ProtocolVersion.V5)
        async with client.connected():
            awaited = set()
            for topic in topics:
                if payload := self._harmless(topic):
                    client.send(Publish(topic, payload))
                elif topic in self._due:
                    awaited.add(topic)
            await self._tell(client)
            self._awaited = dict.fromkeys(awaited, client)
            try:
                deadline = time.monotonic() + _PATIENCE_S
                while self._awaited and time.monotonic() < deadline:
                    await asyncio.sleep(_ROUND_S)
                    await self._tell(client)
            finally:
                for topic in self._awaited:
                    self.forget(topic)
                self._awaited = {}
            await self._tell(client)

    async def _tell(self, client: Client) -> None:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            await client.flush()
        denied, client.denied = client.denied, []
        if denied:
            self._due.update(dict.fromkeys(denied, time.monotonic() + _REPEAT_S))
            log.error(
                "The broker's ACL denies what this node publishes, so no agent hears it. "
                "Let its login write these topics, as `voraswap acl` does.",
                node=self._node,
                username=self._connection.broker.username,
                topics=denied[:10],
                count=len(denied),
            )
