"""Local search for an allocation, where there are too many to try them all."""

from collections.abc import Iterator
from typing import NamedTuple

from .chain import Chain
from .limits import Limits, Memories
from .scoring import Scorer, comparable
from .search import Strategy
from .trees import balanced_order, swaps_of

_COARSEST = 8  # a first step moves this fraction of a link's most memories
_FINEST = 128  # and the last this: a finer one gains next to nothing
_RESTARTS = 0.02  # seconds' worth of work after which no further climb begins
_WORTHWHILE = 1.001  # a gain that earns another round at the same step


class Candidate(NamedTuple):
    """An allocation with its order and score."""

    memories: Memories
    order: list[int]
    score: float

    def beats(self, other: "Candidate") -> bool:
        """Whether it scores higher by more than rounding error."""
        return comparable(self.score) > comparable(other.score)


def balanced_rates(chain: Chain, limits: Limits) -> Memories:
    """The allocation in which each repeater's two links yield about the same."""
    return _split(_rates(chain), limits)


def _rates(chain: Chain) -> list[float]:
    return [capacity * success for capacity, success in zip(chain.capacity, chain.success, strict=True)]


def _rates_at_root(chain: Chain, root: int) -> list[float]:
    """Each link's rate after its swaps, in a tree that is balanced on both sides of `root`."""
    right = [root + repeater for repeater in balanced_order(chain.links - root)]
    rates = _rates(chain)
    for swap in swaps_of([*balanced_order(root), *right, root])[:-1]:
        for link in range(swap.left, swap.right):
            rates[link] *= chain.swap_success[swap.repeater - 1]
    return rates


def _split(rates: list[float], limits: Limits) -> Memories:
    memories = list(limits.caps)
    for node in range(1, len(rates)):
        total, both = limits.nodes[node], rates[node - 1] + rates[node]
        left = min(max(round(total * (rates[node] / both if both else 0.5)), 1), total - 1)
        memories[node - 1] = min(memories[node - 1], left)
        memories[node] = min(memories[node], total - left)
    return limits.filled(memories, sorted(range(len(rates)), key=lambda link: rates[link] * memories[link]))


class Climb:
    """Moves memories between links for as long as the score rises and the budget lasts."""

    def __init__(self, scorer: Scorer, limits: Limits, choose: Strategy, budget: float) -> None:
        self._scorer = scorer
        self._limits = limits
        self._choose = choose
        self._budget = budget
        self._links = range(scorer.chain.links)
        self._coarsest = max(max(limits.caps) // _COARSEST, 1)
        self._finest = max(max(limits.caps) // _FINEST, 1)

    def best_from(self, start: Candidate) -> Candidate:
        """The best plan within reach of `start`, or of a start that suits another tree.

        An allocation and its tree hold each other in place, so one climb can end on a low hill.
        """
        chain = self._scorer.chain
        starts = {start.memories: start}
        for root in sorted(self._links[1:], key=lambda root: abs(2 * root - chain.links)):
            if self._scorer.work >= min(self._budget, _RESTARTS) / 2:
                break
            memories = _split(_rates_at_root(chain, root), self._limits)
            starts[memories] = self._plan(memories)
        best = start
        for candidate in sorted(starts.values(), key=lambda candidate: -comparable(candidate.score)):
            top = self._climb(candidate)
            best = top if top.beats(best) else best
            if self._scorer.work >= min(self._budget, _RESTARTS):
                break
        return best

    def _climb(self, start: Candidate) -> Candidate:
        best = self._slide(start, self._coarsest)
        while True:
            moved = self._move_splits(best)
            if not moved.beats(best):
                return best
            previous, best = best, self._slide(moved, max(self._coarsest // 2, 1))
            if best.score < previous.score * _WORTHWHILE:
                return best

    def _spent(self) -> bool:
        return self._scorer.work >= self._budget

    def _plan(self, memories: Memories) -> Candidate:
        return Candidate(memories, *self._choose(self._scorer, memories))

    def _move_splits(self, best: Candidate) -> Candidate:
        """Move one node's split at a time, choosing the order afresh: this is what finds a better tree."""
        for link in self._links:
            for memories in self._neighbours(best.memories, link):
                if self._spent():
                    return best
                moved = self._plan(memories)
                if moved.beats(best):
                    best = moved
        return best

    def _neighbours(self, memories: Memories, link: int) -> Iterator[Memories]:
        near = [other for other in (link - 1, link + 1, link - 2, link + 2) if other in self._links]
        for step in (self._coarsest, -self._coarsest):
            count = min(max(memories[link] + step, 1), self._limits.caps[link])
            if count != memories[link]:
                moved = self._limits.filled(self._limits.with_link_at(memories, link, count), [*near, link])
                if moved != memories:
                    yield moved

    def _slide(self, best: Candidate, step: int) -> Candidate:
        """Move all splits at once, by ever smaller steps.

        One link's gain takes a memory from both its neighbours, so single moves stall where a whole run of
        links should shift together.
        """
        while step >= self._finest and not self._spent():
            memories = self._best_shift(best, step)
            previous = best
            if memories != best.memories:
                held = Candidate(memories, best.order, self._scorer.score(swaps_of(best.order), memories))
                for moved in (self._plan(memories), held):
                    best = moved if moved.beats(best) else best
            if best.score <= previous.score * _WORTHWHILE:
                step //= 2
        return best

    def _best_shift(self, best: Candidate, step: int) -> Memories:
        """The best way to move every link by 0 or ±`step`, if their effects on the score simply added up."""
        swaps = swaps_of(best.order)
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
                        changed = (*best.memories[:link], count, *best.memories[link + 1 :])
                        gain += self._scorer.score(swaps, changed) - best.score
                    longer.append((gain, (*memories, count)))
            ways = longer
        return self._limits.filled(max(ways)[1], self._links)
