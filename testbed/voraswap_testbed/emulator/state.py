"""A pair's true state, which no node can see: Bell-diagonal, as its three correlators."""

from __future__ import annotations

from math import exp

from voraswap_testbed.backend import NodeCondition, werner


class PairState:
    """⟨XX⟩, ⟨YY⟩ and ⟨ZZ⟩, each signed so that it is 1 for a perfect pair.

    A swap joins two states. The qubits at the far ends still point at the old ones, so each old state
    points on to the one that it became.
    """

    __slots__ = ("joined", "x", "y", "z")

    def __init__(self, x: float, y: float, z: float) -> None:
        self.x, self.y, self.z = x, y, z
        self.joined: PairState | None = None

    def current(self) -> PairState:
        state = self
        while state.joined is not None:
            state = state.joined
        return state

    def decay(self, seconds: float, node: NodeCondition) -> None:
        """One of its qubits has spent so long in this node's memory."""
        t2_s, t1_s = node.decay_times_s
        dephasing = exp(-seconds / t2_s)
        self.x *= dephasing
        self.y *= dephasing
        self.z *= exp(-seconds / t1_s)

    def purify(self, other: PairState, gate_noise: float) -> float:
        """Become the pair that DEJMPS keeps, if it succeeds. Returns the chance that it does."""
        i1, y1, x1, z1 = self._weights(1.0)
        i2, y2, x2, z2 = other._weights(gate_noise)
        i, y, x, z = i1 * i2 + y1 * y2, x1 * z2 + z1 * x2, x1 * x2 + z1 * z2, i1 * y2 + y1 * i2
        success = i + y + x + z
        self.x, self.y, self.z = (
            (i + x - y - z) / success,
            (i + y - x - z) / success,
            (i + z - x - y) / success,
        )
        return success

    def _weights(self, shrunk: float) -> tuple[float, float, float, float]:
        """The chances of no error, and of a Y, an X and a Z error."""
        x, y, z = self.x * shrunk, self.y * shrunk, self.z * shrunk
        return (1 + x + y + z) / 4, (1 - x + y - z) / 4, (1 + x - y - z) / 4, (1 - x - y + z) / 4

    def swap(self, other: PairState, swap_fidelity: float) -> None:
        """Become the pair that a swap makes of this one and the other."""
        noise = werner(swap_fidelity)
        self.x *= other.x * noise
        self.y *= other.y * noise
        self.z *= other.z * noise
        other.joined = self
