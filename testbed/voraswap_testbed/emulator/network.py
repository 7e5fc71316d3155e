"""Wires ports and lanes along each chain, and shares out the memories of nodes and links."""

from dataclasses import dataclass
from math import inf
from random import Random

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.network import Network
from voraswap_testbed.backend import ChainCounts, Counts, LinkCondition, LinkCounts, NodeCondition, NodeCounts
from voraswap_testbed.emulator.lane import Lane
from voraswap_testbed.emulator.port import ChainState, Port, Station
from voraswap_testbed.events import Events
from voraswap_testbed.fit import LEFT, RIGHT, cut_to_fit, hops_to_partner, is_wired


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

    With `swap_asap`, repeaters ignore their partners and swap whenever they hold a pair on each side.
    """

    def __init__(self, network: Network, *, seed: int = 0, swap_asap: bool = False) -> None:
        self._network = network
        self._swap_asap = swap_asap
        self._events = Events()
        self._stations = {
            name: Station(NodeCondition(node.memories, node.coherence_s, node.swap_success))
            for name, node in network.nodes.items()
        }
        self._chains = {
            name: ChainState(len(route.links), swap_asap) for name, route in network.chains.items()
        }
        self._links_down: set[str] = set()
        self._parts: dict[tuple[str, str], Part | None] = {}
        self._lanes: dict[str, list[Lane]] = {link: [] for link in network.links}
        # For each node, by chain and direction: its port, and that port's link and lane.
        self._ports: dict[str, dict[tuple[str, int], tuple[Port, str, Lane]]] = {
            node: {} for node in network.nodes
        }
        random = Random(seed)
        for chain, route in network.chains.items():
            for link, left, right in zip(route.links, route.nodes, route.nodes[1:], strict=False):
                first, second = (
                    Port(self._stations[node], self._chains[chain], self._events, random)
                    for node in (left, right)
                )
                lane = Lane(network.links[link], first, second, self._events, random)
                self._lanes[link].append(lane)
                self._ports[left][chain, RIGHT] = first, link, lane
                self._ports[right][chain, LEFT] = second, link, lane

    def advance(self, until: float) -> None:
        self._events.run(until)

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        self._parts[node, chain] = part
        self._configure(node)

    def set_link(self, link: str, condition: LinkCondition) -> None:
        if condition.up:
            self._links_down.discard(link)
        else:
            self._links_down.add(link)
        for lane in self._lanes[link]:
            lane.set_success(condition.success)
        self._set_widths(link)

    def set_node(self, node: str, condition: NodeCondition) -> None:
        self._stations[node].condition = condition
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
        for node, station in self._stations.items():
            counts.nodes[node], station.counts = station.counts, NodeCounts()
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

    def _side(self, node: str, chain: str, direction: int) -> Side | None:
        """The side that the node runs. One that names the wrong link or neighbour gets no photons."""
        part = self._parts.get((node, chain))
        side = part and (part.left if direction == LEFT else part.right)
        return side if side and is_wired(self._network.chains[chain], node, direction, side) else None

    def _configure(self, node: str) -> None:
        ports, condition = self._ports[node], self._stations[node].condition
        sides = {key: self._side(node, *key) for key in ports}
        wanted = [side.memories if side else 0 for side in sides.values()]
        quotas = cut_to_fit(wanted, condition.memories if condition.up else 0)
        for ((chain, direction), side), quota in zip(sides.items(), quotas, strict=True):
            port, part = ports[chain, direction][0], self._parts.get((node, chain))
            if side is None or part is None:
                port.configure(0, range(0), inf, None)
                continue
            route = self._network.chains[chain]
            opposite = ports[chain, -direction][0] if sides.get((chain, -direction)) else None
            # A partner that is not there is waited for until the cut-off.
            hops = hops_to_partner(route, node, direction, side) or len(route.nodes)
            reach = range(1, len(route.nodes)) if self._swap_asap and opposite else range(hops, hops + 1)
            cutoff_s = inf if part.cutoff_s is None else part.cutoff_s
            if opposite is None:
                # The cut-off leaves time for the last swap's herald, which an end node waits for.
                cutoff_s += self._network.round_trip_s(route) / 2
            port.configure(quota, reach, cutoff_s, opposite)
        for port, _, _ in ports.values():
            port.resume()
        for _, link, _ in ports.values():
            self._set_widths(link)

    def _set_widths(self, link: str) -> None:
        lanes = self._lanes[link]
        wanted = [min(lane.left.quota, lane.right.quota) for lane in lanes]
        limit = 0 if link in self._links_down else self._network.links[link].max_memories
        for lane, width in zip(lanes, wanted if limit is None else cut_to_fit(wanted, limit), strict=True):
            lane.set_width(width)
