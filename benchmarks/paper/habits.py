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
    asked_until = {}

    class HabitualPort(Port):
        def configure(self, quota, ready_hops, cutoff_s, opposite):
            if ENDS in habits and opposite is None:
                cutoff_s -= allowance_s
            super().configure(quota, ready_hops, cutoff_s, opposite)

        def consider(self, qubit):
            if qubit in asked_until:
                return
            if OLDER in habits and qubit.hops == 1 and qubit.born == qubit.stored_at:
                qubit.born -= 3 * qubit.flight_s
            super().consider(qubit)

        def _swap(self, one, other):
            if ASKS not in habits:
                return super()._swap(one, other)
            deadline = min(one.born, other.born) + self._cutoff_s
            answered = self._events.now + 2 * max(one.flight_s, other.flight_s)
            step = self._answered if answered < deadline else self._call_off
            asked_until[one] = asked_until[other] = min(answered, deadline)
            return self._events.schedule(asked_until[one], step, (one, other))

        def _hear_swap(self, herald):
            # Without an order, or across a change of plan, news may come for a pair that is being asked for.
            if herald[0] in asked_until:
                self._events.schedule(asked_until[herald[0]], self._hear_swap, herald)
            else:
                super()._hear_swap(herald)

        def _answered(self, qubits):
            if all(qubit in qubit.port.held for qubit in qubits):
                del asked_until[qubits[0]], asked_until[qubits[1]]
                super()._swap(*qubits)
            else:
                self._call_off(qubits)

        def _call_off(self, qubits):
            for qubit in qubits:
                deadline = qubit.born + self._cutoff_s
                if STRANDS in habits and qubit in qubit.port.held and deadline > self._events.now:
                    asked_until[qubit] = deadline
                    self._events.schedule(deadline, self._reconsider, qubit)
                else:
                    self._reconsider(qubit)

        def _reconsider(self, qubit):
            del asked_until[qubit]
            if qubit in qubit.port.held:
                qubit.port.consider(qubit)

    with patch("voraswap_testbed.emulator.network.Port", HabitualPort):
        return Emulator(network, seed=seed)
