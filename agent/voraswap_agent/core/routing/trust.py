"""Which links and nodes chains keep off, as they have lately failed or held up a change."""

from collections.abc import Set
from dataclasses import dataclass
from math import inf

from voraswap_agent.core.routing.candidate_routes import Part

_FIRST_HOLD_S, _FIRST_BLAME_S, _LONGEST_HOLD_S = 3.0, 15.0, 300.0
# A hold doubles if the part fails again within this many holds.
_FORGIVEN_AFTER = 4
# Even a chain with no other way waits this long for a part that keeps failing.
_LEAST_S = 2.0


@dataclass
class _Hold:
    length_s: float
    since: float = inf
    """It begins once the part is back."""

    def stands(self, now: float) -> bool:
        return now - self.since < self.length_s


def _next_length_s(last: _Hold | None, first_s: float, now: float) -> float:
    again = last and now - last.since < _FORGIVEN_AFTER * last.length_s
    return min(2 * last.length_s, _LONGEST_HOLD_S) if last and again else first_s


class Trust:
    def __init__(self) -> None:
        self._failures: dict[Part, _Hold] = {}
        self._blames: dict[Part, _Hold] = {}

    def observe(self, failing: Set[Part], now: float) -> None:
        """These parts are down or do not answer, and no others."""
        for part in failing | self._failures.keys():
            hold = self._failures.get(part)
            if hold and part not in failing:
                hold.since = min(hold.since, now)
            elif hold is None or hold.since < inf:
                self._failures[part] = _Hold(_next_length_s(hold, _FIRST_HOLD_S, now))

    def blame(self, part: Part, now: float) -> None:
        """A change of plan has waited too long for this part."""
        last = self._blames.get(part)
        if not (last and last.stands(now)):
            self._blames[part] = _Hold(_next_length_s(last, _FIRST_BLAME_S, now), now)

    def flapping(self, now: float) -> frozenset[Part]:
        """Those that keep failing, and have not been back for long enough that any chain may move there."""
        holds = self._failures.items()
        return frozenset(
            part for part, one in holds if one.length_s > _FIRST_HOLD_S and now - one.since < _LEAST_S
        )

    def blamed(self, now: float) -> frozenset[Part]:
        return frozenset(part for part, one in self._blames.items() if one.stands(now))

    def doubted(self, now: float) -> frozenset[Part]:
        """Those that only a chain with no other way may move onto."""
        return self.blamed(now).union(part for part, one in self._failures.items() if one.stands(now))
