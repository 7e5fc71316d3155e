"""The forecast for swapping as soon as possible.

With no order there is no tree to pass up, so this follows a sample of pairs through the chain. Its random
numbers are always the same and it stops after a count of pairs, so equal figures give equal forecasts.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import exp, inf, log, log1p
from random import Random
from typing import NamedTuple

from voraswap_engine.queues.choices import correlator
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.purification import Source, State, decayed

_GONE = -1
_WARM_UP = 0.08


class Sample(NamedTuple):
    pairs: int
    pairs_per_s: float
    state: State
    waits_s: list[float]
    """At each repeater, the mean time for which a swap's two qubits were stored."""
    link_pairs: int
    """Those that it took, which measure the work."""


class _Pair:
    """Between two nodes. An end is _GONE once its node has dropped it, which the other has yet to hear."""

    __slots__ = (
        "born",
        "joined_at",
        "left",
        "left_since",
        "left_until",
        "right",
        "right_since",
        "right_until",
        "state",
    )

    def __init__(self, link: int, born: float, since: float, state: State) -> None:
        self.left, self.right, self.born = link, link + 1, born
        self.left_since = self.right_since = since
        self.left_until = self.right_until = inf
        self.state = state
        self.joined_at = since  # when the last of its swaps ends


class Sampler:
    def __init__(
        self,
        hardware: Hardware,
        sources: Sequence[Source],
        places_s: Sequence[float],
        memories: Sequence[int],
        speeds: Sequence[float],
        cutoffs_s: Sequence[float],
        purify: Sequence[int],
    ) -> None:
        """Each memory stands for `speeds[link]` real ones. `cutoffs_s` are every node's, ends included."""
        self._hardware, self._sources, self._places_s = hardware, sources, places_s
        self._cutoffs_s, self._purify, self._last = cutoffs_s, purify, hardware.links
        self._random = Random(0).random
        self._log_failure = [log1p(-chance) if chance < 1 else -inf for chance in hardware.success]
        self._swap_noise = [correlator(fidelity) for fidelity in hardware.swap_fidelity]
        self._periods_s = [
            1 / (rate * speed) for rate, speed in zip(hardware.attempt_rate_hz, speeds, strict=True)
        ]
        ends = zip(((0, 0), (self._last - 1, 1)), hardware.measures, strict=True)
        self._measuring = {end for end, measures in ends if measures}
        self._due: list[tuple[float, int]] = []
        # For each link: the times at which one of its ends freed a memory before the other end did.
        self._free: list[tuple[list[float], list[float]]] = [([], []) for _ in sources]
        self._unpurified: list[dict[int, tuple[float, float, State]]] = [{} for _ in sources]
        self._to_left: list[list[_Pair]] = [[] for _ in places_s]
        self._to_right: list[list[_Pair]] = [[] for _ in places_s]
        self._is_slow = any(hardware.swap_s)
        self._next_drop = inf
        self._start_counting()
        for link, count in enumerate(memories):
            for _ in range(count):
                self._attempt(link, 0.0)

    def run(self, pairs: int, link_pairs: int, most_link_pairs: int) -> Sample:
        """Until the links have made `link_pairs` and the chain `pairs`, or the links `most_link_pairs`."""
        made, start, now, due = 0, 0.0, 0.0, self._due
        while made < link_pairs or (self._pairs < pairs and made < most_link_pairs):
            if self._next_drop < (due[0][0] if due else inf):
                self._drop_old(self._next_drop)
                continue
            if not due:
                break
            now, link = heappop(due)
            made += 1
            if made == int(_WARM_UP * link_pairs):
                start = now
                self._start_counting()
            self._made(link, now)
        count = max(self._pairs, 1)
        x, y, z = (total / count for total in self._sums)
        waits_s = [total / max(swaps, 1) for total, swaps in zip(self._waited_s, self._swaps, strict=True)]
        return Sample(self._pairs, self._pairs / (now - start or inf), (x, y, z), waits_s[1:-1], made)

    def _start_counting(self) -> None:
        self._pairs, self._sums = 0, [0.0, 0.0, 0.0]
        self._waited_s, self._swaps = [0.0] * len(self._places_s), [0] * len(self._places_s)

    def _attempt(self, link: int, start: float) -> None:
        attempts = log(1 - self._random()) / self._log_failure[link] // 1 + 1
        heappush(self._due, (start + attempts * self._periods_s[link], link))

    def _freed(self, link: int, end: int, now: float) -> None:
        if (link, end) in self._measuring:
            return
        if (link, 1 - end) in self._measuring:
            self._attempt(link, now)
        elif other := self._free[link][1 - end]:
            self._attempt(link, max(now, other.pop(0)))
        else:
            self._free[link][end].append(now)

    def _made(self, link: int, now: float) -> None:
        source = self._sources[link]
        state, born, since = source.fresh, now - source.flight_s, now
        for done in range(self._purify[link]):
            older = self._unpurified[link].pop(done, None)
            if older and (until := older[0] + min(self._cutoffs_s[link : link + 2])) < since:
                self._attempt(link, max(until, now - 1 / source.pairs_per_s / 2))
                older = None
            if older is None:
                self._unpurified[link][done] = born, since, state
                return
            success, state = source.round(state, source.aged(older[2], max(since - older[1], 0.0)))
            self._attempt(link, since)
            since += source.flight_s
            if self._random() >= success:
                self._attempt(link, since)
                return
        pair = _Pair(link, born, since, state)
        self._to_right[link].append(pair)
        self._to_left[link + 1].append(pair)
        self._set_deadlines(pair)
        for node in (link, link + 1):
            if self._to_left[node] and self._to_right[node]:
                self._swap(node, since)

    def _set_deadlines(self, pair: _Pair) -> None:
        if pair.left != _GONE:
            pair.left_until = min(pair.left_until, pair.born + self._cutoffs_s[pair.left])
        if pair.right != _GONE:
            pair.right_until = min(pair.right_until, pair.born + self._cutoffs_s[pair.right])
        self._next_drop = min(self._next_drop, pair.left_until, pair.right_until)

    def _swap(self, node: int, now: float) -> None:
        hardware, places_s = self._hardware, self._places_s
        one, other = self._to_left[node].pop(0), self._to_right[node].pop(0)
        # All that follows happens at the swap's end. Other repeaters do not wait for that.
        swap_s = hardware.swap_s[node - 1]
        now += swap_s
        self._freed(node - 1, 1, now)
        self._freed(node, 0, now)
        failed = self._random() >= hardware.swap_success[node - 1]
        if failed or one.left == _GONE or other.right == _GONE:
            # News of an earlier loss is passed on when it comes.
            from_left = now if failed or one.left != _GONE else one.right_until
            from_right = now if failed or other.right != _GONE else other.left_until
            self._lose_right(one, from_right)
            self._lose_left(other, from_left)
            return
        waited_s = max(2 * now - one.right_since - other.left_since, 0.0)
        self._waited_s[node] += max(waited_s - 2 * swap_s, 0.0)
        self._swaps[node] += 1
        (x, y, z), (other_x, other_y, other_z), noise = one.state, other.state, self._swap_noise[node - 1]
        one.state = decayed(
            (x * other_x, y * other_y, z * other_z),
            noise * exp(-waited_s / hardware.t2_s[node]),
            noise * exp(-waited_s / hardware.t1_s[node]),
        )
        one.right, one.right_since, one.right_until = other.right, other.right_since, other.right_until
        waiting = self._to_left[one.right]
        waiting[waiting.index(other)] = one
        one.joined_at = max(now, one.joined_at, other.joined_at) if self._is_slow else now
        if one.left == 0 and one.right == self._last:
            now = one.joined_at
            self._deliver(one, now + places_s[node], now + places_s[-1] - places_s[node])
        else:
            one.born = min(one.born, other.born)
            self._set_deadlines(one)

    def _deliver(self, pair: _Pair, left_at: float, right_at: float) -> None:
        hardware, last = self._hardware, self._last
        self._to_right[0].remove(pair)
        self._to_left[last].remove(pair)
        self._freed(0, 0, left_at)
        self._freed(last - 1, 1, right_at)
        left_s, right_s = left_at - pair.left_since, right_at - pair.right_since
        state = decayed(
            pair.state,
            exp(-left_s / hardware.t2_s[0] - right_s / hardware.t2_s[last]),
            exp(-left_s / hardware.t1_s[0] - right_s / hardware.t1_s[last]),
        )
        self._pairs += 1
        self._sums = [total + value for total, value in zip(self._sums, state, strict=True)]

    def _lose_right(self, pair: _Pair, now: float) -> None:
        if pair.left != _GONE:
            pair.left_until = min(
                pair.left_until, now + self._places_s[pair.right] - self._places_s[pair.left]
            )
            self._next_drop = min(self._next_drop, pair.left_until)
        pair.right, pair.right_until = _GONE, inf

    def _lose_left(self, pair: _Pair, now: float) -> None:
        if pair.right != _GONE:
            pair.right_until = min(
                pair.right_until, now + self._places_s[pair.right] - self._places_s[pair.left]
            )
            self._next_drop = min(self._next_drop, pair.right_until)
        pair.left, pair.left_until = _GONE, inf

    def _drop_old(self, now: float) -> None:
        self._next_drop = inf
        for link in range(self._last):
            for pair in self._to_right[link][:]:
                if pair.left_until <= now:
                    self._to_right[link].remove(pair)
                    self._freed(link, 0, now)
                    self._lose_left(pair, now)
                elif pair.left_until < self._next_drop:
                    self._next_drop = pair.left_until
            for pair in self._to_left[link + 1][:]:
                if pair.right_until <= now:
                    self._to_left[link + 1].remove(pair)
                    self._freed(link, 1, now)
                    self._lose_right(pair, now)
                elif pair.right_until < self._next_drop:
                    self._next_drop = pair.right_until
