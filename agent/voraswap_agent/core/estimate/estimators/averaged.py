"""A stated figure that is itself a measurement, and so may differ from one report to the next."""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from math import hypot, inf, sqrt

from voraswap_agent.core.estimate.significance import Significance

_REPORTS = 64
_HORIZON_S = 300.0
_ENOUGH_REPORTS = 6
_EQUAL_REPORTS = 3
_STREAM_S = 5.0
_USUAL_SCATTER = 0.3
_JUMP_SCATTERS = 5.0
# The value that holds still was such a mean too, so this is about 3.5 errors of their difference.
_MOVED_ERRORS = 5.0
_MOVED_FRACTION = 0.02


class AveragedValue:
    """The mean of the reports since the last jump. The value holds still until that moves beyond noise."""

    def __init__(self, value: float, *, fidelity: bool = False) -> None:
        self.value = value
        self.error = 0.0
        """How far the value may be from the truth, as a fraction of it. It is 0 if reports do not scatter."""
        self.measured = self.heard = False
        self._origin = 1.0 if fidelity else 0.0
        self._reports: deque[float] = deque(maxlen=_REPORTS)
        self._since_jump = 0
        self._equal = 0
        self._scatter = 0.0
        self._heard_at = -inf

    def restore(self, value: float, hits: float) -> None:
        if not self.heard:
            self.value, self.measured = value, True

    def add(self, report: float, now: float) -> Significance:
        reports, silent_s, self._heard_at = self._reports, now - self._heard_at, now
        self.measured = self.heard = True
        if silent_s > _HORIZON_S:
            reports.clear()
        self._equal = self._equal + 1 if reports and reports[-1] == report else 1
        # Reports that are rounded can repeat by chance, but not so often.
        exact = self._equal >= (_EQUAL_REPORTS if not self.error else _ENOUGH_REPORTS)
        if exact or self._is_a_jump(report, silent_s):
            self._since_jump = 0
        reports.append(report)
        self._since_jump = count = min(self._since_jump + 1, len(reports))
        if exact:
            if self._equal == _REPORTS:
                self._scatter = 0.0
            return self._settle(report, 0.0)
        self._scatter = _scatter_of(reports)
        noise = self._scatter / sqrt(count)
        if count == 1:
            return self._settle(report, noise)
        mean = sum(list(reports)[-count:]) / count
        least = max(_MOVED_ERRORS * noise, _MOVED_FRACTION * self._size())
        moved = len(reports) >= _ENOUGH_REPORTS and abs(mean - self.value) > least
        value = mean if moved else self.value
        return self._settle(value, hypot(noise, mean - value))

    def _settle(self, value: float, error: float) -> Significance:
        changed, self.value, self.error = value != self.value, value, error / (value or error or 1)
        return Significance.MOVED if changed else Significance.NONE

    def _size(self) -> float:
        """What a change is measured against: for a fidelity, what it lacks of 1."""
        return abs(self.value - self._origin)

    def _is_a_jump(self, report: float, silent_s: float) -> bool:
        away = abs(report - self.value)
        if len(self._reports) >= _ENOUGH_REPORTS:
            return away > _JUMP_SCATTERS * hypot(self._scatter, self.error * self.value)
        # The scatter is not yet known. A sender that seldom reports may do so only at a change.
        return silent_s > _STREAM_S or away > _USUAL_SCATTER * self._size()


def _scatter_of(reports: Iterable[float]) -> float:
    """One report's standard deviation, from the steps between neighbours. The largest may be a jump."""
    squares = [(later - earlier) ** 2 for earlier, later in pairwise(reports)]
    if len(squares) < 2:
        return 0.0
    return sqrt(max(sum(squares) - max(squares), 0.0) / (2 * (len(squares) - 1)))
