"""How long a slot is, and when a pair is too old."""

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from voraswap_engine.arguments import each, number, permutation, whole
from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.scoring import Scorer
from voraswap_engine.trees import Swap, swaps_of

LIGHT_KM_PER_S = 2e5  # in fibre
_TOLERANCE = 1e-6  # of the score at the cap, relative
_MOST_EXACT_PAIRS = 1e5  # a slot, on one link: beyond it the cap is found by the normal method


def paper_slot(coherence_s: float, length_km: float) -> float:
    """The paper's slot in seconds: the chain's shortest coherence time less its round trip."""
    return _time_left(coherence_s, 2 * number("length_km", length_km), "round trip")


def cutoff(coherence_s: float, length_km: float) -> float:
    """The age in seconds at which a pair is dropped: the shortest coherence time less the one-way flight."""
    return _time_left(coherence_s, number("length_km", length_km), "one-way flight")


def three_node_slot(
    coherence_s: float, length_km: float | Iterable[float], pairs_per_s: float | Iterable[float]
) -> float:
    """The paper's slot in seconds for two links that yield a and b pairs a second.

    It is the mean wait for both, 1/a + 1/b − 1/(a + b), but at most the coherence time less the longer
    link's herald.
    """
    longest = max(number("length_km", length) for length in each("length_km", length_km, 2, "link"))
    left, right = (number("pairs_per_s", rate) for rate in each("pairs_per_s", pairs_per_s, 2, "link"))
    slow, fast = sorted((left, right))
    wait = (1 + (slow / fast) * (slow / (slow + fast))) / slow if slow else math.inf
    return min(wait, _time_left(coherence_s, longest, "herald"))


def capped_slot(chain: Chain, memories: int | Iterable[int], order: Iterable[int], slot_s: float) -> float:
    """`slot_s`, or the shorter slot at which the plan scores 1.2 × (mean swap success)^1.5 × mean memories.

    The chain's capacity is in attempts per second per memory here, and `memories` are each link's. A single
    link has no swap to fail, so its swap success counts as 1.
    """
    counts = [whole("memories", count, 1) for count in each("memories", memories, chain.links, "link")]
    swaps = swaps_of(permutation(order, chain.links))
    if number("slot_s", slot_s) == 0:
        raise ValueError("slot_s must be above 0.")
    target = 1.2 * fmean(chain.swap_success or [1.0]) ** 1.5 * fmean(counts)
    attempts = [rate * count for rate, count in zip(chain.capacity, counts, strict=True)]
    rates = [rate * success for rate, success in zip(attempts, chain.success, strict=True)]
    steady = _steady_rate(rates, chain.swap_success, swaps)
    if steady * slot_s <= target or target == 0:
        return float(slot_s)

    def excess(slot: float) -> float:
        scaled = Chain([rate * slot for rate in attempts], chain.success, chain.swap_success)
        method = "exact" if max(rates) * slot <= _MOST_EXACT_PAIRS else "normal"
        return math.log(max(Scorer(scaled, method).score(swaps) / target, 1e-300))

    return _crossing(excess, target / steady, float(slot_s))


def _time_left(coherence_s: float, distance_km: float, journey: str) -> float:
    flight_s = distance_km / LIGHT_KM_PER_S
    if number("coherence_s", coherence_s) <= flight_s:
        raise ValueError(
            f"The chain cannot work: its {journey} takes {flight_s * 1000:.3g} ms, "
            f"but coherence_s is {coherence_s:g}."
        )
    return float(coherence_s) - flight_s


def _steady_rate(rates: Sequence[float], swap_success: Sequence[float], swaps: Sequence[Swap]) -> float:
    """Pairs per second if every count equalled its mean. No slot does better (Jensen's inequality)."""
    spans = list(rates)
    for repeater, left, _, _ in swaps:
        spans[left] = swap_success[repeater - 1] * min(spans[left], spans[repeater])
    return spans[0]


def _crossing(excess: Callable[[float], float], slot: float, longest: float) -> float:
    """Where `excess`, the logarithm of score / target, reaches 0 between `slot` and `longest`.

    It works up from the short end, so it never scores the huge counts of a long slot. On logarithmic axes the
    score is nearly straight, and the secant rule needs about five steps.
    """
    low, high = slot, math.inf
    value, slope = excess(slot), 1.0
    for _ in range(60):
        if abs(value) <= _TOLERANCE or (value < 0 and slot == longest):
            break
        low, high = (slot, high) if value < 0 else (low, slot)
        guess = min(slot * math.exp(min(-value / slope, math.log(4))), longest)
        if not low < guess < high:
            guess = math.sqrt(low) * math.sqrt(min(high, longest))
        if guess == slot:
            break
        guessed = excess(guess)
        slope = max((guessed - value) / math.log(guess / slot), 0.1)
        slot, value = guess, guessed
    return slot
