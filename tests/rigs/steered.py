"""The agent, as a process, steers SeQUeNCe over a real broker while a link fades."""

import asyncio
from dataclasses import dataclass

from tests.rigs.brokers import Observer, until
from tests.rigs.commands import Running
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.messages import Plan
from voraswap_protocol.network_file import read_network
from voraswap_testbed import Bench, Change, emulate
from voraswap_testbed.sequence import Sequence

LOSS_DB = 12
WINDOW_S = 0.05
TELEMETRY = "chains/main/telemetry"


@dataclass(frozen=True)
class Outcome:
    old: Plan
    new: Plan
    reaction_s: float
    """Simulated time from the loss until every node ran a plan that gives the link more memories."""
    steered: int
    """The pairs delivered in `seconds` after that."""
    unsteered: int
    """The pairs that the old plan delivers in as long, under the same loss."""
    seconds: float
    stuck: int
    """The memories still in use, two coherence times after a stop."""


async def fade(file, url, link, seconds, timeout_s, barrett_kok=False):
    network = read_network(file)
    backend = Sequence(network, seed=1, barrett_kok=barrett_kok)
    bench, place = Bench(network, backend), network.chains["main"].links.index(link)
    with Observer(url) as observer, Running("run", file, "--broker", url, "--http", "off"):

        def running_plan():
            plan = observer.latest.get("chains/main/plan")
            statuses = (observer.latest.get(f"nodes/{node}/status/main") or {} for node in network.nodes)
            agreed = plan and all(status.get("active") == plan["version"] for status in statuses)
            return Plan.model_validate(plan) if agreed else None

        def widened():
            plan = running_plan()
            return plan if plan and plan.memories[place] > old.memories[place] else None

        def windows():
            return observer.all(TELEMETRY)[first:]

        async with asyncio.TaskGroup() as tasks:
            nodes = tasks.create_task(emulate(bench, url, window_s=WINDOW_S, warn_of_lag=False))
            await until(lambda: any(window["delivered"] for window in observer.all(TELEMETRY)), timeout_s)
            old, lost_at = await until(running_plan, timeout_s), bench.now
            bench.schedule(Change(at_s=0, link=link, extra_loss_db=LOSS_DB))
            await until(widened, timeout_s)
            # The window under way began on the old plan.
            reaction_s, first = bench.now - lost_at, len(observer.all(TELEMETRY)) + 1
            await until(lambda: sum(window["window_s"] for window in windows()) >= seconds, timeout_s)
            counted, new = windows(), await until(running_plan, timeout_s)
            nodes.cancel()
    for node in network.nodes:
        bench.apply(node, "main", None)
    bench.advance(bench.now + 2 * max(old.coherence_s))
    seconds = sum(window["window_s"] for window in counted)
    faded = Bench(
        network,
        Sequence(network, seed=1, barrett_kok=barrett_kok),
        [Change(at_s=0, link=link, extra_loss_db=LOSS_DB)],
    )
    return Outcome(
        old,
        new,
        reaction_s,
        steered=sum(window["delivered"] for window in counted),
        unsteered=faded.measure("main", parts(old), seconds).delivered,
        seconds=seconds,
        stuck=sum(map(backend.busy_memories, network.nodes)),
    )
