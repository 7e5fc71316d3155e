"""What routes and shares are planned on. Whatever differs between then and now is the work to do."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from voraswap_agent.core.estimate.corrections import Corrections
from voraswap_agent.core.routing.candidate_routes import Part, parts_of
from voraswap_protocol.network import Network, Route


class Limits(NamedTuple):
    """What decides whether chains can run at all."""

    file: Network
    requested: Mapping[str, Route]
    """With only their ends."""
    down: frozenset[Part]
    hung: frozenset[Part]
    """The nodes that answer as a rule, but have not confirmed an instruction for too long."""
    unconfirmed: frozenset[tuple[str, str]]
    """Each chain whose instruction such a node has missed, with that node."""
    flapping: frozenset[Part]
    blamed: frozenset[Part]
    """Those that have lately held up a change."""
    memories: Mapping[str, int]

    def barred(self) -> dict[Part, str]:
        """The parts that no chain may move onto, each with a sentence."""
        kinds = {"keeps failing": self.flapping, "does not answer": self.hung, "is down": self.down}
        return {part: f"{' '.join(part)} {why}" for why, parts in kinds.items() for part in parts}

    def worse_than(self, earlier: "Limits") -> set[Part]:
        lost = (("node", name) for name, had in earlier.memories.items() if self.memories.get(name, 0) < had)
        return {*lost, *(self.down - earlier.down), *(self.hung - earlier.hung)}


class Changes(NamedTuple):
    moved: frozenset[Part]
    better: frozenset[Part]
    """Those of them that have become better in some way."""


@dataclass(frozen=True, eq=False)
class Basis:
    time: float
    limits: Limits
    short: frozenset[str]
    """The chains that do not get what they were promised."""
    parts: list[Part]
    figures: np.ndarray
    """A row for each part: the logarithms of what matters, each higher where it is better."""

    @classmethod
    def of(
        cls,
        believed: Network,
        limits: Limits,
        doubted: frozenset[Part],
        short: frozenset[str],
        corrections: Mapping[str, Corrections],
        now: float,
    ) -> "Basis":
        rows: dict[Part, tuple[float, ...]] = {
            ("link", name): (
                _log(link.success * link.attempt_rate_hz),
                _sharp(link.fidelity),
                link.bias**2 / 4,
                0,
                0,
                0,
            )
            for name, link in believed.links.items()
        }
        for name, node in believed.nodes.items():
            t2, _, noise, rate = corrections[name].of_node(name) if name in corrections else (0, 0, 0, 0)
            times = ((log(node.t2_s) + t2) / 2, log(node.coherence_s) / 2)
            # Four qubits that decay for t take about 3t/T2 off a fidelity.
            sharp = _sharp(min(node.swap_fidelity - 0.75 * noise - 3 * node.swap_s / node.t2_s, 1))
            rows["node", name] = (node.memories, len(node.can), sharp, _log(node.swap_success) + rate, *times)
        barred = limits.barred()
        figures = [(*row, (part not in barred) + (part not in doubted)) for part, row in rows.items()]
        return cls(now, limits, short, list(rows), np.array(figures))

    def changes_since(self, earlier: "Basis", least: float) -> Changes:
        """The parts with a figure whose logarithm has moved by more than `least`."""
        if self.limits.file != earlier.limits.file or self.parts != earlier.parts:
            return Changes(frozenset(self.parts), frozenset(self.parts))
        steps = self.figures - earlier.figures
        moved, better = (np.flatnonzero((some > least).any(axis=1)) for some in (abs(steps), steps))
        return Changes(*(frozenset(self.parts[row] for row in rows) for rows in (moved, better)))

    def concerns(self, route: Route, earlier: "Basis", changes: Changes) -> bool:
        """Whether a chain's own route or promise has changed."""
        name = route.name
        return (
            not changes.moved.isdisjoint(parts_of(route))
            or self.limits.requested.get(name) != earlier.limits.requested.get(name)
            or name in self.short - earlier.short
        )


def _log(value: float) -> float:
    return log(max(value, 1e-30))


def _sharp(fidelity: float) -> float:
    return -log(1.05 - fidelity)
