"""The agent's end of a conversation with one node: it sends instructions, and keeps what the node answers."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable

import structlog

from voraswap_protocol.errors import BrokerError, InputError, quoted
from voraswap_protocol.messages import Instruction, NodeStatus, Part
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Kind, Publish, Topics
from voraswap_protocol.values import MAX_VERSION

# A node may answer in two steps, and what it must not do shows only by waiting.
_SETTLE_S = 0.25

log = structlog.get_logger()


class Examiner:
    def __init__(self, broker: Broker, topics: Topics, node: str, chain: str, timeout_s: float) -> None:
        self.node, self.chain, self.timeout_s = node, chain, timeout_s
        self.instruction_topic = topics.of(Kind.INSTRUCTION, node, chain)
        self.status_topic = topics.of(Kind.NODE_STATUS, node, chain)
        self.answers: list[NodeStatus] = []
        """The statuses since the last instruction. A cleared one counts as one that runs nothing."""
        self.malformed: list[str] = []
        """What is wrong with each status that an agent would have dropped."""
        self.listed: set[frozenset[str]] = set()
        """Each `can` that a status has had since the first instruction, read as an agent reads it."""
        self._broker, self._topics = broker, topics
        self._highest = 0
        self._heard = asyncio.Event()
        self._connection = Connection(
            broker, self._receive, subscriptions=[(self.status_topic, 1)], marker=self._marker()
        )

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Be connected for the block. However that ends, the node is stopped and nothing stays retained."""
        if await self.retained(self._topics.of(Kind.PLAN), self._topics.of(Kind.AGENT_STATUS)):
            raise InputError(
                f"--prefix: an agent has used {self._topics.prefix} on {self._broker}, and the checks would "
                "stop its chain. Choose a prefix that nothing else uses."
            )
        async with self._connection.once():
            try:
                yield
            finally:
                await self._clear()

    def new_version(self) -> int:
        """As large as an agent's, so that a node with 32-bit numbers shows."""
        self._highest = max(int(time.time() * 1000), self._highest + 1)
        return self._highest

    def instruction(self, active: Part, offer: Part | None = None) -> bytes:
        return Instruction(chain=self.chain, node=self.node, active=active, next=offer).encode()

    def send(self, payload: bytes) -> None:
        self.answers = []
        self._connection.publish(Publish(self.instruction_topic, payload, retain=True))

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Listen until a condition holds, and a moment longer. Says whether it came to that."""
        try:
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._heard.clear()
                    await self._heard.wait()
        except TimeoutError:
            # Silence is the node's fault only while the broker is there.
            if not await self._connection.flush():
                raise BrokerError(f"Lost the broker at {self._broker}. Try again.") from None
            return False
        await asyncio.sleep(_SETTLE_S)
        return True

    async def retained(self, *filters: str) -> dict[str, bytes]:
        """What a client that connects now is given."""
        found: dict[str, bytes] = {}

        def keep(topic: str, payload: bytes, retained: bool) -> None:
            if retained and payload:
                found[topic] = payload

        subscriptions = [(topic, 1) for topic in filters]
        async with Connection(self._broker, keep, subscriptions=subscriptions, marker=self._marker()).once():
            return found

    def _marker(self) -> str:
        return self._topics.of(Kind.SYNC, f"conform-{secrets.token_hex(3)}")

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            status = NodeStatus.decode(payload) if payload else NodeStatus()
        except InputError as error:
            if not retained:
                self.malformed.append(f"{quoted(payload.decode(errors='replace'))}: {error}")
        else:
            if status.active is not None and status.active <= MAX_VERSION:
                self._highest = max(self._highest, status.active)
            if not retained:
                self.answers.append(status)
                if payload:
                    self.listed.add(frozenset(word.strip().lower() for word in status.can))
        self._heard.set()

    async def _clear(self) -> None:
        # Clearing the instruction is a stop, which the node answers with one more retained status.
        present = bool(self.answers or self.malformed)
        self.send(b"")
        await self.until(lambda: self.answers, self.timeout_s if present else _SETTLE_S)
        self._connection.publish(Publish(self.status_topic, b"", retain=True))
        await self._connection.flush()
        for topic in await self.retained(self.instruction_topic, self.status_topic):
            log.warning("A message is still retained. The broker's ACL may deny clearing it", topic=topic)
