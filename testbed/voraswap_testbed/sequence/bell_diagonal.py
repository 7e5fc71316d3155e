"""SeQUeNCe's Bell-diagonal states, with the generation and the swap that it has for them.

Its protocols take both halves of a pair to expire together. Here each node has its own cut-off, so one
half may outlive the other.
"""

from sequence.components.memory import Memory
from sequence.constants import BELL_DIAGONAL_STATE_FORMALISM, SINGLE_HERALDED
from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.entanglement_management.generation import SingleHeraldedA
from sequence.entanglement_management.swapping import (
    EntanglementSwappingA_BDS,
    EntanglementSwappingB,
    EntanglementSwappingMessage,
)
from sequence.resource_management.memory_manager import MemoryInfo
from sequence.topology.node import QuantumRouter

from voraswap_protocol.network import LIGHT_KM_PER_S, Link
from voraswap_testbed.backend import NodeCondition, werner
from voraswap_testbed.sequence.hardware import PICOSECONDS
from voraswap_testbed.sequence.physics import Correlators, Physics

_FLIGHTS_PER_ATTEMPT = 4
_NO_MEMORY = -1


def pauli_rates_hz(t2_s: float, t1_s: float) -> tuple[float, float, float]:
    """The rates of X, Y and Z errors that give these decay times.

    In SeQUeNCe a correlator decays at twice the summed rates of the two errors that flip it, so
    1/T1 = 2(γx + γy) and 1/T2 = 2(γy + γz), with γx = γy.
    """
    flips_hz = 1 / (4 * t1_s)
    return flips_hz, flips_hz, 1 / (2 * t2_s) - flips_hz


class BellDiagonalPhysics(Physics):
    formalism = BELL_DIAGONAL_STATE_FORMALISM
    generation = SINGLE_HERALDED
    encoding, measurement = "single_heralded", "SingleHeraldedBSM"
    tells_of_drops = True

    def attempt_rate_hz(self, link: Link) -> float:
        return min(link.attempt_rate_hz, LIGHT_KM_PER_S / (_FLIGHTS_PER_ATTEMPT * link.length_km))

    def pace(self, memory: Memory, link: Link) -> None:
        # The left end sets the time of emission, to one flight after its memory is ready again.
        memory.frequency = 1 / (1 / self.attempt_rate_hz(link) - link.length_km / LIGHT_KM_PER_S)

    def set_noise(self, router: QuantumRouter, condition: NodeCondition) -> None:
        rates_hz = pauli_rates_hz(*condition.decay_times_s)
        memories = router.resource_manager.memory_manager.memory_array
        memories.update_memory_params("decoherence_rate", sum(rates_hz))
        memories.update_memory_params("decoherence_errors", [rate / sum(rates_hz) for rate in rates_hz])
        router.gate_fid = werner(condition.swap_fidelity)

    def generator(
        self, router: QuantumRouter, name: str, midpoint: str, neighbor: str, memory: Memory, fidelity: float
    ) -> EntanglementProtocol:
        protocol = SingleHeraldedA(router, name, midpoint, neighbor, memory)
        # The constructor takes no fidelity under ½, though the state that it makes is sound down to ¼.
        protocol.raw_fidelity = fidelity
        return protocol

    def swapper(
        self, router: QuantumRouter, name: str, left: Memory, right: Memory, success: float
    ) -> EntanglementProtocol:
        return _Swapper(router, name, left, right, success, is_twirled=False)

    def holder(self, router: QuantumRouter, name: str, memory: Memory) -> EntanglementProtocol:
        return _Holder(router, name, memory)

    def measure(self, memory: Memory) -> Correlators:
        if not _is_whole(memory):
            # The far end has used its half, and its memory must not be given this state again.
            manager = memory.timeline.quantum_manager
            manager.set([memory.qstate_key, _NO_MEMORY], manager.get(memory.qstate_key).state)
        none, z, x, y = map(float, memory.get_bds_state())
        return none + x - y - z, none + y - x - z, none + z - x - y


def _is_whole(memory: Memory) -> bool:
    """Whether the other half of the memory's pair is still held."""
    states = memory.timeline.quantum_manager.states
    state = states[memory.qstate_key]
    return all(states.get(key) is state for key in state.keys)


class _Swapper(EntanglementSwappingA_BDS):  # type: ignore[misc]
    in_vain = False
    """A far half was dropped after its node had agreed to the swap."""

    def success_probability(self) -> float:
        self.in_vain = not all(map(_is_whole, self.memories))
        return 0.0 if self.in_vain else float(self.success_prob)


class _Holder(EntanglementSwappingB):  # type: ignore[misc]
    """Keeps its own node's cut-off after a swap, where SeQUeNCe's holder takes over the swapper's."""

    def received_message(self, src: str, msg: EntanglementSwappingMessage) -> None:
        memory, timeline = self.memory, self.owner.timeline
        if not msg.fidelity:
            self.update_resource_manager(memory, MemoryInfo.RAW)
            return
        swapper = timeline.get_entity_by_name(memory.entangled_memory["memo_id"])
        expiry = min(msg.expire_time - _lifetime(swapper) + _lifetime(memory), memory.get_expire_time())
        memory.entangled_memory.update(node_id=msg.remote_node, memo_id=msg.remote_memo)
        memory.fidelity = msg.fidelity
        if expiry > timeline.now():
            memory.update_expire_time(expiry)
            self.update_resource_manager(memory, MemoryInfo.ENTANGLED)
        else:
            self.owner.app.drops.follow(memory, timeline.now())
            memory.expire()


def _lifetime(memory: Memory) -> int:
    return int(memory.cutoff_ratio * memory.coherence_time * PICOSECONDS)
