"""What each placement was planned on, and so which no longer fit the present.

Nothing here remembers an event. A restart, a reload and a takeover all leave placements that differ from the
present, or of which it is not known what they were planned on.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cache
from math import inf
from operator import lt

from voraswap_agent.core.routing.basis import Basis, Changes, Limits
from voraswap_agent.core.routing.placements import Placements

# Figures are compared by their logarithms. A smaller change is not worth a search, or a fresh start.
_WORTH_A_SEARCH, _WORTH_A_FRESH_START = 0.15, 0.05


@dataclass
class _PlannedOn:
    basis: Basis | None = None
    """That of the chain's last thorough search."""
    given: tuple[int, ...] = ()
    """All chains' shares at its nodes after that search. Less means that some have been freed."""
    repaired_on: Limits | None = None
    """The limits of now, if a repair has done what it could within them."""


class Outdated:
    def __init__(self, placements: Placements) -> None:
        self.chains: dict[str, _PlannedOn] = {}
        """Those of the groups that this agent leads."""
        self.fresh_starts: dict[str, Basis] = {}
        """For each group, the basis on which a fresh start would not beat its placements."""
        self._placements = placements

    def follow(self, limits: Limits) -> None:
        placements, leading = self._placements, self._placements.leading
        led = (name for name in placements.network.chains if placements.group_of(name) in leading)
        self.chains = {name: self.chains.get(name) or _PlannedOn() for name in led}
        self.fresh_starts = {group: one for group, one in self.fresh_starts.items() if group in leading}
        for planned in self.chains.values():
            planned.repaired_on = limits if planned.repaired_on == limits else None

    def searched(self, names: Iterable[str], basis: Basis) -> None:
        for name in names:
            self.chains[name].basis, self.chains[name].given = basis, self._given(name)

    def hurried(self, names: Iterable[str], changed: Container[str], repaired_on: Limits | None) -> None:
        """What was placed in a hurry is searched again."""
        for name in self.chains.keys() & names:
            planned = self.chains[name]
            planned.basis, planned.repaired_on = None if name in changed else planned.basis, repaired_on

    def unrepaired(self) -> list[str]:
        return [name for name, planned in self.chains.items() if planned.repaired_on is None]

    def to_improve(self, present: Basis) -> list[str]:
        """The chains that were planned on something else than the present, the most affected first."""
        placements, ranked = self._placements, dict[str, tuple[int, float]]()

        @cache
        def since(basis: Basis) -> tuple[Changes, set[str | None]]:
            changes = present.changes_since(basis, _WORTH_A_SEARCH)
            return changes, set(map(placements.group_at, changes.better))

        for name, planned in self.chains.items():
            route, placed, basis = placements.network.chains[name], placements.current[name], planned.basis
            if basis is None or not placed.settled:
                ranked[name] = placed.settled, -inf
            elif present.concerns(route, basis, since(basis)[0]) or self._has_freed_memories(name):
                ranked[name] = 2, basis.time
            elif route.roams and placements.group_of(name) in since(basis)[1]:
                # Those that were once driven off their route go first.
                ranked[name] = 3 if placed.reason else 4, basis.time
        return sorted(ranked, key=ranked.__getitem__)

    def may_gain_afresh(self, group: str, present: Basis) -> bool:
        last = self.fresh_starts.get(group)
        if last is None or last.limits != present.limits:
            return True
        moved = present.changes_since(last, _WORTH_A_FRESH_START).moved
        return group in map(self._placements.group_at, moved)

    def _given(self, name: str) -> tuple[int, ...]:
        network = self._placements.network
        return tuple(network.given_at[node] for node in network.chains[name].nodes)

    def _has_freed_memories(self, name: str) -> bool:
        return any(map(lt, self._given(name), self.chains[name].given))
