"""Flap damping: the more often a chain loses its plan, the longer good news must last before it counts."""

from math import inf

_FLAP_S = 5.0
_FIRST_HOLD_S = 1.0
_LONGEST_HOLD_S = 16.0


class Damper:
    """Bad news is never held back, and nor is the first recovery after a quiet spell."""

    def __init__(self) -> None:
        self._hold_s = 0.0
        self._held_until = -inf

    def plan_lost(self, now: float) -> None:
        """The running plan had to go."""
        again = now - self._held_until < _FLAP_S
        self._hold_s = min(max(2 * self._hold_s, _FIRST_HOLD_S), _LONGEST_HOLD_S) if again else 0.0
        self.restart(now)

    def restart(self, now: float) -> None:
        """The hold counts from here."""
        self._held_until = now + self._hold_s

    def holding(self, now: float) -> bool:
        return now < self._held_until
