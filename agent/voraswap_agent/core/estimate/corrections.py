"""Corrections to the nodes' figures, and what they come to along a route.

Each has a part that all nodes share, and a part for each node. So a route that no chain has run on gets the
shared part, and the parts of those of its nodes that chains have crossed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import sqrt
from statistics import median

import numpy as np

from voraswap_agent.core.estimate.corrected import headroom, summary
from voraswap_agent.core.estimate.figures import Figures
from voraswap_protocol.messages import Calibration
from voraswap_protocol.messages.calibration import Evidence

T2, T1, NOISE, RATE = range(4)
"""The corrections: the logarithms of the factors on T2, on T1, on 1 / correlators, and on the rate."""
BOUNDS = np.log([[1 / 20, 1 / 20, 1 / 1.5, 1 / 20], [20, 20, 4.0, 4]])
_FACTORS = ("t2_factor", "t1_factor", "swap_noise", "rate_factor")


def weights(route: Sequence[str], nodes: Mapping[str, int]) -> np.ndarray:
    """A route's corrections are Σ weights × parts. Column 0 is the shared part's, and `nodes` has the others.

    Decay is a mean over the qubits that are stored. Each swap adds its noise.
    """
    links, found = len(route) - 1, np.zeros((4, len(nodes) + 1))
    found[:, 0] = 1, 1, max(links - 1, 1), 1
    for at, node in enumerate(route):
        if node in nodes:
            is_end = at in (0, links)
            stored = (2 - is_end) / (2 * links)
            found[:, nodes[node]] = stored, stored, 0.5 if links == 1 else not is_end, 1 - is_end / 2
    return found


@dataclass(frozen=True, eq=False)
class Corrections:
    """For the nodes of one group, or of chains that share nodes."""

    nodes: Mapping[str, int]
    parts: np.ndarray
    """A row for each correction, with the columns of `weights`."""
    covariances: Mapping[tuple[str, ...], np.ndarray]
    """Of the corrections along each route that has evidence."""
    prior: np.ndarray
    """The same for any other route."""
    refuted: bool
    """Whether tests are at odds with the figures. Until then only the rate is corrected."""
    suspects: Sequence[str]
    evidence: Mapping[str, Sequence[Evidence]]
    """By chain."""
    _known: dict[object, Calibration] = field(default_factory=dict)

    def of_node(self, node: str) -> np.ndarray:
        own = self.parts[:, self.nodes[node]] if node in self.nodes else 0
        return np.asarray(self.parts[:, 0] + own)

    def applied_to(self, figures: Figures) -> Figures:
        route = figures.route
        key = (route.name, route.nodes, figures["t2_s"], figures["t1_s"], figures["swap_fidelity"])
        if key not in self._known:
            self._known[key] = self._along(figures)
        return replace(figures, calibration=self._known[key])

    def _along(self, figures: Figures) -> Calibration:
        nodes, own = figures.route.nodes, self.evidence.get(figures.route.name, ())
        logs = np.clip((weights(nodes, self.nodes) * self.parts).sum(axis=1), *BOUNDS)
        logs[NOISE] = -max(logs[NOISE], -headroom(figures))
        slope = next((np.array(one.slope) for one in own if tuple(one.route) == nodes and one.tests), None)
        covariance, fields = self.covariances.get(nodes, self.prior), dict[str, object]()
        for name, value, variance in zip(_FACTORS, np.exp(logs), covariance.diagonal(), strict=True):
            fields |= {name: _rounded(value, 5), f"{name}_error": _rounded(value * sqrt(max(variance, 0)), 2)}
        if self.refuted and slope is not None:
            fields["fidelity_error"] = _rounded(sqrt(max(slope @ covariance[:RATE, :RATE] @ slope, 0)), 2)
        every = [one for some in self.evidence.values() for one in some]
        timed = [one for one in every if tuple(one.route) == nodes and one.pairs] or every
        for name in ("extra_swap_s", "extra_swap_s_error"):
            fields[name] = _rounded(median(getattr(one, name) for one in timed), 4)
        fields |= {"tests": sum(one.tests for one in every), "pairs": sum(one.pairs for one in every)}
        calibration = Calibration.model_validate(fields | {"suspects": self.suspects, "evidence": own})
        return calibration.model_copy(update={"summary": summary(replace(figures, calibration=calibration))})


def calibrated(figures: Figures, corrections: Mapping[str, Corrections]) -> Figures:
    """With the corrections that hold at its first node, if there are any."""
    found = corrections.get(figures.route.nodes[0])
    return found.applied_to(figures) if found else figures


def _rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")
