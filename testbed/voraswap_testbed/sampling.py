"""The tests that a lab would make of its pairs: both ends measure in one basis, and compare."""

from random import Random

from numpy.random import default_rng

from voraswap_protocol.errors import InputError, quoted


class PairTester:
    """Draws test counts from a random stream of its own, so that testing changes no delivery."""

    def __init__(self, tested_fraction: float, seed: int) -> None:
        if not 0 <= tested_fraction <= 1:
            raise InputError(f"tested_fraction: should be from 0 to 1, not {quoted(tested_fraction)}.")
        self._fraction = tested_fraction
        self._random = default_rng(Random(f"tests {seed}").getrandbits(64))

    def test(self, pairs: int, x: float, z: float) -> dict[str, int]:
        """Telemetry's fields for pairs of these mean correlators. A test errs with chance (1 − ⟨PP⟩)/2."""
        if not self._fraction:
            return {}
        tests = self._draw(pairs, self._fraction)
        tests_x = self._draw(tests, 0.5)
        tests_z = tests - tests_x
        return {
            "tests_x": tests_x,
            "errors_x": self._draw(tests_x, (1 - x) / 2),
            "tests_z": tests_z,
            "errors_z": self._draw(tests_z, (1 - z) / 2),
        }

    def _draw(self, trials: int, chance: float) -> int:
        # Rounding can take a mean of perfect pairs a hair above 1.
        return int(self._random.binomial(trials, max(0.0, chance))) if trials else 0
