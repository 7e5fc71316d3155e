"""Swapping as soon as possible, with no order.

A swap in SeQUeNCe locks the far halves of both pairs, so two repeaters that start on one pair refuse
each other until it expires. So here a repeater looks at the other nodes directly, and claims a pair before
it starts. That takes no time, which no real chain could match.
"""

from functools import cached_property
from weakref import WeakSet

from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.entanglement_management.swapping import EntanglementSwappingB
from sequence.kernel.event import Event
from sequence.kernel.process import Process
from sequence.resource_management.memory_manager import MemoryInfo

from voraswap_testbed.fit import LEFT, RIGHT
from voraswap_testbed.sequence.rules import Action, Rules, find_holder


class AsapRules(Rules):
    """While `asap` is set, every pair is held for others to swap, until its own node can.

    All nodes have these rules, since each switches on its own and must serve neighbours that already have.
    """

    asap = False
    _chosen: tuple[MemoryInfo, ...] = ()

    @cached_property
    def _claimed(self) -> WeakSet[EntanglementProtocol]:
        """The holders for which another node's request is on its way."""
        return WeakSet()

    def start_swaps(self) -> None:
        """Start each swap that this node can make, on the pairs that came first."""
        while self.asap and (left := self._first_free(LEFT)) and (right := self._first_free(RIGHT)):
            holders = left[0], right[0]
            for _, far in (left, right):
                far.owner.app._claimed.add(far)
            self._chosen = tuple(self._info(near) for near in holders)
            for near in holders:
                self.manager.update(near, near.memory, MemoryInfo.ENTANGLED)
            self._chosen = ()

    def _info(self, protocol: EntanglementProtocol) -> MemoryInfo:
        return self.manager.memory_manager.get_info_by_memory(protocol.memory)

    def _first_free(self, direction: int) -> tuple[EntanglementProtocol, EntanglementProtocol] | None:
        """The two holders of a pair on this side that nobody is swapping."""
        for near in self.manager.waiting_protocols:
            if not isinstance(near, EntanglementSwappingB) or near in self._claimed:
                continue
            info = self._info(near)
            if self._direction(info) == direction:
                remote = self._chain[info.remote_node]
                far = find_holder(remote.manager.waiting_protocols, (info.remote_memo, info.memory.name))
                if far is not None and far not in far.owner.app._claimed:
                    return near, far
        return None

    def _links_to_go(self, info: MemoryInfo) -> int:
        if not self.asap:
            return super()._links_to_go(info)
        return 0 if info in self._chosen else len(self._chain) - 1 - self._hops(info)

    def _hold(self, infos: list[MemoryInfo], arguments: object) -> Action:
        timeline = self.router.timeline
        for node in (self, self._chain[infos[0].remote_node]):
            if isinstance(node, AsapRules) and node.asap:
                timeline.schedule(Event(timeline.now(), Process(node, "start_swaps", [])))
        return super()._hold(infos, arguments)
