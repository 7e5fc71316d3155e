"""A chain: its route, and its shares of the memories along it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Route:
    """A chain's nodes and links from one end to the other, what it is for, and what the file pins."""

    name: str
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    slot_s: float | None = None
    order: tuple[str, ...] | None = None
    memories: tuple[int, ...] | None = None
    cutoffs_s: tuple[float, ...] | None = None
    objective: Literal["pairs", "key"] = "pairs"
    min_fidelity: float | None = None
    purify: tuple[int, ...] | None = None
    asap: bool | None = None
    weight: float = 1.0
    min_pairs_per_s: float | None = None
    roams: bool = False
    """Whether only its ends are given, so that the agent chooses the rest."""

    @property
    def ends(self) -> tuple[str, str]:
        return self.nodes[0], self.nodes[-1]

    @property
    def minds_fidelity(self) -> bool:
        """Whether the chain is planned for the quality of its pairs, and not only for their number."""
        return self.objective == "key" or self.min_fidelity is not None

    @property
    def pinned(self) -> list[str]:
        """The parts of its plan that are not left to the agent."""
        return [
            key
            for key in ("order", "memories", "cutoffs_s", "purify", "asap")
            if getattr(self, key) is not None
        ]

    @property
    def repeaters(self) -> tuple[str, ...]:
        return self.nodes[1:-1]

    def links_at(self, node: str) -> int:
        return 1 if node in (self.nodes[0], self.nodes[-1]) else 2

    def owners(self, of: str) -> tuple[str, ...]:
        """The links, the nodes or the repeaters, as a figure's `of` names them."""
        return {"link": self.links, "node": self.nodes, "repeater": self.repeaters}[of]


class Shares(NamedTuple):
    """The memories that one chain may use, along its route."""

    nodes: tuple[int, ...]
    links: tuple[int | None, ...]
    """None where nothing limits a link but its nodes."""

    def as_limits(self, measuring: tuple[bool, bool]) -> "Shares":
        """For planning: an end that measures keeps up with all the memories of its neighbour."""
        if not (any(measuring) and self.nodes) or (all(measuring) and len(self.nodes) == 2):
            return self
        first, last = self.nodes[int(measuring[0])], self.nodes[-1 - measuring[1]]
        return self._replace(nodes=(first, *self.nodes[1:-1], last))
