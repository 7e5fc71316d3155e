"""Spending a budget on the optimal search: all of it where that fits, and else the plans near the best."""

from collections.abc import Sequence

from voraswap_engine.orders.limits import Candidate, Limits
from voraswap_engine.orders.optimal import fits, search
from voraswap_engine.slots.scoring import Scorer
from voraswap_engine.trees import Swap, swaps_of

_COARSEST = 16  # a first step moves this fraction of a link's most memories


def can_prove(limits: Limits, tree: tuple[Swap, ...] | None, work: float) -> bool:
    """Whether the whole search is worth starting, with this much work left."""
    return fits([len(lefts) for lefts in limits.lefts], tree, work)


def refine(
    scorer: Scorer, limits: Limits, tree: tuple[Swap, ...] | None, best: Candidate, budget: float
) -> tuple[Candidate, bool]:
    """The best plan found from `best`, and whether every plan was covered. `tree` pins the order."""
    if len(limits.caps) == 1:
        memories = tuple(limits.caps)
        return Candidate(memories, [], scorer.score([], memories)), True
    if scorer.is_dead():
        return best, True
    # A search that looks cheap gets half the budget to itself.
    if can_prove(limits, tree, (budget - scorer.work) / 20):
        best, finished = search(scorer, limits.splits(limits.lefts), tree, best, (budget + scorer.work) / 2)
        if finished:
            return best, True
    # Better plans nearby are both a result and a higher floor.
    best = _nearby(scorer, limits, tree, best, budget)
    if not can_prove(limits, tree, budget - scorer.work):
        return best, False
    return search(scorer, limits.splits(limits.lefts), tree, best, budget)


def _nearby(
    scorer: Scorer, limits: Limits, tree: tuple[Swap, ...] | None, best: Candidate, budget: float
) -> Candidate:
    """Search the orders with every split within a step of the best plan's, by ever smaller steps."""
    step = max(max(limits.caps) // _COARSEST, 1)
    while step:
        before, near = best, _around(limits, best, step)
        if all(len(some) == len(every) for some, every in zip(near, limits.lefts, strict=True)):
            break
        # The last two are for a chain too long for the first: the order and the memories in turn.
        tries = [(near, tree), (_around(limits, best, 0), tree), (near, tuple(swaps_of(best.order)))]
        for lefts, pinned in tries:
            if best is before and fits([len(some) for some in lefts], pinned, budget - scorer.work):
                best, _ = search(scorer, limits.splits(lefts), pinned, best, budget)
                if pinned is tree and lefts is near:
                    break
        if best is before:
            step //= 2
    return best


def _around(limits: Limits, best: Candidate, step: int) -> list[Sequence[int]]:
    return [
        sorted({min(max(left + move, every[0]), every[-1]) for move in (-step, 0, step)})
        for left, every in zip((0, *best.memories), limits.lefts, strict=True)
    ]
