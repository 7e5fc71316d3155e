"""What an agent and its nodes need of the embedded broker, whichever program it is."""

import contextlib
import os
import queue
import socket
from unittest import mock

import paho.mqtt.client as paho
import pytest

from tests.rigs.brokers import embedded
from voraswap_protocol import Broker
from voraswap_protocol.mqtt.connection import Connection


@pytest.fixture(scope="module", params=["mosquitto", "amqtt"])
def broker(request):
    with contextlib.ExitStack() as stack:
        with mock.patch.dict(os.environ, VORASWAP_EMBEDDED_BROKER=request.param):
            url = stack.enter_context(embedded())
        yield Broker.parse(url)


class Client(paho.Client):
    def __init__(self, broker, *filters, name="", clean=True, will=None):
        super().__init__(paho.CallbackAPIVersion.VERSION2, name, clean, reconnect_on_failure=False)
        self.heard, answers = queue.Queue(), queue.Queue()
        self.on_message = lambda *all: self.heard.put(
            (all[2].topic, all[2].payload, all[2].qos, all[2].retain)
        )
        self.on_connect = self.on_subscribe = lambda *_: answers.put(None)
        if will:
            self.will_set(will, b"gone", qos=1, retain=True)
        self.connect(broker.host, broker.port)
        self.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.loop_start()
        answers.get(timeout=20)
        self._own = f"end/{id(self)}"
        self.subscribe([(topic, 1) for topic in (*filters, self._own)])
        answers.get(timeout=20)

    def say(self, topic, payload, retain=False):
        self.publish(topic, payload, 1, retain).wait_for_publish(20)

    def next(self):
        return self.heard.get(timeout=20)

    def so_far(self):
        self.say(self._own, b"end")
        return list(iter(self.next, (self._own, b"end", 1, False)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.disconnect()
        self.loop_stop()


def packet(kind, *fields):
    """Text is sent with its length, and bytes as they are."""
    body = b"".join(
        part if isinstance(part, bytes) else len(part).to_bytes(2) + part.encode() for part in fields
    )
    return bytes([kind, len(body)]) + body


def device(broker, name, keepalive_s=60):
    """A connected bare socket, whose will goes to its name."""
    line = socket.create_connection((broker.host, broker.port), 20)
    line.sendall(packet(0x10, "MQTT", b"\x04\x0e", keepalive_s.to_bytes(2), name, name, "gone"))
    assert line.recv(4) == b"\x20\x02\x00\x00"
    return line


def test_retained_messages_come_through_wildcards_and_to_nobody_else(broker):
    with Client(broker) as sender:
        for topic in ("kept/a/x", "kept/b/x", "kept/cleared/x"):
            sender.say(topic, b"1", retain=True)
        sender.say("kept/cleared/x", b"", retain=True)
        sender.so_far()
    both = [("kept/a/x", b"1", 1, True), ("kept/b/x", b"1", 1, True)]
    with Client(broker, "kept/+/x") as plus, Client(broker, "kept/#") as rest:
        assert sorted(plus.so_far()) == sorted(rest.so_far()) == both
        with Client(broker, "kept/a/x") as exact, Client(broker) as other:
            assert exact.so_far() == both[:1]
            assert other.so_far() == plus.so_far() == []


def test_overlapping_filters_give_each_message_once_in_order_at_its_own_qos(broker):
    with Client(broker, "nodes/+/status/main", "nodes/r1/status/+", "nodes/r1/status/main") as client:
        for number in range(100):
            client.publish("nodes/r1/status/main", str(number), qos=1)
        assert client.so_far() == [("nodes/r1/status/main", b"%d" % n, 1, False) for n in range(100)]
        client.unsubscribe(["nodes/+/status/main", "nodes/r1/status/main"])
        client.so_far()
        client.publish("nodes/r2/status/main", b"unwanted")
        client.publish("nodes/r1/status/main", b"wanted")
        assert client.so_far() == [("nodes/r1/status/main", b"wanted", 0, False)]


async def test_a_connection_is_ready_only_once_it_has_all_retained_messages(broker):
    topics, heard = {f"many/{number}/plan" for number in range(1200)}, set()
    with Client(broker) as sender:
        for topic in topics:
            sender.publish(topic, b"1", qos=1, retain=True)
        sender.so_far()
    filters = [("many/7/+", 1), ("many/+/plan", 1)]
    connection = Connection(
        broker, lambda topic, *_: heard.add(topic), subscriptions=filters, marker="marker"
    )
    async with connection.once():
        assert heard == topics


def test_what_a_client_says_just_before_it_leaves_arrives_and_its_will_does_not(broker):
    with Client(broker, "brief/#") as listener:
        with device(broker, "brief/will") as line:
            line.sendall(b"".join(packet(0x30, "brief/x", b"%d" % n) for n in range(50)) + packet(0xE0))
        assert [listener.next()[1] for _ in range(50)] == [b"%d" % n for n in range(50)]
        assert listener.so_far() == []


def test_a_will_follows_the_last_words_of_a_client_that_dies(broker):
    with Client(broker, "dying") as listener:
        with device(broker, "dying") as line:
            line.sendall(packet(0x30, "dying", b"up") * 20)
        assert [listener.next()[1] for _ in range(21)] == [b"up"] * 20 + [b"gone"]


def test_a_client_that_falls_silent_has_its_will_sent(broker):
    with Client(broker, "silent") as listener, device(broker, "silent", keepalive_s=1):
        assert listener.next() == ("silent", b"gone", 1, False)


def test_a_device_that_comes_back_ends_its_old_connection_first(broker):
    with Client(broker, "back") as listener, device(broker, "back") as old, device(broker, "back") as new:
        with contextlib.suppress(ConnectionError):
            assert old.recv(1) == b""
        new.sendall(packet(0x30, "back", b"up"))
        while listener.next()[1] != b"up":
            pass
        assert listener.so_far() == []


def test_a_will_can_be_retained(broker):
    with Client(broker, "mourned") as listener, Client(broker, will="mourned") as dying:
        dying.socket().shutdown(socket.SHUT_RDWR)
        assert listener.next() == ("mourned", b"gone", 1, False)
    with Client(broker, "mourned") as late:
        assert late.so_far() == [("mourned", b"gone", 1, True)]


def test_a_kept_session_gets_what_it_missed(broker):
    with Client(broker, "missed", name="keeper", clean=False):
        pass
    with Client(broker) as sender:
        sender.so_far()
        sender.say("missed", b"1")
    with Client(broker, name="keeper", clean=False) as back:
        assert back.next()[:2] == ("missed", b"1")


def test_a_client_of_mqtt_5_is_taken_or_told_at_once(broker):
    with socket.create_connection((broker.host, broker.port), 20) as line:
        line.sendall(packet(0x10, "MQTT", b"\x05\x02\x00\x3c\x03\x21\x00\x14", "five"))
        kind, _, _, code = line.recv(4)
    assert kind == 0x20 and code in (paho.CONNACK_ACCEPTED, paho.CONNACK_REFUSED_PROTOCOL_VERSION)


@pytest.mark.parametrize("junk", [b"GET / HTTP/1.1\r\n\r\n", b"\x10\x7f\x00", b""])
def test_a_caller_that_speaks_no_mqtt_disturbs_nobody(broker, junk):
    with Client(broker) as client:
        with socket.create_connection((broker.host, broker.port)) as line:
            line.sendall(junk)
        assert client.so_far() == []
