"""What a simulator of repeaters must offer, so that scenarios and the MQTT link can drive it."""

from dataclasses import dataclass
from typing import Protocol, Self

from voraswap_protocol.messages import Part
from voraswap_protocol.network import Node


@dataclass(frozen=True)
class LinkCondition:
    """The true state of a link."""

    success: float
    """Probability that one attempt yields a pair."""
    up: bool = True


@dataclass(frozen=True)
class NodeCondition:
    """The true state of a node."""

    memories: int
    """How many memories work."""
    coherence_s: float
    swap_success: float
    up: bool = True

    @classmethod
    def of(cls, node: Node) -> Self:
        """The node as the network file describes it."""
        return cls(node.memories, node.coherence_s, node.swap_success)


@dataclass(slots=True)
class LinkCounts:
    attempts: int = 0
    successes: int = 0
    memory_seconds: float = 0.0
    """Time that the link's memories spent attempting, summed."""


@dataclass(slots=True)
class NodeCounts:
    swaps: int = 0
    swap_successes: int = 0


@dataclass(slots=True)
class ChainCounts:
    delivered: int = 0
    """Pairs that both ends confirmed while they were still coherent."""
    expired: int = 0
    """Memories whose pair outlived the cut-off or the coherence time."""


@dataclass(frozen=True)
class Counts:
    """What happened in one window, by link id, node name and chain name."""

    links: dict[str, LinkCounts]
    nodes: dict[str, NodeCounts]
    chains: dict[str, ChainCounts]


class Backend(Protocol):
    """A simulated network. It starts idle at time 0, and changes take effect at its present time."""

    def advance(self, until: float) -> None:
        """Run to this simulated time, in seconds."""

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        """Switch one node to its part of a plan, or stop it with None."""

    def set_link(self, link: str, condition: LinkCondition) -> None: ...

    def set_node(self, node: str, condition: NodeCondition) -> None: ...

    def take_counts(self) -> Counts:
        """Return the counts since the last call, and start the next window."""
