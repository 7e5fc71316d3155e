"""The routes and memories that maximise Σ weight × ln(value): proportional fairness.

Prices choose the routes. Whole numbers of memories are then chosen for a dozen neighbouring chains at a time.
Weighing chains so follows Vardoyan and Wehner, arXiv:2210.08135.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from math import log
from typing import NamedTuple

import numpy as np

from voraswap_engine.networks.demands import Arrangement, Demand, Pick
from voraswap_engine.networks.market import Market
from voraswap_engine.networks.menus import IDLE_OFF, OFF, Menu
from voraswap_engine.networks.programmes import Column, Programme
from voraswap_engine.slots.distribution import Array

Progress = Callable[[float], None]
"""It is told the share of the work that is done, often. What it raises ends the search."""


class Effort(NamedTuple):
    rounds: int
    """Of pricing."""
    moves: float
    """For each chain, the other routes that are tried once all are settled."""
    block: int
    """The chains whose memories are chosen together."""
    entries: int
    """Those that such a block chooses among, for all its chains."""
    tries: int
    """How often it chooses again, once ratings have replaced the guesses on which it chose."""
    nodes: int
    """Of the integer programme's search."""


THOROUGH, QUICK = Effort(6, 1, 12, 220, 2, 10), Effort(3, 0, 40, 150, 1, 1)
_NEAR_AS_GOOD = 0.25  # in the logarithm of the value, for another route to be worth a column
_STOPPING = 15.0  # so that a running chain is not stopped just to run another of its rank
_FEW_CHAINS = 5
_MOST_MOVES = 600  # times the chains, as each solves the programme for them all


def arrange(
    demands: Sequence[Demand],
    capacity: Mapping[Hashable, int],
    effort: Effort = THOROUGH,
    progress: Progress = lambda done: None,
) -> Arrangement:
    """`capacity` has the memories of every node, and of each link that has a limit."""
    return _Arranger(demands, capacity, effort, progress).run() if demands else Arrangement([], [], {}, 0.0)


class _Arranger:
    def __init__(
        self, demands: Sequence[Demand], capacity: Mapping[Hashable, int], effort: Effort, progress: Progress
    ) -> None:
        self._demands, self._effort, self._progress = demands, effort, progress
        self._places = {part: number for number, part in enumerate(capacity)}
        self._capacity = np.maximum(np.array(list(capacity.values()), float), 0)
        self._heaviest = max(demand.weight for demand in demands)
        self._menus: dict[int, list[Menu]] = {}
        self._done = 0.0

    def run(self) -> Arrangement:
        for chain in range(len(self._demands)):
            self._menus[chain] = self._open(chain)
            self._report(0.2 * chain / len(self._demands))
        starts = {chain: self._start(chain) for chain in self._menus}
        market = Market(self._menus, self._worth, self._capacity, self._tick)
        market.offer(list(starts.values()))
        market.trade(self._effort.rounds)
        if self._effort.tries > 1:
            self._report(0.3)
            market.trade(2, rated=True)
            market.trade(1, rated=True)
        prices, bound = market.prices, market.value
        self._report(0.4)
        plan = market.rounded(min(int(self._effort.moves * len(starts)) + 2, _MOST_MOVES // len(starts)))
        if (self._left(plan, ()) < 0).any():
            plan = {chain: Column(chain, None) for chain in plan}
        self._rate(plan)
        self._improve(plan, market.prices)
        if (self._left(starts, ()) >= 0).all() and self._total(starts) >= self._total(plan) - 1e-9:
            plan = starts
        return self._result(plan, prices, bound)

    def _open(self, chain: int) -> list[Menu]:
        demand = self._demands[chain]
        menus = [
            Menu(demand, way, demand.weight / self._heaviest, self._places, self._capacity)
            for way in range(len(demand.ways))
        ]
        menus = [menu for menu in menus if menu.open()]
        scale = log(max([1e-280, *(rating.value for menu in menus for rating in menu.ratings.values())]))
        for menu in menus:
            menu.set_scale(scale)
        return menus

    def _start(self, chain: int) -> Column:
        start = self._demands[chain].start
        for menu in self._menus[chain] if start else ():
            if start and menu.index == start.way and (entries := menu.add(np.array([start.memories], float))):
                menu.rate(entries[0])
                return Column(chain, menu, entries[0])
        return Column(chain, None)

    def _improve(self, plan: dict[int, Column], prices: Array) -> None:
        passes = 1 if len(plan) <= self._effort.block or self._effort.tries == 1 else 2
        blocks = [block for turn in range(passes) for block in self._blocks(plan, backwards=bool(turn))]
        for done, block in enumerate(blocks):
            self._report(0.5 + 0.5 * done / len(blocks))
            left, local = self._left(plan, block), prices
            if len(block) < len(plan):
                own = {chain: [menu] if (menu := plan[chain].menu) else self._menus[chain] for chain in block}
                market = Market(own, self._worth, left, self._tick)
                market.offer([plan[chain] for chain in block])
                market.trade(3)
                local = market.prices
            # A minimum that a guess promised and a rating denies is worth more tries.
            few = len(plan) <= _FEW_CHAINS and self._effort.tries > 1
            for turn in range(self._effort.tries * (3 if few else 1) + 3):
                if not self._choose_again(
                    plan, block, left, local, urgent_only=turn >= self._effort.tries * (3 if few else 1)
                ):
                    break

    def _choose_again(
        self, plan: dict[int, Column], block: list[int], left: Array, prices: Array, *, urgent_only: bool
    ) -> bool:
        """Returns whether the choice rested on guesses, so that another might do better."""
        self._tick()
        columns = [
            column for chain in block for column in self._columns(plan[chain], len(block), left, prices)
        ]
        in_hand = {chain: self._worth(plan[chain]) for chain in block}
        gains = np.array([self._worth(column) - in_hand[column.chain] for column in columns])
        if urgent_only and gains.max() < OFF[0] / 2:
            return False
        chosen = Programme(columns, gains, left).whole(self._effort.nodes)
        if chosen is None or gains[chosen].sum() <= 1e-9:
            return False
        found = {columns[at].chain: columns[at] for at in chosen}
        guessed = self._rate(found)
        if self._total(found) > sum(in_hand.values()):
            plan |= found
        return guessed

    def _columns(self, held: Column, chains: int, left: Array, prices: Array) -> Iterator[Column]:
        """What a chain has, and the best at these prices: many on its own route, and a few on others."""
        chain, count = held.chain, max(self._effort.entries // chains, 4)
        if held.menu:
            held.menu.surround(held.entry)
        nets = {}
        # Other routes slow the programme down, and seldom win once prices have chosen among them.
        may_move = held.menu is None or self._worth(held) < -OFF[0] / 2 or len(self._menus) <= _FEW_CHAINS
        for menu in (menu for menu in self._menus[chain] if may_move or menu is held.menu):
            menu.climb(prices)
            nets[menu] = np.where(
                (menu.usage <= left[menu.places]).all(axis=1), menu.at_prices(prices), -np.inf
            )
        bar = nets[held.menu].max() - _NEAR_AS_GOOD * held.menu.weight if held.menu else -np.inf
        columns = {held: None, Column(chain, None): None}
        for menu, net in nets.items():
            best = np.argsort(-net, kind="stable")[: count if menu is held.menu else count // 8 + 1].tolist()
            best = [entry for entry in best if net[entry] > (-np.inf if menu is held.menu else bar)]
            # The smallest leaves room for a chain that has none, and may be all that such a chain can get.
            if menu is held.menu or held.menu is None or best:
                best += [
                    int(menu.memories.sum(axis=1).argmin()),
                    *(menu.ratings if menu is held.menu else ()),
                ]
            columns |= {Column(chain, menu, entry): None for entry in best if net[entry] > -np.inf}
        return iter(columns)

    def _blocks(self, plan: Mapping[int, Column], *, backwards: bool) -> Iterator[list[int]]:
        """Each block grows from one chain, by those that share the most with it."""
        parts = {
            chain: {
                place
                for menu in ([column.menu] if column.menu else self._menus[chain])
                for place in menu.places.tolist()
            }
            for chain, column in plan.items()
        }
        unserved = sorted(plan, reverse=backwards)
        while unserved:
            block, reached = [unserved[0]], set(parts[unserved[0]])
            while len(block) < min(self._effort.block, len(plan)):
                waiting = set(unserved)
                near = max(
                    (chain for chain in plan if chain not in block),
                    key=lambda chain: len(parts[chain] & reached) * (1 + (chain in waiting)),
                )
                block.append(near)
                reached |= parts[near]
            unserved = [chain for chain in unserved if chain not in block]
            yield block

    def _left(self, plan: Mapping[int, Column], but_for: Sequence[int]) -> Array:
        left: Array = self._capacity.copy()
        for chain, menu, entry in plan.values():
            if menu and chain not in but_for:
                left[menu.places] -= menu.usage[entry]
        return left

    def _rate(self, plan: Mapping[int, Column]) -> bool:
        guessed = False
        for _, menu, entry in plan.values():
            self._tick()
            guessed |= bool(menu and menu.rate(entry))
        return guessed

    def _worth(self, column: Column) -> float:
        demand = self._demands[column.chain]
        if column.menu is None:
            runs = demand.start is not None and demand.memories_cost > 0
            return -IDLE_OFF if demand.idle else -OFF[demand.rank] - _STOPPING * runs
        return float(column.menu.worths()[column.entry])

    def _total(self, plan: Mapping[int, Column]) -> float:
        return sum(map(self._worth, plan.values()))

    def _result(self, plan: Mapping[int, Column], prices: Array, bound: float) -> Arrangement:
        columns = [plan[chain] for chain in range(len(plan))]
        weights = sum(demand.weight for demand in self._demands) / self._heaviest
        return Arrangement(
            [Pick(menu.index, menu.entries[entry]) if menu else None for _, menu, entry in columns],
            [menu.ratings.get(entry) if menu else None for _, menu, entry in columns],
            {
                part: float(prices[number]) / weights
                for part, number in self._places.items()
                if prices[number] > 1e-9
            },
            max(bound - self._total(plan), 0.0) / weights,
        )

    def _report(self, done: float) -> None:
        self._done = done
        self._tick()

    def _tick(self) -> None:
        self._progress(self._done)
