"""A chain's menu on one route: allocations of memories, each with what it is worth to the whole network."""

from collections.abc import Hashable, Mapping
from functools import cache
from math import log

import numpy as np

from voraswap_engine.networks.demands import Demand, Rating
from voraswap_engine.networks.guess import guessed_rates
from voraswap_engine.orders.limits import Memories
from voraswap_engine.slots.distribution import Array

# By rank, in the logarithm of a value. Each is more than all that a lower rank, or fairness, could gain.
OFF = (40.0, 400.0, 10_000.0)
_MISSED = (30.0, 150.0, 3000.0)
IDLE_OFF = 2.0
_MOST_LOG = 12.0
_PULL = 20.0  # towards a minimum rate, while climbing
_SAMPLES = 120
_MOST_STEPS = 8
_MOST_LINKS_FOR_PAIRED_MOVES = 8


class Menu:
    def __init__(
        self, demand: Demand, index: int, weight: float, places: Mapping[Hashable, int], capacity: Array
    ) -> None:
        """`places` numbers the nodes and links that have a limit. `weight` is at most 1."""
        self.demand, self.index, self.weight = demand, index, weight
        self.way = way = demand.ways[index]
        links = len(way.links)
        at_nodes, limited = (
            np.eye(links + 1, links) + np.eye(links + 1, links, -1),
            [link in places for link in way.links],
        )
        self.uses = np.vstack([at_nodes, np.eye(links)[limited]])
        """From an allocation to the memories at each of `self.places`."""
        self.places = np.array([places[part] for part in (*way.nodes, *way.links) if part in places])
        self.entries: list[Memories] = []
        self.memories = np.empty((0, links))
        self.usage = np.empty((0, len(self.places)))
        self.ratings: dict[int, Rating] = {}
        self.scale = 0.0
        """The logarithm of the chain's usual value, which is taken off so that worths stay near 0."""
        self._capacity = capacity[self.places]
        self._least, self._most = np.array(way.least, float), np.array(way.most, float)
        self._numbers: dict[Memories, int] = {}
        self._guesses = np.empty(0)
        self._worths: tuple[Array, Array] | None = None
        self._rates, self._cutoff_s = np.array(way.link_rates), 1e9
        self._climbed: set[int] = set()

    def open(self) -> bool:
        """Fill the menu with a spread of allocations. Returns whether any fits at all."""
        start = self.demand.start
        own = start.memories if start and start.way == self.index else None
        if self.demand.idle:
            return own is not None and bool(self.add(np.array([own], float)))
        if (self.uses @ self._least > self._capacity).any():
            return False
        share = np.min(
            np.where(self.uses > 0, (self._capacity / self.uses.sum(axis=1))[:, None], np.inf), axis=0
        )
        first = self._fitted(np.array([own], float) if own else share[None] / 2)[0]
        rating = self.way.rate(tuple(map(int, first)))
        if rating.purify:
            self._rates = self._rates / 2.2 ** np.array(rating.purify)
        self._cutoff_s = rating.cutoff_s
        self.ratings[self.add(first[None])[0]] = rating
        sizes, shapes = _spread(len(share))
        balanced = (self._rates.min() / np.maximum(self._rates, 1e-280) + 1e-9) ** 0.6
        self.add(self._fitted(np.vstack([self._least, share * sizes * shapes * balanced / balanced.mean()])))
        if not rating.met:
            # More memories may bring the goal within reach.
            self.rate(self.add(self._fitted(share[None]))[0])
        return True

    def add(self, rows: Array) -> list[int]:
        """The numbers of those allocations that fit."""
        rows = rows[
            (rows @ self.uses.T <= self._capacity).all(axis=1)
            & (self.demand.idle | (rows >= self._least).all(axis=1))
        ]
        wanted: list[Memories] = list(map(tuple, rows.astype(int).tolist()))
        if new := [entry for entry in dict.fromkeys(wanted) if entry not in self._numbers]:
            self._numbers |= {entry: number for number, entry in enumerate(new, len(self.entries))}
            self.entries += new
            rows, chances = np.array(new, float), np.array(self.way.swap_success)
            self.memories, self.usage = (
                np.vstack([self.memories, rows]),
                np.vstack([self.usage, rows @ self.uses.T]),
            )
            self._guesses = np.append(
                self._guesses, np.log(guessed_rates(rows, self._rates, chances, self._cutoff_s))
            )
            self._worths = None
        return [self._numbers[entry] for entry in wanted]

    def rate(self, entry: int) -> bool:
        """Replace a guess by the planner's word. Returns whether it was only a guess."""
        if entry in self.ratings or self.demand.idle:
            return False
        self.ratings[entry], self._worths = self.way.rate(self.entries[entry]), None
        return True

    def worths(self) -> Array:
        return self._judged()[0]

    def at_prices(self, prices: Array) -> Array:
        net: Array = self.worths() - self.usage @ prices[self.places]
        return net

    def climb(self, prices: Array) -> int:
        """The best entry at these prices, once the neighbours of the best are on the menu too."""
        for _ in range(0 if self.demand.idle else _MOST_STEPS):
            net = self.at_prices(prices)
            tops = {int(net.argmax()), int((net + self._judged()[1]).argmax())} - self._climbed
            if not tops:
                break
            for top in sorted(tops):
                self.surround(top)
        return int(self.at_prices(prices).argmax())

    def surround(self, entry: int) -> None:
        if entry not in self._climbed and not self.demand.idle:
            self._climbed.add(entry)
            here = self.memories[entry]
            moves = _moves(len(here))
            if here.max() >= 16:
                moves = np.vstack([moves, moves * np.ceil(here / 8)])
            self.add(np.clip(here + moves, self._least, self._most))

    def _fitted(self, rows: Array) -> Array:
        """Whole numbers within the limits, shrunk towards the least where they do not fit."""
        extra = np.clip(np.rint(rows), self._least, self._most) - self._least
        room = (self._capacity - self.uses @ self._least) / np.maximum(extra @ self.uses.T, 1e-9)
        shrunk = np.min(np.where(self.uses > 0, np.minimum(room, 1)[:, :, None], 1), axis=1)
        fitted: Array = self._least + np.floor(extra * shrunk + 1e-9)
        return fitted

    def _judged(self) -> tuple[Array, Array]:
        """Each entry's worth, and what a climb adds to it so that a minimum rate is not a cliff."""
        if self._worths is not None:
            return self._worths
        demand, pull = self.demand, np.zeros(len(self.entries))
        if demand.idle:
            return pull, pull
        # A guess is off by as much as that of the nearest entry with a rating.
        rated = sorted(self.ratings)
        logs = np.log(self.memories)
        nearest = abs(logs[:, None] - logs[rated]).sum(axis=2).argmin(axis=1)
        known = np.array(
            [
                [_log(one.value), _log(one.pairs_per_s), one.met]
                for one in map(self.ratings.__getitem__, rated)
            ]
        )
        shift = self._guesses - self._guesses[rated][nearest]
        value, pairs, met = known[nearest].T
        worths = self.weight * np.maximum(value + shift - self.scale, -_MOST_LOG) - _MISSED[demand.rank] * (
            1 - met
        )
        if demand.min_pairs_per_s:
            short = np.maximum(log(demand.min_pairs_per_s) - pairs - shift, 0)
            worths -= _MISSED[demand.rank] * (short > 0)
            pull = _MISSED[demand.rank] * (short > 0) - _PULL * short
        if start := demand.start:
            same = self._numbers.get(start.memories) if start.way == self.index else None
            worths -= self.weight * (demand.route_cost * (start.way != self.index) + demand.memories_cost)
            if same is not None:
                worths[same] += self.weight * demand.memories_cost
        self._worths = worths, pull
        return self._worths

    def set_scale(self, scale: float) -> None:
        self.scale, self._worths = scale, None


def _log(value: float) -> float:
    return log(max(value, 1e-280))


@cache
def _spread(links: int) -> tuple[Array, Array]:
    """Always the same: sizes from a small share to all of it, and uneven shapes, as orders want them."""
    draw, count = np.random.default_rng(0), max(_SAMPLES // max(links // 8, 1), 8)
    return np.geomspace(0.1, 1.2, count)[:, None], np.exp(draw.normal(0, 0.45, (count, links)))


@cache
def _moves(links: int) -> Array:
    """A memory more or fewer: on all links, on one, and on two."""
    one = np.eye(links)[:: links // 32 + 1]
    moves = [np.ones((1, links)), one]
    if links <= _MOST_LINKS_FOR_PAIRED_MOVES:
        first, second = np.triu_indices(links, 1)
        moves += [one[first] - one[second], one[first] + one[second]]
    return np.vstack([*moves, *(-move for move in moves)])
