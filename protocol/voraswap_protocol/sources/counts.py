"""One window's counts, from what a lab reports in their place: running totals, or a probability."""

from collections.abc import Mapping
from typing import NamedTuple

# A reading this little older than the last was overtaken on its way. One older still is from a new clock.
_LATE_S = 5.0
_WRAP = 2**32
# A total that gains this many times its most so far was misread, or belongs to another counter.
_LEAP = 1000
# For so many windows after a break, the totals from before it may still come back.
_DOUBTED_WINDOWS = 3
# A first gain this large, from totals of 0, may be a whole lifetime's after a read that failed.
_DOUBTED_FIRST_GAIN = 100_000
# What a bare probability is worth where it is the file's figure: about ±10%.
_USUAL_HITS = 100
_FEWEST_HITS = 10
_MOST_HITS = 1000
_SMALLEST_CHANCE = 1e-12

ASSUMED_TESTS = 2000
"""What a bare error rate is worth in each basis. The file's figure is no guide, as it may be no errors."""


class _Reading(NamedTuple):
    totals: Mapping[str, float]
    time: float | None
    heard_at: float

    def gained_since(self, earlier: "_Reading") -> dict[str, float] | None:
        """None if a counter went back, or the two are not of the same counters."""
        if not self.totals.keys() ^ earlier.totals.keys() <= {"memory_seconds"}:
            return None
        gained = {key: self.totals[key] - earlier.totals[key] for key in self.totals.keys() & earlier.totals}
        return gained if all(gain >= 0 for gain in gained.values()) else None


def _keeps_pace(first: _Reading, second: _Reading, third: _Reading) -> bool:
    """Whether the gain from the first to the second is like that from the second to the third."""
    before, after = second.gained_since(first), third.gained_since(second)
    return bool(before and after and max(before.values()) <= _LEAP * max(after.values()))


def unsigned(total: object) -> object:
    """A signed 32-bit total that has wrapped, as it would stand without a sign. Anything else is kept."""
    try:
        number = float(total) if isinstance(total, int | float | str) else 0
    except (ValueError, OverflowError):
        return total
    return number + _WRAP if -_WRAP / 2 <= number < 0 else total


class CountState:
    """What one source remembers of one group of one sender's counts."""

    def __init__(self) -> None:
        self._last: _Reading | None = None
        self._doubted_start: _Reading | None = None
        self._before_break: _Reading | None = None
        self._windows_since_break = 0
        self._most_gained = 0.0
        self._usual_s = 0.0
        self._coarse_clock = False
        self._remainder = 0.0

    def growth(self, totals: Mapping[str, float], time: float | None, now: float) -> dict[str, float]:
        """What the counters have gained, with `window_s`. The first reading only sets the start.

        So does one after a break: nothing says when each counter began again, or that all of them did.
        A break that the next readings take back was a misreading, and costs no counts.
        """
        reading, last = _Reading(totals, time, now), self._last
        if last and time is not None and last.time is not None:
            late = -_LATE_S < time - last.time < 0 and reading.gained_since(last) is None
            if late or (time == last.time and totals == last.totals):
                return {}
            self._coarse_clock |= time == last.time
        self._last = reading
        if last is None:
            return {}
        if start := self._doubted_start:
            self._doubted_start = None
            if _keeps_pace(start, last, reading):
                last = start
        elif self._may_be_a_lifetime(reading, last):
            self._doubted_start = last
            return {}
        if (before := self._before_break) and self._is_back(reading, last, before):
            last, self._before_break = before, None
        if (gained := self._believable_gain(reading, last)) is None:
            if self._before_break is None or self._windows_since_break:
                self._before_break, self._windows_since_break = last, 0
            return {}
        if most := max(gained.values(), default=0):
            self._most_gained, self._usual_s = max(self._most_gained, most), now - last.heard_at
            self._windows_since_break += 1
            if self._windows_since_break > _DOUBTED_WINDOWS:
                self._before_break = None
        if time is None or last.time is None or self._coarse_clock:
            window_s = now - last.heard_at
        else:
            window_s = time - last.time
        return gained | {"window_s": window_s} if window_s > 0 else gained

    def _may_be_a_lifetime(self, reading: _Reading, last: _Reading) -> bool:
        """No earlier gain says how much is usual, so only the next reading can tell."""
        if self._most_gained or self._before_break or any(last.totals.values()):
            return False
        return _DOUBTED_FIRST_GAIN < max(reading.totals.values()) != _WRAP - 1

    def _is_back(self, reading: _Reading, last: _Reading, before: _Reading) -> bool:
        """Whether the totals go on from before the break. After a true reset they only creep up to those."""
        if self._believable_gain(reading, before) is None:
            return False
        if not self._windows_since_break:
            return last.gained_since(before) is None or self._believable_gain(reading, last) is None
        largest = max(before.totals, key=before.totals.__getitem__)
        return 2 * last.totals.get(largest, 0) < before.totals[largest]

    def _believable_gain(self, reading: _Reading, earlier: _Reading) -> dict[str, float] | None:
        if (gained := reading.gained_since(earlier)) is None:
            return None
        most = max(gained.values(), default=0)
        # A failed read is often -1, which is all ones.
        if any(gain > _WRAP / 4 and reading.totals[key] == _WRAP - 1 for key, gain in gained.items()):
            return None
        waited = max((reading.heard_at - earlier.heard_at) / self._usual_s, 1) if self._usual_s > 0 else 1
        if not self._most_gained or most <= _LEAP * self._most_gained * waited:
            return gained
        # A second leap in a row shows the counter's new pace.
        before = self._before_break
        return gained if before and before is not earlier and earlier.gained_since(before) else None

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
