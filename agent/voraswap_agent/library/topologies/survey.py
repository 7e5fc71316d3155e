"""What a topology file says, before any of it is judged, and the notes that tell the user what was done."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from voraswap_protocol.errors import printable

Attributes = Mapping[str, Any]


class Note(NamedTuple):
    text: str
    names: tuple[str, ...] = ()
    """The nodes, links or keys that it is about."""
    warns: bool = False

    def sentence(self, most: int | None = None) -> str:
        if not self.names:
            return printable(f"{self.text}.")
        shown = self.names[:most]
        more = f" and {len(self.names) - len(shown):,} more" if shown != self.names else ""
        return printable(f"{self.text}: {', '.join(shown)}{more}.")


class Edge(NamedTuple):
    ends: tuple[Hashable, Hashable]
    attributes: Attributes
    where: str = ""
    """Its line, in a file that has one link a line."""


@dataclass
class Survey:
    format: str
    nodes: Mapping[Hashable, Attributes]
    edges: list[Edge]
    directed: bool = False
    """Whether a fibre may be listed once in each direction."""
    notes: list[Note] = field(default_factory=list)


def plain_key(written: object) -> str:
    """One spelling for "Length (km)", "lengthKm" and "length_km"."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]+$)", "_", str(written))
    return "_".join(re.findall(r"[^\W\d_]+|\d+", parted.lower()))


def is_blank(value: object) -> bool:
    return value is None or str(value).strip().lower() in (
        "",
        "-",
        "–",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
    )


def given(attributes: Attributes) -> dict[str, Any]:
    """The attributes that have a value, by their plain keys."""
    return {plain_key(key): value for key, value in attributes.items() if not is_blank(value)}
