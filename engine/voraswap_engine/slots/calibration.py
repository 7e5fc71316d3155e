"""From a score to pairs per second, by a fit to the emulator. The manual's page on forecasts has the method.

If every count equalled its mean, a plan would deliver its **steady rate**. The slot model's score / slot is a
share of that, its **efficiency**; the rest are pairs that find no partner within the slot. Real memories hold
such pairs beyond the slot's end, and real long chains lose more of them, so the fit bends that share:

    forecast = score / slot × e^a × efficiency^(b + c·ln(1 + round trip / slot) + d·ln links + e·ln memories)
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.durations import steady_rate
from voraswap_engine.trees import swaps_of

WEIGHTS = (-0.028, -0.405, -0.216, 0.212, -0.058)
"""a to e in the formula. `python -m benchmarks.quality.forecasts --fit` fits them afresh."""

# Beyond the range of the fit, each input counts as the nearest that was in it.
_MOST_LINKS = 10
_MOST_MEMORIES = 25
_LEAST_EFFICIENCY = 0.01
_MOST_ROUND_TRIPS = 1.6  # in a slot
_LEAST_SWAP_SUCCESS = 0.3
_FEW_ROUND_TRIPS = 3
# A slot that is short only because of its cap loses few pairs, and is well within the fit.
_MOSTLY_USED = 0.7
# Double-heralded links make under 0.08 pairs a memory in the time that a herald takes to cross them.
_MOST_PAIRS_IN_FLIGHT = 0.1


class Running(NamedTuple):
    """A plan on a chain, at the capped slot."""

    chain: Chain
    """Its capacity is each link's attempts per slot, over all its memories."""
    memories: Sequence[int]
    order: Sequence[int]
    score: float
    slot_s: float
    round_trip_s: float

    def pairs_per_s(self) -> float:
        """The forecast."""
        bend = sum(weight * term for weight, term in zip(WEIGHTS, self.terms(), strict=True))
        return self.score / self.slot_s * math.exp(bend)

    def terms(self) -> list[float]:
        """What each weight multiplies, in the logarithm of forecast / (score / slot)."""
        lost = math.log(max(self._efficiency(), _LEAST_EFFICIENCY))
        return [
            1.0,
            lost,
            lost * math.log1p(min(self.round_trip_s / self.slot_s, _MOST_ROUND_TRIPS)),
            lost * math.log(min(self.chain.links, _MOST_LINKS)),
            lost * math.log(min(fmean(self.memories), _MOST_MEMORIES)),
        ]

    def caveats(self) -> list[str]:
        """Each way in which the forecast is outside its tested range, as a sentence."""
        chain, flight_s = self.chain, self.round_trip_s / 2 / self.chain.links
        slowest = min(pairs / count for pairs, count in zip(self._pairs(), self.memories, strict=True))
        outside = {
            f"the slot is under {_FEW_ROUND_TRIPS} round trips": self.slot_s
            < _FEW_ROUND_TRIPS * self.round_trip_s
            and self._efficiency() < _MOSTLY_USED,
            f"the chain has over {_MOST_LINKS} links": chain.links > _MOST_LINKS,
            f"its links have over {_MOST_MEMORIES} memories": fmean(self.memories) > _MOST_MEMORIES,
            f"a swap success is under {_LEAST_SWAP_SUCCESS}": min(chain.swap_success, default=1)
            < _LEAST_SWAP_SUCCESS,
            "nearly every pair expires unused": self._efficiency() < _LEAST_EFFICIENCY,
            "its links are so fast that memories mostly wait for heralds": slowest / self.slot_s * flight_s
            > _MOST_PAIRS_IN_FLIGHT,
        }
        return [f"the forecast is outside its tested range: {why}" for why, holds in outside.items() if holds]

    def _pairs(self) -> list[float]:
        return [count * chance for count, chance in zip(self.chain.capacity, self.chain.success, strict=True)]

    def _efficiency(self) -> float:
        steady = steady_rate(self._pairs(), self.chain.swap_success, swaps_of(self.order))
        return min(self.score / steady, 1.0) if steady else 0.0
