"""One window's counts, from what a lab reports in their place: running totals, or a probability."""

from collections.abc import Mapping

# A reading this little older than the last was overtaken on its way. One older still is from a new clock.
_LATE_S = 5.0
# What a bare probability is worth where it is the file's figure: about ±10%.
_USUAL_HITS = 100
_FEWEST_HITS = 10
_MOST_HITS = 1000
_SMALLEST_CHANCE = 1e-12

ASSUMED_TESTS = 2000
"""What a bare error rate is worth in each basis. The file's figure is no guide, as it may be no errors."""


class CountState:
    """What one source remembers of one group of one sender's counts."""

    def __init__(self) -> None:
        self._totals: Mapping[str, float] = {}
        self._time: float | None = None
        self._heard_at = 0.0
        self._remainder = 0.0

    def growth(self, totals: Mapping[str, float], time: float | None, now: float) -> dict[str, float]:
        """What the counters have gained, with `window_s`. The first reading only sets the start.

        So does one after a reset: nothing says when each counter began again, or that all of them did.
        """
        before = self._totals
        window_s = now - self._heard_at if time is None or self._time is None else time - self._time
        shared = totals.keys() & before.keys()
        comparable = totals.keys() ^ before.keys() <= {"memory_seconds"}
        went_back = comparable and any(totals[key] < before[key] for key in shared)
        repeated = time is not None and time == self._time and totals == before
        if repeated or (went_back and -_LATE_S < window_s < 0):
            return {}
        self._totals, self._time, self._heard_at = totals, time, now
        if went_back or not comparable:
            return {}
        gained = {key: totals[key] - before[key] for key in shared}
        return gained | {"window_s": window_s} if window_s > 0 else gained

    def hits(self, chance: float, trials: int) -> int:
        """The hits among known trials. Fractions carry over, or a weak link would round to none for ever."""
        expected = chance * trials + self._remainder
        hits = min(max(round(expected), 0), trials)
        self._remainder = expected - hits
        return hits


def counts_for(chance: float, configured: float) -> tuple[int, int]:
    """Hits and trials for a probability that came with no count.

    Each report gets the trials that make 100 hits at the file's figure, so that reports average evenly.
    Far from that figure, the hits are held within bounds that keep a report neither void nor final.
    """
    trials = _USUAL_HITS / max(configured, _SMALLEST_CHANCE)
    if chance < _SMALLEST_CHANCE:
        return 0, round(trials)
    hits = min(max(round(chance * trials), _FEWEST_HITS), _MOST_HITS)
    return hits, round(hits / chance)
