"""What a simulator of repeaters must offer, so that scenarios and the MQTT link can drive it."""

from dataclasses import dataclass
from math import log2
from typing import Protocol, Self

from voraswap_protocol.messages import Part
from voraswap_protocol.network import Node
from voraswap_protocol.noise import error_rates


def werner(fidelity: float) -> float:
    """The factor on each correlator of noise that leaves a perfect pair with this fidelity."""
    return (4 * fidelity - 1) / 3


def fresh_pair(fidelity: float, bias: float) -> tuple[float, float]:
    """⟨XX⟩, which is also ⟨YY⟩, and ⟨ZZ⟩."""
    if not bias:
        return werner(fidelity), werner(fidelity)
    error_x, error_z = error_rates(fidelity, bias)
    return 1 - 2 * error_x, 1 - 2 * error_z


@dataclass(frozen=True)
class LinkCondition:
    """The true state of a link."""

    success: float
    """Probability that one attempt yields a pair."""
    up: bool = True
    fidelity: float = 1.0
    """That of a fresh pair."""
    bias: float = 0.0
    """(error_x − error_z) / (error_x + error_z) of a fresh pair."""


@dataclass(frozen=True)
class NodeCondition:
    """The true state of a node."""

    memories: int
    """How many memories work."""
    coherence_s: float
    swap_success: float
    up: bool = True
    t2_s: float | None = None
    """None if it follows coherence_s."""
    t1_s: float | None = None
    """None if it follows t2_s."""
    swap_fidelity: float = 1.0
    swap_s: float = 0.0
    """From holding both pairs to the swap's outcome."""

    @property
    def decay_times_s(self) -> tuple[float, float]:
        """T2 and T1, whether given or following."""
        t2_s = self.t2_s or self.coherence_s
        return t2_s, self.t1_s or t2_s

    @classmethod
    def of(cls, node: Node) -> Self:
        """The node as the network file describes it."""
        times = {key: getattr(node, key) for key in ("t2_s", "t1_s") if key not in node.derived}
        return cls(
            node.memories,
            node.coherence_s,
            node.swap_success,
            swap_fidelity=node.swap_fidelity,
            swap_s=node.swap_s,
            **times,
        )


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
    with_state: int = 0
    """The delivered pairs whose state is known: none, on a backend that does not follow states."""
    sum_x: float = 0.0
    """The correlator ⟨XX⟩, summed over those pairs."""
    sum_y: float = 0.0
    sum_z: float = 0.0

    def deliver(self, x: float, y: float, z: float) -> None:
        """Count a pair with these correlators."""
        self.delivered += 1
        self.with_state += 1
        self.sum_x += x
        self.sum_y += y
        self.sum_z += z

    @property
    def fidelity(self) -> float | None:
        """The mean over the delivered pairs, or None if there was none."""
        return (1 + (self.sum_x + self.sum_y + self.sum_z) / self.with_state) / 4 if self.with_state else None

    @property
    def key_bits(self) -> float:
        """BB84's asymptotic secret key, without sifting: 1 − h₂(e_x) − h₂(e_z) from each pair."""
        if not self.with_state:
            return 0.0
        errors = [(1 - total / self.with_state) / 2 for total in (self.sum_x, self.sum_z)]
        lost = sum(-p * log2(p) for error in errors for p in (error, 1 - error) if p > 0)
        return self.delivered * max(0.0, 1 - lost)


@dataclass(frozen=True)
class Counts:
    """What happened in one window, by link id, node name and chain name."""

    links: dict[str, LinkCounts]
    nodes: dict[str, NodeCounts]
    chains: dict[str, ChainCounts]


class Backend(Protocol):
    """A simulated network. It starts idle at time 0, and changes take effect at its present time.

    One that follows a part's `purify` or `asap` lists those words in an attribute `can`. One that runs
    a chain wherever its parts say has `any_route = True`. Any other is given only the file's chains.
    """

    def advance(self, until: float) -> None:
        """Run to this simulated time, in seconds."""

    def apply(self, node: str, chain: str, part: Part | None) -> None:
        """Switch one node to its part of a plan, or stop it with None."""

    def set_link(self, link: str, condition: LinkCondition) -> None: ...

    def set_node(self, node: str, condition: NodeCondition) -> None: ...

    def take_counts(self) -> Counts:
        """Return the counts since the last call, and start the next window."""
