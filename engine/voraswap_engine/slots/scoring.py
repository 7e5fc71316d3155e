"""Scoring by any of the three methods, with a memory of shared spans and a count of the work done."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Self

from voraswap_engine.arguments import choice, number, permutation
from voraswap_engine.slots import distribution, normal
from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.distribution import Distribution
from voraswap_engine.slots.normal import Normal
from voraswap_engine.trees import Swap, swaps_of

Pairs = Distribution | Normal
"""What a span yields in a slot."""

METHODS = ("exact", "tail", "normal")
EPSILON = 1e-5
MOST_WORK = 30.0
"""Seconds' worth of work beyond which a call is refused."""

# Work is counted at these fixed rates, in seconds, so that equal inputs give equal results on any machine.
_STEP = 0.6e-6
_MEAN = 2e-6
_BINOMIAL = 15e-6
_ALWAYS_AFFORDABLE = 2000  # counts in a distribution, however long the chain
_MOST_REMEMBERED = 0.25  # seconds' worth of results, which is some 30 MB


class TooLargeError(ValueError):
    """The call would take minutes or gigabytes. The message names a method or strategy that would not."""


def swap_work(width: float) -> float:
    """Seconds' worth of work in an exact swap of distributions that span `width` counts."""
    return 5e-6 + 4e-8 * width + 1e-10 * width * width


class Scorer:
    """One search's arithmetic on one chain. Orders and allocations that share a span share its result."""

    def __init__(self, chain: Chain, method: str, epsilon: float = EPSILON) -> None:
        if not isinstance(chain, Chain):
            raise ValueError(f"chain must be a Chain, not {chain!r}.")
        choice("method", method, METHODS)
        if not 0 <= number("epsilon", epsilon, 1) < 1:
            raise ValueError("epsilon must be below 1, or no pair would be left.")
        self.chain = chain
        self.exact = method == "exact"
        self.work = 0.0
        """Seconds' worth of work done so far."""
        self._normal = method == "normal"
        self._epsilon = distribution.NEGLIGIBLE if self.exact else max(epsilon, distribution.NEGLIGIBLE)
        # SWAP-N's errors add up over the links, so a long chain needs more than the paper's three sigmas.
        self._sigmas = 3 * max(chain.links / 4, 1) ** (1 / 3)
        # So do those of its rounding, which cost up to 7% when unchecked.
        self._rounding = 0.04 / chain.links
        self._links: dict[tuple[float, float], Pairs] = {}
        self._swaps: dict[tuple[Pairs, Pairs, float], Pairs] = {}
        self._means: dict[tuple[Pairs, Pairs], float] = {}
        self._forget_at = _MOST_REMEMBERED

    def on(self, chain: Chain) -> Self:
        """A scorer for other figures along the same links. It reuses the spans that they leave alone."""
        other = copy(self)
        other.chain = chain
        return other

    def links(self, memories: Sequence[int] | None = None) -> list[Pairs]:
        """What each link yields, with its capacity multiplied by its memories."""
        self.forget_if_full()
        counts = memories or [1] * self.chain.links
        return [self.link(index, count) for index, count in enumerate(counts)]

    def is_dead(self) -> bool:
        """Whether every plan scores 0."""
        return 0 in (*self.chain.capacity, *self.chain.success, *self.chain.swap_success)

    def proves(self, score: float) -> bool:
        """Whether a finished search with this result is a proof. Scores that underflow rank nothing."""
        return self.exact and (score > 1e-200 or self.is_dead())

    def forget_if_full(self) -> None:
        if self.work > self._forget_at:
            self._links, self._swaps, self._means = {}, {}, {}
            self._forget_at = self.work + _MOST_REMEMBERED

    def link(self, index: int, memories: int) -> Pairs:
        """What one link yields with so many memories."""
        self.work += _STEP
        key = self.chain.capacity[index] * memories, self.chain.success[index]
        pairs = self._links.get(key)
        if pairs is None:
            pairs = self._links[key] = self._new_link(*key)
        return pairs

    def swap(self, left: Pairs, right: Pairs, repeater: int) -> Pairs:
        """What a repeater makes of the spans on its two sides."""
        self.work += _STEP
        key = left, right, self.chain.swap_success[repeater - 1]
        pairs = self._swaps.get(key)
        if pairs is None:
            pairs = self._swaps[key] = self._new_swap(*key)
        return pairs

    def swap_score(self, left: Pairs, right: Pairs, repeater: int) -> float:
        """The mean of that swap, which needs no thinning: the paper's s-score."""
        self.work += _STEP
        mean = self._means.get((left, right))
        if mean is None:
            self.work += _MEAN
            if isinstance(left, Normal) and isinstance(right, Normal):
                mean = normal.swappable(left, right, self._rounding)[0]
            else:
                mean = distribution.mean_of_minimum(*self._distributions(left, right))
            self._means[left, right] = mean
        return self.chain.swap_success[repeater - 1] * mean

    def score(self, swaps: Sequence[Swap], memories: Sequence[int] | None = None) -> float:
        """Expected end-to-end pairs per slot under a tree."""
        if not swaps:
            return self.chain.capacity[0] * (memories[0] if memories else 1) * self.chain.success[0]
        spans = self.links(memories)  # by the node at which each starts
        for repeater, left, _, _ in swaps[:-1]:
            spans[left] = self.swap(spans[left], spans[repeater], repeater)
        root = swaps[-1].repeater
        return self.swap_score(spans[0], spans[root], root)

    def rescorer(self, swaps: Sequence[Swap], memories: Sequence[int]) -> Callable[[int, int], float]:
        """The score with one link at another count of memories. Only the swaps above that link are redone."""
        spans = self.links(memories)
        # For each link, from the bottom up: the repeater, the span on its other side, and which side that is.
        above: list[list[tuple[int, Pairs, bool]]] = [[] for _ in memories]
        for repeater, left, right, _ in swaps:
            for link in range(left, right):
                on_left = link >= repeater
                above[link].append((repeater, spans[left if on_left else repeater], on_left))
            spans[left] = self.swap(spans[left], spans[repeater], repeater)

        def rescore(link: int, count: int) -> float:
            pairs = self.link(link, count)
            *lower, (root, last, last_on_left) = above[link]
            for repeater, other, on_left in lower:
                pairs = self.swap(other, pairs, repeater) if on_left else self.swap(pairs, other, repeater)
            return self.swap_score(last, pairs, root) if last_on_left else self.swap_score(pairs, last, root)

        return rescore

    def _new_link(self, capacity: float, success: float) -> Pairs:
        variance = capacity * success * (1 - success)
        if self._normal:
            moments = Normal(capacity * success, variance)
            if moments.is_sound(self._sigmas):
                return moments
        width = 2 * distribution.reach(variance)
        # Even a link that never fails has a spread once it is thinned.
        widest = max(width, 2 * distribution.reach(capacity * success / 4))
        if widest > _ALWAYS_AFFORDABLE and self.chain.links * swap_work(widest) > MOST_WORK:
            raise TooLargeError(
                f"capacity is too large for this method, at {capacity * success:.3g} pairs a slot. "
                'Use method "normal", which is accurate at that size.'
            )
        self.work += _BINOMIAL + 3e-8 * width
        return distribution.binomial(capacity, success, self._epsilon)

    def _new_swap(self, left: Pairs, right: Pairs, swap_success: float) -> Pairs:
        if isinstance(left, Normal) and isinstance(right, Normal):
            self.work += _MEAN
            moments = normal.swap(left, right, swap_success, self._rounding)
            if moments.is_sound(self._sigmas):
                return moments
            self.work += _BINOMIAL
            return moments.distribution(self._epsilon)
        first, second = self._distributions(left, right)
        self.work += swap_work(min(len(first.survival), len(second.survival)))
        if first.floor and second.floor:
            self.work += 2 * _BINOMIAL
        return distribution.swap(first, second, swap_success, self._epsilon)

    def _distributions(self, left: Pairs, right: Pairs) -> tuple[Distribution, Distribution]:
        """Both sides in full, where at least one already is."""
        if isinstance(left, Normal):
            left, right = right, left
        assert isinstance(left, Distribution)
        if isinstance(right, Normal):
            self.work += _BINOMIAL / 3  # made once, used about three times
            return left, right.beside(left, self._epsilon)
        return left, right


def comparable(score: float) -> float:
    """A score rounded to 37 bits, so that rounding error does not decide ties, at any magnitude."""
    scaled = score * 65537.0
    return scaled - (scaled - score)


def score(chain: Chain, order: Iterable[int], method: str = "exact", *, epsilon: float = EPSILON) -> float:
    """Expected end-to-end pairs per slot when the repeaters, numbered from 1, swap in this order.

    `method` is "exact", "tail" (drops tails of `epsilon` × P(X ≥ 1)) or "normal" (SWAP-N where it is sound,
    "tail" elsewhere).
    """
    return Scorer(chain, method, epsilon).score(swaps_of(permutation(order, chain.links)))
