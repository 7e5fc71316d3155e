"""A backend under a scenario, seen as an agent sees a lab: parts go in, telemetry comes out.

There is no I/O and no clock here, so the same bench runs on a broker or in virtual time.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from math import ceil

from voraswap_protocol.messages import ChainTelemetry, LinkTelemetry, NodeTelemetry, Part
from voraswap_protocol.network import Network
from voraswap_protocol.node.features import why_it_is_beyond
from voraswap_testbed.backend import Backend, ChainCounts, Counts, LinkCondition, fresh_pair
from voraswap_testbed.events import EventQueue
from voraswap_testbed.fit import Inspector
from voraswap_testbed.sampling import PairTester
from voraswap_testbed.scenario import Change, ChangingNode, check_nodes

# A ramp is a staircase whose steps change the success by about 1%, and the fidelity by less than tests show.
_RAMP_STEPS = {"extra_loss_db": 0.05, "fidelity": 0.0005, "bias": 0.02}
_MOST_OVERDRAFTS = 1000


@dataclass(frozen=True)
class Overdraft:
    """A part that took more memories for its chain, and so left its node with more to run than it has."""

    at_s: float
    node: str
    chain: str
    told: int
    """The memories of all the node's parts."""
    has: int


@dataclass(frozen=True)
class Window:
    """The telemetry of one window, by link id, node name and chain name, and the truth behind it."""

    links: dict[str, LinkTelemetry]
    nodes: dict[str, NodeTelemetry]
    chains: dict[str, ChainTelemetry]
    counts: Counts


@dataclass
class _Fibre:
    fidelity: float
    bias: float
    extra_loss_db: float = 0
    up: bool = True
    silent: bool = False
    moved_by: dict[str, Change] = field(default_factory=dict)
    """The latest change of the loss and of the fidelity. A ramp ends when it is no longer that."""
    _fidelity_seconds: float = 0.0
    _seconds_up: float = 0.0
    _added_until: float = 0.0

    def add_up_fidelity(self, now: float) -> None:
        """Call this before anything changes."""
        seconds = now - self._added_until if self.up else 0.0
        self._fidelity_seconds += self.fidelity * seconds
        self._seconds_up += seconds
        self._added_until = now

    def take_mean_fidelity(self, now: float) -> float:
        """The mean over the time that it has been up since the last call."""
        self.add_up_fidelity(now)
        mean = self._fidelity_seconds / self._seconds_up if self._seconds_up else self.fidelity
        self._fidelity_seconds = self._seconds_up = 0.0
        return mean


class Bench:
    """Without `memory_seconds`, links leave that field out, as many labs' controllers do.

    Links and chains test `tested_fraction` of their pairs, each in X or Z at random, and no pair is used up
    by it. At 0 they leave those fields out. `seed` decides the tests' outcomes, and nothing else.
    """

    def __init__(
        self,
        network: Network,
        backend: Backend,
        scenario: Iterable[Change] = (),
        *,
        memory_seconds: bool = True,
        tested_fraction: float = 1.0,
        seed: int = 0,
    ) -> None:
        self.network = network
        self.any_route: bool = getattr(backend, "any_route", False)
        """Whether the backend lets chains come, go and leave the file's routes."""
        self.overdrafts: list[Overdraft] = []
        """The first thousand. An agent that keeps its ledger causes none."""
        self._backend = backend
        self._inspector = Inspector(network, any_route=self.any_route)
        self._memory_seconds = memory_seconds
        self._fibres = {name: _Fibre(link.fidelity, link.bias) for name, link in network.links.items()}
        self._tester = PairTester(tested_fraction, seed)
        self._nodes = {name: ChangingNode(node) for name, node in network.nodes.items()}
        self._memories_in_use: dict[str, dict[str, int]] = {node: {} for node in network.nodes}
        # For each chain, the nodes whose parts end it on the right, the newest last.
        self._last_nodes: dict[str, list[str]] = {}
        self._window_start = 0.0
        self._events = EventQueue()
        self._changes: list[Change] = []
        self._schedule(scenario)
        self.advance(0)

    @property
    def now(self) -> float:
        """Simulated seconds since the start."""
        return self._events.now

    def schedule(self, change: Change) -> None:
        """Add a change to the scenario. One whose time has passed happens next."""
        self._schedule([change])

    def advance(self, until: float) -> None:
        self._events.run(until)
        self._backend.advance(self.now)

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        """Switch one node, now. It runs as much of the part as its memories allow."""
        route = self.network.chains.get(chain)
        if node not in (self.network.nodes if self.any_route else route.nodes if route else ()):
            return
        self._book(node, chain, part.memories if part else 0)
        last = [other for other in self._last_nodes.pop(chain, []) if other != node]
        if last := last + [node] * bool(part and part.left and not part.right):
            self._last_nodes[chain] = last
        self._backend.apply(node, chain, part)

    def last_node(self, chain: str) -> str | None:
        """The node that reports the chain's deliveries. One that is not the file's has none once it stops."""
        route = self.network.chains.get(chain)
        return self._last_nodes.get(chain, route.nodes if route else [None])[-1]

    def can(self, node: str) -> frozenset[str]:
        """The features that the file gives a node, as far as the backend has them."""
        return frozenset(self.network.nodes[node].can).intersection(getattr(self._backend, "can", ()))

    def refuse(self, node: str, chain: str, part: Part) -> str | None:
        """Why the node will not take this offer, or None if it will."""
        elsewhere = sum(memories for other, memories in self._memories_in_use[node].items() if other != chain)
        return why_it_is_beyond(part, self.can(node)) or self._inspector.why_it_cannot_run(
            node, chain, part, max(0, self._nodes[node].condition.memories - elsewhere)
        )

    def close_window(self, time: float | None = None) -> Window:
        """What happened since the last call, stamped with `time`, or else the simulated time."""
        counts = self._backend.take_counts()
        stamp = {"time": self.now if time is None else time, "window_s": self.now - self._window_start}
        self._window_start = self.now
        # A success would end the halt, so whatever is down says only that.
        down = stamp | {"up": False}
        window = Window({}, {}, {}, counts)
        for link, fibre in self._fibres.items():
            fresh = fresh_pair(fibre.take_mean_fidelity(self.now), fibre.bias)
            if not fibre.silent:
                tests = self._tester.test(counts.links[link].successes, *fresh)
                fields = stamp | asdict(counts.links[link]) | tests | {"up": True}
                if not self._memory_seconds:
                    del fields["memory_seconds"]
                window.links[link] = LinkTelemetry.model_validate(fields if fibre.up else down)
        for node, changing in self._nodes.items():
            condition = changing.stated
            t2_s, t1_s = condition.decay_times_s
            known = {
                "memories": condition.memories,
                "coherence_s": condition.coherence_s,
                "t2_s": t2_s,
                "t1_s": t1_s,
                "swap_fidelity": condition.swap_fidelity,
                "swap_s": condition.swap_s,
                "up": True,
            }
            fields = stamp | asdict(counts.nodes[node]) | known
            window.nodes[node] = NodeTelemetry.model_validate(fields if condition.up else down)
        for chain, made in counts.chains.items():
            if self.last_node(chain) is None:
                continue
            pairs = made.with_state
            tests = self._tester.test(pairs, made.sum_x / (pairs or 1), made.sum_z / (pairs or 1))
            window.chains[chain] = ChainTelemetry.model_validate(
                stamp | {"delivered": made.delivered} | tests
            )
        return window

    def measure(self, chain: str, parts: Mapping[str, Part], seconds: float) -> ChainCounts:
        """Switch all of a chain's nodes at once, and count what it does in a window of this length."""
        for node, part in parts.items():
            self.apply(node, chain, part)
        self.close_window()
        self.advance(self.now + seconds)
        return self.close_window().counts.chains.get(chain, ChainCounts())

    def _book(self, node: str, chain: str, memories: int) -> None:
        in_use = self._memories_in_use[node]
        before = in_use.pop(chain, 0)
        if memories:
            in_use[chain] = memories
        told, has = sum(in_use.values()), self._nodes[node].condition.memories
        # A node whose memories have just failed is over them through nobody's fault, until all have shrunk.
        if told > has and memories > before and len(self.overdrafts) < _MOST_OVERDRAFTS:
            self.overdrafts.append(Overdraft(self.now, node, chain, told, has))

    def _schedule(self, changes: Iterable[Change]) -> None:
        coming = [
            change.on(self.network).model_copy(update={"at_s": max(change.at_s, self.now)})
            for change in changes
        ]
        if any(change.node is not None for change in coming):
            check_nodes([*self._changes, *coming], self.network)
        self._changes += coming
        for change in coming:
            self._events.schedule(change.at_s, self._change, change)

    def _change(self, change: Change) -> None:
        self._backend.advance(self.now)
        if change.node is not None:
            self._nodes[change.node].apply(change)
            self._backend.set_node(change.node, self._nodes[change.node].condition)
        elif change.link is not None:
            fibre = self._fibres[change.link]
            fibre.add_up_fidelity(self.now)
            fibre.up = fibre.up if change.up is None else change.up
            fibre.silent = fibre.silent if change.silent is None else change.silent
            for key, target in change.targets().items():
                fibre.moved_by[key] = change
                if change.ramp_s:
                    self._start_ramp(change.link, key, target, change.ramp_s)
                else:
                    setattr(fibre, key, target)
            self._update(change.link)

    def _start_ramp(self, link: str, key: str, target: float, ramp_s: float) -> None:
        fibre = self._fibres[link]
        take_step = partial(self._step_ramp, link, key, fibre.moved_by[key])
        rise = target - getattr(fibre, key)
        steps = ceil(abs(rise) / _RAMP_STEPS[key])
        for step in range(1, steps + 1):
            # Each step is taken half-way, so the staircase does not lag behind the line.
            time = self.now + ramp_s * (step - 0.5) / steps
            self._events.schedule(time, take_step, target - rise * (steps - step) / steps)

    def _step_ramp(self, link: str, key: str, ramp: Change, value: float) -> None:
        fibre = self._fibres[link]
        if fibre.moved_by[key] is ramp:
            self._backend.advance(self.now)
            fibre.add_up_fidelity(self.now)
            setattr(fibre, key, value)
            self._update(link)

    def _update(self, link: str) -> None:
        fibre = self._fibres[link]
        success = min(1.0, self.network.links[link].success * 10 ** (-fibre.extra_loss_db / 10))
        self._backend.set_link(link, LinkCondition(success, fibre.up, fibre.fidelity, fibre.bias))
