"""A span is a stretch of chain with the stream of pairs between its two ends. A swap joins two of them."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp
from typing import NamedTuple

import numpy as np

from voraswap_engine.queues.ages import AgeGrid
from voraswap_engine.queues.levels import Queue, levels, queue_of
from voraswap_engine.queues.purification import Purifier, State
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


class Repeater(NamedTuple):
    """What a swap needs to know of its place in the tree."""

    swap_success: float
    flights_s: tuple[float, float]
    """Of a herald to the left end of the joined span, and to its right end."""
    onward_s: float
    """Of the herald that the next swap waits for."""
    kept: Array
    """What the swap and that flight leave of each row of the ages."""


@dataclass(slots=True, eq=False)
class Span:
    memories: tuple[int, int]
    """Those of its first link and of its last."""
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


def link_span(memories: int, pairs_per_s: float, flight_s: float, state: State, grid: AgeGrid) -> Span | None:
    """Each free memory makes `pairs_per_s`. None stands for a span that yields nothing."""
    if pairs_per_s < NOTHING:
        return None
    held = levels(memories)
    ages = unaged(state, grid)
    return Span(
        (memories, memories), (memories - np.maximum(held[:, None], held)) * pairs_per_s, flight_s, ages
    )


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
    sides: tuple[Side, Side], fresh: tuple[Array, Array], sides_waits: tuple[Wait, Wait], grid: AgeGrid
) -> Array:
    """The ages of the pairs at their swap. One of the two has waited, and the older sets the age."""
    least_age_s = max(side.span.least_age_s for side in sides)
    cumulators = [grid.cumulator(least_age_s - side.span.least_age_s) for side in sides]
    haste = exp(_EVEN_PARTNERS_HASTEN * (sides[1].span.regularity - sides[0].span.regularity))
    waited = [
        waits(wait.line, wait.partners, hastened * (1 + _FRESHEST_FIRST), grid) * side.decay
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
    both = tuple(Wait(line, float(other.arrivals[0]), line.matches) for line, other in (lines, lines[::-1]))
    ages = joined_ages((left, right), (left.fresh, right.fresh), (both[0], both[1]), grid) * repeater.kept
    expired = [max(line.arrived - line.matches, 0.0) / rate for line in lines]
    used = 1 / (1 + (expired[0] + expired[1]) / 2)
    slower = np.minimum(left.arrivals[:, :1], right.arrivals[:, 0])
    regular = (left.span.regularity + right.span.regularity) / 2
    # Evenness saves the matches that a full queue would lose, but not those that a cut-off does.
    matches += (slower - matches) * (1 - exp(-_EVEN_STREAMS_MATCH * regular)) * used**1.5
    # Waiting for both sides evens a stream out. Failed swaps and expired pairs make it random again.
    regularity = _SWAPPED_REGULARITY * q**2 * used
    delay_s = (q * repeater.onward_s + (1 - q) * sum(repeater.flights_s) / 2) * _HERALDS_IN_THE_WAY
    flow = _with_heralds(matches, delay_s, left.outer, right.outer) * q
    least_age_s = max(left.span.least_age_s, right.span.least_age_s) + repeater.onward_s
    return Span(
        (left.outer, right.outer),
        flow,
        least_age_s,
        ages,
        regularity,
        (left, right, repeater),
        None,
        left.span.y_over_x * right.span.y_over_x,
    )


def _with_heralds(matches: Array, delay_s: float, first: int, last: int) -> Array:
    """The outer memories stay held for `delay_s` after each match, so f·delay fewer are free.

    To first order that gives f / (1 + delay × f′), where f′ is what one more memory at each end brings.
    """
    slope = matches.copy()
    slope[:-1, :-1] -= matches[1:, 1:]
    if matches.shape != (first, last):
        slope /= np.maximum(queue_of(first, first).steps[:, None], queue_of(last, last).steps)
    slowed: Array = matches / (1 + delay_s * np.maximum(slope, 0.0))
    return slowed
