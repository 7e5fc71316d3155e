"""The rounds of purification that a chain's links can have, and the memories that go with them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import log

from voraswap_engine.orders.climb import split
from voraswap_engine.orders.limits import Limits, Memories
from voraswap_engine.queues.choices import Choice
from voraswap_engine.queues.model import QueueModel

_COARSEST = 8  # a move shifts this fraction of a link's most memories


class Room:
    """A link needs a memory more than its rounds. The engine's limits hold for the memories beyond those."""

    def __init__(self, model: QueueModel, limits: Limits, most_rounds: Sequence[int] = ()) -> None:
        self._model = model
        self._limits = limits
        self._none = (0,) * model.hardware.links
        self.most_rounds = most_rounds or self._none

    def allows(self, rounds: Sequence[int]) -> bool:
        return self._limits.allows([count + 1 for count in rounds])

    def with_rounds(self, choice: Choice, rounds: Sequence[int]) -> Choice:
        """The choice with these rounds, and its memories shared out again so that the links keep pace."""
        sources = zip(self._model.sources, rounds, strict=True)
        # A chain's rate goes with less than its slowest link's, so a slow link gets less than its due.
        rates = [(source.pairs_per_s * source.at_best(count)[0]) ** 0.7 for source, count in sources]
        memories = _plus(split(rates, self._spare(rounds)), rounds)
        return choice._replace(memories=memories, purify=tuple(rounds) if any(rounds) else ())

    def shifts(self, choice: Choice, link: int) -> Iterator[Choice]:
        """The allocations in which this link has a step more or a step fewer."""
        rounds = choice.purify or self._none
        limits, before = self._spare(rounds), _plus(choice.memories, [-count for count in rounds])
        step = max(limits.caps[link] // _COARSEST, 1)
        near = [other for other in (link - 1, link + 1, link - 2, link + 2) if 0 <= other < len(before)]
        for count in (min(before[link] + step, limits.caps[link]), max(before[link] - step, 1)):
            moved = limits.filled(limits.with_link_at(before, link, count), [*near, link])
            if moved != before:
                yield choice._replace(memories=_plus(moved, rounds))

    def other_rounds(self, choice: Choice, link: int) -> Iterator[Choice]:
        """The choices in which this link has a round more or a round fewer."""
        before = choice.purify or self._none
        for count in (before[link] + 1, before[link] - 1):
            rounds = (*before[:link], count, *before[link + 1 :])
            if 0 <= count <= self.most_rounds[link] and self.allows(rounds):
                yield self.with_rounds(choice, rounds)

    def ladder(self, memories: Sequence[int]) -> list[Memories]:
        """From no round to all that help, one at a time, those that gain the most for their cost first."""
        steps = []
        for link, source in enumerate(self._model.sources):
            outcomes = [source.at_best(count) for count in range(self.most_rounds[link] + 1)]
            merit = float("inf")
            for (share, before), (less, after) in pairwise(outcomes):
                gain = log(max(sum(after), 1e-9) / max(sum(before), 1e-9))
                if gain <= 0:
                    break
                # Slowing a link costs the less, the faster it is than the others.
                merit = min(
                    merit, gain * (source.pairs_per_s * memories[link]) ** 1.5 / (less**-1.5 - share**-1.5)
                )
                steps.append((-merit, link))
        rungs = [self._none]
        for _, link in sorted(steps):
            rounds = (*rungs[-1][:link], rungs[-1][link] + 1, *rungs[-1][link + 1 :])
            if self.allows(rounds):
                rungs.append(rounds)
        return rungs

    def _spare(self, rounds: Sequence[int]) -> Limits:
        if not any(rounds):
            return self._limits
        nodes = [
            total - sum(sides)
            for total, sides in zip(self._limits.nodes, pairwise((0, *rounds, 0)), strict=True)
        ]
        return Limits(len(rounds), nodes, _plus(self._limits.caps, [-count for count in rounds]))


def _plus(counts: Sequence[int], more: Sequence[int]) -> Memories:
    return tuple(count + extra for count, extra in zip(counts, more, strict=True))
