"""What happens in the demo, and what is measured. The agent and the nodes meet only on the broker."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace

from voraswap_agent.cli.demo.running import WIND_DOWN_S, WatchedBench, beside, counted_rate
from voraswap_agent.core.plan.parts import parts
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
NOISY_LINK, NOISY_FIDELITY = "r2-r3", 0.92
APART_S = 20
"""How long the old plan and the new are each simulated on the noisy link."""

_NOISE = Change(at_s=0, link=NOISY_LINK, fidelity=NOISY_FIDELITY)
# The chain of examples/usable-pairs.toml, which a wheel does not carry.
NETWORK = """
defaults = {memories = 6, t2_s = 0.1, fidelity = 0.99, swap_success = 0.5}
links = [
    {between = ["alice", "r1"], length_km = 32},
    {between = ["r1", "r2"], length_km = 18},
    {between = ["r2", "r3"], length_km = 35},
    {between = ["r3", "r4"], length_km = 16},
    {between = ["r4", "bob"], length_km = 24},
]
chains.main.route = ["alice", "r1", "r2", "r3", "r4", "bob"]
chains.main.objective = "key"
"""
_WINDOW_S = 0.25
# After a short clean stage, the agent has few tests to set the noisy ones against, and can need many seconds.
_PATIENCE_S = 60


@dataclass
class Stage:
    title: str
    awaits: Callable[[Plan], bool]
    """Whether a plan is one of those that the stage is about."""
    began: float = field(default_factory=time.time)
    """In Unix seconds, as are the times in messages."""
    plans: list[Plan] = field(default_factory=list)
    """Those of them that were made active during the stage."""
    windows: list[tuple[float, ChainCounts]] = field(default_factory=list)
    """The length and the deliveries of each window since the stage's first plan."""

    @property
    def seconds(self) -> float:
        return sum(seconds for seconds, _ in self.windows)

    @property
    def counts(self) -> ChainCounts:
        return ChainCounts(*map(sum, zip(*(astuple(counts) for _, counts in self.windows), strict=True)))

    def rate(self) -> str:
        return counted_rate(self.counts.delivered, self.seconds) if self.windows else "-"


class Story:
    """Three stages that end at `end` on the monotonic clock, or as soon after as each has been measured."""

    def __init__(self, end: float) -> None:
        self.network = parse_network(NETWORK)
        self.end = end
        self.stages: list[Stage] = []
        self.plan: Plan | None = None
        self.rates: list[float] = []
        """Pairs per second in every window."""
        self._listener = any_listener()
        self.page_url = url_of(self._listener)
        self.news: list[str] = []
        self.plan_before_noise: Plan | None = None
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
                self._begin("Plan for most pairs", "The agent plans for most pairs.", lambda _: True)
                async with beside(answers.service.run()):
                    await self._measure(share=1 / 4)
                self._begin(
                    "Plan for key",
                    "An agent that plans for secret key takes over.",
                    lambda plan: plan.objective == "key",
                )
                answers.service = Service(self.network, broker)
                async with beside(answers.service.run()):
                    await self._measure(share=2 / 5)
                    self.plan_before_noise = self.plan
                    bench.schedule(_NOISE)
                    self._begin(
                        "Noisy link, replanning",
                        f"Link {NOISY_LINK}'s fidelity falls to {NOISY_FIDELITY:g}. The agent has to notice.",
                        lambda plan: f"link {NOISY_LINK}: fidelity fell" in plan.reason,
                    )
                    await self._measure(share=1)
        self.finished = True

    def on_the_noisy_link(self, plan: Plan) -> ChainCounts:
        """What a plan delivers there in APART_S if nobody changes it, simulated off the broker."""
        return Bench(self.network, Emulator(self.network), [_NOISE]).measure(CHAIN, parts(plan), APART_S)

    def _begin(self, title: str, news: str, awaits: Callable[[Plan], bool]) -> None:
        self.stages.append(Stage(title, awaits))
        self.news.append(news)

    async def _measure(self, share: float) -> None:
        """Let the stage run for its share of the time left, and until it has a plan and a measurement."""
        stage = self.stages[-1]
        await asyncio.sleep(share * (self.end - WIND_DOWN_S - time.monotonic()))
        try:
            async with asyncio.timeout(_PATIENCE_S):
                while not stage.counts.delivered:
                    self._heard.clear()
                    await self._heard.wait()
        except TimeoutError:
            raise BrokerError(
                f'The demo stalled at "{stage.title}": no plan took effect in {_PATIENCE_S} s. '
                "Try again when the machine is less busy."
            ) from None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload or not self.stages:
            return
        before, plan, stage = self.plan, Plan.decode(payload), self.stages[-1]
        self.plan = plan
        if plan.state != "active" or (before and before.version == plan.version):
            return
        if stage.plans or stage.awaits(plan):
            stage.plans.append(plan)
        cutoffs = ",".join(f"{cutoff_s * 1000:.3g}" for cutoff_s in plan.cutoffs_s)
        self.news.append(f"Plan: cut-offs {cutoffs} ms ({plan.reason}).")

    def _see_window(self, window: Window) -> None:
        stamp, counts = window.chains[CHAIN], window.counts.chains[CHAIN]
        if stamp.time is None or not stamp.window_s or not self.stages:
            return
        stage = self.stages[-1]
        self.rates.append(counts.delivered / stamp.window_s)
        if stage.plans and stamp.time - stamp.window_s >= stage.plans[0].time:
            stage.windows.append((stamp.window_s, counts))
        self._heard.set()
