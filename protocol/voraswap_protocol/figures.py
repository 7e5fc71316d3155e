"""The figures that describe links and nodes: whose each is, its unit, its default and how it is estimated.

Estimates, plans, sources and the reasons for a change all follow this table. A new figure needs a line here,
its fields in the telemetry and the plan, and its key in the network file.
"""

from collections.abc import Mapping
from math import inf
from typing import Literal, NamedTuple

from voraswap_protocol.values import MAX_RATE_HZ


class Chance(NamedTuple):
    """Estimated as the share of trials that were hits. Both are fields of telemetry."""

    hits: str
    trials: str


class Frequency(NamedTuple):
    """Estimated as events per second. Both are fields of telemetry."""

    events: str
    seconds: str


class Stated(NamedTuple):
    """Taken from the field of telemetry that has the figure's key."""

    scatters: bool = False
    """Whether it is a measurement, which differs a little from one report to the next."""


class Averaged(NamedTuple):
    """Stated likewise, but it cannot stop a plan from running, so the mean of its reports counts."""


class Tested(NamedTuple):
    """A fidelity, estimated from the errors among the pairs tested in each basis. Without tests, Averaged."""

    bases: tuple[Chance, ...]


class Biased(NamedTuple):
    """How a Tested figure's noise is split between the bases. That figure's estimator finds it too."""

    figure: str


BASES: Mapping[str, Chance] = {"x": Chance("errors_x", "tests_x"), "z": Chance("errors_z", "tests_z")}
"""The test counts of a link or of a chain."""


class Figure(NamedTuple):
    key: str
    """Its name in the network file, and on a Link or a Node."""
    of: Literal["link", "node", "repeater"]
    """A repeater's figure is a node's that has no meaning at the ends of a route."""
    unit: Literal["probability", "fidelity", "hertz", "seconds", "count", "bias"]
    default: float | None
    """None if the file must give it, or if it follows from other keys."""
    estimated: Chance | Frequency | Stated | Averaged | Tested | Biased
    most: float = inf
    """The most that a plan can hold. An estimate above it counts as this."""
    follows: str | None = None
    """The figure whose value it has, where `Node.derived` lists it, until it is itself reported."""

    @property
    def owner(self) -> Literal["link", "node"]:
        return "link" if self.of == "link" else "node"


FIGURES: Mapping[str, Figure] = {
    "success": Figure("success", "link", "probability", None, Chance("successes", "attempts")),
    # Attempts over the window's length would not do: a memory that holds a pair does not attempt.
    "attempt_rate_hz": Figure(
        "attempt_rate_hz", "link", "hertz", None, Frequency("attempts", "memory_seconds"), MAX_RATE_HZ
    ),
    "swap_success": Figure("swap_success", "repeater", "probability", 0.5, Chance("swap_successes", "swaps")),
    "node_memories": Figure("memories", "node", "count", None, Stated()),
    "coherence_s": Figure("coherence_s", "node", "seconds", None, Stated(scatters=True), follows="t2_s"),
    "link_fidelity": Figure("fidelity", "link", "fidelity", 1.0, Tested(tuple(BASES.values()))),
    "t2_s": Figure("t2_s", "node", "seconds", None, Averaged(), follows="coherence_s"),
    "t1_s": Figure("t1_s", "node", "seconds", None, Averaged(), follows="t2_s"),
    "swap_fidelity": Figure("swap_fidelity", "repeater", "fidelity", 1.0, Averaged()),
    "swap_s": Figure("swap_s", "repeater", "seconds", 0.0, Averaged()),
    "link_bias": Figure("bias", "link", "bias", 0.0, Biased("link_fidelity")),
}
"""By the name of the figure's list in a plan."""


STATED_ERRORS = ("error_x", "error_z")
"""The keys that may stand in for a link's fidelity, in the sequence of BASES. They give its bias too."""


def figures_of(owner: str) -> dict[str, Figure]:
    """The figures of a "link" or of a "node"."""
    return {name: figure for name, figure in FIGURES.items() if figure.owner == owner}


def default_of(name: str) -> float:
    default = FIGURES[name].default
    assert default is not None, f"{name} has no default"
    return default
