"""Orders, and the trees that they build."""

from collections.abc import Iterable, Iterator, Sequence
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


def rotations(order: Sequence[int]) -> Iterator[list[int]]:
    """The nearest other trees: in each, one repeater waits for the one that waited for it."""
    place = {repeater: index for index, repeater in enumerate(order)}
    for index, swap in enumerate(swaps_of(order)[:-1]):
        parent = min(place[partner] for partner in (swap.left, swap.right) if partner in place)
        yield [*order[:index], *order[index + 1 : parent + 1], swap.repeater, *order[parent + 1 :]]
