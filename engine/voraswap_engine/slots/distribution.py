"""The number of pairs that a span yields in a slot, and the exact swap.

A distribution is held as P(X ≥ k), and only for the k where that is neither 1 nor negligible. In this form a
swap only multiplies and adds positive numbers, so a score of 10⁻³⁰ has as many right digits as one of 10.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import binom

Array = NDArray[np.float64]

NEGLIGIBLE = 1e-16
"""The share of P(X ≥ 1) below which the exact method drops a tail: it could not change a float."""

_CERTAIN = 1 - 1e-12  # as close to 1 as a long sum is sure to come
_BLOCK = 128  # the side of the largest thinning matrix; wider distributions go through it in blocks
_COUNTS = np.arange(_BLOCK + 1)
_FAILURES = np.maximum(_COUNTS[:, None] - _COUNTS, 0)
_RECIPROCALS = 1 / np.maximum(np.arange(4 * _BLOCK), 1)
_PASCAL = np.tril(binom(_COUNTS[:, None], _COUNTS))


class Distribution:
    """A count that is surely `floor` or more, with `survival[i]` = P(X ≥ floor + 1 + i)."""

    __slots__ = ("floor", "survival")

    def __init__(self, floor: int, survival: Array) -> None:
        self.floor = floor
        self.survival = survival

    @property
    def ceiling(self) -> int:
        """The highest count that has any mass."""
        return self.floor + len(self.survival)

    def between(self, floor: int, ceiling: int) -> Array:
        """P(X ≥ k) for floor < k ≤ ceiling, where neither bound is above this distribution's own."""
        if floor == self.floor:
            return self.survival[: ceiling - floor]
        window = np.ones(ceiling - floor)
        if ceiling > self.floor:
            window[self.floor - floor :] = self.survival[: ceiling - self.floor]
        return window


def reach(variance: float) -> float:
    """How far from its mean a sum of trials has mass above NEGLIGIBLE, by Bernstein's inequality."""
    return 12.3 + math.sqrt(152 + 74 * variance)


def binomial(capacity: float, success: float, epsilon: float) -> Distribution:
    """Binomial(⌊c⌋, p) + Bernoulli((c − ⌊c⌋)·p), less a tail of `epsilon`."""
    trials = int(capacity)
    extra = (capacity - trials) * success
    floor, mass = _binomial_mass(trials, success)
    at_least = np.add.accumulate(mass[::-1])[::-1]
    if extra:
        survival = mass * extra
        survival[:-1] += at_least[1:]
    else:
        survival = at_least[1:]
    return _trimmed(floor, survival / at_least[0], epsilon)


def mean_of_minimum(left: Distribution, right: Distribution) -> float:
    """E[min(L, R)] = Σ P(L ≥ k)·P(R ≥ k)."""
    floor, first, second = _aligned(left, right)
    return floor + float(first.dot(second))


def swap(left: Distribution, right: Distribution, swap_success: float, epsilon: float) -> Distribution:
    """Binomial(M, q) for M = min(L, R), less a tail of `epsilon`.

    The j-th success comes at swap m with probability q·Binomial(j − 1; m − 1, q), so
    P(X ≥ j) = Σ P(M ≥ m)·q·Binomial(j − 1; m − 1, q): one matrix product.
    """
    floor, first, second = _aligned(left, right)
    survival = _thinned(first * second, swap_success)
    if floor:
        # The swaps that surely happen add a binomial of their own.
        floor, mass = _binomial_mass(floor, swap_success)
        mass /= mass.sum()
        survival = np.convolve(survival, mass) if len(survival) else np.zeros(len(mass))
        survival[: len(mass) - 1] += np.add.accumulate(mass[:0:-1])[::-1]
    return _trimmed(floor, survival, epsilon)


def dominates(first: Distribution, second: Distribution, tolerance: float) -> bool:
    """Whether E[min(first, k)] ≥ E[min(second, k)] for every k, to within the share `tolerance`."""
    floor, ours, theirs = _aligned(first, second)
    sums = floor + np.add.accumulate(ours)
    if np.any(floor + np.add.accumulate(theirs) > sums * (1 + tolerance)):
        return False
    # Beyond the lower ceiling one side has stopped growing, so only the means remain to be compared.
    return bool(
        second.floor + second.survival.sum() <= (first.floor + first.survival.sum()) * (1 + tolerance)
    )


def thinning(swap_success: float, width: int) -> Array:
    """The matrix that takes a survival function of this width, with floor 0, to that of its thinning."""
    if width <= _BLOCK:
        return _thinning(swap_success, _BLOCK // 4 if width <= _BLOCK // 4 else _BLOCK)[:width, :width]
    return _wide_thinning(swap_success, -(-width // 64) * 64)[:width, :width]


def _aligned(left: Distribution, right: Distribution) -> tuple[int, Array, Array]:
    """The floor of min(L, R), and both survival functions over its window."""
    if left.floor == right.floor:
        width = min(len(left.survival), len(right.survival))
        return left.floor, left.survival[:width], right.survival[:width]
    floor, ceiling = min(left.floor, right.floor), min(left.ceiling, right.ceiling)
    return floor, left.between(floor, ceiling), right.between(floor, ceiling)


def _binomial_mass(trials: int, success: float) -> tuple[int, Array]:
    """The lowest count with mass, and figures in proportion to P(X = k) from there on.

    They come from the ratios of neighbouring terms, which stay accurate at 10⁹ trials; factorials do not.
    """
    if success == 1 or success == 0 or trials == 0:
        return (trials if success == 1 else 0), np.ones(1)
    mean = trials * success
    spread = reach(mean * (1 - success))
    floor, ceiling = int(mean - spread), min(int(mean + spread) + 1, trials)
    if floor < _BLOCK // 4:
        floor = 0  # small distributions swap fastest when they all start at 0
    if floor == 0 and success <= 0.5:
        # The mean is at most some 150 here, so plain products cannot overflow, and they take half the time.
        odds = success / (1 - success)
        mass = _RECIPROCALS[: ceiling + 1] * ((trials + 1) * odds)
        mass -= odds
        mass[0] = 1
        return 0, np.multiply.accumulate(mass)
    steps = np.arange(ceiling - floor, dtype=np.float64)
    logs = np.zeros(len(steps) + 1)
    ratios = np.log((float(trials - floor) - steps) / (steps + float(floor + 1)))
    ratios += math.log(success) - math.log1p(-success)
    np.add.accumulate(ratios, out=logs[1:])
    logs -= logs[min(max(round(mean) - floor, 0), len(steps))]
    return floor, np.exp(logs)


def _trimmed(floor: int, survival: Array, epsilon: float) -> Distribution:
    """Cut the tail where it has no more than `epsilon` of P(X ≥ 1), and raise the floor of a wide window."""
    if len(survival):
        least = epsilon if floor else epsilon * survival.item(0)
        if survival.item(-1) <= least:
            survival = survival[: len(survival) - survival[::-1].searchsorted(least, "right")]
    if len(survival) > _BLOCK:
        certain = int(np.count_nonzero(survival > _CERTAIN))
        floor, survival = floor + certain, survival[certain:]
    return Distribution(floor, survival)


def _thinned(survival: Array, swap_success: float) -> Array:
    """The survival function of Binomial(M, q), from that of an M with floor 0."""
    width = len(survival)
    if width <= _BLOCK:
        return survival @ thinning(swap_success, width)
    if swap_success == 0:
        return survival[:0]
    # Horner's rule over blocks: each lies _BLOCK swaps beyond the last, which is one more convolution.
    matrix = _thinning(swap_success, _BLOCK)
    blocks = np.concatenate([survival, np.zeros(-width % _BLOCK)]).reshape(-1, _BLOCK) @ matrix[:-1, :-1]
    stride = matrix[-1] / swap_success
    total: Array = blocks[-1]
    for block in blocks[-2::-1]:
        total = np.convolve(total, stride)
        total[:_BLOCK] += block
        # Left in, the far tail would sink into subnormal floats, which are many times slower.
        total = total[: max(np.count_nonzero(total > total[0] * NEGLIGIBLE**2), 1)]
    return total


@lru_cache(maxsize=128)  # 17 MB at most
def _thinning(swap_success: float, size: int) -> Array:
    """The matrix of q·Binomial(j; m, q), for m and j from 0 to `size`."""
    side = size + 1
    failed = (1 - swap_success) ** _COUNTS[:side]
    matrix: Array = _PASCAL[:side, :side] * failed[_FAILURES[:side, :side]]
    matrix *= swap_success ** (_COUNTS[:side] + 1)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=24)  # 40 MB at most, up to a side of 448
def _wide_thinning(swap_success: float, side: int) -> Array:
    """The same beyond _BLOCK, row by row: there the powers would underflow."""
    matrix = np.zeros((side, side))
    matrix[0, 0] = swap_success
    step = np.array([1 - swap_success, swap_success])
    for row in range(1, side):
        matrix[row, : row + 1] = np.convolve(matrix[row - 1, :row], step)
    matrix[matrix < swap_success * NEGLIGIBLE**2] = 0
    matrix.flags.writeable = False
    return matrix
