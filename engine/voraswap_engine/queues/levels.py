"""The counts of held memories at which a span's flow is known: each of the first few, and then ever fewer."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from voraswap_engine.orders.joins import Indices
from voraswap_engine.slots.distribution import Array

UNLIMITED = 0
"""Stands for the memories of an end that measures at once. Its one level is that none is held."""

_EACH_UP_TO = 12
_GROWTH = 1.25


@lru_cache(maxsize=512)
def levels(memories: int) -> Array:
    """From 0 up to, but without, all the memories. A million of them have about sixty levels."""
    counts = [0]
    while (more := counts[-1] + 1 if counts[-1] < _EACH_UP_TO else int(counts[-1] * _GROWTH)) < memories:
        counts.append(more)
    return np.array(counts, float)


class Queue(NamedTuple):
    """The lengths that a queue of a span's pairs can have, and how to read its arrivals off the span's flow.

    While n pairs wait, they hold n more memories of the span's outer link, and n of its inner link.
    """

    lengths: Array
    """The queue's length after each step up from 0."""
    steps: Array
    log_steps: Array
    lower: Indices
    """By outer memories held elsewhere and by the queue's length: the flat index in the flow's table."""
    between: tuple[Array, Indices, Array]
    """The weight of that entry, and the index and weight of the next, for a count between two levels."""

    def arrivals(self, flow: Array) -> Array:
        """From flow[outer held, inner held] to arrivals[outer held elsewhere, pairs waiting]."""
        lower_weight, upper, upper_weight = self.between
        arrivals: Array = flow.take(self.lower) * lower_weight
        if upper.size:
            arrivals += flow.take(upper) * upper_weight
        return arrivals


@lru_cache(maxsize=512)  # 60 MB at the very most, and under 1 MB at a dozen memories
def queue_of(outer: int, inner: int) -> Queue:
    if outer == UNLIMITED:
        bounded = queue_of(inner, inner)
        columns = np.arange(len(bounded.lengths))[None]
        weights = np.ones(columns.shape)
        return bounded._replace(lower=columns, between=(weights, columns[:0], weights))
    waiting, rows, width = levels(min(outer, inner)), levels(outer), len(levels(inner))
    lengths = np.append(waiting[1:], min(outer, inner))
    places = np.interp(rows[:, None] + waiting, np.append(rows, outer), np.arange(len(rows) + 1))
    lower = places.astype(np.intp)
    part = places - lower

    def entry(row: Indices, weight: Array) -> tuple[Indices, Array]:
        # With every outer memory held nothing flows, so the table has no row for that.
        return np.minimum(row, len(rows) - 1) * width + np.arange(len(waiting)), weight * (row < len(rows))

    (first, first_weight), (second, second_weight) = entry(lower, 1 - part), entry(lower + 1, part)
    steps = lengths - waiting
    return Queue(
        lengths,
        steps,
        np.log(steps),
        first,
        (first_weight, second if part.any() else second[:0], second_weight),
    )
