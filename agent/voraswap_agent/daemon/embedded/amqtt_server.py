"""A script that runs amqtt as the embedded broker. Its argument is a JSON file of host, port and login.

The classes mend what amqtt 0.12 does against MQTT 3.1.1 and a chain cannot live with. They use its private
parts, so it is pinned to that minor version. The embedded broker's contract test holds each repair.
"""

import asyncio
import json
import logging
import secrets
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import amqtt
from amqtt.adapters import ReaderAdapter, StreamWriterAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import ListenerConfig
from amqtt.errors import MQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.disconnect import DisconnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import ApplicationMessage, Session

_CONNECT_TIMEOUT_S = 30
_MAX_PACKET_BYTES = 2**20
_PROTOCOL = b"\x00\x04MQTT\x04"
_WILL = ("will_flag", "will_topic", "will_message", "will_qos", "will_retain")


class _Line(ReaderAdapter):
    """A client's socket. It hangs up on a silent client, whose will amqtt would never send."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self.hang_up = writer.transport.abort
        self.patience_s: float | None = _CONNECT_TIMEOUT_S
        self.ended = asyncio.Event()
        self._ahead = b""

    async def speaks_3_1_1(self) -> bool:
        """Look ahead in the first packet. amqtt misreads one of MQTT 5, and waits for the rest of it."""
        start = await self.read(2)
        while start[-1] & 0x80 and len(start) < 5:
            start += await self.read(1)
        self._ahead = start + await self.read(len(_PROTOCOL))
        return self._ahead.endswith(_PROTOCOL)

    async def read(self, n: int = -1) -> bytes:
        if self._ahead:
            taken, self._ahead = self._ahead[:n], self._ahead[n:]
            return taken + await self.read(n - len(taken)) if len(taken) < n else taken
        try:
            if n <= _MAX_PACKET_BYTES:
                async with asyncio.timeout(self.patience_s):
                    return await self._reader.readexactly(n)
        except (OSError, EOFError):
            pass
        # At the end of a stream amqtt cancels the packets that it has read but not begun. Let them begin.
        await asyncio.sleep(0)
        self.hang_up()
        raise EOFError

    def feed_eof(self) -> None:
        self._reader.feed_eof()


class _Handler(BrokerProtocolHandler):
    pass_on: Callable[[Session, ApplicationMessage], Awaitable[None]]

    async def mqtt_deliver_next_message(self) -> ApplicationMessage:
        """Pass messages on as they come: amqtt drops those still queued when their sender leaves.

        One with a forbidden topic is left to amqtt, which ends the connection.
        """
        assert self.session
        while True:
            message = await self.session.delivered_message_queue.get()
            if not message.topic or message.topic[0] == "$" or "+" in message.topic or "#" in message.topic:
                return message
            await self.pass_on(self.session, message)

    async def handle_disconnect(self, disconnect: DisconnectPacket | None) -> None:
        # amqtt can miss the goodbye of a client that has only just come.
        if disconnect and self.session:
            self.session.will_flag = False
        await super().handle_disconnect(disconnect)


class _Broker(Broker):
    def __init__(self, login: list[str] | None) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = login
        self._lines: dict[str, _Line] = {}
        self._sending: set[asyncio.Task[Any]] = set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        line = _Line(reader, writer)
        try:
            if await line.speaks_3_1_1():
                await self.external_connected(line, StreamWriterAdapter(writer), "default")
            else:
                writer.write(ConnackPacket.build(0, UNACCEPTABLE_PROTOCOL_VERSION).to_bytes())
        except EOFError:
            pass
        finally:
            line.hang_up()
            line.ended.set()
            for client_id in [client_id for client_id, known in self._lines.items() if known is line]:
                del self._lines[client_id]
                if (held := self._sessions.get(client_id)) is not None:
                    held[0].transitions.disconnect()

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        """The login is checked first, as amqtt would end the session of that id before it refuses."""
        handler, session = await _Handler.init_from_connect(reader, writer, self.plugins_manager)
        assert isinstance(reader, _Line) and isinstance(handler, _Handler) and session.client_id
        given = json.dumps([session.username, session.password])
        if self._login and not secrets.compare_digest(given, json.dumps(self._login)):
            await ConnackPacket.build(0, NOT_AUTHORIZED).to_stream(writer)
            raise MQTTError("wrong login")
        handler.pass_on = self._pass_on
        reader.patience_s, session.keep_alive = 1.5 * session.keep_alive or None, 0
        # A device that comes back must not be declared dead later by the will of its old connection.
        while old := self._lines.get(session.client_id):
            old.hang_up()
            await old.ended.wait()
        self._lines[session.client_id] = reader
        kept, _ = self._sessions.get(session.client_id, (None, None))
        if kept is None or kept.clean_session or session.clean_session:
            await self._delete_session(session.client_id)
            return handler, session
        for key in _WILL:
            setattr(kept, key, getattr(session, key))
        kept.parent = 1
        return handler, kept

    async def _authenticate(self, session: Session, _: ListenerConfig) -> bool:
        return True

    async def _pass_on(self, sender: Session, message: ApplicationMessage) -> None:
        await self._broadcast_message(sender, message.topic, message.data, message.qos)
        if message.retain:
            await self.retain_message(None, message.topic, message.data, message.qos)

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        """Once to each client, where amqtt sends a copy for each filter, and counts would be added twice."""
        assert topic is not None
        granted: dict[str | None, int] = {}
        for topic_filter, subscribers in self._subscriptions.items():
            if self._matches(topic, topic_filter):
                for subscriber, qos in subscribers:
                    granted[subscriber.client_id] = max(qos, granted.get(subscriber.client_id, 0))
        for client_id, highest in granted.items():
            if client_id not in self._sessions:
                continue
            target, qos = self._sessions[client_id][0], min(highest, force_qos or 0)
            if target.transitions.is_connected():
                self._send(target, topic, data or b"", qos, retain=False)
            elif qos and not target.clean_session:
                await self._retain_broadcast_message(
                    {"session": None, "topic": topic, "data": data}, qos, target
                )

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt calls this for each new client with the filters of all the others."""
        topic_filter, qos = subscription
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(topic_filter, ())):
            for topic, message in self._retained_messages.items():
                if self._matches(topic, topic_filter):
                    self._send(session, topic, message.data, min(qos, message.qos or 0), retain=True)

    def _send(self, target: Session, topic: str, data: bytes | bytearray, qos: int, *, retain: bool) -> None:
        """Messages leave in the order of these calls, so a sync marker follows the retained ones."""
        if handler := self._get_handler(target):
            task = asyncio.create_task(handler.mqtt_publish(topic, data, qos, retain))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)


async def main(host: str, port: int, login: list[str] | None) -> None:
    broker = _Broker(login)
    await broker.start()
    server = await asyncio.start_server(broker.serve, host, port)
    print(f"amqtt version {amqtt.__version__} running", file=sys.stderr, flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    logging.disable()
    asyncio.run(main(**json.loads(Path(sys.argv[1]).read_bytes())))
