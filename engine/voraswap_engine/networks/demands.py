"""What goes into planning a network, and what comes out."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from voraswap_engine.orders.limits import Memories


class Rating(NamedTuple):
    """What a chain's own planner makes of one allocation."""

    value: float
    """What its objective counts, or its pairs per second where the goal is out of reach."""
    pairs_per_s: float
    fidelity: float
    met: bool
    """Whether it keeps the floor and gives some of what the objective counts."""
    cutoff_s: float
    """A typical one."""
    purify: Sequence[int] = ()


class Way(NamedTuple):
    """One route that a chain could take."""

    nodes: Sequence[Hashable]
    links: Sequence[Hashable]
    link_rates: Sequence[float]
    """The pairs per second of one memory on each link."""
    swap_success: Sequence[float]
    least: Memories
    most: Memories
    rate: Callable[[Memories], Rating]
    """It costs milliseconds, so it is asked only about allocations that look best."""


class Rank(IntEnum):
    """Where memories are short, a higher rank is served first."""

    NEW = 0
    ACCEPTED = 1
    STANDING = 2


class Pick(NamedTuple):
    way: int
    memories: Memories


class Demand(NamedTuple):
    ways: Sequence[Way]
    weight: float = 1.0
    min_pairs_per_s: float = 0.0
    rank: Rank = Rank.STANDING
    start: Pick | None = None
    """What it has now. The starts of all demands are a plan that the result is never worse than."""
    route_cost: float = 0.0
    """What leaving the start's way costs, in the logarithm of the value."""
    memories_cost: float = 0.0
    """The same for changing its memories."""
    idle: bool = False
    """It cannot run now, so it only keeps its start for as long as nobody gains much by that."""


class Arrangement(NamedTuple):
    picks: list[Pick | None]
    """None for a chain that gets no memories."""
    ratings: list[Rating | None]
    prices: Mapping[Hashable, float]
    """What one more memory would add to the weighted mean of the logarithms of the values."""
    left_to_gain: float
    """The same for splitting memories and routes into fractions: an estimate of the most that is left."""
