"""Noticing the links and nodes that a source with `down_after_s` no longer hears from."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from voraswap_protocol.network import Network
from voraswap_protocol.sources.source import Source
from voraswap_protocol.sources.translator import name_of

# A longer gap between two checks means that the agent itself was away, and could hear nobody.
_DEAF_S = 2.0


class Watched(NamedTuple):
    source: str
    """The source's label."""
    owner: str
    name: str


class Silence:
    """Those whom a source names are expected from the start, and others once they have been heard."""

    def __init__(self, network: Network) -> None:
        self._heard_at: dict[Watched, float | None] = {}
        self._limits_s: dict[tuple[str, str], float] = {}
        self._checked_at = self._listening_since = -inf
        self._listed: set[Watched] = set()
        self.reload(network)

    def reload(self, network: Network) -> None:
        self._limits_s, listed = {}, set()
        for source in network.sources:
            if source.down_after_s is not None:
                self._limits_s[source.label, source.subject.key] = source.down_after_s
                names = (name_of(network, source, sender) for sender in source.known_senders())
                listed |= {Watched(source.label, source.subject.key, name) for name in names}
        self._heard_at = dict.fromkeys(sorted(listed)) | {
            one: time
            for one, time in self._heard_at.items()
            if one[:2] in self._limits_s
            and one.name in network.named(one.owner)
            and one not in self._listed - listed
        }
        self._listed = listed

    def hear(self, source: Source, name: str, now: float) -> None:
        self._heard_at[Watched(source.label, source.subject.key, name)] = now

    def interrupt(self) -> None:
        """The agent cannot listen just now, so every wait starts again."""
        self._checked_at = -inf

    def fallen_silent(self, now: float) -> Iterator[Watched]:
        """Each of them once, until it is heard again."""
        if now - self._checked_at > _DEAF_S:
            self._listening_since = now
        self._checked_at = now
        for one, heard_at in self._heard_at.items():
            if heard_at is None:
                self._heard_at[one] = now
            elif now - max(heard_at, self._listening_since) > self._limits_s[one[:2]]:
                self._heard_at[one] = inf
                yield one
