"""The ages of a chain's pairs, once each span is slowed to the pace of the swaps above it.

The pass up the tree gives each span the ages that it would have if its pairs were taken at once. But a fast
span spends most of its time blocked, and the pairs inside it age meanwhile. So a second pass goes down the
tree to find how many memories are held above each span, and a third goes up again for the ages.
"""

from functools import lru_cache

import numpy as np

from voraswap_engine.orders.joins import Indices
from voraswap_engine.queues.ages import AgeGrid
from voraswap_engine.queues.levels import UNLIMITED, levels, queue_of
from voraswap_engine.queues.spans import Side, Span, Wait, joined_ages, meet, unaged
from voraswap_engine.queues.waiting import NOTHING, Line
from voraswap_engine.slots.distribution import Array


def throttled_ages(whole: Span, grid: AgeGrid) -> dict[Span, Array]:
    """The ages of every span of a tree."""
    ages: dict[Span, Array] = {}
    waits_of: dict[Span, tuple[Wait, Wait]] = {}
    none_held = np.outer(*(np.eye(1, len(levels(count)) + 1) for count in whole.memories))
    waiting = [(whole, none_held)]
    while waiting:
        span, held = waiting.pop()
        if span.made_of is None:
            ages[span] = _purified_ages(span, held, grid) if span.purifier else span.ages
            continue
        left, right, _ = span.made_of
        waits = waits_of[span] = _wait(left, right, held), _wait(right, left, held.T)
        below = [
            _held_below(side, outer, wait.line) if side.span.made_of or side.span.purifier else held
            for side, outer, wait in zip(
                (left, right), (held.sum(axis=1), held.sum(axis=0)), waits, strict=True
            )
        ]
        waiting += [(left.span, below[0]), (right.span, below[1].T)]
    for span, waits in reversed(waits_of.items()):
        assert span.made_of is not None
        left, right, repeater = span.made_of
        fresh = _in_time(left, ages[left.span]), _in_time(right, ages[right.span])
        ages[span] = joined_ages((left, right), fresh, waits, span.pace, grid) * repeater.kept
    return ages


def _purified_ages(link: Span, held: Array, grid: AgeGrid) -> Array:
    assert link.purifier is not None
    made = float((held[:-1, :-1] * link.flow).sum() / held.sum())
    slowed = max(float(link.flow[0, 0]) / max(made, NOTHING), 1.0)
    return unaged(link.purifier.stream(np.zeros(1), slowed)[1], grid)


def _wait(own: Side, other: Side, held: Array) -> Wait:
    """One side's queue, with both sides' mean arrivals over the time in which it has a memory free.

    `held` is the chance of each level of held memories on the two outer links, with a last for all of them.
    """
    free = held[:-1] + 1e-12
    time = float(free.sum())
    arrivals, partners = free.sum(axis=1) @ own.arrivals / time, free.sum(axis=0)[:-1] @ other.arrivals / time
    line = meet(own, other, arrivals[None], partners[None], (own.life_s, other.life_s))[1][0]
    return Wait(line, float(partners[0]), line.matches * time)


def _held_below(side: Side, outer: Array, line: Line) -> Array:
    """What is held of a side's own outer and inner link: by pairs further up, and by those in its queue."""
    queued = np.append(1 - line.chances[1:].sum(), line.chances[1:])
    joint = outer[:, None] * queued
    joint[-1] = 0
    joint[-1, 0] = outer[-1]
    places, size = _placing(side.outer, side.inner)
    return np.bincount(places, joint.ravel(), size).reshape(len(outer), -1).astype(float)


@lru_cache(maxsize=64)
def _placing(outer: int, inner: int) -> tuple[Indices, int]:
    """For each (outer held above, pairs queued): its flat place among (outer held, inner held)."""
    rows, columns = (
        np.append(levels(outer), np.inf if outer == UNLIMITED else outer),
        np.append(levels(inner), inner),
    )
    lengths = np.append(0, queue_of(outer, inner).lengths)
    row = _nearest((rows[:, None] + lengths).ravel(), rows)
    column = _nearest(np.tile(lengths, len(rows)), columns)
    return row * len(columns) + column, len(rows) * len(columns)


def _nearest(counts: Array, known: Array) -> Indices:
    """Only all the memories count as the last level, as nothing flows there."""
    places = np.rint(np.interp(counts, known[:-1], np.arange(len(known) - 1))).astype(np.intp)
    return np.where(counts >= known[-1], len(known) - 1, places)


def _in_time(side: Side, ages: Array) -> Array:
    fresh: Array = ages * side.young
    total = fresh[0].sum()
    return fresh / total if total > NOTHING else side.fresh
