"""A node's times that follow from its others: those that the file left out, and the bound T2 ≤ 2 T1."""

from collections.abc import Container, Mapping
from typing import NamedTuple, Protocol


class Reported(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def error(self) -> float: ...

    @property
    def measured(self) -> bool: ...

    @property
    def heard(self) -> bool: ...


class Implied(NamedTuple):
    """A figure that rests on telemetry, though not on its own."""

    value: float
    error: float
    measured: bool = True
    heard: bool = False


def implied_figures(
    own: Mapping[str, Reported], leaders: Mapping[str, str], before: Container[str]
) -> dict[str, Implied]:
    """The figures whose own estimator does not have the last word. `before` names those of last time."""

    def source(name: str) -> Reported:
        return own[name] if own[name].measured or name not in leaders else source(leaders[name])

    # One that goes back to the file's value stays implied, or that would pass for an edit of the file.
    implied = {
        name: Implied(found.value, found.error)
        for name in own
        if not own[name].measured and ((found := source(name)).measured or name in before)
    }
    t2, t1 = source("t2_s"), source("t1_s")
    if t1.value < t2.value / 2:
        # The better known of the two stands. Between equals, the shorter time is the safer.
        if (own["t2_s"].heard, own["t2_s"].measured) > (t1.heard, t1.measured):
            implied["t1_s"] = Implied(t2.value / 2, t2.error)
        else:
            implied["t2_s"] = Implied(2 * t1.value, t1.error)
    return implied
