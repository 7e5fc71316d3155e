"""Nodes, and the links between them."""

from dataclasses import dataclass

LIGHT_KM_PER_S = 2e5
"""The speed of light in fibre."""


@dataclass(frozen=True)
class Node:
    """A node on no route need not have figures. Without memories in the file, it counts as having none."""

    name: str
    memories: int
    coherence_s: float
    swap_success: float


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
