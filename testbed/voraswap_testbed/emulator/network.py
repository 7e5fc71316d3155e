"""Wires ports and lanes where the nodes' parts say, and sets them to those parts."""

from dataclasses import dataclass
from math import inf
from random import Random

from voraswap_protocol.messages import Part
from voraswap_protocol.network import Network
from voraswap_testbed.backend import (
    ChainCounts,
    Counts,
    LinkCondition,
    LinkCounts,
    NodeCondition,
    NodeCounts,
    fresh_pair,
)
from voraswap_testbed.emulator.lane import Lane
from voraswap_testbed.emulator.port import ChainState, NodeState, Port
from voraswap_testbed.events import EventQueue
from voraswap_testbed.fit import LEFT, RIGHT, sides_of
from voraswap_testbed.quotas import Quotas
from voraswap_testbed.wiring import Wire, Wiring, wires_of


@dataclass(frozen=True)
class MemoryUse:
    """What one node's memories on one link of one chain are doing."""

    chain: str
    link: str
    attempting: int
    ages_s: tuple[float, ...]
    """The age of each pair held."""


class Emulator:
    """The built-in `Backend`. Equal seeds and equal calls give equal results.

    With `swap_asap`, repeaters swap whenever they hold a pair on each side, as if every part said `asap`.
    """

    can = frozenset({"purify", "asap"})
    any_route = True

    def __init__(self, network: Network, *, seed: int = 0, swap_asap: bool = False) -> None:
        self._network = network
        self._swap_asap = swap_asap
        self._events = EventQueue()
        self._nodes = {name: NodeState(NodeCondition.of(node)) for name, node in network.nodes.items()}
        self._random = Random(seed)
        self._wiring = Wiring(network, any_route=True)
        self._quotas = Quotas(network, self._wiring)
        self._chains: dict[str, ChainState] = {}
        self._conditions: dict[str, LinkCondition] = {}
        self._lanes: dict[str, dict[Wire, Lane]] = {link: {} for link in network.links}
        self._ports: dict[str, dict[tuple[Wire, int], Port]] = {node: {} for node in network.nodes}
        # What lanes that are gone had counted in this window.
        self._left_over: dict[str, list[LinkCounts]] = {}
        self._in_file = dict.fromkeys(wire for route in network.chains.values() for wire in wires_of(route))
        for wire in self._in_file:
            self._lay(wire)

    def advance(self, until: float) -> None:
        self._events.run(until)

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        before = self._wiring.sides(node, chain)
        moved = self._wiring.set_part(node, chain, part)
        for wire, _ in self._wiring.sides(node, chain):
            if wire not in self._lanes[wire.link]:
                self._quotas.add(wire)
                self._lay(wire)
        # A pair that was made for the old route would be taken for one that spans other links.
        for other in moved:
            for (wire, _), port in self._ports[other].items():
                if wire.chain == chain:
                    port.drop_all()
        for other in dict.fromkeys([node, *moved]):
            self._configure(other)
        for wire, _ in before:
            if wire not in self._in_file and not self._is_named(wire):
                self._take_up(wire)

    def set_link(self, link: str, condition: LinkCondition) -> None:
        self._quotas.set_link_up(link, condition.up)
        self._conditions[link] = condition
        for lane in self._lanes[link].values():
            _set_condition(lane, condition)
        self._update_link(link)

    def set_node(self, node: str, condition: NodeCondition) -> None:
        self._nodes[node].condition = condition
        self._configure(node)

    def take_counts(self) -> Counts:
        counts = Counts({}, {}, {})
        for link, lanes in self._lanes.items():
            shares = [lane.take_counts() for lane in lanes.values()] + self._left_over.pop(link, [])
            counts.links[link] = LinkCounts(
                sum(share.attempts for share in shares),
                sum(share.successes for share in shares),
                sum(share.memory_seconds for share in shares),
            )
        for node, node_state in self._nodes.items():
            counts.nodes[node], node_state.counts = node_state.counts, NodeCounts()
        for chain, state in self._chains.items():
            counts.chains[chain], state.counts = state.counts, ChainCounts()
        self._chains = {chain: state for chain, state in self._chains.items() if self._wiring.has(chain)}
        return counts

    def memory_use(self, node: str) -> list[MemoryUse]:
        """Look inside a node, as no telemetry can."""
        now = self._events.now
        return [
            MemoryUse(
                wire.chain,
                wire.link,
                len(self._lanes[wire.link][wire].runs),
                tuple(now - qubit.born for qubit in port.held),
            )
            for (wire, _), port in self._ports[node].items()
        ]

    def _lay(self, wire: Wire) -> None:
        chain = self._chains.setdefault(wire.chain, ChainState())
        left, right = (
            Port(self._nodes[node], chain, self._events, self._random) for node in (wire.left, wire.right)
        )
        lane = Lane(self._network.links[wire.link], left, right, self._events, self._random)
        if condition := self._conditions.get(wire.link):
            _set_condition(lane, condition)
        self._lanes[wire.link][wire] = lane
        self._ports[wire.left][wire, RIGHT], self._ports[wire.right][wire, LEFT] = left, right

    def _is_named(self, wire: Wire) -> bool:
        return any(
            (wire, direction) in self._wiring.sides(wire.end(-direction), wire.chain)
            for direction in (LEFT, RIGHT)
        )

    def _take_up(self, wire: Wire) -> None:
        """Its ports hold nothing by now. Heralds that are under way still pass through them."""
        self._left_over.setdefault(wire.link, []).append(self._lanes[wire.link].pop(wire).take_counts())
        del self._ports[wire.left][wire, RIGHT], self._ports[wire.right][wire, LEFT]
        self._quotas.remove(wire)

    def _configure(self, node: str) -> None:
        ports = self._ports[node]
        quotas = self._quotas.share_out(node, self._nodes[node].condition)
        running = {(wire.chain, direction): ports[wire, direction] for wire, direction in quotas}
        for (wire, direction), port in ports.items():
            quota, part = quotas.get((wire, direction)), self._wiring.part(node, wire.chain)
            side = sides_of(part).get(direction)
            if quota is None or part is None or side is None:
                port.configure(0, range(0), inf, None)
                continue
            route = self._wiring.route(node, wire.chain)
            opposite = running.get((wire.chain, -direction))
            any_pair = port.asap = (self._swap_asap or part.asap) and opposite is not None
            port.far_end = None if part.left and part.right else self._nodes.get(side.partner)
            port.set_rounds(side.purify)
            port.measures = side.measures and opposite is None
            ready_hops = range(1, len(route.nodes)) if any_pair else range(quota.hops, quota.hops + 1)
            cutoff_s = inf if part.cutoff_s is None else part.cutoff_s
            if opposite is None:
                # The cut-off leaves time for the last swap's herald, which an end node waits for.
                cutoff_s += self._network.round_trip_s(route) / 2
            port.configure(quota.memories, ready_hops, cutoff_s, opposite)
        for port in ports.values():
            port.resume()
        for wire, _ in ports:
            self._update_link(wire.link)

    def _update_link(self, link: str) -> None:
        for wire, memories in self._quotas.on_link(link).items():
            self._lanes[link][wire].set_memories(memories)


def _set_condition(lane: Lane, condition: LinkCondition) -> None:
    lane.set_success(condition.success)
    lane.fresh = fresh_pair(condition.fidelity, condition.bias)
