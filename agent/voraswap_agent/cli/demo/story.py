"""What happens in the demo, and what is measured. The agent and the nodes meet only on the broker."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace

from voraswap_agent.cli.demo.running import WIND_DOWN_S, WatchedBench, beside, counted_rate
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.service import Service
from voraswap_agent.daemon.web.address import any_listener, url_of
from voraswap_agent.daemon.web.answers import HttpAnswers
from voraswap_agent.daemon.web.server import serve_http
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.messages import Plan
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Kind, Topics
from voraswap_testbed import Bench, Change, Emulator, emulate
from voraswap_testbed.backend import ChainCounts
from voraswap_testbed.bench import Window

CHAIN = "main"
T2_S, WORSE_T2_S = 0.02, 0.005
APART_S = 3
"""How long each plan is simulated on the worse memories, for the comparison at the end."""

# The chain of examples/city.toml, which a wheel does not carry. T1 is given, so that it stays when T2
# falls: under one plan, a fall of both looks the same in the tests as noisy swaps do.
_NETWORK = """
defaults = {memories = 8, t2_s = %g, t1_s = 0.03, fidelity = 0.995, success = 0.04, swap_success = 0.9}
links = [
    {between = ["alice", "r1"], length_km = 4},
    {between = ["r1", "r2"], length_km = 2},
    {between = ["r2", "r3"], length_km = 5},
    {between = ["r3", "r4"], length_km = 2},
    {between = ["r4", "bob"], length_km = 3},
]
chains.main.route = ["alice", "r1", "r2", "r3", "r4", "bob"]
chains.main.objective = "key"
"""
NETWORK = _NETWORK % T2_S
_WINDOW_S = 0.25
# About what the comparison at the end takes.
_COMPARING_S = 1.5
# A stage with fewer says too little, to the agent and to the viewer.
_LEAST_PAIRS = 1000
_PATIENCE_S, _SETTLING_S = 60, 15
# In fidelity. A plan that delivers further than this from its forecast will soon be replaced.
_AS_FORECAST = 0.015


@dataclass
class Stage:
    title: str
    since: float | None = None
    """When its measurement starts, in Unix seconds as in messages. None while it waits for its plan."""
    windows: list[tuple[float, ChainCounts]] = field(default_factory=list)
    """The length and the deliveries of each window since then."""
    last_plan_only: bool = False
    """Whether each new plan starts the measurement again."""

    @property
    def seconds(self) -> float:
        return sum(seconds for seconds, _ in self.windows)

    @property
    def counts(self) -> ChainCounts:
        return ChainCounts(*map(sum, zip(*(astuple(counts) for _, counts in self.windows), strict=True)))

    @property
    def is_measured(self) -> bool:
        return self.counts.delivered >= _LEAST_PAIRS

    def rate(self) -> str:
        return counted_rate(self.counts.delivered, self.seconds) if self.windows else "-"


@dataclass(frozen=True)
class Answer:
    """What the agent did about the worse memories."""

    first_s: float
    last_s: float
    """From the change to the first plan that rests on the tests, and to the last plan."""
    old: Plan
    new: Plan


class Story:
    """Four stages that end by `end` on the monotonic clock, or as soon after as each has been measured."""

    def __init__(self, end: float) -> None:
        self.network = parse_network(NETWORK)
        self.end = end - _COMPARING_S
        self.stages: list[Stage] = []
        self.plan: Plan | None = None
        self.key_rates: list[float] = []
        """Bits of secret key per second in every window."""
        self._listener = any_listener()
        self.page_url = url_of(self._listener)
        self.news: list[str] = []
        self.answer: Answer | None = None
        self.finished = False
        self._topics = Topics()
        self._heard = asyncio.Event()

    async def run(self) -> None:
        for_pairs = self.network.with_route(replace(self.network.chains[CHAIN], objective="pairs"))
        bench = WatchedBench(self.network, self._see_window)
        watched = [(self._topics.of(Kind.PLAN), 0)]
        async with embedded_broker(port=0) as broker:
            self.news.append(f"A broker is up at {broker}: {broker.server}, MQTT {broker.mqtt}.")
            observer = Connection(broker, self._receive, subscriptions=watched)
            answers = HttpAnswers(Service(for_pairs, broker))
            async with (
                observer.running(),
                beside(emulate(bench, broker, window_s=_WINDOW_S)),
                beside(serve_http(answers, self._listener)),
            ):
                await observer.ready.wait()
                self._begin("Plan for most pairs", "The agent plans for most pairs.")
                async with beside(answers.service.run()):
                    await self._measure(await self._plan_that(lambda _: True), share=1 / 7)
                self._begin("Plan for key", "An agent that plans for secret key takes over.")
                answers.service = Service(self.network, broker)
                async with beside(answers.service.run()):
                    await self._measure(await self._plan_that(lambda plan: plan.objective == "key"), 1 / 4)
                    await self._worsen(bench)
        self.finished = True

    def on_worse_memories(self, plan: Plan) -> ChainCounts:
        """What a plan delivers there in APART_S if nobody changes it, simulated off the broker."""
        bench = Bench(self.network, Emulator(self.network), self._worsening())
        return bench.measure(CHAIN, parts(plan), APART_S)

    def informed_plan(self) -> Plan:
        """That of a planner who is told the true T2."""
        return plan_from_file(parse_network(_NETWORK % WORSE_T2_S), CHAIN)

    def _worsening(self) -> list[Change]:
        return [Change(at_s=0, node=node, t2_s=WORSE_T2_S, quiet=True) for node in self.network.nodes]

    async def _worsen(self, bench: Bench) -> None:
        old, changed = await self._plan_that(lambda _: True), time.time()
        for change in self._worsening():
            bench.schedule(change)
        news = f"Every memory's T2 falls from {T2_S * 1000:g} to {WORSE_T2_S * 1000:g} ms. No node says so."
        self._begin("Memories quietly worse", news).since = changed
        first = await self._plan_that(lambda plan: plan.time > changed and _blames_the_memories(plan))
        stage = self._begin("Last plan from tests", "The agent has noticed it in the chain's own tests.")
        stage.last_plan_only, settled_by = True, time.monotonic() + _SETTLING_S
        await self._measure(first, share=1)
        # The first answer may go only part of the way. If no better one comes, the ending shows that.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(settled_by - time.monotonic()):
                await self._until(self._delivers_as_forecast, "the agent did not settle")
        await self._until(lambda: stage.is_measured, "too few pairs came")
        last = await self._plan_that(lambda _: True)
        self.answer = Answer(first.time - changed, last.time - changed, old, last)

    def _delivers_as_forecast(self) -> bool:
        stage, forecast = self.stages[-1], self.plan.fidelity if self.plan else None
        return stage.is_measured and abs((stage.counts.fidelity or 0) - (forecast or 0)) < _AS_FORECAST

    def _begin(self, title: str, news: str) -> Stage:
        self.stages.append(Stage(title))
        self.news.append(news)
        return self.stages[-1]

    async def _plan_that(self, wanted: Callable[[Plan], bool]) -> Plan:
        """The active plan, as soon as it is a wanted one."""
        await self._until(lambda: self.plan is not None and wanted(self.plan), "no plan for it took effect")
        assert self.plan is not None
        return self.plan

    async def _measure(self, first: Plan, share: float) -> None:
        """Let the stage run from its first plan, for its share of the time left and for enough pairs."""
        stage = self.stages[-1]
        stage.since = first.time
        await asyncio.sleep(share * (self.end - WIND_DOWN_S - time.monotonic()))
        await self._until(lambda: stage.is_measured, "too few pairs came")

    async def _until(self, done: Callable[[], bool], failure: str) -> None:
        try:
            async with asyncio.timeout(_PATIENCE_S):
                while not done():
                    self._heard.clear()
                    await self._heard.wait()
        except TimeoutError:
            raise BrokerError(
                f'The demo stalled at "{self.stages[-1].title}": {failure} in {_PATIENCE_S} s. '
                "Try again when the machine is less busy."
            ) from None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return
        plan = Plan.decode(payload)
        if plan.state != "active" or (self.plan and self.plan.version == plan.version):
            return
        self.plan = plan
        if self.stages and (stage := self.stages[-1]).last_plan_only:
            stage.since, stage.windows = plan.time, []
        cutoffs = ",".join(f"{cutoff_s * 1000:.3g}" for cutoff_s in plan.cutoffs_s)
        self.news.append(f"Plan: cut-offs {cutoffs} ms ({plan.reason}).")
        self._heard.set()

    def _see_window(self, window: Window) -> None:
        stamp, counts = window.chains[CHAIN], window.counts.chains[CHAIN]
        if stamp.time is None or not stamp.window_s or not self.stages:
            return
        stage = self.stages[-1]
        self.key_rates.append(counts.key_bits / stamp.window_s)
        if stage.since is not None and stamp.time - stamp.window_s >= stage.since:
            stage.windows.append((stamp.window_s, counts))
        self._heard.set()


def _blames_the_memories(plan: Plan) -> bool:
    """Whether the plan was made because the chain's tests show memories worse than their figures."""
    found = plan.calibration
    return found is not None and found.summary in plan.reason and found.t2_factor < 1
