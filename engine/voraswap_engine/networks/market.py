"""A linear programme over the menus prices memories, and each chain answers with its best entry."""

from collections.abc import Callable, Sequence

import numpy as np

from voraswap_engine.networks.menus import Menu
from voraswap_engine.networks.programmes import Column, Programme
from voraswap_engine.slots.distribution import Array

_SOME = 1e-6
_SETTLED = 0.9
_OFFERED = 3
_MANY_CHAINS, _KEPT = 30, 10


class Market:
    """Some of the chains, on the memories that the others leave."""

    def __init__(
        self,
        menus: dict[int, list[Menu]],
        worth: Callable[[Column], float],
        capacity: Array,
        tick: Callable[[], None],
    ) -> None:
        self.prices = np.zeros(len(capacity))
        self.value = 0.0
        self._menus, self._worth, self._capacity, self._tick = dict(menus), worth, capacity, tick
        self._columns = {Column(chain, None): None for chain in menus}
        self._fractions: dict[Column, float] = {}
        for chain, some in menus.items():
            for menu in some:
                spread = np.linspace(0, len(menu.entries) - 1, 6).astype(int).tolist()
                self.offer(
                    [Column(chain, menu, entry) for entry in (*menu.ratings, *spread, min(1, spread[-1]))]
                )

    def offer(self, columns: Sequence[Column]) -> None:
        self._columns |= dict.fromkeys(columns)

    def trade(self, rounds: int, *, rated: bool = False) -> None:
        """With `rated`, what the programme takes is first put to the chains' own planners."""
        if rated:
            for column in self._fractions:
                self._tick()
                if column.menu:
                    column.menu.rate(column.entry)
        self._solve()
        for _ in range(rounds):
            before = len(self._columns)
            for chain, some in self._menus.items():
                self._tick()
                for menu in some:
                    menu.climb(self.prices)
                    best = np.argsort(-menu.at_prices(self.prices), kind="stable")[:_OFFERED]
                    self.offer([Column(chain, menu, entry) for entry in best.tolist()])
            if len(self._columns) == before:
                break
            self._solve()

    def rounded(self, moves: int) -> dict[int, Column]:
        """Settle the routes, the clearest cases first. Then round each chain's mean allocation down."""
        every, wanted = dict(self._menus), self._ways()
        self._settle_all()
        # The routes that the programme partly took are each tried once more, against what has been settled.
        others = [
            (-share, chain, menu.index, menu)
            for chain, ways in wanted.items()
            for menu, share in ways.items()
            if menu
        ]
        others = sorted(one for one in others if len(wanted[one[1]]) > 1)
        for _, chain, _, menu in [one for one in others if [one[3]] != self._menus[one[1]]][:moves]:
            held = dict(self._menus), self.value, self.prices, self._fractions
            self._menus |= {other: every[other] for other in every if not self._menus[other]} | {
                chain: [menu]
            }
            self.trade(1)
            self._settle_all()
            if self.value <= held[1] + _SOME:
                self._menus, self.value, self.prices, self._fractions = held
        return {chain: self._mean(chain, next(iter(ways))) for chain, ways in self._ways().items()}

    def _ways(self) -> dict[int, dict[Menu | None, float]]:
        """For each chain, the fraction of it on each route."""
        shares: dict[int, dict[Menu | None, float]] = {chain: {} for chain in self._menus}
        for (chain, menu, _), fraction in self._fractions.items():
            shares[chain][menu] = shares[chain].get(menu, 0) + fraction
        return shares

    def _settle_all(self) -> None:
        while True:
            shares = self._ways()
            split = sorted(
                (chain for chain in shares if len(shares[chain]) > 1),
                key=lambda chain: -max(shares[chain].values()),
            )
            if not split:
                self._menus = {chain: [menu for menu in ways if menu] for chain, ways in shares.items()}
                return
            for turn, chain in enumerate(split):
                if turn <= len(split) // 4 or max(shares[chain].values()) > _SETTLED:
                    self._settle(chain, shares[chain])
            self.trade(1)

    def _settle(self, chain: int, shares: dict[Menu | None, float]) -> None:
        """A chain that has one way left and is still partly off has no room."""
        ways = [menu for menu in shares if menu] if len(self._menus[chain]) > 1 else []
        self._menus[chain] = [max(ways, key=shares.__getitem__)] if ways else []

    def _mean(self, chain: int, menu: Menu | None) -> Column:
        if menu is None:
            return Column(chain, None)
        mixed = [(column, part) for column, part in self._fractions.items() if column.menu is menu]
        mean = np.sum([part * menu.memories[column.entry] for column, part in mixed], axis=0)
        return Column(chain, menu, menu.add(np.floor(mean + 1e-4)[None])[0])

    def _worth_keeping(self, columns: Sequence[Column], worths: Array) -> list[int]:
        """A large programme's time grows quickly with its columns, and most are far from the best by now."""
        nets: dict[int, list[tuple[float, int]]] = {}
        kept = []
        for at, (chain, menu, entry) in enumerate(columns):
            if menu is None or columns[at] in self._fractions or menu.entries[entry] == menu.way.least:
                kept.append(at)
            else:
                nets.setdefault(chain, []).append(
                    (menu.usage[entry] @ self.prices[menu.places] - worths[at], at)
                )
        return sorted([*kept, *(at for some in nets.values() for _, at in sorted(some)[:_KEPT])])

    def _solve(self) -> None:
        columns = [one for one in self._columns if one.menu is None or one.menu in self._menus[one.chain]]
        worths = np.array([self._worth(column) for column in columns])
        if len(self._menus) > _MANY_CHAINS and self._fractions:
            kept = self._worth_keeping(columns, worths)
            columns, worths = [columns[at] for at in kept], worths[kept]
        fractions, self.prices = Programme(columns, worths, self._capacity).in_fractions()
        self.value = float(fractions @ worths)
        self._fractions = {
            column: part for column, part in zip(columns, fractions.tolist(), strict=True) if part > _SOME
        }
