"""Nodes, and the links between them."""

from dataclasses import dataclass

LIGHT_KM_PER_S = 2e5
"""The speed of light in fibre."""
ASSUMED_HZ_KM = LIGHT_KM_PER_S / 5
"""An attempt rate times the link's length, where the file gives no rate: five flights an attempt."""
DOUBTFUL_RATE_HZ = 1e5
"""Above this, it is seldom the light's flight that limits a memory's attempts, but its own cycle."""


@dataclass(frozen=True)
class Node:
    """A node on no route need not have figures. Without memories in the file, it counts as having none."""

    name: str
    memories: int
    coherence_s: float
    swap_success: float
    t2_s: float = 0.0
    """Left at 0, it is coherence_s."""
    t1_s: float = 0.0
    """Left at 0, it is t2_s."""
    swap_fidelity: float = 1.0
    derived: tuple[str, ...] = ()
    """The keys that were not given, and so follow another: any of coherence_s, t2_s and t1_s."""
    can: tuple[str, ...] = ()
    """Any of "purify" and "asap"."""
    latitude: float | None = None
    """Degrees north. It is for the map only, and comes with longitude or not at all."""
    longitude: float | None = None
    swap_s: float = 0.0
    """From holding both pairs to the swap's outcome."""
    measures: bool = False
    """Whether, as a chain's end, it measures its photon at once, and so holds no memory."""

    def __post_init__(self) -> None:
        for key, source in (("t2_s", "coherence_s"), ("t1_s", "t2_s")):
            if not getattr(self, key) or key in self.derived:
                object.__setattr__(self, key, getattr(self, source))
                object.__setattr__(self, "derived", tuple(sorted({*self.derived, key})))


@dataclass(frozen=True)
class Link:
    id: str
    between: tuple[str, str]
    length_km: float
    success: float
    """The chance that one attempt makes a pair."""
    attempt_rate_hz: float
    """Attempts per second of one memory, while it is attempting."""
    max_memories: int | None = None
    fidelity: float = 1.0
    """That of a fresh pair."""
    bias: float = 0.0
    """(error_x − error_z) / (error_x + error_z) of a fresh pair: 0 for a Werner pair."""
