"""Which allocations of memories a chain's nodes allow."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from voraswap_engine.arguments import each, whole
from voraswap_engine.orders.joins import Splits
from voraswap_engine.slots.scoring import comparable

Memories = tuple[int, ...]
"""An allocation: the memories of each link."""


class Candidate(NamedTuple):
    """An allocation with its order and score."""

    memories: Memories
    order: list[int]
    score: float

    def beats(self, other: "Candidate") -> bool:
        """Whether it scores higher by more than rounding error."""
        return comparable(self.score) > comparable(other.score)


class Limits:
    """Each link has from 1 to `caps[link]` memories, and a node's links together at most `nodes[node]`."""

    def __init__(self, links: int, memories: object, max_memories: object) -> None:
        self.nodes = [
            whole(f"memories of repeater {node}", count, 2)
            if 0 < node < links
            else whole(f"memories of end node {node}", count, 1)
            for node, count in enumerate(each("memories", memories, links + 1, "node"))
        ]
        # A repeater keeps one memory for its other link.
        offered = [count - (0 < node < links) for node, count in enumerate(self.nodes)]
        self.caps = [min(offered[link], offered[link + 1]) for link in range(links)]
        for link, cap in enumerate(each("max_memories", max_memories, links, "link")):
            if cap is not None:
                self.caps[link] = min(self.caps[link], whole("max_memories", cap, 1))

    @cached_property
    def lefts(self) -> list[range]:
        """For each node, the counts worth giving its left link: any other wastes memories or passes a cap."""
        caps = [0, *self.caps, 0]
        return [
            range(max(min(total - right, left), min(left, 1)), left + 1)
            for total, left, right in zip(self.nodes, caps, caps[1:], strict=False)
        ]

    def splits(self, lefts: Sequence[Sequence[int]]) -> Splits:
        """Each node's splits for these counts on its left: the right link may have the rest."""
        return tuple(
            tuple((left, min(total - left, cap)) for left in counts)
            for counts, total, cap in zip(lefts, self.nodes, [*self.caps, 0], strict=True)
        )

    def allows(self, memories: Sequence[int]) -> bool:
        sides = zip(self.nodes, (0, *memories), (*memories, 0), strict=True)
        capped = all(count <= cap for count, cap in zip(memories, self.caps, strict=True))
        return capped and all(left + right <= total for total, left, right in sides)

    def filled(self, memories: Sequence[int], priority: Iterable[int]) -> Memories:
        """The allocation with its spare memories handed out, to the links in this sequence."""
        padded = [0, *memories, 0]
        for link in priority:
            left, right = self.nodes[link] - padded[link], self.nodes[link + 1] - padded[link + 2]
            padded[link + 1] = min(self.caps[link], left, right)
        return tuple(padded[1:-1])

    def with_link_at(self, memories: Memories, link: int, count: int) -> list[int]:
        """The allocation with one link set to `count`, and its neighbours lowered to make room."""
        moved = list(memories)
        moved[link] = count
        if link > 0:
            moved[link - 1] = min(moved[link - 1], self.nodes[link] - count)
        if link + 1 < len(moved):
            moved[link + 1] = min(moved[link + 1], self.nodes[link + 1] - count)
        return moved

    def full_allocations(self, most: float) -> list[Memories] | None:
        """Every allocation in which no link can gain a memory, or None if there are more than `most`."""
        # A link that takes less than it could must be hemmed in by the next, which then has no choice.
        partial: list[tuple[Memories, bool]] = [((), True)]
        for link, cap in enumerate(self.caps):
            least = self.nodes[link + 1] - self.caps[link + 1] if link + 1 < len(self.caps) else cap
            longer: list[tuple[Memories, bool]] = []
            for memories, free in partial:
                room = min(cap, self.nodes[link] - memories[-1]) if link else cap
                counts = range(min(least, room) if free else room, room + 1)
                if len(longer) + len(counts) > most:
                    return None
                longer += [((*memories, count), count == room) for count in counts]
            partial = longer
        return [memories for memories, _ in partial]
