import asyncio
import socket
import time

import pytest
from structlog.testing import capture_logs

from tests.rigs.brokers import Observer, free_port, until
from tests.rigs.faults.quirks import QuirkyBroker
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Publish


def listener(url, **options):
    heard = []
    connection = Connection(
        Broker.parse(url),
        lambda *message: heard.append(message),
        subscriptions=[("voraswap/v1/data/+", 1)],
        marker="voraswap/v1/sync",
        **options,
    )
    return connection, heard


async def test_ready_means_that_every_retained_message_has_arrived(broker_url, observer):
    for number in range(40):
        observer.publish(f"data/{number}", number, retain=True)
    connection, heard = listener(broker_url)
    async with connection.once():
        assert sorted(int(payload) for _, payload, retained in heard if retained) == list(range(40))


async def test_messages_keep_their_order_and_are_delivered_before_leaving(broker_url, observer):
    connection, _ = listener(broker_url)
    async with connection.running():
        await connection.ready.wait()
        for number in range(100):
            connection.publish(Publish("voraswap/v1/count", b"%d" % number))
    await until(lambda: observer.latest.get("count") == 99)
    assert observer.all("count") == list(range(100))


async def test_a_late_broker_is_waited_for_and_a_restarted_one_is_subscribed_to_again(restartable):
    url, life = restartable
    events = []
    connection, heard = listener(
        url, on_ready=lambda: events.append("ready"), on_lost=lambda: events.append("lost")
    )
    with capture_logs() as logs:
        async with connection.running():
            await until(lambda: any(entry["event"] == "Waiting for the broker" for entry in logs))
            for payload in (b"first", b"second"):
                async with life():
                    await until(connection.ready.is_set)
                    with Observer(url) as observer:
                        observer.publish("data/x", payload)
                    await until(lambda payload=payload: heard and heard[-1][1] == payload)
                await until(lambda: not connection.ready.is_set())
    assert events == ["ready", "lost", "ready", "lost"]


async def test_a_receiver_that_fails_does_not_end_the_connection(broker_url, observer):
    heard = []
    connection = Connection(
        Broker.parse(broker_url),
        lambda topic, payload, retained: heard.append(int(payload)),
        subscriptions=[("voraswap/v1/data", 1)],
    )
    async with connection.once():
        observer.publish("data", b"no number")
        observer.publish("data", 1)
        assert await until(lambda: heard) == [1]


async def test_a_command_does_not_wait_for_a_missing_broker():
    connection, _ = listener(f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(BrokerError, match="nothing listens there"):
        async with connection.once():
            pass


@pytest.mark.parametrize("turns", range(8))
async def test_a_connection_ends_when_cancelled_just_as_it_loses_the_broker(mosquitto, turns):
    connection, _ = listener(mosquitto.url)
    task = asyncio.create_task(connection.run())
    await connection.ready.wait()
    mosquitto.stop()
    for _ in range(turns):
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task], timeout=20)
    assert task.cancelled()


async def test_a_name_lookup_may_take_longer_than_the_login_and_the_keep_alive(mosquitto, monkeypatch):
    look_up = socket.getaddrinfo

    def slowly(*arguments):
        time.sleep(4.2)  # the fault itself
        return look_up(*arguments)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    connection, _ = listener(mosquitto.url)
    async with connection.once():
        assert await connection.flush()


@pytest.fixture
def stalling(mosquitto, monkeypatch):
    monkeypatch.setattr("voraswap_protocol.mqtt.client.ANSWER_TIMEOUT_S", 1)
    with QuirkyBroker(mosquitto.port, stalls=True) as broker, Observer(mosquitto.url) as observer:
        observer.publish("data/x", 1, retain=True)
        observer.publish("more", 2, retain=True)
        yield broker


async def test_a_command_subscribes_at_qos_0_if_qos_1_gets_no_answer(stalling):
    connection, heard = listener(stalling.url)
    async with connection.once():
        assert heard == [("voraswap/v1/data/x", b"1", True)]


async def test_qos_0_is_kept_only_for_the_connection_after_a_stall(stalling):
    connection, _ = listener(stalling.url)
    async with connection.running():
        await until(connection.ready.is_set)
        stalling.stalls = False
        stalling.cut()
        await until(lambda: not connection.ready.is_set())
        stalling.mend()
        await until(connection.ready.is_set)
    assert stalling.highest_qos == [1, 0, 1]


async def test_a_later_subscription_that_gets_no_answer_is_made_by_a_new_connection(stalling):
    stalling.stalls = False
    connection, heard = listener(stalling.url)
    async with connection.running():
        await connection.ready.wait()
        stalling.stalls = True
        with pytest.raises(BrokerError):
            await connection.resubscribe([("voraswap/v1/more", 1)])
        await until(lambda: ("voraswap/v1/more", b"2", True) in heard)
