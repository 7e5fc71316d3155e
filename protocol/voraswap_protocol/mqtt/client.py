"""One life of an MQTT connection. Only this file and the reader use the libraries' private parts."""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
import threading
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Future
from typing import Any, cast

import aiomqtt
from paho.mqtt.client import MQTTMessage

from voraswap_protocol.errors import BrokerError, InputError
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.diagnosis import HungUpError
from voraswap_protocol.mqtt.reader import BulkReader, Receiver
from voraswap_protocol.mqtt.watcher import WatchingLoop
from voraswap_protocol.topics import Publish

KEEPALIVE_S = 3
"""A half-open connection is noticed after about twice this."""
CONNECT_TIMEOUT_S = 4
"""For the answer to the login. The name lookup, TCP and TLS come before, and have their own limits."""
ANSWER_TIMEOUT_S = 5
_IN_FLIGHT = 1000
_WAITING = 20_000

# The libraries log what they also raise, and what is raised gets better words from the connection.
_quiet = logging.Logger("voraswap.mqtt", logging.CRITICAL)


class SubscriptionRefusedError(BrokerError):
    """The broker has said no, so trying again will not help."""


class Client(aiomqtt.Client):
    """An aiomqtt client with no queue in either direction.

    Messages go to `receive` as they are read, so that none can push out another and memory stays flat.
    `send` keeps the order of calls and needs no task, so nothing is left waiting when the connection drops.
    """

    def __init__(
        self,
        broker: Broker,
        receive: Receiver,
        will: Publish | None,
        protocol: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
        *,
        highest_qos: int = 1,
    ) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            # Two clients with one id evict each other for ever.
            identifier=f"voraswap{secrets.token_hex(7)}",
            will=aiomqtt.Will(*will) if will else None,
            protocol=protocol,
            keepalive=KEEPALIVE_S,
            # aiomqtt's own time-outs use wait_for, which can swallow a cancellation on Python 3.11.
            timeout=math.inf,
            max_inflight_messages=_IN_FLIGHT,
            max_queued_outgoing_messages=_WAITING,
            # With Nagle's algorithm a QoS 1 round trip takes 95 ms, not 2.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )
        self._broker = broker
        self._receive = receive
        self._highest_qos = highest_qos
        self.stalled_on_qos_1 = False
        """Whether subscriptions of QoS 1 got no answer in time."""
        BulkReader(self._client, receive)
        self._watching = WatchingLoop(self._loop)
        self._loop = cast(asyncio.AbstractEventLoop, self._watching)
        self.denied: list[str] = []
        """The topics on which the broker has refused a message. Only MQTT 5 says so."""
        self._unconfirmed: dict[int, str] = {}
        self._confirmed = asyncio.Event()

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Connect, and close the socket however that ends."""
        try:
            if context := self._broker.tls_context():
                self._client.tls_set_context(context)
        except InputError as error:
            # A certificate may be missing for a moment while it is renewed.
            raise BrokerError(str(error)) from None
        opened = await self._dial()
        self._client._create_socket = lambda: opened  # type: ignore[method-assign]
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                await self.__aenter__()
            try:
                yield
            finally:
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(1):
                        await self.__aexit__(None, None, None)
        finally:
            self._client._sock_close()
            self._watching.stop_watching()
            opened.close()

    async def _dial(self) -> Any:
        """Open the socket first: paho would count a slow name lookup against the keep-alive.

        A lookup cannot be cancelled, so it gets a thread that a program need not wait for when it ends.
        """
        client, dialled = self._client, Future[Any]()
        client.host, client.port, client.keepalive = self._broker.host, self._broker.port, KEEPALIVE_S

        def dial() -> None:
            try:
                dialled.set_result(client._create_socket())
            except Exception as error:
                dialled.set_exception(error)

        dialled.set_running_or_notify_cancel()
        threading.Thread(target=dial, name="voraswap-dial", daemon=True).start()
        try:
            return await asyncio.wrap_future(dialled)
        except asyncio.CancelledError:
            dialled.add_done_callback(lambda late: late.exception() or late.result().close())
            raise

    async def lost(self) -> None:
        """Wait for the connection to end, and raise the reason."""
        try:
            await asyncio.shield(self._disconnected)
        except (OSError, ValueError) as error:
            raise aiomqtt.MqttError(str(error)) from None
        raise aiomqtt.MqttError("the broker closed the connection")

    def give_up(self) -> None:
        """End the connection, as if it had broken."""
        if not self._disconnected.done():
            self._disconnected.set_exception(TimeoutError())

    async def subscribe_all(self, subscriptions: Sequence[tuple[str, int]]) -> None:
        """Subscribe, or raise. A refusal is a return code, not an error.

        NATS allows a client some sixty subscriptions of QoS 1, and stalls it if it goes on asking for more.
        It drops nothing from those of QoS 0, so after a refusal the rest are made with that.
        """
        asked = [(topic, min(qos, self._highest_qos)) for topic, qos in subscriptions]
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                codes = await self.subscribe(asked)
        except TimeoutError:
            self.stalled_on_qos_1 = any(qos for _, qos in asked)
            raise
        failed = (getattr(code, "is_failure", False) for code in codes)
        refused = [wanted for wanted, failure in zip(subscriptions, failed, strict=True) if failure]
        if refused and not self._highest_qos:
            raise SubscriptionRefusedError(f"the broker's ACL refuses a subscription to {refused[0][0]}")
        if refused:
            self._highest_qos = 0
            await self.subscribe_all(refused)

    def send(self, message: Publish) -> None:
        sent = self._client.publish(*message)
        if not sent.rc:
            self._unconfirmed[sent.mid] = message.topic

    async def flush(self) -> None:
        """Wait until the broker has all that was sent."""
        while self._unconfirmed:
            self._confirmed.clear()
            await self._confirmed.wait()

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():
            # aiomqtt would go on waiting for an answer. Reading the error back keeps asyncio from logging it.
            self._connected.set_exception(HungUpError())
            self._connected.exception()
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            # aiomqtt would watch a socket that has closed meanwhile, or another that has got its number.
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        topic = self._unconfirmed.pop(mid, None)
        if topic and reason_code.is_failure:
            self.denied.append(topic)
        self._confirmed.set()

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._receive(message._topic.decode(errors="replace"), bytes(message.payload), bool(message.retain))
