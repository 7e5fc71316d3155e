"""Tells the far node when a pair is dropped or a swap is called off, as SeQUeNCe's protocols do not."""

from sequence.components.memory import Memory
from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.kernel.event import Event
from sequence.kernel.process import Process
from sequence.resource_management.memory_manager import MemoryInfo
from sequence.topology.node import QuantumRouter

from voraswap_testbed.sequence.counting import NodeCounter


class DropHeralds:
    """Without these, a short cut-off at one node would block the far memory until a long one."""

    def __init__(self, router: QuantumRouter, counter: NodeCounter) -> None:
        self._router, self._counter = router, counter
        # By memory: the far node and memory of its pair, and when the pair expires.
        self._pairs: dict[str, tuple[str, str, int]] = {}
        self._swaps: dict[str, EntanglementProtocol] = {}

    def follow(self, memory: Memory, expiry: int) -> None:
        far = memory.entangled_memory
        self._pairs[memory.name] = far["node_id"], far["memo_id"], expiry

    def follow_swap(self, swap: EntanglementProtocol) -> None:
        self._swaps[swap.left_memo.name] = swap

    def observe(self, info: MemoryInfo, *_: object) -> list[MemoryInfo]:
        """A rule's condition that is never met."""
        memory, timeline = info.memory, self._router.timeline
        if (swap := self._swaps.pop(memory.name, None)) and not swap.is_ready():
            agreed = (swap.left_node, swap.left_protocol_name), (swap.right_node, swap.right_protocol_name)
            for node, holder in agreed:
                if holder is not None:
                    self._router.resource_manager.release_remote_protocol(node, holder)
        if info.state == MemoryInfo.ENTANGLED:
            self.follow(memory, memory.get_expire_time())
        elif pair := self._pairs.pop(memory.name, None):
            node, far_memory, expiry = pair
            if expiry <= timeline.now():
                hear = Process(timeline.get_entity_by_name(node).app.drops, "hear", [far_memory, memory.name])
                timeline.schedule(Event(timeline.now() + self._router.cchannels[node].delay, hear))
        return []

    def hear(self, own: str, dropped: str) -> None:
        memory = self._router.timeline.get_entity_by_name(own)
        if memory.entangled_memory["memo_id"] == dropped:
            self._counter.leave_out_expiry()
            memory.expire()
