"""The MQTT connection that everything uses. It comes back by itself, and says when it has caught up."""

import asyncio
import contextlib
import random
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

import aiomqtt
import structlog

from voraswap_protocol.errors import BrokerError
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.client import ANSWER_TIMEOUT_S, Client
from voraswap_protocol.mqtt.diagnosis import explain
from voraswap_protocol.mqtt.reader import Receiver
from voraswap_protocol.topics import Publish

_FIRST_BACKOFF_S = 0.1
_LAST_BACKOFF_S = 2.0
# Mosquitto drops the retained messages that overflow a client's queue, so they are fetched in portions.
_FILTERS_AT_ONCE = 30
_USUAL_QUEUE = 1000

log = structlog.get_logger()


class Connection:
    """Keeps a client connected and subscribed while `run` runs.

    `on_ready` is called on every connection, once the subscriptions stand: the time to publish retained
    state again, as the broker may have lost it. With a `marker` topic, it waits until the retained messages
    have all arrived too. Nothing in MQTT marks their end, so the connection sends itself a marker.

    If subscriptions of QoS 1 get no answer, the next connection makes them at QoS 0. A NATS cluster gives
    each one of QoS 1 to a server, even to a dead one, so a client that needs many would never get them all.

    `prepare` is awaited before every try, and may fail that try with a BrokerError.
    """

    def __init__(
        self,
        broker: Broker,
        receive: Receiver,
        *,
        subscriptions: Sequence[tuple[str, int]] = (),
        marker: str | None = None,
        will: Publish | None = None,
        on_ready: Callable[[], None] = lambda: None,
        on_lost: Callable[[], None] = lambda: None,
        prepare: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.broker = broker
        self.ready = asyncio.Event()
        self.problem: str | None = None
        """Why the last try failed, until one succeeds."""
        self._receive = receive
        self.subscriptions = list(subscriptions)
        self._marker = marker
        self._will = will
        self._on_ready = on_ready
        self._on_lost = on_lost
        self._prepare = prepare
        self._retained_heard = 0
        self._highest_qos = 1
        self._client: Client | None = None
        self._ended = asyncio.Event()
        self._awaited: dict[bytes, asyncio.Event] = {}

    async def run(self) -> None:
        """Connect, and connect again, until cancelled."""
        backoff_s = _FIRST_BACKOFF_S
        jitter = random.Random()
        while True:
            # A task group that fails as it is cancelled raises the failure alone, and this loop would go on.
            # With the life in a task of its own, a cancellation always ends here.
            life = asyncio.create_task(self._live())
            try:
                await asyncio.wait([life])
            finally:
                life.cancel()
                await asyncio.wait([life])
            problem = life.result()
            if self.ready.is_set():
                self.ready.clear()
                self._on_lost()
                backoff_s = _FIRST_BACKOFF_S
                log.warning("Lost the broker; reconnecting", broker=str(self.broker), problem=problem)
            elif problem != self.problem:
                log.warning("Waiting for the broker", broker=str(self.broker), problem=problem)
            self.problem = problem
            await asyncio.sleep(jitter.uniform(backoff_s / 2, backoff_s))
            backoff_s = min(2 * backoff_s, _LAST_BACKOFF_S)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run beside the block, and on leaving it give the broker a moment to take what was published."""
        task = asyncio.create_task(self.run())
        try:
            yield
        finally:
            await self.flush()
            task.cancel()
            await asyncio.wait([task])
            self.ready.clear()
            if not task.cancelled():
                task.result()

    @contextlib.asynccontextmanager
    async def once(self) -> AsyncIterator[None]:
        """Be ready for the block, or raise a BrokerError. This is for a command that a person waits for."""

        async def live() -> None:
            problem = await self._live()
            if not self.ready.is_set() and not self._highest_qos:
                problem = await self._live()
            self.problem = problem

        life = asyncio.create_task(live())
        ready = asyncio.create_task(self.ready.wait())
        try:
            await asyncio.wait([life, ready], return_when=asyncio.FIRST_COMPLETED)
            if life.done():
                life.result()
                raise BrokerError(f"Cannot use the broker at {self.broker}: {self.problem}")
            yield
        finally:
            life.cancel()
            ready.cancel()
            await asyncio.wait([life, ready])

    def publish(self, message: Publish) -> None:
        """Send a message. With no connection it is dropped: it would be out of date by the next one."""
        if self._client is not None:
            self._client.send(message)

    async def flush(self, timeout_s: float = 2) -> bool:
        """Wait until the broker has all that was published. Says whether it has."""
        if self._client is None:
            return False
        try:
            async with asyncio.timeout(timeout_s):
                await self._client.flush()
        except TimeoutError:
            return False
        return True

    async def resubscribe(self, subscriptions: Sequence[tuple[str, int]]) -> None:
        """Change a ready connection's subscriptions, and wait for the new ones' retained messages."""
        before, self.subscriptions = set(self.subscriptions), list(subscriptions)
        if (client := self._client) is None:
            return None

        async def change() -> None:
            if dropped := [topic for topic, _ in before - set(subscriptions)]:
                async with asyncio.timeout(ANSWER_TIMEOUT_S):
                    await client.unsubscribe(dropped)
            await self._subscribe(client, [wanted for wanted in subscriptions if wanted not in before])

        changing, ended = asyncio.create_task(change()), asyncio.create_task(self._ended.wait())
        try:
            await asyncio.wait([changing, ended], return_when=asyncio.FIRST_COMPLETED)
            if changing.done():
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    return changing.result()
                if client.stalled_on_qos_1:
                    # Nobody knows which of them stand.
                    client.give_up()
                # Why the connection broke is known only once it has ended.
                await asyncio.wait([ended], timeout=1)
            raise BrokerError(f"Lost the broker at {self.broker}. Try again.")
        finally:
            changing.cancel()
            ended.cancel()

    async def _live(self) -> str:
        """One connection, from start to end. Returns why it ended."""
        # A client that is used again does not subscribe again.
        client = Client(self.broker, self._deliver, self._will, highest_qos=self._highest_qos)
        self._ended = asyncio.Event()
        try:
            if self._prepare:
                await self._prepare()
            async with client.connected(), asyncio.TaskGroup() as tasks:
                tasks.create_task(client.lost())
                self._client = client
                own = [(self._marker, 1)] if self._marker else []
                await self._subscribe(client, [*own, *self.subscriptions])
                if self.problem:
                    log.info("Connected", broker=str(self.broker))
                # The stall may have been a passing one, so a later connection tries QoS 1 again.
                self._highest_qos = 1
                self.problem = None
                self.ready.set()
                self._on_ready()
        except* (aiomqtt.MqttError, BrokerError, OSError) as failures:
            problem = explain(failures.exceptions[0], self.broker)
        finally:
            self._client = None
            self._ended.set()
        if client.stalled_on_qos_1:
            self._highest_qos = 0
            return "it does not answer subscriptions of QoS 1 in time, so QoS 0 is tried next."
        return problem

    async def _subscribe(self, client: Client, subscriptions: Sequence[tuple[str, int]]) -> None:
        for start in range(0, len(subscriptions), _FILTERS_AT_ONCE):
            portion, heard = subscriptions[start : start + _FILTERS_AT_ONCE], self._retained_heard
            await client.subscribe_all(portion)
            if self._marker:
                await self._echo(client, self._marker)
                if len(portion) > 1 and self._retained_heard - heard >= _USUAL_QUEUE:
                    # Some may have been dropped. Subscribing again brings a filter's messages again.
                    for wanted in portion:
                        await self._subscribe(client, [wanted])

    async def _echo(self, client: Client, marker: str) -> None:
        payload = b'{"marker": "%s"}' % secrets.token_hex(4).encode()
        arrived = self._awaited[payload] = asyncio.Event()
        client.send(Publish(marker, payload))
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                await arrived.wait()
        except TimeoutError:
            # A publish that an ACL denies looks successful.
            raise BrokerError(
                f"a message to {marker} did not come back: the broker is stalled, or its ACL denies it"
            ) from None
        finally:
            del self._awaited[payload]

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._marker:
            if payload in self._awaited:
                self._awaited[payload].set()
            return
        self._retained_heard += retained
        try:
            self._receive(topic, payload, retained)
        except Exception:
            # A retained message that trips a bug would otherwise end every connection.
            log.exception("A message met a bug, and was dropped", topic=topic)
