"""A network on one SeQUeNCe timeline. Each chain has its own routers, which share their node's memories."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from random import Random

from sequence.kernel.timeline import Timeline
from sequence.resource_management.memory_manager import MemoryInfo

from voraswap_protocol.messages import Part
from voraswap_protocol.network import Network, Route
from voraswap_testbed.backend import Counts, LinkCondition, NodeCondition
from voraswap_testbed.fit import LEFT, RIGHT, cut_to_fit, hops_to_partner, is_wired
from voraswap_testbed.scenario import Change
from voraswap_testbed.sequence.asap import AsapRules
from voraswap_testbed.sequence.hardware import PICOSECONDS, Midpoint, check, routers
from voraswap_testbed.sequence.rules import Port, Rules
from voraswap_testbed.sequence.tally import Ledger, Tally


class Sequence:
    """A `Backend` on SeQUeNCe. Equal seeds and equal calls give equal results.

    Its memories are built at the start, so give it the `scenario` if that adds some to a node.
    With `swap_asap`, repeaters ignore their partners and swap whenever they hold a pair on each side.
    """

    def __init__(
        self, network: Network, *, seed: int = 0, swap_asap: bool = False, scenario: Iterable[Change] = ()
    ) -> None:
        self._network = network
        self._built = {name: node.memories for name, node in network.nodes.items()}
        for change in (change.on(network) for change in scenario):
            if change.node is not None and change.memories is not None:
                self._built[change.node] = max(self._built[change.node], change.memories)
        check(network, self._built)
        self._timeline = Timeline()
        self._ledger = Ledger(network)
        self._conditions = {
            name: NodeCondition(node.memories, node.coherence_s, node.swap_success)
            for name, node in network.nodes.items()
        }
        self._links_down: set[str] = set()
        self._parts: dict[tuple[str, str], Part | None] = {}
        self._quotas: dict[tuple[str, str, int], int] = {}
        self._rules: dict[str, dict[str, Rules]] = {node: {} for node in network.nodes}
        # For each link and each chain on it: the chain, its left and right node there, and the midpoint.
        self._lanes: dict[str, list[tuple[str, str, str, Midpoint]]] = {link: [] for link in network.links}
        seeds = iter(partial(Random(seed).getrandbits, 64), None)
        for route in network.chains.values():
            self._build(route, AsapRules if swap_asap else Rules, seeds)
        self._timeline.init()

    def advance(self, until: float) -> None:
        timeline = self._timeline
        timeline.stop_time = max(timeline.now(), round(until * PICOSECONDS))
        timeline.run()
        # SeQUeNCe's clock stops at its last event, but what changes next must change at `until`.
        timeline.time = timeline.stop_time

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        self._parts[node, chain] = part
        self._configure(node)

    def set_link(self, link: str, condition: LinkCondition) -> None:
        if condition.up:
            self._links_down.discard(link)
        else:
            self._links_down.add(link)
        for *_, midpoint in self._lanes[link]:
            midpoint.set_success(condition.success)
        for rules in self._set_widths(link):
            rules.reconsider()

    def set_node(self, node: str, condition: NodeCondition) -> None:
        if condition.memories > self._built[node]:
            raise ValueError(
                f"{node} was built with {self._built[node]} memories, and cannot have {condition.memories}. "
                "Give the change to Sequence(scenario=…) too."
            )
        self._conditions[node] = condition
        self._configure(node)

    def take_counts(self) -> Counts:
        return self._ledger.take_counts()

    def busy_memories(self, node: str) -> int:
        """How many of a node's memories hold a pair or belong to a protocol. No telemetry shows this."""
        managers = (rules.manager.memory_manager for rules in self._rules[node].values())
        return sum(info.state != MemoryInfo.RAW for manager in managers for info in manager)

    def _build(self, route: Route, kind: type[Rules], seeds: Iterator[int]) -> None:
        built = routers(self._timeline, self._network, route, self._built, seeds)
        router_of = dict(zip(route.nodes, built, strict=True))
        ports: dict[str, dict[int, Port]] = {node: {} for node in route.nodes}
        for link, (left, right) in zip(route.links, pairwise(route.nodes), strict=True):
            midpoint = Midpoint(self._network.links[link], router_of[left], router_of[right], next(seeds))
            self._lanes[link].append((route.name, left, right, midpoint))
            for node, direction, neighbor in ((left, RIGHT, right), (right, LEFT, left)):
                bank = list(router_of[node].resource_manager.memory_manager)[direction == RIGHT :: 2]
                ports[node][direction] = Port(link, midpoint.name, router_of[neighbor].name, bank)
        chain: dict[str, Rules] = {}
        for node, router in router_of.items():
            tally = Tally(self._ledger, node, route.name)
            self._rules[node][route.name] = kind(router, ports[node], chain, tally)

    def _configure(self, node: str) -> None:
        condition, wanted = self._conditions[node], {}
        for chain, rules in self._rules[node].items():
            route, part = self._network.chains[chain], self._parts.get((node, chain))
            rules.swap_success = condition.swap_success
            rules.set_lifetime(condition.coherence_s, part.cutoff_s if part else None)
            for direction, port in rules.ports.items():
                side = part and (part.left if direction == LEFT else part.right)
                wanted[node, chain, direction] = 0
                if side and is_wired(route, node, direction, side):
                    wanted[node, chain, direction] = side.memories
                    # A partner that is not there is waited for until the cut-off.
                    port.hops = hops_to_partner(route, node, direction, side) or len(route.nodes)
        quotas = cut_to_fit(list(wanted.values()), condition.memories if condition.up else 0)
        self._quotas.update(zip(wanted, quotas, strict=True))
        own = list(self._rules[node].values())
        changed = [
            other for rules in own for port in rules.ports.values() for other in self._set_widths(port.link)
        ]
        for rules in dict.fromkeys(own + changed):
            rules.reconsider()

    def _set_widths(self, link: str) -> list[Rules]:
        """Run a link on the smaller of its two ends' memories. Returns the rules for which that is news."""
        lanes, quota = self._lanes[link], self._quotas.get
        wanted = [
            min(quota((left, chain, RIGHT), 0), quota((right, chain, LEFT), 0))
            for chain, left, right, _ in lanes
        ]
        limit = 0 if link in self._links_down else self._network.links[link].max_memories
        widths, changed = wanted if limit is None else cut_to_fit(wanted, limit), []
        for (chain, left, right, _), width in zip(lanes, widths, strict=True):
            for rules, direction in ((self._rules[left][chain], RIGHT), (self._rules[right][chain], LEFT)):
                if rules.ports[direction].width != width:
                    rules.ports[direction].width = width
                    changed.append(rules)
        return changed
