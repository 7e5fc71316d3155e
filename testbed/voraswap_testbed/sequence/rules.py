"""One node's part of a plan, as rules for SeQUeNCe's resource manager.

The rules are loaded once, and read the part that is current. Replacing them instead would cut
handshakes in half, and leave the other node's memory occupied for ever.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.entanglement_management.generation import EntanglementGenerationA
from sequence.entanglement_management.swapping import EntanglementSwappingB
from sequence.resource_management.memory_manager import MemoryInfo
from sequence.resource_management.rule_manager import Rule
from sequence.topology.node import QuantumRouter

from voraswap_testbed.fit import LEFT, RIGHT
from voraswap_testbed.sequence.counting import NodeCounter
from voraswap_testbed.sequence.drops import DropHeralds
from voraswap_testbed.sequence.physics import Physics

# A protocol, the nodes to ask for its counterparts (None to be asked), how each finds one, and by what.
Action = tuple[EntanglementProtocol, list[str | None], list[Any], list[Any]]


@dataclass
class Port:
    """A router's memories on one side."""

    link: str
    midpoint: str
    neighbor: str
    memories: list[MemoryInfo]
    fidelity: float
    """That of the link's fresh pairs."""
    memories_in_use: int = 0
    """How many of them run."""
    hops: int = 0
    """The links between the node and its partner."""


class Rules:
    """Generates, swaps with the partners, and at an end node uses the pairs."""

    def __init__(
        self,
        router: QuantumRouter,
        ports: dict[int, Port],
        chain: dict[str, Rules],
        counter: NodeCounter,
        physics: Physics,
    ) -> None:
        self.router, self.ports = router, ports
        self.manager = router.resource_manager
        self.swap_success = 1.0
        self.drops = DropHeralds(router, counter)
        self._chain, self._counter, self._physics = chain, counter, physics
        self._position = len(chain)
        chain[router.name] = self
        self._places = {
            info.index: (direction, slot)
            for direction, port in ports.items()
            for slot, info in enumerate(port.memories)
        }
        # No name is used twice, so a late message cannot reach a memory's next protocol.
        self._names = map(str, count())
        router.set_app(self)
        for info in self.manager.memory_manager:
            info.memory.attach(counter)
        rules: list[tuple[Callable[..., list[MemoryInfo]], Callable[..., Action] | None]] = [
            (counter.observe, None),
            (self._can_generate, self._generate),
            (self._can_swap, self._swap),
            (self._can_hold, self._hold),
        ]
        if physics.tells_of_drops:
            rules.insert(0, (self.drops.observe, None))
        for priority, (condition, action) in enumerate(rules):
            self.manager.load(Rule(priority, action, condition, {}, {}))

    def set_lifetime(self, coherence_s: float, cutoff_s: float | None) -> None:
        """This holds for the pairs made from now on."""
        memories = self.manager.memory_manager.memory_array
        memories.update_memory_params("coherence_time", coherence_s)
        memories.update_memory_params("cutoff_ratio", min(1, cutoff_s / coherence_s) if cutoff_s else 1)

    def reconsider(self) -> None:
        """Put every memory before the rules again, but for those in a handshake: they finish it first."""
        for protocol in list(self.manager.waiting_protocols):
            state = MemoryInfo.ENTANGLED if isinstance(protocol, EntanglementSwappingB) else MemoryInfo.RAW
            self.manager.update(protocol, protocol.memory, state)
        for info in self.manager.memory_manager:
            if info.state != MemoryInfo.OCCUPIED:
                self.manager.update(None, info.memory, info.state)

    def get_memory(self, info: MemoryInfo) -> None:
        """SeQUeNCe hands its application each memory that no rule wants."""
        if info.state != MemoryInfo.ENTANGLED:
            return
        if self._runs(info) and self._links_to_go(info) == 0:
            if len(self.ports) == 2:
                return
            if self._hops(info) == len(self._chain) - 1:
                self._counter.confirm(info, self._physics.measure(info.memory))
        self.manager.update(None, info.memory, MemoryInfo.RAW)

    def _runs(self, info: MemoryInfo) -> bool:
        place = self._places.get(info.index)
        return place is not None and place[1] < self.ports[place[0]].memories_in_use

    def _direction(self, info: MemoryInfo) -> int:
        return self._places[info.index][0]

    def _hops(self, info: MemoryInfo) -> int:
        return abs(self._chain[info.remote_node]._position - self._position)

    def _links_to_go(self, info: MemoryInfo) -> int:
        return self.ports[self._direction(info)].hops - self._hops(info)

    def _holds_pair(self, info: MemoryInfo) -> bool:
        return bool(info.state == MemoryInfo.ENTANGLED) and self._runs(info)

    def _can_generate(self, info: MemoryInfo, *_: object) -> list[MemoryInfo]:
        return [info] if info.state == MemoryInfo.RAW and self._runs(info) else []

    def _generate(self, infos: list[MemoryInfo], _: object) -> Action:
        (info,) = infos
        direction = self._direction(info)
        port = self.ports[direction]
        protocol = self._physics.generator(
            self.router, next(self._names), port.midpoint, port.neighbor, info.memory, port.fidelity
        )
        if direction == LEFT:
            return protocol, [None], [None], [None]
        self._counter.follow_attempt(info, protocol, port.link)
        return protocol, [port.neighbor], [_any_generator], [None]

    def _can_swap(self, info: MemoryInfo, *_: object) -> list[MemoryInfo]:
        """A pair with each partner: of several, the freshest."""
        opposite = self.ports.get(-self._direction(info)) if self._holds_pair(info) else None
        if opposite is None or self._links_to_go(info):
            return []
        ready = [held for held in opposite.memories if self._holds_pair(held) and not self._links_to_go(held)]
        return [info, max(ready, key=lambda held: held.memory.get_expire_time())] if ready else []

    def _swap(self, infos: list[MemoryInfo], _: object) -> Action:
        left, right = infos if self._direction(infos[1]) == RIGHT else reversed(infos)
        protocol = self._physics.swapper(
            self.router, next(self._names), left.memory, right.memory, self.swap_success
        )
        self._counter.follow_swap(left, protocol)
        self.drops.follow_swap(protocol)
        pairs = [(info.remote_memo, info.memory.name) for info in infos]
        return protocol, [info.remote_node for info in infos], [find_holder, find_holder], pairs

    def _can_hold(self, info: MemoryInfo, *_: object) -> list[MemoryInfo]:
        """A pair that falls short of the partner waits for the node at its other end to swap it."""
        return [info] if self._holds_pair(info) and self._links_to_go(info) > 0 else []

    def _hold(self, infos: list[MemoryInfo], _: object) -> Action:
        protocol = self._physics.holder(self.router, next(self._names), infos[0].memory)
        return protocol, [None], [None], [None]


def _any_generator(waiting: list[EntanglementProtocol], _: object) -> EntanglementProtocol | None:
    """Only the memories on a router's left wait to be asked, so any of them will do."""
    return next((protocol for protocol in waiting if isinstance(protocol, EntanglementGenerationA)), None)


def find_holder(waiting: list[EntanglementProtocol], pair: tuple[str, str]) -> EntanglementProtocol | None:
    """The protocol that holds the first of these two memories, if it is entangled with the second."""
    for protocol in waiting:
        if (protocol.memory.name, protocol.memory.entangled_memory["memo_id"]) == pair:
            return protocol
    return None
