"""The paper's ways to choose an order: GreedySwap, the balanced tree, VoraSwap and exhaustive search."""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from voraswap_engine.slots.distribution import Distribution
from voraswap_engine.slots.scoring import MOST_WORK, Pairs, Scorer, TooLargeError, comparable, swap_work
from voraswap_engine.trees import Swap, balanced_order, swaps_of

Strategy = Callable[[Scorer, Sequence[int] | None], tuple[list[int], float]]
"""From a chain's scorer and each link's memories to an order and its score."""

_MOST_EXHAUSTIVE_LINKS = 12  # 58,786 trees
_MOST_EXHAUSTIVE_COUNTS = 2e7  # floats held at once


def balanced(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
    """The balanced tree, whatever the links are like."""
    swaps = _balanced_tree(scorer.chain.links)
    return [swap.repeater for swap in swaps], scorer.score(swaps, memories)


def greedy(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
    """GreedySwap (Algorithm 4): the highest-scoring swap goes next, the lowest repeater on a tie."""
    links = scorer.chain.links
    if links <= 2:
        return balanced(scorer, memories)
    spans = scorer.links(memories)  # by the node at which each starts
    before, after = list(range(-1, links)), list(range(1, links + 2))
    waiting: dict[int, float] = {}
    queue: list[tuple[float, int, float]] = []

    def rate(repeater: int) -> None:
        score = waiting[repeater] = scorer.swap_score(spans[before[repeater]], spans[repeater], repeater)
        heapq.heappush(queue, (-comparable(score), repeater, score))

    for repeater in range(1, links):
        rate(repeater)
    order = []
    while len(waiting) > 1:
        _, repeater, score = heapq.heappop(queue)
        if waiting.get(repeater) != score:
            continue  # a neighbour has swapped since this entry was made
        del waiting[repeater]
        order.append(repeater)
        left, right = before[repeater], after[repeater]
        after[left], before[right] = right, left
        spans[left] = scorer.swap(spans[left], spans[repeater], repeater)
        if left > 0:
            rate(left)
        if right < links:
            rate(right)
    root, score = waiting.popitem()
    return [*order, root], score


def voraswap(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
    """VoraSwap (Algorithm 5): the greedy order if it beats the balanced tree, and that tree otherwise."""
    by_greed, by_balance = greedy(scorer, memories), balanced(scorer, memories)
    return by_greed if comparable(by_greed[1]) > comparable(by_balance[1]) else by_balance


def exhaustive(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
    """The best of all trees, built up from all trees of every shorter span."""
    links = scorer.chain.links
    if links <= 2:
        return balanced(scorer, memories)
    leaves = scorer.links(memories)
    _refuse_too_many_trees(leaves)
    trees: dict[tuple[int, int], list[tuple[tuple[int, ...], Pairs]]] = {
        (start, start + 1): [((), pairs)] for start, pairs in enumerate(leaves)
    }
    for length in range(2, links):
        for start in range(links - length + 1):
            end = start + length
            trees[start, end] = [
                ((*left_order, *right_order, root), scorer.swap(left, right, root))
                for root in range(start + 1, end)
                for left_order, left in trees[start, root]
                for right_order, right in trees[root, end]
            ]
    whole_trees = (
        ([*left_order, *right_order, root], scorer.swap_score(left, right, root))
        for root in range(1, links)
        for left_order, left in trees[0, root]
        for right_order, right in trees[root, links]
    )
    return max(whole_trees, key=lambda found: comparable(found[1]))


def _refuse_too_many_trees(leaves: Sequence[Pairs]) -> None:
    links = len(leaves)
    if links > _MOST_EXHAUSTIVE_LINKS:
        raise TooLargeError(
            f'strategy "exhaustive" takes at most {_MOST_EXHAUSTIVE_LINKS} links, not {links}. '
            'Use strategy "optimal", which finds the same score.'
        )
    swaps = 2 * math.comb(2 * links - 2, links - 1) // links  # about twice the Catalan number
    width = max((len(pairs.survival) for pairs in leaves if isinstance(pairs, Distribution)), default=0)
    if swaps * swap_work(width) > MOST_WORK or swaps * width > _MOST_EXHAUSTIVE_COUNTS:
        raise TooLargeError(
            f'strategy "exhaustive" would take too long on {links} links of this capacity. '
            'Use strategy "optimal", which finds the same score.'
        )


@lru_cache(maxsize=32)
def _balanced_tree(links: int) -> tuple[Swap, ...]:
    return tuple(swaps_of(balanced_order(links)))


STRATEGIES: dict[str, Strategy] = {
    "voraswap": voraswap,
    "greedy": greedy,
    "balanced": balanced,
    "exhaustive": exhaustive,
}
