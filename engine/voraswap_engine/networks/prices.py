"""The price of memories that no chains compete for, but that limit one of them.

The linear programme knows no allocation beyond a node's memories, so it prices only competition. What one
chain alone would gain costs a rating for each of its nodes, so `arrange` leaves it to whoever shows prices.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import log
from typing import NamedTuple

from voraswap_engine.networks.demands import Rating
from voraswap_engine.orders.limits import Memories

_MOST_LINKS = 40


class Running(NamedTuple):
    """A chain that has memories, and could use others."""

    nodes: Sequence[Hashable]
    shares: tuple[int, ...]
    """What it may use at each node."""
    memories: Memories
    weight: float
    """As a fraction of all chains' weights."""
    rate: Callable[[tuple[int, ...]], Rating]
    """What its own planner makes of such shares."""


def whole_prices(prices: Mapping[Hashable, float], chains: Iterable[Running]) -> dict[Hashable, float]:
    """An arrangement's prices, raised wherever one chain alone would gain more from a memory."""
    raised = dict(prices)
    for chain in chains:
        for node, gain in _gains_from_a_memory(chain):
            raised[node] = max(raised.get(node, 0.0), chain.weight * gain)
    return raised


def _gains_from_a_memory(chain: Running) -> Iterator[tuple[Hashable, float]]:
    """For each node whose share the chain uses up: what one more adds to the logarithm of its value."""
    if len(chain.memories) > _MOST_LINKS:
        return
    shares, before = chain.shares, chain.rate(chain.shares)
    for at, used in enumerate(map(sum, pairwise((0, *chain.memories, 0)))):
        if used == shares[at]:
            after = chain.rate((*shares[:at], used + 1, *shares[at + 1 :]))
            if after.met == before.met and after.value > before.value > 0:
                yield chain.nodes[at], log(after.value / before.value)
