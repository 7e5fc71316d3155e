"""Wires ports and lanes along each chain, and sets them to the parts that the nodes are given."""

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
    werner,
)
from voraswap_testbed.emulator.lane import Lane
from voraswap_testbed.emulator.port import ChainState, NodeState, Port
from voraswap_testbed.events import EventQueue
from voraswap_testbed.fit import LEFT, RIGHT
from voraswap_testbed.quotas import Quotas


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

    def __init__(self, network: Network, *, seed: int = 0, swap_asap: bool = False) -> None:
        self._network = network
        self._swap_asap = swap_asap
        self._events = EventQueue()
        self._nodes = {name: NodeState(NodeCondition.of(node)) for name, node in network.nodes.items()}
        self._chains = {name: ChainState(len(route.links)) for name, route in network.chains.items()}
        self._quotas = Quotas(network)
        self._lanes: dict[str, list[Lane]] = {link: [] for link in network.links}
        # For each node, by chain and direction: its port, and that port's link and lane.
        self._ports: dict[str, dict[tuple[str, int], tuple[Port, str, Lane]]] = {
            node: {} for node in network.nodes
        }
        random = Random(seed)
        for chain, route in network.chains.items():
            for link, left, right in zip(route.links, route.nodes, route.nodes[1:], strict=False):
                first, second = (
                    Port(self._nodes[node], self._chains[chain], self._events, random)
                    for node in (left, right)
                )
                lane = Lane(network.links[link], first, second, self._events, random)
                self._lanes[link].append(lane)
                self._ports[left][chain, RIGHT] = first, link, lane
                self._ports[right][chain, LEFT] = second, link, lane

    def advance(self, until: float) -> None:
        self._events.run(until)

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        self._quotas.set_part(node, chain, part)
        self._configure(node)

    def set_link(self, link: str, condition: LinkCondition) -> None:
        self._quotas.set_link_up(link, condition.up)
        for lane in self._lanes[link]:
            lane.set_success(condition.success)
            lane.correlator = werner(condition.fidelity)
        self._update_link(link)

    def set_node(self, node: str, condition: NodeCondition) -> None:
        self._nodes[node].condition = condition
        self._configure(node)

    def take_counts(self) -> Counts:
        counts = Counts({}, {}, {})
        for link, lanes in self._lanes.items():
            shares = [lane.take_counts() for lane in lanes]
            counts.links[link] = LinkCounts(
                sum(share.attempts for share in shares),
                sum(share.successes for share in shares),
                sum(share.memory_seconds for share in shares),
            )
        for node, node_state in self._nodes.items():
            counts.nodes[node], node_state.counts = node_state.counts, NodeCounts()
        for chain, state in self._chains.items():
            counts.chains[chain], state.counts = state.counts, ChainCounts()
        return counts

    def memory_use(self, node: str) -> list[MemoryUse]:
        """Look inside a node, as no telemetry can."""
        now = self._events.now
        return [
            MemoryUse(chain, link, len(lane.runs), tuple(now - qubit.born for qubit in port.held))
            for (chain, _), (port, link, lane) in self._ports[node].items()
        ]

    def _configure(self, node: str) -> None:
        ports = self._ports[node]
        quotas = self._quotas.share_out(node, self._nodes[node].condition)
        for (chain, direction), (port, _, _) in ports.items():
            quota, part = quotas.get((chain, direction)), self._quotas.part(node, chain)
            if quota is None or part is None:
                port.configure(0, range(0), inf, None)
                continue
            route = self._network.chains[chain]
            opposite = ports[chain, -direction][0] if (chain, -direction) in quotas else None
            any_pair = port.asap = (self._swap_asap or part.asap) and opposite is not None
            side = part.left if direction == LEFT else part.right
            port.set_rounds(side.purify if side else 0)
            ready_hops = range(1, len(route.nodes)) if any_pair else range(quota.hops, quota.hops + 1)
            cutoff_s = inf if part.cutoff_s is None else part.cutoff_s
            if opposite is None:
                # The cut-off leaves time for the last swap's herald, which an end node waits for.
                cutoff_s += self._network.round_trip_s(route) / 2
            port.configure(quota.memories, ready_hops, cutoff_s, opposite)
        for port, _, _ in ports.values():
            port.resume()
        for _, link, _ in ports.values():
            self._update_link(link)

    def _update_link(self, link: str) -> None:
        for lane, memories in zip(self._lanes[link], self._quotas.on_link(link).values(), strict=True):
            lane.set_memories(memories)
