import asyncio

from structlog.testing import capture_logs

from voraswap_protocol import Repeater
from voraswap_protocol.messages import Instruction, Part, Side
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Publish


def test_a_repeater_logs_few_of_many_bad_instructions_and_obeys_the_next_good_one(embedded_url):
    side = Side(link="a-b", neighbor="b", memories=1, partner="b")
    good = Instruction(chain="main", node="a", active=Part(version=1, right=side))

    async def scene():
        switched = asyncio.Event()
        sender = Connection(Broker.parse(embedded_url), lambda *_: None, subscriptions=[])
        repeater = Repeater("a", lambda *_: switched.set(), broker=embedded_url)
        async with asyncio.timeout(30), repeater, sender.running():
            await repeater.connected()
            await sender.ready.wait()
            for _ in range(100):
                sender.publish(Publish("voraswap/v1/nodes/a/instructions/\u202ec", b"{"))
            sender.publish(Publish("voraswap/v1/nodes/a/instructions/main", good.encode()))
            await switched.wait()

    with capture_logs() as logs:
        asyncio.run(scene())
    topics = [line["topic"] for line in logs if line["event"] == "Dropped a bad instruction"]
    assert 10 <= len(topics) <= 40
    assert set(topics) == {"voraswap/v1/nodes/a/instructions/\\u202ec"}
