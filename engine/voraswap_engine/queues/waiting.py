"""The queue at one repeater. Pairs wait on one side at most, and leave by a match or at the cut-off."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from voraswap_engine.queues.ages import AgeGrid
from voraswap_engine.queues.levels import Queue
from voraswap_engine.slots.distribution import Array

NOTHING = 1e-200
"""A stream of fewer pairs a second counts as none."""

_RARE = 2e-3  # of the likeliest length of a queue: longer ones do not shape the wait


class Line(NamedTuple):
    """One side of a repeater in its steady state."""

    arrivals: Array
    """Pairs per second, by the queue's length from 0."""
    chances: Array
    """That neither side waits, and then that each longer queue stands on this one."""
    matches: float
    """Per second, of the pairs that had to wait on this side."""

    @property
    def arrived(self) -> float:
        """Pairs per second that join this queue."""
        return float(self.chances[:-1] @ self.arrivals)


def log_odds(queue: Queue, arrivals: Array, life_s: float, partners: Array) -> Array:
    """ln P(n pairs wait) / P(none waits), by row of `arrivals`, by entry of `partners`, and by n.

    With arrivals λₖ, partners at the rate μ and a life τ, it is λ₀⋯λₙ₋₁ · P(Poisson(μτ) ≥ n) / μⁿ.
    """
    lengths, partners = queue.lengths, partners[:, None]
    filled = (np.log(arrivals) * queue.steps).cumsum(axis=1) + queue.log_steps
    odds: Array = filled[:, None] + (
        np.log(gammainc(lengths, partners * life_s)) - lengths * np.log(partners)
    )
    return odds


def balance(left: Array, right: Array, on_left: Array, on_right: Array) -> tuple[Array, tuple[Line, Line]]:
    """The matches per second for all rows of both sides' arrivals, and the lines for their first rows."""
    on_right = on_right.transpose(1, 0, 2)
    empty = np.zeros((len(left), len(right), 1))
    odds = np.concatenate([empty, on_left, empty, on_right], axis=2)
    odds -= odds.max(axis=2, keepdims=True)
    np.exp(odds, out=odds)
    split = on_left.shape[2] + 1
    none, left_waits, _, right_waits = np.add.reduceat(odds, [0, 1, split, split + 1], axis=2).transpose(
        2, 0, 1
    )
    total = none + left_waits + right_waits
    by_left, by_right = left_waits * right[:, 0] / total, right_waits * left[:, :1] / total
    chances = odds[0, 0] / total[0, 0]
    lines = (
        Line(left[0], chances[:split], float(by_left[0, 0])),
        Line(right[0], chances[split:], float(by_right[0, 0])),
    )
    return by_left + by_right, lines


def waits(line: Line, partners: float, haste: float, grid: AgeGrid) -> Array:
    """How long a pair would wait in this line if it never grew too old, as masses in proportion.

    The freshest pair goes first, so one that finds n others waits until the queue is back at n. The
    transform of that time is φₙ(s) = μ / (μ + s + λₙ₊₁(1 − φₙ₊₁(s))). It is then divided by `haste`.
    """
    arrivals, found = line.arrivals.tolist(), (line.chances[:-1] * line.arrivals).tolist()
    least = _RARE * max(found)
    top = min(max(n for n, weight in enumerate(found) if weight >= least) + 1, len(found) - 1)
    rates, transforms = grid.rates / haste + partners, np.empty((top + 1, len(grid.rates)))
    transform = transforms[top] = partners / rates
    for n in range(top - 1, -1, -1):
        later = arrivals[n + 1]
        transform = transforms[n] = partners / (rates + later - later * transform)
    return grid.from_transform(np.dot(found[: top + 1], transforms))
