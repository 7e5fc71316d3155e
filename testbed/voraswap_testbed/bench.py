"""A backend under a scenario, seen as an agent sees a lab: parts go in, telemetry comes out.

There is no I/O and no clock here, so the same bench runs on a broker or in virtual time.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import ceil

from voraswap_protocol.messages import ChainTelemetry, LinkTelemetry, NodeTelemetry, Part
from voraswap_protocol.network import Network
from voraswap_testbed.backend import Backend, ChainCounts, Counts, LinkCondition, NodeCondition
from voraswap_testbed.events import EventQueue
from voraswap_testbed.fit import why_it_cannot_run
from voraswap_testbed.scenario import Change

# A ramp is a staircase whose steps change the success by about 1%.
_RAMP_STEP_DB = 0.05


@dataclass(frozen=True)
class Window:
    """The telemetry of one window, by link id, node name and chain name, and the truth behind it."""

    links: dict[str, LinkTelemetry]
    nodes: dict[str, NodeTelemetry]
    chains: dict[str, ChainTelemetry]
    counts: Counts


@dataclass
class _Fibre:
    extra_loss_db: float = 0
    up: bool = True
    silent: bool = False
    ramp: Change | None = None
    """The ramp under way. A later change of loss ends it."""


class Bench:
    """Without `memory_seconds`, links leave that field out, as many labs' controllers do."""

    def __init__(
        self,
        network: Network,
        backend: Backend,
        scenario: Iterable[Change] = (),
        *,
        memory_seconds: bool = True,
    ) -> None:
        self.network = network
        self._backend = backend
        self._memory_seconds = memory_seconds
        self._fibres = {link: _Fibre() for link in network.links}
        self._nodes = {name: NodeCondition.of(node) for name, node in network.nodes.items()}
        self._memories_in_use: dict[str, dict[str, int]] = {node: {} for node in network.nodes}
        self._window_start = 0.0
        self._events = EventQueue()
        for change in scenario:
            self.schedule(change)
        self.advance(0)

    @property
    def now(self) -> float:
        """Simulated seconds since the start."""
        return self._events.now

    def schedule(self, change: Change) -> None:
        """Add a change to the scenario. One whose time has passed happens next."""
        self._events.schedule(max(change.at_s, self.now), self._change, change.on(self.network))

    def advance(self, until: float) -> None:
        self._events.run(until)
        self._backend.advance(self.now)

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        """Switch one node, now. It runs as much of the part as its memories allow."""
        route = self.network.chains.get(chain)
        if route is not None and node in route.nodes:
            self._memories_in_use[node][chain] = part.memories if part else 0
            self._backend.apply(node, chain, part)

    def refuse(self, node: str, chain: str, part: Part) -> str | None:
        """Why the node will not take this offer, or None if it will."""
        elsewhere = sum(memories for other, memories in self._memories_in_use[node].items() if other != chain)
        return why_it_cannot_run(
            self.network, node, chain, part, max(0, self._nodes[node].memories - elsewhere)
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
            if not fibre.silent:
                fields = stamp | asdict(counts.links[link]) | {"up": True}
                if not self._memory_seconds:
                    del fields["memory_seconds"]
                window.links[link] = LinkTelemetry.model_validate(fields if fibre.up else down)
        for node, condition in self._nodes.items():
            known = {"memories": condition.memories, "coherence_s": condition.coherence_s, "up": True}
            fields = stamp | asdict(counts.nodes[node]) | known
            window.nodes[node] = NodeTelemetry.model_validate(fields if condition.up else down)
        for chain, chain_counts in counts.chains.items():
            window.chains[chain] = ChainTelemetry.model_validate(
                stamp | {"delivered": chain_counts.delivered}
            )
        return window

    def measure(self, chain: str, parts: Mapping[str, Part], seconds: float) -> ChainCounts:
        """Switch all of a chain's nodes at once, and count what it does in a window of this length."""
        for node, part in parts.items():
            self.apply(node, chain, part)
        self.close_window()
        self.advance(self.now + seconds)
        return self.close_window().counts.chains[chain]

    def _change(self, change: Change) -> None:
        self._backend.advance(self.now)
        if change.node is not None:
            given = change.model_dump(exclude_none=True, exclude={"at_s", "node"})
            self._nodes[change.node] = replace(self._nodes[change.node], **given)
            self._backend.set_node(change.node, self._nodes[change.node])
        elif change.link is not None:
            fibre = self._fibres[change.link]
            fibre.up = fibre.up if change.up is None else change.up
            fibre.silent = fibre.silent if change.silent is None else change.silent
            if change.extra_loss_db is not None and change.ramp_s:
                self._start_ramp(change.link, change, change.extra_loss_db, change.ramp_s)
            elif change.extra_loss_db is not None:
                fibre.ramp, fibre.extra_loss_db = None, change.extra_loss_db
            self._update(change.link)

    def _start_ramp(self, link: str, ramp: Change, target_db: float, ramp_s: float) -> None:
        fibre = self._fibres[link]
        fibre.ramp = ramp
        rise_db = target_db - fibre.extra_loss_db
        steps = ceil(abs(rise_db) / _RAMP_STEP_DB)
        for step in range(1, steps + 1):
            # Each step is taken half-way, so the staircase does not lag behind the line.
            time = self.now + ramp_s * (step - 0.5) / steps
            loss_db = target_db - rise_db * (steps - step) / steps
            self._events.schedule(time, partial(self._step_ramp, link, ramp), loss_db)

    def _step_ramp(self, link: str, ramp: Change, loss_db: float) -> None:
        if self._fibres[link].ramp is ramp:
            self._backend.advance(self.now)
            self._fibres[link].extra_loss_db = loss_db
            self._update(link)

    def _update(self, link: str) -> None:
        fibre = self._fibres[link]
        success = min(1.0, self.network.links[link].success * 10 ** (-fibre.extra_loss_db / 10))
        self._backend.set_link(link, LinkCondition(success, fibre.up, self.network.links[link].fidelity))
