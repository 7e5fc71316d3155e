"""What happens in the demo, and what is measured. Agent, nodes and observer meet only on the broker."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Coroutine
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import Any

from voraswap_agent.core.plan.parts import parts
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.service import Service
from voraswap_agent.daemon.web.address import any_listener, url_of
from voraswap_agent.daemon.web.answers import HttpAnswers
from voraswap_agent.daemon.web.server import serve_http
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.messages import ChainTelemetry, LinkTelemetry, Plan
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Kind, Topics
from voraswap_testbed import Bench, Change, Emulator, emulate

CHAIN = "main"
DAMAGE = Change(at_s=0, link="r3-r4", extra_loss_db=9)
UNANSWERED_S = 20
"""How long the old plan is simulated on the damaged fibre."""

# The six-node chain of arXiv:2504.14040.
_NETWORK = """
defaults = {memories = 6, swap_success = 0.5, coherence_s = 0.010}
links = [
    {between = ["alice", "r1"], length_km = 32},
    {between = ["r1", "r2"], length_km = 18},
    {between = ["r2", "r3"], length_km = 35},
    {between = ["r3", "r4"], length_km = 16},
    {between = ["r4", "bob"], length_km = 24},
]
chains.main.route = ["alice", "r1", "r2", "r3", "r4", "bob"]
"""
_WINDOW_S = 0.25
_PATIENCE_S = 20
_WIND_DOWN_S = 0.75


@dataclass
class Stage:
    title: str
    began: float = field(default_factory=time.time)
    """In Unix seconds, as are the times in messages."""
    plans: list[Plan] = field(default_factory=list)
    """Those made active during the stage."""
    windows: list[tuple[float, int]] = field(default_factory=list)
    """The length and the pairs of each window since the stage's first plan, or since it began."""

    @property
    def seconds(self) -> float:
        return sum(seconds for seconds, _ in self.windows)

    @property
    def pairs(self) -> int:
        return sum(pairs for _, pairs in self.windows)

    def rate(self) -> str:
        """Pairs per second, with the standard error of a Poisson count."""
        if not self.windows:
            return "-"
        return f"{self.pairs / self.seconds:.1f} ± {sqrt(self.pairs) / self.seconds:.1f}"


class Story:
    """Three stages that end at `end` on the monotonic clock, or as soon after as each has been measured."""

    def __init__(self, end: float) -> None:
        self.network = parse_network(_NETWORK)
        self.end = end
        self.stages: list[Stage] = []
        self.plan: Plan | None = None
        self.links: dict[str, LinkTelemetry] = {}
        self.rates: list[float] = []
        """Pairs per second in every window."""
        self._listener = any_listener()
        self.page_url = url_of(self._listener)
        self.news: list[str] = []
        self.undamaged_plan: Plan | None = None
        """The plan that was running when the fibre was damaged."""
        self.finished = False
        self._topics = Topics()
        self._heard = asyncio.Event()

    async def run(self) -> None:
        route = self.network.chains[CHAIN]
        pinned = replace(route, order=("r1", "r3", "r2", "r4"), memories=(3,) * len(route.links))
        bench = Bench(self.network, Emulator(self.network))
        watched = [
            (self._topics.of(kind), 0) for kind in (Kind.PLAN, Kind.CHAIN_TELEMETRY, Kind.LINK_TELEMETRY)
        ]
        async with embedded_broker(port=0) as broker:
            self.news.append(f"A broker is up at {broker}.")
            observer = Connection(broker, self._receive, subscriptions=watched)
            answers = HttpAnswers(Service(self.network.with_route(pinned), broker))
            async with (
                observer.running(),
                _beside(emulate(bench, broker, window_s=_WINDOW_S)),
                _beside(serve_http(answers, self._listener)),
            ):
                await observer.ready.wait()
                self._begin(
                    "Fixed balanced plan", "The plan is pinned: a balanced tree, three memories a link."
                )
                async with _beside(answers.service.run()):
                    await self._measure(share=1 / 4)
                self._begin("The agent's plan", "An agent that is free to plan takes over.")
                answers.service = Service(self.network, broker)
                async with _beside(answers.service.run()):
                    await self._measure(share=1 / 3)
                    self.undamaged_plan = self.plan
                    bench.schedule(DAMAGE)
                    self._begin(
                        "Damaged fibre, new plan",
                        f"Fibre {DAMAGE.link} loses {DAMAGE.extra_loss_db:g} dB. The agent has to notice.",
                    )
                    await self._measure(share=1)
        self.finished = True

    def unanswered_rate(self, plan: Plan) -> float:
        """What a plan delivers on the damaged fibre if nobody changes it, simulated off the broker."""
        bench = Bench(self.network, Emulator(self.network), [DAMAGE])
        return bench.measure(CHAIN, parts(plan), UNANSWERED_S).delivered / UNANSWERED_S

    def _begin(self, title: str, news: str) -> None:
        self.stages.append(Stage(title))
        self.news.append(news)

    async def _measure(self, share: float) -> None:
        """Let the stage run for its share of the time left, and until it has a plan and a measurement."""
        stage = self.stages[-1]
        await asyncio.sleep(share * (self.end - _WIND_DOWN_S - time.monotonic()))
        try:
            async with asyncio.timeout(_PATIENCE_S):
                while not (stage.plans and stage.windows):
                    self._heard.clear()
                    await self._heard.wait()
        except TimeoutError:
            raise BrokerError(
                f'The demo stalled at "{stage.title}": no plan took effect in {_PATIENCE_S} s. '
                "Try again when the machine is less busy."
            ) from None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        address = self._topics.parse(topic)
        if address is None or not self.stages:
            return
        if address.kind is Kind.PLAN:
            self._hear_plan(Plan.decode(payload))
        elif address.kind is Kind.CHAIN_TELEMETRY:
            self._hear_delivery(ChainTelemetry.decode(payload))
        elif (link := LinkTelemetry.decode(payload)).attempts:
            self.links[address.name] = link
        self._heard.set()

    def _hear_plan(self, plan: Plan) -> None:
        before, self.plan, stage = self.plan, plan, self.stages[-1]
        if before and (before.order, before.memories) == (plan.order, plan.memories):
            return
        if not stage.plans:
            stage.windows.clear()
        stage.plans.append(plan)
        order, memories = ",".join(plan.order or ()), ",".join(map(str, plan.memories or ()))
        self.news.append(f"Plan: order {order}, memories {memories} ({plan.reason}).")

    def _hear_delivery(self, window: ChainTelemetry) -> None:
        if window.time is None or not window.window_s or window.delivered is None:
            return
        stage = self.stages[-1]
        self.rates.append(window.delivered / window.window_s)
        if window.time - window.window_s >= (stage.plans[0].time if stage.plans else stage.began):
            stage.windows.append((window.window_s, window.delivered))


@contextlib.asynccontextmanager
async def _beside(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run endless work for the length of the block, and wait for it to clean up."""
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(work)
        yield
        task.cancel()
