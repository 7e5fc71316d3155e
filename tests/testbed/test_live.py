import asyncio
import contextlib
import json

import structlog

from tests.rigs.meshes import ladder
from tests.testbed.chains import line, parts, running
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.service import Service
from voraswap_protocol import Requester
from voraswap_protocol.messages import Instruction
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Publish
from voraswap_testbed import Bench, Change, Emulator, emulate


class Listener:
    """Stands where the agent would."""

    def __init__(self, broker):
        self.heard = []
        self.connection = Connection(broker, self._receive, subscriptions=[("lab/#", 1)])

    def _receive(self, topic, payload, retained):
        self.heard.append((topic.removeprefix("lab/"), json.loads(payload or "{}")))

    def instruct(self, node, active, offer=None):
        instruction = Instruction(chain="main", node=node, active=active, next=offer)
        self.connection.publish(
            Publish(f"lab/nodes/{node}/instructions/main", instruction.encode(), retain=True)
        )

    async def next(self, topic, wanted=bool):
        self.heard.clear()
        async with asyncio.timeout(30):
            while not (found := [payload for at, payload in self.heard if at == topic and wanted(payload)]):
                await asyncio.sleep(0.01)
        return found[0]


@contextlib.asynccontextmanager
async def on_air(bench):
    async with embedded_broker(port=0) as broker, asyncio.TaskGroup() as tasks:
        listener = Listener(broker)
        async with listener.connection.running():
            await listener.connection.ready.wait()
            emulator = tasks.create_task(emulate(bench, broker, prefix="lab", window_s=0.05))
            yield listener
            emulator.cancel()


async def test_nodes_follow_their_instructions_and_refuse_what_does_not_fit():
    network = line([20, 20])
    async with on_air(running(network, {})) as agent:
        assert (await agent.next("links/n0-n1/telemetry", lambda link: "attempts" in link))["attempts"] == 0
        plan = parts(network, [1], [3, 3])
        for node, part in plan.items():
            agent.instruct(node, part)
        await agent.next("chains/main/telemetry", lambda chain: chain["delivered"])
        agent.instruct("n1", plan["n1"], parts(network, [1], [4, 3], version=2)["n1"])
        status = await agent.next("nodes/n1/status/main", lambda status: status["refused"])
        assert status["active"] == 1
        assert status["refused"] == {"version": 2, "reason": "the plan needs 7 memories, and n1 has 6 for it"}


async def test_a_silent_link_does_not_even_repeat_that_it_is_up():
    bench = running(line([20, 20]), {})
    async with on_air(bench) as agent:
        await agent.next("links/n0-n1/telemetry")
        bench.schedule(Change(at_s=0, link="n0-n1", silent=True))
        for _ in range(2):
            await agent.next("nodes/n0/telemetry", lambda node: "window_s" not in node)
        assert "links/n0-n1/telemetry" not in dict(agent.heard)
        assert "links/n1-n2/telemetry" in dict(agent.heard)


async def test_an_agent_reroutes_emulated_nodes_and_serves_a_request_that_leaves_nothing():
    tables = ladder(requests=True, prefix="lab")
    del tables["chains"]["uv"]
    network = parse_network(tables)
    bench = Bench(network, Emulator(network))
    async with on_air(bench) as lab, asyncio.TaskGroup() as tasks:
        broker = lab.connection.broker
        agent = tasks.create_task(Service(network, broker).run())
        await lab.next("chains/ab/telemetry", lambda chain: chain["delivered"])
        assert not (await lab.next("links/u-v/telemetry", lambda link: link["up"])).get("attempts")

        bench.schedule(Change(at_s=0, link="a-t", up=False))
        await lab.next("links/u-v/telemetry", lambda link: link.get("successes"))
        await lab.next("chains/ab/telemetry", lambda chain: chain["delivered"])

        async with Requester("asked", broker=broker, prefix="lab") as requester:
            assert (await requester.request(["v", "u"], timeout_s=30)).state == "accepted"
            await lab.next("chains/asked/telemetry", lambda chain: chain["delivered"])
            assert bench.last_node("asked") == "u"
            await requester.withdraw(timeout_s=30)
        await lab.next("chains/ab/telemetry", lambda _: bench.last_node("asked") is None)
        for _ in range(3):
            await lab.next("chains/ab/telemetry", lambda chain: chain["delivered"])
        assert "chains/asked/telemetry" not in dict(lab.heard)

        for up in (True, False):
            bench.schedule(Change(at_s=0, link="a-t", up=up))
            await lab.next("links/a-t/telemetry", lambda link, up=up: link["up"] is up)
        for up in (False, True):
            bench.schedule(Change(at_s=0, node="t", up=up))
            await lab.next("nodes/t/telemetry", lambda node, up=up: node["up"] is up)
        agent.cancel()
    assert not bench.overdrafts


async def test_an_emulator_that_cannot_keep_up_says_so_and_still_answers():
    network = line([1], success=1, attempt_rate_hz=1e9)
    plan = parts(network, [], [6])
    with structlog.testing.capture_logs() as logs:
        async with on_air(running(network, plan)) as agent, asyncio.timeout(30):
            while not any("cannot keep up" in entry["event"] for entry in logs):
                await asyncio.sleep(0.01)
            agent.instruct("n0", plan["n0"])
            assert (await agent.next("nodes/n0/status/main"))["active"] == 1
