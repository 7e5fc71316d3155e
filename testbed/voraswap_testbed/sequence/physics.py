"""Which of SeQUeNCe's protocols make and swap pairs. These are the paper's, and know no fidelity."""

from collections.abc import Iterator
from contextlib import contextmanager

from sequence.components.memory import Memory
from sequence.constants import BARRET_KOK, KET_VECTOR_FORMALISM
from sequence.entanglement_management.entanglement_protocol import EntanglementProtocol
from sequence.entanglement_management.generation import BarretKokA, EntanglementGenerationB
from sequence.entanglement_management.swapping import (
    EntanglementSwappingA_Circuit,
    EntanglementSwappingB_Circuit,
)
from sequence.kernel.quantum_manager import QuantumManager
from sequence.topology.node import QuantumRouter

from voraswap_protocol.network import LIGHT_KM_PER_S, Link
from voraswap_testbed.backend import NodeCondition

Correlators = tuple[float, float, float]


class Physics:
    """Barrett–Kok generation and swaps by circuit, on kets. A pair is perfect until it expires."""

    formalism: str = KET_VECTOR_FORMALISM
    generation: str = BARRET_KOK
    encoding, measurement = "single_atom", "SingleAtomBSM"
    tells_of_drops = False

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """SeQUeNCe keeps these choices in globals, which another simulation may need otherwise."""
        before = QuantumManager.get_active_formalism(), EntanglementGenerationB.get_global_type()
        QuantumManager.set_global_manager_formalism(self.formalism)
        EntanglementGenerationB.set_global_type(self.generation)
        try:
            yield
        finally:
            QuantumManager.set_global_manager_formalism(before[0])
            EntanglementGenerationB.set_global_type(before[1])

    def attempt_rate_hz(self, link: Link) -> float:
        """About what the link will reach: an attempt takes four flights, or seven with its second round."""
        return LIGHT_KM_PER_S / (5 * link.length_km)

    def pace(self, memory: Memory, link: Link) -> None:
        """Hold a memory at the link's left end to the link's attempt rate, if the protocol allows that."""

    def set_noise(self, router: QuantumRouter, condition: NodeCondition) -> None:
        """Give a router its decay and its imperfect swaps, if states are followed."""

    def generator(
        self, router: QuantumRouter, name: str, midpoint: str, neighbor: str, memory: Memory, fidelity: float
    ) -> EntanglementProtocol:
        return BarretKokA(router, name, midpoint, neighbor, memory)

    def swapper(
        self, router: QuantumRouter, name: str, left: Memory, right: Memory, success: float
    ) -> EntanglementProtocol:
        return EntanglementSwappingA_Circuit(router, name, left, right, success, degradation=1)

    def holder(self, router: QuantumRouter, name: str, memory: Memory) -> EntanglementProtocol:
        return EntanglementSwappingB_Circuit(router, name, memory)

    def measure(self, memory: Memory) -> Correlators | None:
        """The pair's state as an end node uses its half, if states are followed."""
        return None
