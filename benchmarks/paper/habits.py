"""The emulator with the habits of SeQUeNCe's protocols, to see how much of the gap each explains."""

from unittest.mock import patch

from voraswap_testbed import Emulator
from voraswap_testbed.emulator.port import Port

ASKS = "a repeater asks before it swaps"
STRANDS = "a swap that is called off strands its other pair"
OLDER = "Barrett–Kok's pairs are three flights older"
ENDS = "the ends allow no time for the last herald"
HABITS = (ASKS, STRANDS, OLDER, ENDS)


def emulator_with(habits, network, seed):
    allowance_s = network.round_trip_s(network.chains["main"]) / 2

    class HabitualPort(Port):
        def configure(self, quota, ready_hops, cutoff_s, opposite):
            if ENDS in habits and opposite is None:
                cutoff_s -= allowance_s
            super().configure(quota, ready_hops, cutoff_s, opposite)

        def consider(self, qubit):
            if OLDER in habits and qubit.hops == 1 and qubit.born == qubit.stored_at:
                qubit.born -= 3 * qubit.flight_s
            super().consider(qubit)

        def _swap(self, one, other):
            if ASKS not in habits:
                return super()._swap(one, other)
            deadline = min(one.born, other.born) + self._cutoff_s
            answered = self._events.now + 2 * max(one.flight_s, other.flight_s)
            step = self._answered if answered < deadline else self._call_off
            return self._events.schedule(min(answered, deadline), step, (one, other))

        def _answered(self, qubits):
            if all(qubit in qubit.port.held for qubit in qubits):
                super()._swap(*qubits)
            else:
                self._call_off(qubits)

        def _call_off(self, qubits):
            for qubit in qubits:
                deadline = qubit.born + self._cutoff_s
                if qubit not in qubit.port.held:
                    continue
                if STRANDS in habits and deadline > self._events.now:
                    self._events.schedule(deadline, self._reconsider, qubit)
                else:
                    self._reconsider(qubit)

        def _reconsider(self, qubit):
            if qubit in qubit.port.held:
                qubit.port.consider(qubit)

    with patch("voraswap_testbed.emulator.network.Port", HabitualPort):
        return Emulator(network, seed=seed)
