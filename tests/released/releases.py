"""The releases whose users must not be broken, and where each one's records are."""

import json
from dataclasses import dataclass
from pathlib import Path

_PLANNING = (
    *(f"plan {name}.toml --json" for name in ("three-node", "six-node", "quant-net")),
    *(f"replay {name}.toml {name}-recording.jsonl --json" for name in ("six-node", "quant-net")),
)
_OFFLINE = (
    "plan three-node.toml --advise --json",
    "plan three-node.toml --format mqns",
    "simulate six-node.toml --scenario six-node-scenario.toml --seconds 0.2 --json",
    "compare three-node.toml --seconds 1 --json",
    "score --capacity 10,20,30 --success 0.2 --order 2,1 --json",
    "order --capacity 10,20,30 --success 0.2 --json",
)


@dataclass(frozen=True)
class Release:
    name: str
    commit: str
    has_networks: bool = False
    """Whether it chose routes and took requests."""
    planning: tuple[str, ...] = _PLANNING
    """Commands whose plans are proved best, and so cannot change."""
    offline: tuple[str, ...] = _OFFLINE
    """Other commands that need no broker. Only the keys of their output are kept."""

    def __str__(self):
        return self.name

    @property
    def folder(self):
        return Path(__file__).parent / "stored" / self.name

    def stored(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())


FIRST = Release("0.1", "11dcfe2")
SECOND = Release(
    "0.2",
    "9fac201",
    has_networks=True,
    offline=(
        *_OFFLINE,
        "plan usable-pairs.toml --json",
        "plan ladder.toml --json",
        "plan ladder.toml --summary --json",
        "simulate ladder.toml --seconds 0.2 --json",
    ),
)
RELEASES = (FIRST, SECOND)
