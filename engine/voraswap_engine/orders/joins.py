"""The shape of the optimal search: which spans there are, and the ways to join each from two shorter ones.

A node's **split** is how many of its memories face left and right. A **span** is a stretch of the chain with
a split chosen at each end, which is all that the rest of the chain needs to know of its allocation. Splits
are numbered along the chain, and the span from split a to split b has the number a × splits + b.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voraswap_engine.trees import Swap

Indices = NDArray[np.intp]
Splits = tuple[tuple[tuple[int, int], ...], ...]
"""For each node, the splits to choose from."""

_CACHED_JOINS = 20_000
_KEPT_JOINS = 500_000
_PORTION = 100_000


class Level(NamedTuple):
    """Joins that make spans of one length, sorted by that span."""

    left: Indices
    right: Indices
    whole: Indices


class Joins:
    """Without a `tree`, a span may be joined at any of its repeaters."""

    def __init__(self, splits: Splits, tree: tuple[Swap, ...] | None, keep: bool) -> None:
        self.splits = [split for choices in splits for split in choices]
        counts = np.array([len(choices) for choices in splits])
        self._first = np.concatenate([[0], counts.cumsum()])
        self.node = np.repeat(np.arange(len(splits)), counts)
        """The node of each split."""
        starts = np.arange(len(splits) - 1)
        _, begin, end = self._spans(starts, starts + 1)
        self.links = begin * len(self.splits) + end
        """The spans of one link."""
        facing = np.array(self.splits)
        self.link_index = self.node[begin]
        self.link_memories = np.minimum(facing[begin, 1], facing[end, 0])
        self._bounds = list(_bounds(len(splits) - 1, tree))
        self.lengths = range(len(self._bounds))
        """The lengths of span that are joined, shortest first, numbered from 0."""
        self._kept = [list(self._make(*bounds)) for bounds in self._bounds] if keep else None

    def of_length(self, length: int) -> Iterable[Level]:
        """The joins in portions. Where they are many they are made again each time, as they would not fit."""
        return self._make(*self._bounds[length]) if self._kept is None else self._kept[length]

    def _spans(self, starts: Indices, ends: Indices) -> tuple[Indices, Indices, Indices]:
        """Every choice of splits for these stretches: the stretch of each, and its two splits."""
        stretch, begin = ranges(self._first[starts], self._first[starts + 1])
        which, end = ranges(self._first[ends[stretch]], self._first[ends[stretch] + 1])
        return stretch[which], begin[which], end

    def _make(self, starts: Indices, ends: Indices, lowest: Indices, highest: Indices) -> Iterator[Level]:
        stretch, begin, end = self._spans(starts, ends)
        first, stop = self._first[lowest[stretch]], self._first[highest[stretch] + 1]
        spans = max(_PORTION // int((stop - first).max()), 1)
        for start in range(0, len(stretch), spans):
            portion = slice(start, start + spans)
            which, middle = ranges(first[portion], stop[portion])
            row, column = begin[portion][which] * len(self.splits), end[portion][which]
            yield Level(row + middle, middle * len(self.splits) + column, row + column)


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """The numbers of several ranges in a row, after the index of the range that each came from."""
    sizes = stops - starts
    which = np.arange(len(sizes)).repeat(sizes)
    return which, np.arange(len(which)) + (stops - sizes.cumsum())[which]


def _bounds(links: int, tree: Sequence[Swap] | None) -> Iterator[tuple[Indices, Indices, Indices, Indices]]:
    """For each length, shortest first: its stretches' ends, and the first and last repeater to join each."""
    if tree is None:
        for length in range(2, links + 1):
            starts = np.arange(links - length + 1)
            yield starts, starts + length, starts + 1, starts + length - 1
        return
    by_length: dict[int, list[tuple[int, int, int]]] = {}
    for repeater, left, right, _ in tree:
        by_length.setdefault(right - left, []).append((left, right, repeater))
    for length in sorted(by_length):
        starts, ends, repeaters = np.array(sorted(by_length[length])).T
        yield starts, ends, repeaters, repeaters


def count_joins(counts: Sequence[int], tree: Sequence[Swap] | None) -> int:
    """How many joins there are with so many splits at each node, without making them."""
    if tree is not None:
        return sum(counts[swap.left] * counts[swap.repeater] * counts[swap.right] for swap in tree)
    total = sum(counts)
    return sum(
        (upto - count) * count * (total - upto)
        for count, upto in zip(counts, accumulate(counts), strict=True)
    )


_cached = lru_cache(maxsize=64)(Joins)  # 30 MB at most


def joins_of(splits: Splits, tree: tuple[Swap, ...] | None) -> Joins:
    """The joins do not depend on the links' figures, so an agent meets the same ones again and again."""
    count = count_joins([len(choices) for choices in splits], tree)
    return (_cached if count <= _CACHED_JOINS else Joins)(splits, tree, count <= _KEPT_JOINS)
