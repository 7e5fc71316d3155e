"""A network on one SeQUeNCe timeline. Each chain has its own routers, which share their node's memories."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from random import Random

import structlog
from sequence.kernel.timeline import Timeline
from sequence.resource_management.memory_manager import MemoryInfo

from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.messages import Part
from voraswap_protocol.network import Network, Route
from voraswap_testbed.backend import Counts, LinkCondition, NodeCondition
from voraswap_testbed.fit import LEFT, RIGHT
from voraswap_testbed.quotas import Quotas
from voraswap_testbed.scenario import Change
from voraswap_testbed.sequence.asap import AsapRules
from voraswap_testbed.sequence.bell_diagonal import BellDiagonalPhysics
from voraswap_testbed.sequence.counting import NetworkCounter, NodeCounter
from voraswap_testbed.sequence.hardware import (
    PICOSECONDS,
    SWAPS_TAKE_THEIR_OWN_TIME,
    Midpoint,
    build_routers,
    check_buildable,
    check_werner,
)
from voraswap_testbed.sequence.physics import Physics
from voraswap_testbed.sequence.rules import Port, Rules
from voraswap_testbed.wiring import Wire, Wiring

log = structlog.get_logger()


class Sequence:
    """A `Backend` on SeQUeNCe. Equal seeds and equal calls give equal results.

    Its memories are built at the start, so give it the `scenario` if that adds some to a node.
    With `swap_asap`, repeaters swap whenever they hold a pair on each side, as if every part said `asap`.
    With `barrett_kok`, it runs the paper's protocols in place of Bell-diagonal states, and gives no fidelity.
    It does not purify, and its routers are built along the routes that the network has at the start.
    """

    can = frozenset({"asap"})

    def __init__(
        self,
        network: Network,
        *,
        seed: int = 0,
        swap_asap: bool = False,
        scenario: Iterable[Change] = (),
        barrett_kok: bool = False,
    ) -> None:
        self._network = network
        self._swap_asap = swap_asap
        self._physics = Physics() if barrett_kok else BellDiagonalPhysics()
        self._memories_built = {name: node.memories for name, node in network.nodes.items()}
        for change in (change.on(network) for change in scenario):
            check_werner(change.link or "", change.targets().get("bias", 0.0))
            if change.swap_s:
                log.warning(SWAPS_TAKE_THEIR_OWN_TIME, nodes=[change.node])
            if change.node is not None and change.memories is not None:
                self._memories_built[change.node] = max(self._memories_built[change.node], change.memories)
        check_buildable(network, self._memories_built, self._physics)
        self._network_counter = NetworkCounter(network)
        self._conditions = {name: NodeCondition.of(node) for name, node in network.nodes.items()}
        self._wiring = Wiring(network, any_route=False)
        self._quotas = Quotas(network, self._wiring)
        self._rules: dict[str, dict[str, AsapRules]] = {node: {} for node in network.nodes}
        # For each link and each chain on it: the chain, its left and right node there, and the midpoint.
        self._lanes: dict[str, list[tuple[str, str, str, Midpoint]]] = {link: [] for link in network.links}
        seeds = iter(partial(Random(seed).getrandbits, 64), None)
        with self._physics.in_force():
            self._timeline = Timeline()
            for route in network.chains.values():
                self._build(route, seeds)
            self._timeline.init()

    def advance(self, until: float) -> None:
        timeline = self._timeline
        timeline.stop_time = max(timeline.now(), round(until * PICOSECONDS))
        with self._physics.in_force():
            timeline.run()
        # SeQUeNCe's clock stops at its last event, but what changes next must change at `until`.
        timeline.time = timeline.stop_time

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        for side in (part.left, part.right) if part else ():
            if side and side.purify:
                raise InputError(
                    f"Link {printable(side.link)}: the plan purifies it, which the SeQUeNCe backend cannot "
                    "do. Use the emulator, or pin the chain's purify to 0 for every link."
                )
        self._wiring.set_part(node, chain, part)
        self._configure(node)

    def set_link(self, link: str, condition: LinkCondition) -> None:
        self._quotas.set_link_up(link, condition.up)
        for chain, left, right, midpoint in self._lanes[link]:
            midpoint.set_success(condition.success)
            for node, direction in ((left, RIGHT), (right, LEFT)):
                self._rules[node][chain].ports[direction].fidelity = condition.fidelity
        self._reconsider(self._update_link(link))

    def set_node(self, node: str, condition: NodeCondition) -> None:
        built = self._memories_built[node]
        if condition.memories > built:
            raise ValueError(
                f"{node} was built with {built} memories, and cannot have {condition.memories}. "
                "Give the change to Sequence(scenario=…) too."
            )
        self._conditions[node] = condition
        self._configure(node)

    def take_counts(self) -> Counts:
        return self._network_counter.take_counts()

    def busy_memories(self, node: str) -> int:
        """How many of a node's memories hold a pair or belong to a protocol. No telemetry shows this."""
        managers = (rules.manager.memory_manager for rules in self._rules[node].values())
        return sum(info.state != MemoryInfo.RAW for manager in managers for info in manager)

    def _build(self, route: Route, seeds: Iterator[int]) -> None:
        built = build_routers(self._timeline, self._network, route, self._memories_built, seeds)
        router_of = dict(zip(route.nodes, built, strict=True))
        ports: dict[str, dict[int, Port]] = {node: {} for node in route.nodes}
        for link, (left, right) in zip(route.links, pairwise(route.nodes), strict=True):
            figures = self._network.links[link]
            midpoint = Midpoint(figures, router_of[left], router_of[right], next(seeds), self._physics)
            self._lanes[link].append((route.name, left, right, midpoint))
            for node, direction, neighbor in ((left, RIGHT, right), (right, LEFT, left)):
                bank = list(router_of[node].resource_manager.memory_manager)[direction == RIGHT :: 2]
                ports[node][direction] = Port(
                    link, midpoint.name, router_of[neighbor].name, bank, figures.fidelity
                )
            for info in ports[left][RIGHT].memories:
                self._physics.pace(info.memory, figures)
        chain: dict[str, Rules] = {}
        for node, router in router_of.items():
            counter = NodeCounter(self._network_counter, node, route.name)
            self._rules[node][route.name] = AsapRules(router, ports[node], chain, counter, self._physics)

    def _configure(self, node: str) -> None:
        condition = self._conditions[node]
        for chain, rules in self._rules[node].items():
            part = self._wiring.part(node, chain)
            rules.asap = self._swap_asap or (part is not None and part.asap)
            rules.swap_success = condition.swap_success
            self._physics.set_noise(rules.router, condition)
            rules.set_lifetime(condition.coherence_s, part.cutoff_s if part else None)
        for (wire, direction), quota in self._quotas.share_out(node, condition).items():
            self._rules[node][wire.chain].ports[direction].hops = quota.hops
        own = list(self._rules[node].values())
        changed = [
            other for rules in own for port in rules.ports.values() for other in self._update_link(port.link)
        ]
        self._reconsider(dict.fromkeys(own + changed))

    def _reconsider(self, changed: Iterable[Rules]) -> None:
        with self._physics.in_force():
            for rules in changed:
                rules.reconsider()

    def _update_link(self, link: str) -> list[AsapRules]:
        """Run a link on the memories that it has now. Returns the rules whose number has changed."""
        on_link, changed = self._quotas.on_link(link), []
        for chain, left, right, _ in self._lanes[link]:
            memories = on_link[Wire(chain, link, left, right)]
            for rules, direction in ((self._rules[left][chain], RIGHT), (self._rules[right][chain], LEFT)):
                if rules.ports[direction].memories_in_use != memories:
                    rules.ports[direction].memories_in_use = memories
                    changed.append(rules)
        return changed
