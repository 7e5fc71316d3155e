"""The undominated distributions of many spans at once, in two stores with one interface.

X dominates Y where every partial sum of P(X ≥ k) is at least Y's. Entries are numbered as they are kept.
"""

from typing import Protocol

import numpy as np

from voraswap_engine.orders.joins import Indices
from voraswap_engine.slots.distribution import Array, Distribution, dominates, thinning
from voraswap_engine.slots.normal import Normal
from voraswap_engine.slots.scoring import Pairs, Scorer, swap_work

TOLERANCE = 1e-12
"""A partial sum within this share of another counts as equal, or rounding error would keep twins apart."""

_WIDEST_TABLE = 448
_TAIL = 1e-15
_SMALL = 1e-250  # anything less is dropped before it becomes a subnormal float, which is many times slower


class Fronts(Protocol):
    """In `grow` and `scores`, candidate i swaps entries left[i] and right[i] at repeater[i]."""

    least_work: float
    """Seconds' worth of work that a useful join costs at the least, on average."""

    def grow(self, left: Indices, right: Indices, repeater: Indices, span: Indices) -> tuple[Indices, Array]:
        """Keep the undominated candidates of each span, which come sorted. Returns them, and their means."""

    def scores(self, left: Indices, right: Indices, repeater: Indices) -> Array:
        """The candidates' means alone."""

    def batch(self) -> int:
        """How many candidates to give at once."""

    def counts(self) -> int:
        """How many floats the entries hold."""


def fronts_for(scorer: Scorer, links: list[Pairs], link_index: Indices) -> Fronts:
    """The store for these first entries, of which link_index says the link."""
    ceilings = [0] * scorer.chain.links
    for pairs, index in zip(links, link_index.tolist(), strict=True):
        ceilings[index] = max(ceilings[index], pairs.ceiling)
    # Every longer span yields at most what its first two links both do, so no count beyond that matters.
    width = max(map(min, ceilings, ceilings[1:]))
    return Table(scorer, links, max(width, 1)) if width <= _WIDEST_TABLE else Windows(scorer, links)


class Table:
    """Survival functions as the rows of one matrix, so that a whole batch swaps in a few array operations."""

    least_work = 1e-7

    def __init__(self, scorer: Scorer, links: list[Pairs], width: int) -> None:
        self._scorer = scorer
        self._rows = np.zeros((4 * len(links), width))
        self._widths = np.zeros(4 * len(links), np.intp)
        self._size = len(links)
        for index, pairs in enumerate(links):
            whole = (
                pairs.beside(Distribution(width, self._rows[0, :0]), _TAIL)
                if isinstance(pairs, Normal)
                else pairs
            )
            top = self._widths[index] = min(whole.ceiling, width)
            self._rows[index, :top] = whole.between(0, top)
        self._chances = sorted(set(scorer.chain.swap_success))
        self._chance = np.array([0.0, *scorer.chain.swap_success])
        self._summing = _upper_ones(width)

    def batch(self) -> int:
        return 100_000 // len(self._summing)  # a batch then stays in the processor's cache

    def counts(self) -> int:
        return self._rows.size

    def scores(self, left: Indices, right: Indices, repeater: Indices) -> Array:
        minimum = self._minimum(left, right)
        self._scorer.work += 3e-9 * minimum.size
        means: Array = minimum.sum(axis=1) * self._chance[repeater]
        return means

    def grow(self, left: Indices, right: Indices, repeater: Indices, span: Indices) -> tuple[Indices, Array]:
        survival = self._thinned(self._minimum(left, right), repeater)
        width = survival.shape[1]
        sums = survival @ self._summing[:width, :width]
        kept = _undominated(sums, span)
        self._append(survival[kept])
        self._scorer.work += 6e-5 + len(span) * (1e-7 + 4e-9 * width + 8e-11 * width**2)
        return kept, sums[kept, -1]

    def _minimum(self, left: Indices, right: Indices) -> Array:
        width = max(int(np.minimum(self._widths[left], self._widths[right]).max()), 1)
        product: Array = self._rows[left, :width]
        product *= self._rows[right, :width]
        return product

    def _thinned(self, minimum: Array, repeater: Indices) -> Array:
        width = minimum.shape[1]
        if len(self._chances) == 1:
            return minimum @ thinning(self._chances[0], width)
        chance = self._chance[repeater]
        order = chance.argsort(kind="stable")
        rows, start = minimum[order], 0
        for value, stop in zip(
            self._chances, chance[order].searchsorted(self._chances, "right").tolist(), strict=True
        ):
            if stop > start:
                rows[start:stop] = rows[start:stop] @ thinning(value, width)
                self._scorer.work += 3e-6
            start = stop
        minimum[order] = rows
        return minimum

    def _append(self, rows: Array) -> None:
        start, self._size = self._size, self._size + len(rows)
        if self._size > len(self._rows):
            more = self._size * 3 // 2 - len(self._rows)
            self._rows = np.concatenate([self._rows, np.zeros((more, self._rows.shape[1]))])
            self._widths = np.concatenate([self._widths, np.zeros(more, np.intp)])
        matters = rows > np.maximum(rows[:, :1] * _TAIL, _SMALL)
        np.multiply(rows, matters, out=self._rows[start : self._size, : rows.shape[1]])
        self._widths[start : self._size] = matters.sum(axis=1)


_ONES = np.triu(np.ones((_WIDEST_TABLE, _WIDEST_TABLE)))


def _upper_ones(width: int) -> Array:
    """A product with this gives partial sums, several times faster than cumsum does."""
    return _ONES[:width, :width]


def _undominated(sums: Array, span: Indices) -> Indices:
    """Round by round, keep each span's highest mean, and drop whatever it dominates."""
    alive = np.arange(len(span))
    kept = []
    while len(alive):
        is_first = np.empty(len(span), bool)
        is_first[0] = True
        np.not_equal(span[1:], span[:-1], out=is_first[1:])
        starts = is_first.nonzero()[0]
        if len(starts) == len(span):
            kept.append(alive)
            break
        group, means = is_first.cumsum() - 1, sums[:, -1]
        tops = (means == np.maximum.reduceat(means, starts)[group]).nonzero()[0]
        leaders = tops[tops.searchsorted(starts)]
        kept.append(alive[leaders])
        beyond = (sums > (sums[leaders] * (1 + TOLERANCE))[group]).any(axis=1).nonzero()[0]
        alive, sums, span = alive[beyond], sums[beyond], span[beyond]
    return kept[0] if len(kept) == 1 else np.sort(np.concatenate(kept))


class Windows:
    """Distributions one by one, each over its own window, for counts too large to share a table."""

    least_work = 2e-5

    def __init__(self, scorer: Scorer, links: list[Pairs]) -> None:
        self._scorer = scorer
        self._entries = list(links)
        self._counts = 0

    def batch(self) -> int:
        return 1

    def counts(self) -> int:
        return self._counts

    def scores(self, left: Indices, right: Indices, repeater: Indices) -> Array:
        entries = self._entries
        candidates = zip(left.tolist(), right.tolist(), repeater.tolist(), strict=True)
        return np.array([self._scorer.swap_score(entries[a], entries[b], at) for a, b, at in candidates])

    def grow(self, left: Indices, right: Indices, repeater: Indices, span: Indices) -> tuple[Indices, Array]:
        means = self.scores(left, right, repeater)
        fronts: dict[int, list[Pairs]] = {}
        kept: dict[int, Pairs] = {}
        for index in np.argsort(-means, kind="stable").tolist():
            front = fronts.setdefault(int(span[index]), [])
            # No partial sum passes the mean, so a count that is surely above it dominates unseen.
            if front and (isinstance(front[0], Normal) or front[0].floor >= means[index]):
                continue
            self._scorer.forget_if_full()
            pairs = self._scorer.swap(
                self._entries[left[index]], self._entries[right[index]], int(repeater[index])
            )
            if not any(self._beats(other, pairs) for other in front):
                front.append(pairs)
                kept[index] = pairs
                self._counts += 0 if isinstance(pairs, Normal) else len(pairs.survival)
        indices = np.array(sorted(kept), np.intp)
        self._entries += [kept[index] for index in sorted(kept)]
        self._scorer.work += 6e-5
        return indices, means[indices]

    def _beats(self, better: Pairs, other: Pairs) -> bool:
        """The normal method has only means to go by, which is why it proves nothing."""
        if isinstance(better, Normal) or isinstance(other, Normal):
            return True
        self._scorer.work += 3 * swap_work(0) + 2e-8 * len(other.survival)
        return dominates(better, other, TOLERANCE)
