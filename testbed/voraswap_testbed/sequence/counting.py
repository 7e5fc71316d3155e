"""Counts what SeQUeNCe's protocols do, by watching the memories that they give back."""

from sequence.components.memory import Memory
from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.resource_management.memory_manager import MemoryInfo

from voraswap_protocol.network import Network
from voraswap_testbed.backend import ChainCounts, Counts, LinkCounts, NodeCounts
from voraswap_testbed.sequence.hardware import PICOSECONDS
from voraswap_testbed.sequence.physics import Correlators


class NetworkCounter:
    """The counts of the present window, which every node's counter adds to."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.counts = self._blank()
        self.confirmed: dict[tuple[str, str], int] = {}
        """The pairs that one end has used, as its memory and the other's, and when each expires."""

    def take_counts(self) -> Counts:
        counts, self.counts = self.counts, self._blank()
        return counts

    def _blank(self) -> Counts:
        return Counts(
            {link: LinkCounts() for link in self._network.links},
            {node: NodeCounts() for node in self._network.nodes},
            {chain: ChainCounts() for chain in self._network.chains},
        )


class NodeCounter:
    """Counts the attempts, swaps and deliveries of one node on one chain."""

    def __init__(self, network_counter: NetworkCounter, node: str, chain: str) -> None:
        self._network_counter, self._node, self._chain = network_counter, node, chain
        self._attempts: dict[int, tuple[EntanglementProtocol, str, int]] = {}
        self._swaps: dict[int, EntanglementProtocol] = {}

    def follow_attempt(self, info: MemoryInfo, protocol: EntanglementProtocol, link: str) -> None:
        self._attempts[info.index] = protocol, link, info.memory.timeline.now()

    def follow_swap(self, info: MemoryInfo, protocol: EntanglementProtocol) -> None:
        self._swaps[info.index] = protocol

    def observe(self, info: MemoryInfo, *_: object) -> list[MemoryInfo]:
        """A rule's condition that is never met. A protocol that found no counterpart does not count."""
        if attempt := self._attempts.pop(info.index, None):
            protocol, link, start = attempt
            if protocol.is_ready():
                counts = self._network_counter.counts.links[link]
                counts.attempts += 1
                counts.successes += info.state == MemoryInfo.ENTANGLED
                counts.memory_seconds += (info.memory.timeline.now() - start) / PICOSECONDS
        elif (
            (swap := self._swaps.pop(info.index, None))
            and swap.is_ready()
            and not getattr(swap, "in_vain", False)
        ):
            node = self._network_counter.counts.nodes[self._node]
            node.swaps += 1
            node.swap_successes += swap.is_success
        return []

    def memory_expire(self, _: Memory) -> None:
        """SeQUeNCe tells this to each observer of a memory."""
        self._network_counter.counts.chains[self._chain].expired += 1

    def leave_out_expiry(self) -> None:
        """The next memory to expire is only being freed, as its pair was dropped at the far end."""
        self._network_counter.counts.chains[self._chain].expired -= 1

    def confirm(self, info: MemoryInfo, state: Correlators | None) -> None:
        """A pair is delivered when the second end has it too, in the state that it then has."""
        memory, confirmed = info.memory, self._network_counter.confirmed
        if confirmed.pop((info.remote_memo, memory.name), -1) >= memory.timeline.now():
            counts = self._network_counter.counts.chains[self._chain]
            if state is None:
                counts.delivered += 1
            else:
                counts.deliver(*state)
        else:
            confirmed[memory.name, info.remote_memo] = memory.get_expire_time()
