"""Figures that a node states outright."""

from collections import deque

from voraswap_agent.core.estimate.significance import Significance

_REPORTS = 16
_SCATTER = 1.3


class StatedValue:
    """The latest report counts."""

    error = 0.0

    def __init__(self, value: float) -> None:
        self.value = value
        self.measured = self.heard = False

    def restore(self, value: float, hits: float) -> None:
        if not self.heard:
            self.value, self.measured = value, True

    def set(self, value: float) -> Significance:
        changed = value != self.value
        self.value = value
        self.measured = self.heard = True
        return Significance.HEALTH if changed else Significance.NONE


class ScatteredValue(StatedValue):
    """A measured time scatters. The lowest of the last few counts, so that the cut-off stays put.

    Three equal reports in a row show that this one does not scatter, and count as they are.
    """

    def __init__(self, value: float) -> None:
        super().__init__(value)
        self._recent: deque[float] = deque(maxlen=_REPORTS)

    def set(self, value: float) -> Significance:
        self._recent.append(value)
        if len(self._recent) > 2 and self._recent[-2] == value == self._recent[-3]:
            self._recent.clear()
        return super().set(min([value, *(other for other in self._recent if other * _SCATTER >= value)]))
