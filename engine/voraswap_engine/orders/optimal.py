"""The best order and allocation, by a programme over spans. docs/how-it-works/optimality.md has the proof."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from voraswap_engine.orders.fronts import Fronts, fronts_for
from voraswap_engine.orders.joins import Indices, Joins, Level, Splits, count_joins, joins_of, ranges
from voraswap_engine.orders.limits import Candidate
from voraswap_engine.slots.distribution import Array
from voraswap_engine.slots.scoring import Scorer
from voraswap_engine.trees import Swap

_MOST_JOINS = 100_000_000
_MOST_SPLITS = 2100  # whose square sizes five arrays
_MOST_HELD = 3_000_000  # candidates of one portion
_MOST_COUNTS = 10_000_000  # floats in the fronts
_SLACK = 1 - 1e-9  # so that rounding error cannot prune the best plan

# Seconds' worth of work.
_JOIN = 5e-8
_LENGTH = 6e-5
_SAMPLE = 0.2  # after which the rest of a search is projected
_HOPELESS = 3  # budgets, in that projection


def fits(counts: list[int], tree: tuple[Swap, ...] | None, work: float) -> bool:
    """Whether a search with so many splits at each node is worth starting, with this much work left."""
    joins = count_joins(counts, tree)
    least_work = 2 * (joins * _JOIN + len(counts) * _LENGTH)
    return joins <= _MOST_JOINS and sum(counts) <= _MOST_SPLITS and least_work <= work


def search(
    scorer: Scorer, splits: Splits, tree: tuple[Swap, ...] | None, floor: Candidate, budget: float
) -> tuple[Candidate, bool]:
    """The best plan with these splits, or `floor` if none beats it, and whether the search finished."""
    try:
        found = _Programme(scorer, joins_of(splits, tree), budget).best_above(floor.score)
    except _TooMuchError:
        return floor, False
    return (found if found and found.beats(floor) else floor), True


class _TooMuchError(Exception):
    """The search has run out of work or of room."""


class _Candidates(NamedTuple):
    """Pairs of entries, the repeater that swaps each pair, and the span that it makes. Sorted by span."""

    left: Indices
    right: Indices
    repeater: Indices
    span: Indices


class _Programme:
    def __init__(self, scorer: Scorer, joins: Joins, budget: float) -> None:
        self._scorer = scorer
        self._joins = joins
        self._budget = budget
        self._splits = splits = len(joins.splits)
        chain = scorer.chain
        # By the number of a join's left span, which ends at the repeater that joins.
        self._chance = np.tile(np.array([0.0, *chain.swap_success, 0.0])[joins.node], splits)
        rates = np.array(chain.capacity) * chain.success
        self._link_means = rates[joins.link_index] * joins.link_memories
        self._most = np.zeros(splits**2)
        self._needed = np.full(splits**2, np.inf)
        # A span's front is the entries from its first up to its last.
        self._first = np.zeros(splits**2, np.intp)
        self._last = np.zeros(splits**2, np.intp)
        self._means: Array = np.zeros(0)
        self._links: list[tuple[int, int]] = []
        """For each of the first entries: its link and that link's memories."""
        self._made_of: list[Indices] = [np.zeros((3, 0), np.intp)]
        """For each later entry: the two entries that were swapped, and the repeater."""

    def best_above(self, floor: float) -> Candidate | None:
        useful = self._bound(floor)
        if not useful:
            return None
        fronts = self._start()
        self._check(self._scorer.work + useful * fronts.least_work <= self._budget)
        *shorter, whole_chain = self._joins.lengths
        work_before, done = self._scorer.work, 0
        for length in shorter:
            for level in self._useful(length):
                self._grow(fronts, self._candidates(level))
                spent, done = self._scorer.work - work_before, done + len(level.whole)
                # Give up early on a search that is on course to overrun by far.
                self._check(spent < _SAMPLE or spent * useful / done < _HOPELESS * self._budget)
        best, last = 0.0, None
        for level in self._useful(whole_chain):
            left, right, repeater, span = self._candidates(level)
            for start in range(0, len(span), fronts.batch()):
                self._check(fronts.counts() <= _MOST_COUNTS)
                batch = slice(start, start + fronts.batch())
                scores = fronts.scores(left[batch], right[batch], repeater[batch])
                if (top := float(scores.max())) > best:
                    at = start + int(scores.argmax())
                    best, last = top, [int(left[at]), int(right[at]), int(repeater[at])]
        return self._plan(last, best) if last else None

    def _check(self, has_room: bool) -> None:
        if self._scorer.work > self._budget or not has_room:
            raise _TooMuchError

    def _bound(self, floor: float) -> int:
        """Find the mean that each span needs to reach the floor. Counts the joins that could give it.

        A swap's mean is at most q times the smaller of its inputs' means. Going up, that caps every span's
        mean. Going down from the floor, it says what each must reach.
        """
        joins, chance, most, needed = self._joins, self._chance, self._most, self._needed
        most[joins.links] = self._link_means
        for length in joins.lengths:
            for left, right, whole in joins.of_length(length):
                np.maximum.at(most, whole, chance[left] * np.minimum(most[left], most[right]))
                self._scorer.work += _LENGTH + _JOIN * len(whole)
        needed[self._splits - 1] = max(floor * _SLACK, 5e-324)
        useful = 0
        for length in reversed(joins.lengths):
            for left, right, whole in self._useful(length):
                inputs = needed[whole] / chance[left]
                np.minimum.at(needed, left, inputs)
                np.minimum.at(needed, right, inputs)
                useful += len(whole)
        return useful

    def _useful(self, length: int) -> Iterator[Level]:
        for left, right, whole in self._joins.of_length(length):
            cap = self._chance[left] * np.minimum(self._most[left], self._most[right])
            useful = (cap >= self._needed[whole]).nonzero()[0]
            if len(useful):
                yield Level(left[useful], right[useful], whole[useful])

    def _start(self) -> Fronts:
        """Make the entries of single links. Spans that give a link the same memories share one."""
        joins = self._joins
        useful = (self._link_means >= self._needed[joins.links]).nonzero()[0]
        spans, index, memories = joins.links[useful], joins.link_index[useful], joins.link_memories[useful]
        _, sample, entry = np.unique(
            memories * len(joins.node) + index, return_index=True, return_inverse=True
        )
        self._first[spans], self._last[spans] = entry, entry + 1
        self._means = self._link_means[useful[sample]]
        self._links = list(zip(index[sample].tolist(), memories[sample].tolist(), strict=True))
        links = []
        for link, count in self._links:
            self._check(True)
            links.append(self._scorer.link(link, count))
        return fronts_for(self._scorer, links, index[sample])

    def _candidates(self, level: Level) -> _Candidates:
        """Every pair of entries that these joins can swap, and that could give the mean needed."""
        left, right = self._first[level.left], self._first[level.right]
        across = self._last[level.right] - right
        sizes = (self._last[level.left] - left) * across
        self._check(sizes.sum() <= _MOST_HELD)
        join, step = ranges(sizes * 0, sizes)
        down, along = np.divmod(step, across[join])
        left, right, first, span = left[join] + down, right[join] + along, level.left[join], level.whole[join]
        cap = self._chance[first] * np.minimum(self._means[left], self._means[right])
        useful = (cap >= self._needed[span]).nonzero()[0]
        self._scorer.work += _JOIN * len(join)
        repeater = self._joins.node[first[useful] % self._splits]
        return _Candidates(left[useful], right[useful], repeater, span[useful])

    def _grow(self, fronts: Fronts, candidates: _Candidates) -> None:
        """Make the undominated candidates the fronts of their spans."""
        left, right, repeater, span = candidates
        all_means, size = [self._means], len(self._means)
        for batch in _batches(span, fronts.batch()):
            self._check(fronts.counts() <= _MOST_COUNTS)
            kept, means = fronts.grow(left[batch], right[batch], repeater[batch], span[batch])
            kept = kept + batch.start
            spans = span[kept]
            self._first[spans] = size + spans.searchsorted(spans, "left")
            self._last[spans] = size + spans.searchsorted(spans, "right")
            self._made_of.append(np.array([left[kept], right[kept], repeater[kept]]))
            all_means.append(means)
            size += len(kept)
        self._means = np.concatenate(all_means)

    def _plan(self, last: list[int], score: float) -> Candidate:
        """Follow the last swap's entries back to the links."""
        made_of = np.concatenate(self._made_of, axis=1)
        memories = [0] * self._scorer.chain.links
        order, waiting = [], [last]
        while waiting:
            *inputs, repeater = waiting.pop()
            order.append(repeater)
            for entry in inputs:
                if entry < len(self._links):
                    link, count = self._links[entry]
                    memories[link] = count
                else:
                    waiting.append(made_of[:, entry - len(self._links)].tolist())
        return Candidate(tuple(memories), order[::-1], score)


def _batches(span: Indices, size: int) -> Iterator[slice]:
    """Runs of about `size` candidates that do not cut a span in two."""
    start = 0
    while start < len(span):
        stop = (
            len(span)
            if start + size >= len(span)
            else int(span.searchsorted(span[start + size - 1], "right"))
        )
        yield slice(start, stop)
        start = stop
