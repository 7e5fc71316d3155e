"""How much a message matters to a plan."""

from abc import ABC, abstractmethod
from enum import IntEnum

MOVED_FRACTION = 0.02
"""A smaller change is no news, however certain it is."""

_MOVED_ERRORS = 3.0
_SLIGHT_ERRORS = 1.5
_SHARPER = 0.8


class Significance(IntEnum):
    NONE = 0
    SLIGHT = 1
    """An estimate has become more certain, or moved no more than noise may. That can settle a close call."""
    MOVED = 2
    """An estimate has moved by more than its noise."""
    HEALTH = 3
    """A link or node went down or came up, or a node's memories or coherence changed."""


class NoisyEstimate(ABC):
    """An estimate from counts. Every window moves it, so it is held against the values last passed on."""

    value: float
    error: float
    """The standard error, as a fraction of the value."""
    _last_announced: float
    """The value at the last MOVED."""
    _last_hinted: tuple[float, float]
    """The value and its error at the last MOVED or SLIGHT."""

    def _significance(self) -> Significance:
        value, error = self._last_hinted
        if self._differs(self._last_announced, _MOVED_ERRORS):
            self._last_announced, significance = self.value, Significance.MOVED
        elif self.error < _SHARPER * error or self._differs(value, _SLIGHT_ERRORS):
            significance = Significance.SLIGHT
        else:
            return Significance.NONE
        self._last_hinted = (self.value, self.error)
        return significance

    @abstractmethod
    def _differs(self, value: float, errors: float) -> bool:
        """Whether an earlier value is off by more than so many errors, and by more than MOVED_FRACTION."""
