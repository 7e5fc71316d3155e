"""Local search for an allocation, where there are too many to try them all."""

import math
from collections.abc import Iterator, Sequence

from voraswap_engine.orders.limits import Candidate, Limits, Memories
from voraswap_engine.orders.strategies import Strategy
from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.scoring import Scorer, comparable
from voraswap_engine.trees import balanced_order, rotations, swaps_of

_COARSEST = 8  # a first step moves this fraction of a link's most memories
_FINEST = 128  # and the last this: a finer one gains next to nothing
_EXPLORING = 0.015  # seconds' worth of work after which only sure gains are followed
_MOST_REGROWN_LINKS = 24  # the work grows with their cube
_PROMISING = 0.75  # of the best score: a tree below that is not fitted
_WORTHWHILE = 1.001  # a gain that earns another round at the same step


def _better(best: Candidate, other: Candidate) -> Candidate:
    return other if other.beats(best) else best


def _rank(candidate: Candidate) -> float:
    return comparable(candidate.score)


def balanced_rates(chain: Chain, limits: Limits) -> Memories:
    """The allocation in which each repeater's two links yield about the same."""
    return split(_rates(chain), limits)


def _rates(chain: Chain) -> list[float]:
    return [capacity * success for capacity, success in zip(chain.capacity, chain.success, strict=True)]


def _rates_under(chain: Chain, order: list[int]) -> list[float]:
    """What is left of each link's rate after the swaps above it."""
    rates = _rates(chain)
    for swap in swaps_of(order)[:-1]:
        for link in range(swap.left, swap.right):
            rates[link] *= chain.swap_success[swap.repeater - 1]
    return rates


def split(rates: Sequence[float], limits: Limits) -> Memories:
    """The allocation in which each repeater's two links, at these rates a memory, yield about the same."""
    memories = list(limits.caps)
    for node in range(1, len(rates)):
        total, both = limits.nodes[node], rates[node - 1] + rates[node]
        left = min(max(round(total * (rates[node] / both if both else 0.5)), 1), total - 1)
        memories[node - 1] = min(memories[node - 1], left)
        memories[node] = min(memories[node], total - left)
    return limits.filled(memories, sorted(range(len(rates)), key=lambda link: rates[link] * memories[link]))


class Climb:
    """Moves memories between links for as long as the score rises and the budget lasts.

    With `rotate` it also bends the tree. An allocation and its order hold each other in place, so a climb
    that only ever asks `choose` for the order often ends on a low hill.
    """

    def __init__(self, scorer: Scorer, limits: Limits, choose: Strategy, budget: float, rotate: bool) -> None:
        self._scorer = scorer
        self._limits = limits
        self._choose = choose
        self._budget = budget
        self._rotate = rotate
        self._links = range(scorer.chain.links)
        self._coarsest = max(max(limits.caps) // _COARSEST, 1)
        self._finest = max(max(limits.caps) // _FINEST, 1)

    def best_from(self, start: Candidate) -> Candidate:
        """The best plan within reach of `start`."""
        best = self._move_splits(max([start, *self._other_starts()], key=_rank))
        if self._rotate:
            best = self._move_tree(best)
            for memories in (split([1.0] * len(self._links), self._limits), best.memories):
                regrown = self._regrown(memories)
                if regrown:
                    best = _better(best, self._slide(regrown, max(self._coarsest // 4, 1)))
        best = self._slide(best, self._finest)
        if self._rotate:
            best = self._explore(best)
        while not self._spent():
            moved = _better(best, self._plan(best.memories))
            if not self._spent(_EXPLORING):
                moved = self._move_splits(moved)
            if moved is best:
                break
            best = self._slide(moved, self._finest)
        return best

    def _spent(self, allowance: float = math.inf) -> bool:
        return self._scorer.work >= min(self._budget, allowance)

    def _plan(self, memories: Memories) -> Candidate:
        return Candidate(memories, *self._choose(self._scorer, memories))

    def _held(self, memories: Memories, order: list[int]) -> Candidate:
        return Candidate(memories, order, self._scorer.score(swaps_of(order), memories))

    def _other_starts(self) -> Iterator[Candidate]:
        """Rates balanced for each repeater as the last to swap, the middle ones first."""
        chain = self._scorer.chain
        for root in sorted(self._links[1:], key=lambda root: abs(2 * root - chain.links)):
            if self._scorer.work >= min(self._budget, _EXPLORING) / 4:
                return
            right = [root + repeater for repeater in balanced_order(chain.links - root)]
            yield self._plan(split(_rates_under(chain, [*balanced_order(root), *right, root]), self._limits))

    def _regrown(self, memories: Memories) -> Candidate | None:
        """The tree in which each span has the highest mean. It can lie many rotations away."""
        scorer, links = self._scorer, len(memories)
        if links > _MOST_REGROWN_LINKS:
            return None
        pairs = {(start, start + 1): link for start, link in enumerate(scorer.links(memories))}
        orders: dict[tuple[int, int], list[int]] = {span: [] for span in pairs}
        for length in range(2, links + 1):
            if self._spent():
                return None
            for start, end in zip(range(links), range(length, links + 1), strict=False):
                _, root = max(
                    (comparable(scorer.swap_score(pairs[start, root], pairs[root, end], root)), root)
                    for root in range(start + 1, end)
                )
                pairs[start, end] = scorer.swap(pairs[start, root], pairs[root, end], root)
                orders[start, end] = [*orders[start, root], *orders[root, end], root]
        return self._held(memories, orders[0, links])

    def _nearby_trees(self, best: Candidate) -> Iterator[Candidate]:
        """Each rotation, with the same memories or with rates balanced for it, whichever scores higher."""
        for order in rotations(best.order):
            if self._spent():
                return
            suited = split(_rates_under(self._scorer.chain, order), self._limits)
            yield _better(self._held(best.memories, order), self._held(suited, order))

    def _move_tree(self, best: Candidate) -> Candidate:
        """Take the best rotation for as long as one gains at once."""
        while True:
            moved = max(self._nearby_trees(best), key=_rank, default=best)
            if moved.score <= best.score * _WORTHWHILE:
                return best
            best = moved

    def _explore(self, best: Candidate) -> Candidate:
        """Fit the memories to other trees, the most promising first: some gain only once that is done."""
        seen = {frozenset(swaps_of(best.order))}
        waiting: list[Candidate] = []
        latest = best
        while not self._spent(_EXPLORING):
            for candidate in self._nearby_trees(latest):
                tree = frozenset(swaps_of(candidate.order))
                if tree not in seen:
                    seen.add(tree)
                    waiting.append(candidate)
            if not waiting:
                break
            waiting.sort(key=_rank)
            latest = waiting.pop()
            if latest.score > best.score * _PROMISING:
                latest = self._slide(latest, max(self._coarsest // 4, 1))
            if latest.beats(best):
                best = latest = self._slide(latest, self._finest)
        return best

    def _move_splits(self, best: Candidate) -> Candidate:
        """Move one node's split at a time, choosing the order afresh."""
        for link in self._links:
            for memories in self._neighbours(best.memories, link):
                if self._spent():
                    return best
                best = _better(best, self._plan(memories))
        return best

    def _neighbours(self, memories: Memories, link: int) -> Iterator[Memories]:
        near = [other for other in (link - 1, link + 1, link - 2, link + 2) if other in self._links]
        for step in (self._coarsest, -self._coarsest):
            count = min(max(memories[link] + step, 1), self._limits.caps[link])
            if count != memories[link]:
                moved = self._limits.filled(self._limits.with_link_at(memories, link, count), [*near, link])
                if moved != memories:
                    yield moved

    def _slide(self, best: Candidate, finest: int) -> Candidate:
        """Move all splits at once under the same order, by ever smaller steps.

        One link's gain takes a memory from both its neighbours, so single moves stall where a whole run of
        links should shift together.
        """
        step = self._coarsest
        while step >= finest and not self._spent():
            previous, best = best, _better(best, self._held(self._best_shift(best, step), best.order))
            if best.score <= previous.score * _WORTHWHILE:
                step //= 2
        return best

    def _best_shift(self, best: Candidate, step: int) -> Memories:
        """The best way to move every link by 0 or ±`step`, if their effects on the score simply added up."""
        rescore = self._scorer.rescorer(swaps_of(best.order), best.memories)
        ways: list[tuple[float, Memories]] = [(0.0, ())]  # the best for each count of the latest link
        for link, now in enumerate(best.memories):
            if self._spent():
                return best.memories
            longer = []
            for count in sorted({max(now - step, 1), now, min(now + step, self._limits.caps[link])}):
                room = self._limits.nodes[link] - count
                fitting = [way for way in ways if link == 0 or way[1][-1] <= room]
                if fitting:
                    gain, memories = max(fitting)
                    if count != now:
                        gain += rescore(link, count) - best.score
                    longer.append((gain, (*memories, count)))
            ways = longer
        return self._limits.filled(max(ways)[1], self._links)
