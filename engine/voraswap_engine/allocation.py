"""How many memories each link gets: the paper's enumeration, or a climb where that is too much work."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .arguments import choice, number, permutation
from .chain import Chain
from .climb import Candidate, Climb, balanced_rates
from .limits import Limits
from .scoring import MOST_WORK, Scorer, TooLargeError, comparable
from .search import STRATEGIES, Strategy
from .trees import swaps_of

_DEFAULT_WORK = 0.25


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


def allocate(
    chain: Chain,
    memories: int | Iterable[int],
    *,
    strategy: str = "voraswap",
    method: str = "exact",
    max_memories: int | Iterable[int | None] | None = None,
    order: Iterable[int] | None = None,
    work: float | None = None,
) -> Allocation:
    """Share each node's `memories` between its links, and choose the order. Capacity is per memory here.

    `max_memories` caps links, `order` pins the order, and `work` is the budget in seconds' worth of work.
    """
    choice("strategy", strategy, STRATEGIES)
    scorer = Scorer(chain, method)
    limits = Limits(chain.links, memories, max_memories)
    budget = _DEFAULT_WORK if work is None else number("work", work, math.inf)
    choose = STRATEGIES[strategy] if order is None else _pinned(permutation(order, chain.links))

    start = balanced_rates(chain, limits)
    best = Candidate(start, *choose(scorer, start))
    # That first allocation shared nothing with another, so it bounds what each of the rest will cost.
    allowed = MOST_WORK if strategy == "exhaustive" else min(budget, MOST_WORK)
    allocations = limits.full_allocations(max(allowed / max(scorer.work, 1e-5), 1))
    if allocations is not None:
        candidates = (Candidate(allocation, *choose(scorer, allocation)) for allocation in allocations)
        found = max(candidates, key=lambda candidate: comparable(candidate.score))
        # Where plans tie, as on a dead chain, balanced rates are the most useful of them.
        best = found if found.beats(best) else best
    elif strategy == "exhaustive":
        raise TooLargeError(
            'strategy "exhaustive" would take too long on so many memories. Use strategy "voraswap".'
        )
    else:
        rotate = order is None and strategy == "voraswap"
        best = Climb(scorer, limits, choose, budget, rotate).best_from(best)

    every_order = order is not None or chain.links <= 2 or (strategy == "exhaustive" and scorer.exact)
    every_allocation = allocations is not None and (scorer.exact or len(allocations) == 1)
    return Allocation(list(best.memories), list(best.order), best.score, every_order and every_allocation)


def _pinned(order: list[int]) -> Strategy:
    swaps = swaps_of(order)

    def keep(scorer: Scorer, memories: Sequence[int] | None) -> tuple[list[int], float]:
        return order, scorer.score(swaps, memories)

    return keep
