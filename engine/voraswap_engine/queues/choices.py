"""What planning chooses, the swaps that follow from it, and what a choice delivers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf, log2
from typing import NamedTuple

from voraswap_engine.arguments import each, number, permutation, whole
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.purification import MOST_ROUNDS
from voraswap_engine.trees import swaps_of


class Choice(NamedTuple):
    """What planning chooses. Repeaters are numbered from 1."""

    order: Sequence[int]
    memories: Sequence[int]
    """Each link's."""
    cutoffs_s: Sequence[float] | None = None
    """Each repeater's, along the chain. Without them, each has the longest."""
    purify: Sequence[int] = ()
    """Each link's rounds. It is empty where there are none."""
    asap: bool = False
    """Whether repeaters swap as soon as possible. The order is then the best fixed one, and unused."""


@dataclass(frozen=True)
class Forecast:
    """What a plan delivers: its rate, and the mean correlators of its pairs, each 1 for a perfect pair."""

    pairs_per_s: float
    x: float
    y: float
    z: float

    @property
    def fidelity(self) -> float:
        return (1 + self.x + self.y + self.z) / 4

    @property
    def secret_fraction(self) -> float:
        """1 − h₂((1 − x)/2) − h₂((1 − z)/2): BB84's bits a pair. Below 0, it says how far off any key is."""
        return 1 - _entropy((1 - self.x) / 2) - _entropy((1 - self.z) / 2)

    @property
    def key_bits_per_s(self) -> float:
        return self.pairs_per_s * max(self.secret_fraction, 0.0)


def _entropy(chance: float) -> float:
    return -chance * log2(chance) - (1 - chance) * log2(1 - chance) if 0 < chance < 1 else 0.0


def correlator(fidelity: float) -> float:
    """The factor on each correlator of noise that leaves a perfect pair with this fidelity."""
    return (4 * fidelity - 1) / 3


class Step(NamedTuple):
    """One swap of a tree, with the end of its span that swaps next: None for the last swap."""

    repeater: int
    left: int
    right: int
    onward: int | None


def steps_of(order: Sequence[int]) -> list[Step]:
    turn = {repeater: index for index, repeater in enumerate(order)}
    return [
        Step(
            at,
            left,
            right,
            min((end for end in (left, right) if end in turn), key=turn.__getitem__, default=None),
        )
        for at, left, right, _ in swaps_of(order)
    ]


def checked_choice(
    hardware: Hardware, order: Iterable[int], memories: object, cutoffs_s: object, purify: object = None
) -> Choice:
    if not isinstance(hardware, Hardware):
        raise ValueError(f"hardware must be a Hardware, not {hardware!r}.")
    links, times = hardware.links, None
    counts = [whole("memories", count, 1) for count in each("memories", memories, links, "link")]
    if cutoffs_s is not None:
        times = [
            number("cutoffs_s", time, inf) for time in each("cutoffs_s", cutoffs_s, links - 1, "repeater")
        ]
    rounds = [
        whole("purify", count, 0) for count in each("purify", 0 if purify is None else purify, links, "link")
    ]
    for link, (count, wanted) in enumerate(zip(counts, rounds, strict=True)):
        if wanted and not hardware.can_purify(link):
            raise ValueError(f"purify must be 0 on link {link}, as its end measures at once.")
        if wanted > MOST_ROUNDS or count <= wanted:
            raise ValueError(
                f"purify must be at most {MOST_ROUNDS}, and under a link's memories, "
                f"but link {link} has {wanted} with {count}."
            )
    return Choice(permutation(order, links), counts, times, rounds if any(rounds) else ())
