"""Corrections to the nodes' figures, and what they come to along a route.

Each has a part that all nodes share, and a part for each node. So a route that no chain has run on gets the
shared part, and the parts of those of its nodes that chains have crossed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, inf, log, sqrt
from statistics import fmean, harmonic_mean, median

import numpy as np

from voraswap_agent.core.estimate.figures import Figures
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Calibration
from voraswap_protocol.messages.calibration import Evidence

T2, T1, NOISE, RATE = range(4)
"""The corrections: the logarithms of the factors on T2, on T1, on 1 / correlators, and on the rate."""
BOUNDS = np.log([[1 / 20, 1 / 20, 1 / 1.5, 1 / 20], [20, 20, 1.8, 4]])
_CLEAR_ERRORS, _CLEAR_RATE = 2.0, 0.05
_USUAL_SLOPE = np.array([0.05, 0.01, -0.7])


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


def headroom(figures: Figures) -> float:
    """The most noise that a correction can take away: all that of the swaps, and of untested links."""
    untested = (figures["link_fidelity"][at] for at in figures.from_file.get("link_fidelity", ()))
    return sum(map(_noise, (*figures["swap_fidelity"], *untested)))


def corrected(figures: Figures) -> Mapping[str, tuple[float, ...]]:
    """The values on which a chain is planned."""
    if (calibration := figures.calibration) is None:
        return figures.values
    swaps, links, extra = figures["swap_fidelity"], figures["link_fidelity"], -log(calibration.swap_noise)
    if extra < 0:
        kept, untested = (
            max(1 + extra / (headroom(figures) or 1), 0),
            figures.from_file.get("link_fidelity", ()),
        )
        swaps = tuple(_fidelity(kept * _noise(one)) for one in swaps)
        links = tuple(
            _fidelity(kept * _noise(one)) if at in untested else one for at, one in enumerate(links)
        )
    elif extra and swaps:
        swaps = tuple(_fidelity(_noise(one) + extra / len(swaps)) for one in swaps)
    elif extra:
        links = (_fidelity(_noise(links[0]) + extra),)
    return {
        **figures.values,
        "t2_s": tuple(seconds * calibration.t2_factor for seconds in figures["t2_s"]),
        "t1_s": tuple(seconds * calibration.t1_factor for seconds in figures["t1_s"]),
        "swap_s": tuple(seconds + calibration.extra_swap_s for seconds in figures["swap_s"]),
        "swap_fidelity": swaps,
        "link_fidelity": links,
    }


def _noise(fidelity: float) -> float:
    return -log(max((4 * fidelity - 1) / 3, 1e-9))


def _fidelity(noise: float) -> float:
    return (1 + 3 * exp(-noise)) / 4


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
        logs[NOISE] = max(logs[NOISE], -headroom(figures))
        slope = next((np.array(one.slope) for one in own if tuple(one.route) == nodes and one.tests), None)
        gained = (_USUAL_SLOPE if slope is None else slope) @ logs[:RATE]
        logs[NOISE] *= -1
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
        return calibration.model_copy(
            update={"summary": _summary(replace(figures, calibration=calibration), bool(gained < 0))}
        )


def calibrated(figures: Figures, corrections: Mapping[str, Corrections]) -> Figures:
    """With the corrections that hold at its first node, if there are any."""
    found = corrections.get(figures.route.nodes[0])
    return found.applied_to(figures) if found else figures


def has_moved(before: Calibration | None, after: Calibration | None, by: float = 1.0) -> bool:
    """Whether a plan might be another for it. `by` scales how far that is."""
    one, other = before or Calibration(), after or Calibration()
    steps = zip(_FACTORS, _WORTH_A_PLAN, strict=True)
    if one.extra_swap_s != other.extra_swap_s:
        return True
    return any(abs(log(getattr(one, name) / getattr(other, name))) > by * step for name, step in steps)


_WORTH_A_PLAN = (0.01, 0.02, 0.001, 0.02)
_FACTORS = ("t2_factor", "t1_factor", "swap_noise", "rate_factor")


def _rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")


def _summary(figures: Figures, is_worse: bool) -> str:
    """It names only the corrections that stand out from their errors."""
    calibration, values = figures.calibration, corrected(figures)
    assert calibration is not None
    clauses: dict[str, float] = {}
    for name, label in (("t2", "T2"), ("t1", "T1")):
        factor, error = getattr(calibration, f"{name}_factor"), getattr(calibration, f"{name}_factor_error")
        given_s = harmonic_mean(figures.of_memories(f"{name}_s"))
        unit, scale = ("s", 1) if given_s >= 1 else ("ms", 1000)
        found = _with_error(scale * given_s * factor, scale * given_s * error)
        clauses[f"{label} were {found} {unit}, not {scale * given_s:.3g}"] = _errors_off(factor, error)
    name, what = ("swap_fidelity", "its swaps") if figures["swap_fidelity"] else ("link_fidelity", "its link")
    noise, error, count = calibration.swap_noise, calibration.swap_noise_error, len(figures[name])
    given, found_mean = sum(figures[name]) / count, sum(values[name]) / count
    clause = f"{what} had a fidelity of {_with_error(found_mean, 0.75 * error / count)}, not {given:.4g}"
    if noise > 1 and values["link_fidelity"] != figures["link_fidelity"]:
        gained = _with_error(0.75 * log(noise), 0.75 * error)
        clause = f"its links and swaps lost {gained} less fidelity"
    clauses[clause] = _errors_off(noise, error)
    if calibration.extra_swap_s and figures["swap_s"]:
        taken = _with_error(1000 * fmean(values["swap_s"]), 1000 * calibration.extra_swap_s_error)
        clauses[f"its swaps took {taken} ms, not {1000 * fmean(figures['swap_s']):.3g}"] = inf
    named = sorted((one for one in clauses if clauses[one] >= _CLEAR_ERRORS), key=lambda one: -clauses[one])
    said = [f"behaves as if {', and as if '.join(named)}"] if named else []
    if not named and any(clauses.values()):
        said.append(
            f"makes {'noisier' if is_worse else 'better'} pairs than its figures give, for no clear cause yet"
        )
    if abs(calibration.rate_factor - 1) > _CLEAR_RATE:
        share = _with_error(100 * calibration.rate_factor, 100 * calibration.rate_factor_error)
        said.append(f"delivers {share}% of the pairs that its figures give")
    sentence = f"the chain {'; it '.join(said) or 'behaves as its figures say'}"
    if calibration.suspects:
        sentence += f". The noise seems to be at {printable(' or '.join(calibration.suspects))}"
    return sentence


def _errors_off(factor: float, error: float) -> float:
    return abs(log(factor)) * factor / (error or 1)


def _with_error(value: float, error: float) -> str:
    """To the error's first figure."""
    decimals = min(max(-int(np.floor(np.log10(error or 1e-9))), 0), 6)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
