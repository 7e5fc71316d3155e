"""Orders, and the trees that they build."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from voraswap_engine.arguments import permutation, whole


class Swap(NamedTuple):
    """One repeater's place in the tree. Nodes are numbered along the chain from 0."""

    repeater: int
    left: int
    """The node at the far end of the pair that it waits for on its left."""
    right: int
    """The same on its right."""
    rank: int
    """Its level: the longest run of swaps that it waits for."""


def tree(order: Iterable[int]) -> list[Swap]:
    """Each repeater's partners and rank, in the sequence of the order."""
    return swaps_of(permutation(order))


def swaps_of(order: Sequence[int]) -> list[Swap]:
    """The tree of an order that is known to be sound."""
    nodes = len(order) + 2
    before, after = list(range(-1, nodes - 1)), list(range(1, nodes + 1))
    height = [0] * nodes  # of the span that starts at each node
    swaps = []
    for repeater in order:
        left, right = before[repeater], after[repeater]
        rank = max(height[left], height[repeater])
        after[left], before[right], height[left] = right, left, rank + 1
        swaps.append(Swap(repeater, left, right, rank))
    return swaps


def balanced_order(links: int) -> list[int]:
    """The paper's balanced tree: every other waiting repeater, level by level."""
    waiting = list(range(1, whole("links", links, 1)))
    order: list[int] = []
    while waiting:
        order += waiting[::2]
        waiting = waiting[1::2]
    return order
