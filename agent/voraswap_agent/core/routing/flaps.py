"""How long a link or node must have been up again before chains are moved onto it."""

from dataclasses import dataclass
from math import inf

from voraswap_agent.core.routing.ways import Part

_FIRST_HOLD_S, _LONGEST_HOLD_S = 3.0, 300.0
# It doubles the hold if it goes down again within this many holds.
_FORGIVEN_AFTER = 4
# Even a chain with no other way waits this long for a part that keeps failing.
_LEAST_S = 2.0


@dataclass
class _History:
    hold_s: float = _FIRST_HOLD_S
    up_since: float = inf


class Flaps:
    def __init__(self) -> None:
        self._parts: dict[Part, _History] = {}

    def hear(self, part: Part, now: float, *, up: bool) -> None:
        history = self._parts.get(part)
        if history is None:
            if not up:
                self._parts[part] = _History()
        elif up:
            history.up_since = min(history.up_since, now)
        elif history.up_since < inf:
            again = now - history.up_since < _FORGIVEN_AFTER * history.hold_s
            self._parts[part] = _History(min(2 * history.hold_s, _LONGEST_HOLD_S) if again else _FIRST_HOLD_S)

    def down(self, now: float) -> frozenset[Part]:
        """Those that no chain may be moved onto."""
        return frozenset(
            part
            for part, one in self._parts.items()
            if now - one.up_since < _LEAST_S * (one.hold_s > _FIRST_HOLD_S)
        )

    def doubted(self, now: float) -> frozenset[Part]:
        """Those, and the ones that only a chain with no other way may be moved onto."""
        return frozenset(part for part, one in self._parts.items() if now - one.up_since < one.hold_s)
