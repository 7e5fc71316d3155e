"""The library's two searches: for an order, and for an order with each link's memories."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import mul

from voraswap_engine.arguments import choice, each, listed, number, permutation, whole
from voraswap_engine.orders.bound import may_reach
from voraswap_engine.orders.climb import Climb, balanced_rates
from voraswap_engine.orders.limits import Candidate, Limits
from voraswap_engine.orders.refine import can_prove, refine
from voraswap_engine.orders.strategies import STRATEGIES, Strategy
from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.scoring import MOST_WORK, Scorer, TooLargeError
from voraswap_engine.trees import Swap, swaps_of

_STRATEGY_NAMES = ("optimal", *STRATEGIES)
_DEFAULT_WORK = 0.25
_PROOF_WORK = 10.0
_FEW_TREES_LINKS = 5  # 14 trees, which are quicker to try than to prune
_FEW_PAIRS = 1000


@dataclass(frozen=True)
class BestOrder:
    """The best order that a strategy found."""

    order: list[int]
    score: float
    """Expected pairs per slot, by the method of the search."""
    optimal: bool
    """Whether it is proved that no order has a higher exact score."""


@dataclass(frozen=True)
class Allocation:
    """The best memories and order that a strategy found."""

    memories: list[int]
    """Each link's memories."""
    order: list[int]
    score: float
    """Expected pairs per slot, by the method of the search."""
    optimal: bool
    """Whether it is proved that no plan within the limits (and with the pinned order) scores higher."""


def find_order(chain: Chain, strategy: str = "optimal", method: str = "exact") -> BestOrder:
    """Choose an order by the strategy "optimal", "voraswap", "greedy", "balanced" or "exhaustive"."""
    choice("strategy", strategy, _STRATEGY_NAMES)
    scorer = Scorer(chain, method)
    small = chain.links <= _FEW_TREES_LINKS and max(map(mul, chain.capacity, chain.success)) <= _FEW_PAIRS
    if strategy == "optimal" and not small:
        found = _optimal(scorer, Limits(chain.links, 2, 1), None, None, None)
        return BestOrder(found.order, found.score, found.optimal)
    strategy = "exhaustive" if strategy == "optimal" else strategy
    order, score = STRATEGIES[strategy](scorer, None)
    return BestOrder(order, score, chain.links <= 2 or (strategy == "exhaustive" and scorer.proves(score)))


def allocate(
    chain: Chain,
    memories: int | Iterable[int],
    *,
    strategy: str = "optimal",
    method: str = "exact",
    max_memories: int | Iterable[int | None] | None = None,
    order: Iterable[int] | None = None,
    work: float | None = None,
    start: tuple[Iterable[int], Iterable[int]] | None = None,
) -> Allocation:
    """Share each node's `memories` between its links, and choose the order. Capacity is per memory here.

    `max_memories` caps links, `order` pins the order, and `work` is the budget in seconds' worth of work.
    `start` is an order and an allocation for the strategy "optimal" to beat, in place of VoraSwap's.
    """
    choice("strategy", strategy, _STRATEGY_NAMES)
    scorer = Scorer(chain, method)
    limits = Limits(chain.links, memories, max_memories)
    budget = None if work is None else min(number("work", work, math.inf), MOST_WORK)
    tree = None if order is None else tuple(swaps_of(permutation(order, chain.links)))
    if strategy == "optimal":
        floor = None if start is None else _checked(start, scorer, limits, tree)
        return _optimal(scorer, limits, tree, floor, budget)
    if start is not None:
        raise ValueError('start is only for the strategy "optimal".')
    best, complete = _by_extremes(scorer, limits, strategy, tree, _DEFAULT_WORK if budget is None else budget)
    every_order = tree is not None or chain.links <= 2 or strategy == "exhaustive"
    return Allocation(
        list(best.memories),
        list(best.order),
        best.score,
        every_order and complete and scorer.proves(best.score),
    )


def _optimal(
    scorer: Scorer,
    limits: Limits,
    tree: tuple[Swap, ...] | None,
    floor: Candidate | None,
    budget: float | None,
) -> Allocation:
    """Without a budget the caller wants a proof, so a search that cannot give one is refused."""
    provable = can_prove(limits, tree, _PROOF_WORK if budget is None else budget)
    if budget is None and not provable:
        raise TooLargeError(
            'strategy "optimal" would need too much time or memory for so many links or memories. '
            'Use strategy "voraswap".'
        )
    if floor is None:
        # A search that will finish needs only a rough floor. One that may not must have VoraSwap's best.
        allowance = 0 if budget is None else budget
        floor, _ = _by_extremes(scorer, limits, "voraswap", tree, allowance)
    scorer.work = 0
    best, finished = refine(scorer, limits, tree, floor, _PROOF_WORK if budget is None else budget)
    if best is floor:
        return Allocation(
            list(best.memories), list(best.order), best.score, finished and scorer.proves(best.score)
        )
    # A memory to spare never lowers a score, and may raise it by less than a float can show.
    memories = limits.filled(best.memories, range(len(best.memories)))
    swaps = tree or sorted(swaps_of(best.order), key=lambda swap: (swap.rank, swap.repeater))
    score = best.score if scorer.exact and memories == best.memories else scorer.score(swaps, memories)
    return Allocation(
        list(memories), [swap.repeater for swap in swaps], score, finished and scorer.proves(best.score)
    )


def _checked(
    start: tuple[Iterable[int], Iterable[int]], scorer: Scorer, limits: Limits, tree: tuple[Swap, ...] | None
) -> Candidate:
    links = scorer.chain.links
    if len(listed(start) or ()) != 2:
        raise ValueError(f"start must be an order and each link's memories, not {start!r}.")
    order = permutation(start[0], links)
    memories = tuple(whole("start's memories", count, 1) for count in each("start", start[1], links, "link"))
    if not limits.allows(memories) or (tree is not None and set(tree) != set(swaps_of(order))):
        raise ValueError("start must keep to memories, max_memories and a pinned order.")
    return Candidate(memories, order, scorer.score(swaps_of(order), memories))


def _by_extremes(
    scorer: Scorer, limits: Limits, strategy: str, tree: tuple[Swap, ...] | None, budget: float
) -> tuple[Candidate, bool]:
    """The paper's way, or a climb where that is too much work; and whether every allocation was tried."""
    choose = STRATEGIES[strategy] if tree is None else _pinned(tree)
    start = balanced_rates(scorer.chain, limits)
    best = Candidate(start, *choose(scorer, start))
    if budget == 0 and strategy != "exhaustive":
        return best, False
    # That first allocation shared nothing with another, so it bounds what each of the rest will cost.
    allowed = MOST_WORK if strategy == "exhaustive" else budget
    allocations = limits.full_allocations(max(allowed / max(scorer.work, 1e-5), 1))
    if allocations is not None:
        for allocation in allocations:
            if allocation != start and (
                strategy == "exhaustive" or may_reach(scorer.chain, allocation, best.score)
            ):
                found = Candidate(allocation, *choose(scorer, allocation))
                # Where plans tie, as on a dead chain, balanced rates are the most useful of them.
                best = found if found.beats(best) else best
        return best, True
    if strategy == "exhaustive":
        raise TooLargeError(
            'strategy "exhaustive" would take too long on so many memories. '
            'Use strategy "optimal" or "voraswap".'
        )
    return Climb(scorer, limits, choose, budget, tree is None and strategy == "voraswap").best_from(
        best
    ), False


def _pinned(tree: tuple[Swap, ...]) -> Strategy:
    def keep(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
        return [swap.repeater for swap in tree], scorer.score(tree, memories)

    return keep
