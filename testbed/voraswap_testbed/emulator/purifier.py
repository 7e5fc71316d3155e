"""What a link's two ends do to purify its pairs, memory by memory."""

from random import Random

from voraswap_testbed.backend import werner
from voraswap_testbed.emulator.port import Qubit
from voraswap_testbed.events import EventQueue

Pair = tuple[Qubit, Qubit]


class Purifier:
    """A round takes two pairs that have passed the same number. It keeps the newer and measures the older."""

    def __init__(self, flight_s: float, events: EventQueue, random: Random) -> None:
        self._flight_s = flight_s
        self._events = events
        self._random = random.random
        self._waiting: dict[int, Pair] = {}

    def take(self, pair: Pair, passed: int) -> None:
        """A pair that is held at both ends, and has passed so many rounds."""
        left, right = pair
        if left.port.purify != right.port.purify:
            # One end would measure what the other swaps, so while they disagree the link gives nothing.
            self._free(pair)
        elif passed >= left.port.purify:
            left.purifying = right.purifying = False
            for qubit in pair:
                qubit.port.consider(qubit)
        elif (older := self._waiting.pop(passed, None)) and _is_held(older):
            self._round(pair, older, passed)
        else:
            self._waiting[passed] = pair

    def _round(self, kept: Pair, measured: Pair, passed: int) -> None:
        now, noise = self._events.now, 1.0
        for qubit in (*kept, *measured):
            qubit.state.decay(now - qubit.stored_at, qubit.port.node.condition)
            qubit.stored_at = now
        for keeper, qubit in zip(kept, measured, strict=True):
            condition = qubit.port.node.condition
            noise *= werner(condition.swap_fidelity)
            # As in a swap, a pair that was lost unseen spoils the one that it goes into.
            keeper.decohered |= qubit.decohered or now - qubit.born > condition.coherence_s
        succeeded = self._random() < kept[0].state.purify(measured[0].state, noise)
        self._events.schedule(now + self._flight_s, self._hear_outcome, (kept, passed + 1, succeeded))
        self._free(measured)

    def _hear_outcome(self, outcome: tuple[Pair, int, bool]) -> None:
        pair, passed, succeeded = outcome
        if succeeded and _is_held(pair):
            self.take(pair, passed)
        else:
            self._free(pair)

    def _free(self, pair: Pair) -> None:
        for qubit in pair:
            if qubit in qubit.port.held:
                qubit.port.free(qubit)


def _is_held(pair: Pair) -> bool:
    return all(qubit in qubit.port.held for qubit in pair)
