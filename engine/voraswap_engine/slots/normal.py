"""SWAP-N: a count as its mean and variance alone (the paper's Algorithm 3)."""

import math

from voraswap_engine.slots.distribution import Distribution, binomial, reach

_MANY = 1000  # pairs, among which the shape of a distribution's last few no longer counts


class Normal:
    """A count that stands for the binomial with this mean and variance."""

    __slots__ = ("_distribution", "mean", "variance")

    def __init__(self, mean: float, variance: float) -> None:
        self.mean = mean
        self.variance = variance
        self._distribution: Distribution | None = None

    @property
    def ceiling(self) -> int:
        """The highest count that has any mass."""
        return int(self.mean + reach(self.variance)) + 1

    def is_sound(self, sigmas: float) -> bool:
        """Whether the mean is `sigmas` deviations from both 0 and the capacity. The paper asks for three."""
        if self.mean**2 <= sigmas**2 * self.variance or self.mean == 0:
            return False
        return self.mean > _MANY or self.variance > (sigmas * self._success()) ** 2

    def distribution(self, epsilon: float) -> Distribution:
        """The binomial that it stands for."""
        if self._distribution is None:
            success = self._success()
            self._distribution = binomial(self.mean / success, success, epsilon)
        return self._distribution

    def beside(self, other: Distribution, epsilon: float) -> Distribution:
        """As much of that binomial as matters in a swap with `other`, however wide the whole is."""
        if self.mean - reach(self.variance) > other.ceiling:
            return Distribution(other.ceiling, other.survival[:0])
        return self.distribution(epsilon)

    def _success(self) -> float:
        # Rounding can leave a nearly Poisson count with a variance just above its mean.
        return max(1 - self.variance / self.mean, 1e-12) if self.mean else 1.0


def minimum(left: Normal, right: Normal) -> tuple[float, float]:
    """The mean and variance of min(L, R), after Nadarajah and Kotz (2008).

    Moments are taken about the lower mean, as E[Y²] − E[Y]² would lose every digit at large counts.
    """
    low, high = (left, right) if left.mean <= right.mean else (right, left)
    gap, theta = high.mean - low.mean, math.sqrt(low.variance + high.variance)
    if gap >= 10 * theta:
        return low.mean, low.variance
    delta = gap / theta
    crossed = math.erfc(delta / math.sqrt(2)) / 2
    bend = theta * math.exp(-delta * delta / 2) / math.sqrt(2 * math.pi)
    shift = gap * crossed - bend
    square = low.variance * (1 - crossed) + (high.variance + gap * gap) * crossed - gap * bend
    return low.mean + shift, max(square - shift * shift, 0.0)


def swappable(left: Normal, right: Normal, rounding: float) -> tuple[float, float]:
    """The minimum's mean and variance, as those of a binomial with a whole capacity (the paper's N2B).

    The capacity stays fractional where rounding would move it by more than the share `rounding`.
    """
    mean, variance = minimum(left, right)
    if mean > variance and (capacity := mean * mean / (mean - variance)):
        factor = round(capacity) / capacity
        if abs(factor - 1) <= rounding:
            return mean * factor, variance * factor
    return mean, variance


def swap(left: Normal, right: Normal, swap_success: float, rounding: float) -> Normal:
    """Thin that binomial by q: mean q·μ, variance q²·σ² + q·(1 − q)·μ."""
    mean, variance = swappable(left, right, rounding)
    return Normal(swap_success * mean, swap_success * (swap_success * variance + (1 - swap_success) * mean))
