"""One chain's share of a link: the memories that attempt, and the pairs that they yield."""

from math import inf, log, log1p
from random import Random

from voraswap_protocol.network import LIGHT_KM_PER_S, Link
from voraswap_testbed.backend import LinkCounts, fresh_pair
from voraswap_testbed.emulator.port import Port, Qubit
from voraswap_testbed.emulator.purifier import Purifier
from voraswap_testbed.emulator.state import PairState
from voraswap_testbed.events import EventQueue


class _AttemptRun:
    """A memory at each end, attempting again and again until they succeed.

    The number of attempts is drawn at the start, so a run costs one event however long it is.
    """

    __slots__ = ("attempts", "counted", "counted_until", "start")

    def __init__(self, start: float, counted_until: float, attempts: float) -> None:
        self.start = start
        self.attempts = attempts
        self.counted = 0
        self.counted_until = counted_until


class Lane:
    def __init__(self, link: Link, left: Port, right: Port, events: EventQueue, random: Random) -> None:
        self.left, self.right = left, right
        self.runs: dict[_AttemptRun, None] = {}
        self._memories = 0
        self._period_s = 1 / link.attempt_rate_hz
        self._flight_s = link.length_km / LIGHT_KM_PER_S
        self.fresh = fresh_pair(link.fidelity, link.bias)
        self._purifier = Purifier(self._flight_s, events, random)
        self._counts = LinkCounts()
        self._events = events
        self._random = random.random
        self.set_success(link.success)
        left.on_free = right.on_free = self._fill

    def set_memories(self, memories: int) -> None:
        """Run on this many memories from now on."""
        self._memories = memories
        room = max(0, memories - max(self.left.taken, self.right.taken))
        while len(self.runs) > room:
            self._count(self.runs.popitem()[0])
        self._fill()

    def set_success(self, success: float) -> None:
        """Draw the runs under way afresh, which is exact: attempts are independent."""
        self._log_failure = log1p(-success) if success < 1 else -inf
        runs, self.runs = self.runs, {}
        for run in runs:
            self._count(run)
            self._start(run.start + run.counted * self._period_s)

    def take_counts(self) -> LinkCounts:
        for run in self.runs:
            self._count(run)
        counts, self._counts = self._counts, LinkCounts()
        return counts

    def _count(self, run: _AttemptRun) -> None:
        """Count what an unfinished run has done so far."""
        now = self._events.now
        finished = int(min((now - run.start) / self._period_s, run.attempts - 1))
        self._counts.attempts += finished - run.counted
        self._counts.memory_seconds += now - run.counted_until
        run.counted, run.counted_until = finished, now

    def _fill(self) -> None:
        left, right = self.left.taken, self.right.taken
        room = self._memories - (left if left > right else right)
        while len(self.runs) < room:
            self._start(self._events.now)

    def _start(self, start: float) -> None:
        # Geometric, by inversion: P(more than k attempts) = (1 − success)^k.
        failures = log(1 - self._random()) / self._log_failure if self._log_failure else inf
        run = _AttemptRun(start, self._events.now, int(failures) + 1 if failures < inf else inf)
        self.runs[run] = None
        if failures < inf:
            self._events.schedule(start + run.attempts * self._period_s, self._succeed, run)

    def _succeed(self, run: _AttemptRun) -> None:
        if run not in self.runs:
            return
        del self.runs[run]
        now, counts, left, right = self._events.now, self._counts, self.left, self.right
        counts.attempts += int(run.attempts) - run.counted
        counts.successes += 1
        counts.memory_seconds += now - run.counted_until
        x, z = self.fresh
        state = PairState(x, x, z)
        # The photons left one flight time before their herald is back: half to the midpoint, half home.
        one = Qubit(left, now - self._flight_s, self._flight_s, state)
        other = Qubit(right, one.born, self._flight_s, state)
        one.remote, other.remote = other, one
        left.held[one] = right.held[other] = None
        purifying = one.purifying = other.purifying = bool(left.purify or right.purify)
        left.consider(one)
        right.consider(other)
        if purifying and one in left.held and other in right.held:
            self._purifier.take((one, other), 0)
