"""Distributions of a pair's age, as masses on a geometric grid of times.

A time between two points of the grid is split between them so that its mean is kept.
"""

from functools import lru_cache
from math import ceil, log

import numpy as np

from voraswap_engine.slots.distribution import Array

_RATIO = 1.45
_FEWEST_POINTS, _MOST_POINTS = 16, 48


class AgeGrid:
    """The times 0, and about `shortest_s` to beyond `longest_s`. The last stands for all that are too old."""

    def __init__(self, shortest_s: float, longest_s: float) -> None:
        wanted = ceil(log(longest_s / min(shortest_s, longest_s), _RATIO) / 4) * 4 + 4
        points = min(max(wanted, _FEWEST_POINTS), _MOST_POINTS)
        times, self._sums, rates, self._inverse = _tables(points)
        self.shortest_s = longest_s / float(times[-3])
        self.times = times * self.shortest_s
        self.rates = rates / self.shortest_s
        """Where a Laplace transform must be known for `from_transform`."""
        self._edges = np.append(0.0, (self.times[1:] + self.times[:-1]) / 2)
        self._per_width = np.append(1 / np.diff(self._edges), 0.0)
        self._cumulators: dict[float, Array] = {}

    def younger_than(self, seconds: float) -> Array:
        """The share of each point's mass that is under this age, were it spread evenly around the point."""
        shares: Array = (seconds - self._edges) * self._per_width
        np.minimum(shares, 1.0, out=shares)
        return np.maximum(shares, 0.0, out=shares)

    def from_transform(self, transform: Array) -> Array:
        """The masses of a mixture of exponential times, from its Laplace transform at `rates`."""
        return np.maximum(transform @ self._inverse, 0.0)

    def add(self, first: Array, second: Array) -> Array:
        """Row by row, the masses of the sum of two independent times."""
        rows, points = first.shape
        sums: Array = (second[:, None] @ (first @ self._sums).reshape(rows, points, points))[:, 0]
        return sums

    def cumulator(self, earlier_s: float) -> Array:
        """The matrix that takes masses to P(max(time − earlier_s, 0) ≤ t) at each point t."""
        if earlier_s not in self._cumulators:
            steps = np.arange(len(self.times))
            places = np.interp(self.times - earlier_s, self.times, steps)
            self._cumulators[earlier_s] = np.clip(steps + 1 - places[:, None], 0, 1)
        return self._cumulators[earlier_s]


@lru_cache(maxsize=16)  # 4 MB at most
def _tables(points: int) -> tuple[Array, Array, Array, Array]:
    """A grid whose first time is 1, its tensor of sums, and the rates and matrix that invert a transform."""
    times, steps = np.append(0.0, _RATIO ** np.arange(points - 1)), np.arange(points)
    places = np.interp(times[:, None] + times, times, steps)
    sums = np.maximum(1 - abs(places[..., None] - steps), 0).reshape(points, points**2)
    # The inverse is linear, so it is whatever matrix gets every single exponential right.
    rates = 8 / 2.0 ** np.arange(ceil(log(64 * times[-1], 2)))
    exponentials = np.geomspace(1e-3 / times[-1], 1e3, 8 * len(rates))[:, None]
    surviving = np.diff(-np.expm1(-exponentials * times) / exponentials) / np.diff(times)
    masses = -np.diff(surviving, prepend=1.0, append=surviving[:, -1:])
    weights = 1 / masses.sum(axis=1, keepdims=True)
    inverse = np.linalg.lstsq(weights * exponentials / (exponentials + rates), weights * masses, rcond=1e-10)[
        0
    ]
    return times, sums, rates, inverse
