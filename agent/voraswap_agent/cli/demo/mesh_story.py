"""What happens in the demo of a mesh, and what is measured. Its parties meet only on the broker."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from voraswap_agent.cli.demo.mesh import MESH
from voraswap_agent.cli.demo.running import WIND_DOWN_S, WatchedBench, beside
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.service import Service
from voraswap_agent.daemon.web.address import any_listener, url_of
from voraswap_agent.daemon.web.answers import HttpAnswers
from voraswap_agent.daemon.web.server import serve_http
from voraswap_agent.library.arranging import planned
from voraswap_agent.library.network_runs import start_all
from voraswap_protocol import Broker, Requester
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.messages import GroupRoutes, Placement, Plan
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Kind, Topics
from voraswap_testbed import Bench, Change, Emulator, emulate
from voraswap_testbed.bench import Window

APART_S = 3
"""How long even shares are simulated."""
_CUT_LINK = "gouda-utrecht"
_ASKED, _ASKED_ENDS, _ASKED_PAIRS_PER_S = "asked", ("haarlem", "hilversum"), 50
_WINDOW_S = 0.25
_PATIENCE_S = 60
_RETURN_WITHIN_S = 15


@dataclass
class MeshStage:
    """The plans that the stage ended on, and what has been delivered on their routes."""

    title: str
    plans: dict[str, Plan] = field(default_factory=dict)
    seconds: float = 0.0
    delivered: Counter[str] = field(default_factory=Counter)

    def count(self, window: Window, seconds: float) -> None:
        self.seconds += seconds
        self.delivered.update({chain: made.delivered for chain, made in window.counts.chains.items()})


class MeshStory:
    """Four stages that end at `end` on the monotonic clock, or as soon after as each has been measured."""

    def __init__(self, end: float, say: Callable[[str], None], show: Callable[[MeshStage], None]) -> None:
        self.network = parse_network(MESH)
        self.bench = WatchedBench(self.network, self._see_window)
        self.stages: list[MeshStage] = []
        """Those that are over. The first is that of even shares."""
        self.finished = False
        self._end, self._say, self._show = end, say, show
        self._topics = Topics()
        self._plans: dict[str, Plan] = {}
        self._placements: dict[str, Placement] = {}
        self._stage = MeshStage("")
        self._rerouted_at = 0.0
        self._heard = asyncio.Event()

    async def run(self) -> None:
        listener = any_listener()
        self._say(f"The live page is at {url_of(listener)}")
        self._say(f"First, shortest routes with even shares, simulated apart for {APART_S} s.")
        self._close(await asyncio.to_thread(self._on_even_shares))
        watched = [(self._topics.of(kind), 0) for kind in (Kind.PLAN, Kind.ROUTES)]
        async with embedded_broker(port=0) as broker:
            self._say(f"A broker is up at {broker}. The agent now chooses the routes and the shares.")
            observer = Connection(broker, self._receive, subscriptions=watched)
            answers = HttpAnswers(Service(self.network, broker))
            async with (
                observer.running(),
                beside(emulate(self.bench, broker, window_s=_WINDOW_S)),
                beside(serve_http(answers, listener)),
            ):
                await observer.ready.wait()
                async with beside(answers.service.run()):
                    await self._wait("the first plans", self._is_steady)
                    await self._measure("planned", share=1 / 5)
                    await self._cut()
                    await self._measure("link lost", share=1 / 4)
                    await self._ask(broker)
                    await self._measure("request", share=1 / 3)
                    # The shares leave time for this, as the agent distrusts a repaired link for a while.
                    await self._repair()
                    await self._measure("link back", share=1)
        self.finished = True

    def _on_even_shares(self) -> MeshStage:
        chains = {name: replace(route, roams=False) for name, route in self.network.chains.items()}
        even = planned(replace(self.network, chains=chains).with_settings(sharing="even", requests=False))
        bench, stage = Bench(even.network, Emulator(even.network)), MeshStage("even shares", dict(even.plans))
        start_all(bench, even)
        bench.advance(APART_S)
        stage.count(bench.close_window(), APART_S)
        return stage

    async def _cut(self) -> None:
        hit, began = self._on_the_cut_link(), time.monotonic()
        self._say(f"Link {_CUT_LINK} goes down. It carried {' and '.join(hit) or 'no chain'}.")
        self.bench.schedule(Change(at_s=0, link=_CUT_LINK, up=False))
        await self._wait("the reroute", lambda: self._all_run() and not self._on_the_cut_link())
        self._say(f"Every chain has a route without it after {time.monotonic() - began:.1f} s.")

    async def _ask(self, broker: Broker) -> None:
        ends = " and ".join(_ASKED_ENDS)
        self._say(f"An application asks for {_ASKED_PAIRS_PER_S} pairs/s between {ends}.")
        async with Requester(_ASKED, broker=broker) as requester:
            began = time.monotonic()
            answer = await requester.request(
                _ASKED_ENDS, min_pairs_per_s=_ASKED_PAIRS_PER_S, timeout_s=_PATIENCE_S
            )
            self._say(f"It is {answer.state} after {time.monotonic() - began:.1f} s: {answer.reason}")
        if answer.state == "accepted":
            await self._wait("the request's plan", lambda: _ASKED in self._plans)

    async def _repair(self) -> None:
        began = time.monotonic()
        self._say(f"Link {_CUT_LINK} is back. The agent returns to it only for a gain worth the change.")
        self.bench.schedule(Change(at_s=0, link=_CUT_LINK, up=True))
        with contextlib.suppress(TimeoutError):
            await self._until(lambda: bool(self._on_the_cut_link()), _RETURN_WITHIN_S)
        back = " and ".join(self._on_the_cut_link()) or "no chain"
        self._say(f"After {time.monotonic() - began:.1f} s it carries {back}.")

    async def _measure(self, title: str, share: float) -> None:
        """Let the stage run for its share of the time left, and until every chain has delivered."""
        stage = self._stage = MeshStage(title)
        await asyncio.sleep(share * (self._end - WIND_DOWN_S - time.monotonic()))
        await self._wait(
            f'the pairs of stage "{title}"',
            lambda: (
                self._is_steady()
                and stage.seconds >= 2 * _WINDOW_S
                and all(stage.delivered[chain] for chain in self._plans)
            ),
        )
        self._stage, stage.plans = MeshStage(""), dict(self._plans)
        self._close(stage)

    def _close(self, stage: MeshStage) -> None:
        self.stages.append(stage)
        self._show(stage)

    def _on_the_cut_link(self) -> list[str]:
        return [chain for chain, plan in self._plans.items() if _CUT_LINK in plan.links]

    def _all_run(self) -> bool:
        plans = self._plans
        return plans.keys() >= self.network.chains.keys() and all(
            plan.state == "active" for plan in plans.values()
        )

    def _is_steady(self) -> bool:
        """Whether every chain runs where a search has put it."""
        return (
            self._all_run()
            and self._placements.keys() == self._plans.keys()
            and all(
                one.settled and one.links == self._plans[name].links for name, one in self._placements.items()
            )
        )

    async def _wait(self, what: str, done: Callable[[], bool]) -> None:
        try:
            await self._until(done, _PATIENCE_S)
        except TimeoutError:
            raise BrokerError(
                f"The demo stalled: it waited {_PATIENCE_S} s for {what}. "
                "Try again when the machine is less busy."
            ) from None

    async def _until(self, done: Callable[[], bool], seconds: float) -> None:
        async with asyncio.timeout(seconds):
            while not done():
                self._heard.clear()
                await self._heard.wait()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload or (address := self._topics.parse(topic)) is None:
            return
        if address.kind == Kind.ROUTES:
            self._placements = GroupRoutes.decode(payload).chains
        else:
            plan = Plan.decode(payload)
            before, self._plans[plan.chain] = self._plans.get(plan.chain), plan
            if before is None or _footing(before) != _footing(plan):
                # A rate is shown beside a route and its memories, so it must be measured on those.
                self._rerouted_at, self._stage.seconds = time.time(), 0.0
                self._stage.delivered.clear()
        self._heard.set()

    def _see_window(self, window: Window) -> None:
        stamp = next(iter(window.nodes.values()))
        if stamp.time and stamp.window_s and stamp.time - stamp.window_s >= self._rerouted_at:
            self._stage.count(window, stamp.window_s)
        self._heard.set()


def _footing(plan: Plan) -> tuple[object, ...]:
    return plan.state, plan.links, plan.memories
