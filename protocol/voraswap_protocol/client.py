"""One life of an MQTT connection. Every use of aiomqtt's and paho's private parts is in this file."""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage

from voraswap_protocol.broker import Broker
from voraswap_protocol.topics import Publish

KEEPALIVE_S = 3
"""A half-open connection is noticed after about twice this."""
CONNECT_TIMEOUT_S = 4
_IN_FLIGHT = 1000
_WAITING = 20_000

# The libraries log what they also raise, and what is raised gets better words from the connection.
_quiet = logging.Logger("voraswap.mqtt", logging.CRITICAL)

Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it was retained from before the subscription."""


class Client(aiomqtt.Client):
    """An aiomqtt client with no queue in either direction.

    Messages go to `receive` as they are read, so that none can push out another and memory stays flat.
    `send` keeps the order of calls and needs no task, so nothing is left waiting when the connection drops.
    """

    def __init__(self, broker: Broker, receive: Receiver, will: Publish | None) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls_context(),
            # Two clients with one id evict each other for ever.
            identifier=f"voraswap{secrets.token_hex(7)}",
            will=aiomqtt.Will(*will) if will else None,
            keepalive=KEEPALIVE_S,
            # aiomqtt's own time-outs use wait_for, which can swallow a cancellation on Python 3.11.
            timeout=math.inf,
            max_inflight_messages=_IN_FLIGHT,
            max_queued_outgoing_messages=_WAITING,
            # With Nagle's algorithm a QoS 1 round trip takes 95 ms, not 2.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )
        self._receive = receive
        self._unconfirmed: set[int] = set()
        self._confirmed = asyncio.Event()

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Connect, and close the socket however that ends."""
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

    async def lost(self) -> None:
        """Wait for the connection to end, and raise the reason."""
        try:
            await asyncio.shield(self._disconnected)
        except (OSError, ValueError) as error:
            raise aiomqtt.MqttError(str(error)) from None
        raise aiomqtt.MqttError("the broker closed the connection")

    def send(self, message: Publish) -> None:
        sent = self._client.publish(*message)
        if not sent.rc:
            self._unconfirmed.add(sent.mid)

    async def flush(self) -> None:
        """Wait until the broker has all that was sent."""
        while self._unconfirmed:
            self._confirmed.clear()
            await self._confirmed.wait()

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._unconfirmed.discard(mid)
        self._confirmed.set()

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._receive(message._topic.decode(errors="replace"), bytes(message.payload), bool(message.retain))
