"""A span is a stretch of chain with the stream of pairs between its two ends. A swap joins two of them."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp
from typing import NamedTuple

import numpy as np

from voraswap_engine.queues.ages import AgeGrid
from voraswap_engine.queues.levels import UNLIMITED, Queue, levels, queue_of
from voraswap_engine.queues.purification import Purifier, Source, State
from voraswap_engine.queues.waiting import NOTHING, Line, balance, log_odds, waits
from voraswap_engine.slots.distribution import Array

# The queue's formulas take every stream for a Poisson one, and serve the oldest pair first. These few
# corrections were set against the emulator; docs/how-it-works/forecasts.md says how.
_EVEN_STREAMS_MATCH = 1.85
"""How quickly two streams that come evenly stop missing each other."""
_EVEN_PARTNERS_HASTEN = 1.4
"""How much sooner a partner comes from the more even of two streams."""
_FRESHEST_FIRST = 0.06
"""What serving the freshest pair first takes off a wait."""
_PASSED_OVER, _HALF_PASSED_OVER = 0.92, 10.7
"""The most that it takes off a pair's life, and the arrivals within one life at which it takes half that."""
_HERALDS_IN_THE_WAY = 0.35
"""The share of a herald's flight that is not hidden behind some other wait."""
_SWAPPED_REGULARITY, _PURIFIED_REGULARITY = 0.26, 0.75
"""How evenly pairs come from a swap that wastes none, and from a link that purifies."""
_SLOW_SWAPS_DELAY = 0.5
"""The power to which a wait grows as slow swaps take the rate down."""


class Repeater(NamedTuple):
    """What a swap needs to know of its place in the tree."""

    swap_success: float
    flights_s: tuple[float, float]
    """Of a herald to the left end of the joined span, and to its right end."""
    onward_s: float
    """Of the herald that the next swap waits for."""
    kept: Array
    """What the swap and that flight leave of each row of the ages."""
    swap_s: float = 0.0


@dataclass(slots=True, eq=False)
class Span:
    memories: tuple[int, int]
    """Those of its first link and of its last, at the span's two ends."""
    flow: Array
    """Pairs per second, by how many of those memories are held by pairs that wait at a later swap."""
    least_age_s: float
    """The age of a pair that has waited for nothing but heralds."""
    ages: Array
    """Over the grid of further age: the pairs' masses, and the same weighted by ⟨XX⟩ and by ⟨ZZ⟩."""
    regularity: float = 0.0
    """0 for a Poisson stream, and more for one whose pairs come more evenly."""
    made_of: tuple[Side, Side, Repeater] | None = None
    """None for a link."""
    purifier: Purifier | None = None
    """Only for a link that purifies."""
    y_over_x: float = 1.0
    """Purifying sets ⟨YY⟩ apart from ⟨XX⟩. All else shrinks the two alike."""
    pace: float = 1.0
    """How soon partners come at its last swap, against swaps that take no time."""


@dataclass(slots=True, eq=False)
class Side:
    """A span as the repeater at one of its ends sees it: the pairs that arrive there under its cut-off."""

    span: Span
    outer: int
    """The memories of the link at the span's other end."""
    inner: int
    queue: Queue
    arrivals: Array
    """By outer memories held at a later swap, and by the pairs that wait here."""
    young: Array
    """The share of each age that is under the cut-off."""
    fresh: Array
    """The span's ages, of the pairs that arrive in time."""
    life_s: float
    """The mean time that those have left."""
    decay: Array
    """What a wait leaves of each row of the ages, with both qubits stored."""


class Wait(NamedTuple):
    """How the pairs of one side wait."""

    line: Line
    partners: float
    """Pairs per second from the other side."""
    weight: float
    """In proportion to the swaps in which this side is the one that waited."""


def link_span(memories: int, source: Source, measuring: tuple[bool, bool], grid: AgeGrid) -> Span | None:
    """`measuring` says so of the link's two ends. None stands for a span that yields nothing."""
    if source.pairs_per_s < NOTHING:
        return None
    left, right = (UNLIMITED if measures else memories for measures in measuring)
    flow = (memories - np.maximum(levels(left)[:, None], levels(right))) * source.pairs_per_s
    return Span((left, right), flow, source.flight_s, unaged(source.fresh, grid))


def purified_span(purifier: Purifier, grid: AgeGrid) -> Span | None:
    """Each round needs a memory for its waiting pair, so only the others can hold finished pairs."""
    spare = purifier.memories - purifier.rounds
    if purifier.source.pairs_per_s < 1e-30:
        return None
    rates, state = purifier.stream(levels(spare))
    if rates[0] < 1e-30:
        return None
    least_age_s = (purifier.rounds + 1) * purifier.source.flight_s
    flow, ages = np.minimum(rates[:, None], rates), unaged(state, grid)
    return Span(
        (spare, spare),
        flow,
        least_age_s,
        ages,
        _PURIFIED_REGULARITY,
        None,
        purifier,
        state[1] / (state[0] or 1),
    )


def unaged(state: State, grid: AgeGrid) -> Array:
    ages = np.zeros((3, len(grid.times)))
    ages[:, 0] = 1, state[0], state[2]
    return ages


def side_of(span: Span, on_left: bool, cutoff_s: float, decay: Array, grid: AgeGrid) -> Side | None:
    spare_s = cutoff_s - span.least_age_s
    young = grid.younger_than(spare_s)
    fresh = span.ages * young
    in_time = float(fresh[0].sum())
    if in_time * span.flow[0, 0] < NOTHING:
        return None
    fresh /= in_time
    outer, inner = span.memories if on_left else span.memories[::-1]
    queue = queue_of(outer, inner)
    arrivals = queue.arrivals(span.flow if on_left else span.flow.T) * in_time
    life_s = max(spare_s - float(fresh[0] @ grid.times), spare_s / 4)
    return Side(span, outer, inner, queue, arrivals, young, fresh, life_s, decay)


def _useful_life_s(side: Side) -> float:
    """In a busy queue the older pairs are passed over, though they hold their memories to the end."""
    busy = float(side.arrivals[0, 0]) * side.life_s
    return side.life_s * (1 - _PASSED_OVER * busy / (_HALF_PASSED_OVER + busy))


def meet(
    left: Side, right: Side, from_left: Array, from_right: Array, lives_s: tuple[float, float]
) -> tuple[Array, tuple[Line, Line]]:
    """The matches and the lines of a repeater whose sides have these arrivals."""
    on_left = log_odds(left.queue, from_left, lives_s[0], from_right[:, 0])
    on_right = log_odds(right.queue, from_right, lives_s[1], from_left[:, 0])
    return balance(from_left, from_right, on_left, on_right)


def joined_ages(
    sides: tuple[Side, Side],
    fresh: tuple[Array, Array],
    sides_waits: tuple[Wait, Wait],
    pace: float,
    grid: AgeGrid,
) -> Array:
    """The ages of the pairs at their swap. One of the two has waited, and the older sets the age."""
    least_age_s = max(side.span.least_age_s for side in sides)
    cumulators = [grid.cumulator(least_age_s - side.span.least_age_s) for side in sides]
    haste = exp(_EVEN_PARTNERS_HASTEN * (sides[1].span.regularity - sides[0].span.regularity))
    waited = [
        waits(wait.line, wait.partners, pace * hastened * (1 + _FRESHEST_FIRST), grid) * side.decay
        for side, wait, hastened in zip(sides, sides_waits, (haste, 1 / haste), strict=True)
    ]
    aged = grid.add(np.concatenate(waited), np.concatenate(fresh))
    on_arrival = fresh[0] @ cumulators[0], fresh[1] @ cumulators[1]
    weights, ages = sides_waits[0].weight + sides_waits[1].weight + NOTHING, np.zeros(fresh[0].shape)
    for own in (0, 1):
        served = (aged[3 * own : 3 * own + 3] * sides[own].young) @ cumulators[own]
        total = float(served[0, -1])
        if total < NOTHING:
            served, total = on_arrival[own], 1.0
        ages += served * on_arrival[1 - own] * (sides_waits[own].weight / weights / total)
    ages[:, 1:] -= ages[:, :-1].copy()
    return ages


def swap(left: Side, right: Side, repeater: Repeater, grid: AgeGrid) -> Span | None:
    matches, lines = meet(
        left, right, left.arrivals, right.arrivals, (_useful_life_s(left), _useful_life_s(right))
    )
    rate, q = float(matches[0, 0]), repeater.swap_success
    if rate * q < NOTHING:
        return None
    kept_up = _left_by_slow_swaps(left, right, repeater.swap_s) if repeater.swap_s else None
    pace = 1.0 if kept_up is None else float(kept_up[0, 0]) ** _SLOW_SWAPS_DELAY
    both = tuple(Wait(line, float(other.arrivals[0]), line.matches) for line, other in (lines, lines[::-1]))
    ages = (
        joined_ages((left, right), (left.fresh, right.fresh), (both[0], both[1]), pace, grid) * repeater.kept
    )
    expired = [max(line.arrived - line.matches, 0.0) / rate for line in lines]
    used = 1 / (1 + (expired[0] + expired[1]) / 2)
    slower = np.minimum(left.arrivals[:, :1], right.arrivals[:, 0])
    regular = (left.span.regularity + right.span.regularity) / 2
    # Evenness saves the matches that a full queue would lose, but not those that a cut-off does.
    matches += (slower - matches) * (1 - exp(-_EVEN_STREAMS_MATCH * regular)) * used**1.5
    # Waiting for both sides evens a stream out. Failed swaps and expired pairs make it random again.
    regularity = _SWAPPED_REGULARITY * q**2 * used
    if kept_up is not None:
        matches *= kept_up
    # Only an end that holds a memory waits for a herald.
    awaited_s = [
        s for s, side in zip(repeater.flights_s, (left, right), strict=True) if side.outer != UNLIMITED
    ]
    success_s = min(repeater.onward_s, max(awaited_s, default=0.0))
    delay_s = (q * success_s + (1 - q) * sum(awaited_s) / max(len(awaited_s), 1)) * _HERALDS_IN_THE_WAY
    flow = _with_heralds(matches, delay_s, left.outer, right.outer) * q
    least_age_s = max(left.span.least_age_s, right.span.least_age_s) + repeater.onward_s + repeater.swap_s
    return Span(
        (left.outer, right.outer),
        flow,
        least_age_s,
        ages,
        regularity,
        (left, right, repeater),
        None,
        left.span.y_over_x * right.span.y_over_x,
        pace,
    )


def _left_by_slow_swaps(left: Side, right: Side, swap_s: float) -> Array:
    """The share of the matches that is left when each holds all four memories for `swap_s`.

    As for heralds it is 1 / (1 + swap_s × f′). Here f′ is what each swap under way costs, taken over as
    many as there usually are.
    """
    sides, lives_s = (left, right), (_useful_life_s(left), _useful_life_s(right))
    most = [(float(side.arrivals[0, 0]), float(side.queue.lengths[-1])) for side in sides]
    under_way = max(min(1 / (1 / (rate * swap_s) + 1 / memories) for rate, memories in most), 1.0)
    free = meet(left, right, left.arrivals, right.arrivals, lives_s)[0]
    busy = meet(left, right, _with_fewer(left, under_way), _with_fewer(right, under_way), lives_s)[0]
    return 1 / (1 + swap_s * np.maximum(free - busy, 0.0) / under_way)


def _with_fewer(side: Side, taken: float) -> Array:
    """A side's arrivals while so many of its pairs are in swaps, which hold memories as waiting ones do."""
    lengths = np.append(0.0, side.queue.lengths)
    places = np.interp(lengths[:-1] + taken, lengths, np.arange(len(lengths)))
    weights = np.maximum(1 - abs(places - np.arange(len(places))[:, None]), 0.0)
    # A trickle stands for none, which would have no logarithm.
    fewer: Array = side.arrivals @ weights + 1e-9 * side.arrivals
    return fewer


def _with_heralds(matches: Array, delay_s: float, first: int, last: int) -> Array:
    """The outer memories stay held for `delay_s` after each match, so f·delay fewer are free.

    To first order that gives f / (1 + delay × f′), where f′ is what one more memory at each end brings.
    """
    if UNLIMITED in (first, last):
        return _with_heralds_to_one_end(matches, delay_s, first or last)
    slope = matches.copy()
    slope[:-1, :-1] -= matches[1:, 1:]
    if matches.shape != (first, last):
        slope /= np.maximum(queue_of(first, first).steps[:, None], queue_of(last, last).steps)
    slowed: Array = matches / (1 + delay_s * np.maximum(slope, 0.0))
    return slowed


def _with_heralds_to_one_end(matches: Array, delay_s: float, memories: int) -> Array:
    """The same where the other end measures, so that the table is one row or one column."""
    if memories == UNLIMITED:
        return matches
    slope = -np.diff(matches.ravel(), append=0.0) / queue_of(memories, memories).steps
    slowed: Array = matches / (1 + delay_s * np.maximum(slope, 0.0).reshape(matches.shape))
    return slowed
