"""A network as its file describes it, checked and with every default filled in."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pydantic import Field, field_validator, model_validator

from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.files import Table
from voraswap_protocol.sources.source import Source, check_apart
from voraswap_protocol.topics import DEFAULT_PREFIX, Topics
from voraswap_protocol.values import Amount, Duration, Name, Seconds, normal_name

LIGHT_KM_PER_S = 2e5
"""The speed of light in fibre."""


@dataclass(frozen=True)
class Node:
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


@dataclass(frozen=True)
class Route:
    """A chain's nodes and links from one end to the other, and what the file pins of its plan."""

    name: str
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    slot_s: float | None = None
    order: tuple[str, ...] | None = None
    memories: tuple[int, ...] | None = None

    @property
    def repeaters(self) -> tuple[str, ...]:
        return self.nodes[1:-1]

    def links_at(self, node: str) -> int:
        return 1 if node in (self.nodes[0], self.nodes[-1]) else 2


class Settings(Table):
    """The [agent] table."""

    id: Name = "voraswap"
    """The start of the agent's id. Each process adds a suffix of its own."""
    broker: str | None = Field(default=None, repr=False)
    """The broker's URL. Without one, `voraswap run` starts the embedded broker."""
    username: str | None = None
    """The login at the broker. With a password and no username, it is agent."""
    password_file: str | None = None
    """A file whose one line is the password. This path, like those below, is relative to the network file."""
    ca_file: str | None = None
    """The PEM certificates of the CAs to trust for mqtts://, in place of the system's."""
    cert_file: str | None = None
    """A PEM client certificate, for a broker that asks for one."""
    key_file: str | None = None
    """That certificate's private key, unless cert_file holds it too."""
    prefix: str = DEFAULT_PREFIX
    """What every topic starts with."""
    refine: bool = True
    """Whether the exact search tries to beat VoraSwap's plan."""
    plan_budget_s: Seconds = 0.05
    """The work that one search may do, in seconds."""
    min_gain: Amount = 0.02
    """The fraction by which a new plan must beat the running one."""
    min_interval_s: Seconds = 1
    """The least time between two changes of plan that could have waited, in seconds."""
    stale_after_s: Duration = 10
    """The silence after which a link is marked stale, in seconds."""
    rollout_timeout_s: Duration = 5
    """The wait for nodes after which a rollout shows as stalled, in seconds."""
    http: str = "127.0.0.1:8640"
    """Where the live page and the metrics are served: HOST:PORT, or off."""

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, table: object) -> object:
        if isinstance(table, dict) and any(key.strip().lower() == "password" for key in table):
            raise ValueError("a password does not belong here. Set password_file, or VORASWAP_PASSWORD.")
        return table

    @field_validator("username", "password_file", "ca_file", "cert_file", "key_file")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        if text is not None and (not text or re.search(r"[\x00-\x1f]", text)):
            raise ValueError("is empty or has a control character. Write a backslash twice, or use /.")
        return text


def http_address(text: str, where: str = "http") -> tuple[str, int] | None:
    """The host and port of an `http` setting, or None for off."""
    if text.strip().lower() == "off":
        return None
    found = re.fullmatch(r"(?:\[?([\w.:-]*?)\]?:)?(\d{1,5})", text.strip(), re.ASCII)
    if found is None or int(found[2]) > 65535:
        raise InputError(f"{where}: {quoted(text)} should be HOST:PORT, such as 127.0.0.1:8640, or off.")
    return found[1] or "127.0.0.1", int(found[2])


@dataclass(frozen=True)
class Network:
    """The chains, with the nodes and links that they use."""

    nodes: Mapping[str, Node]
    links: Mapping[str, Link]
    chains: Mapping[str, Route]
    agent: Settings
    sources: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        # Not among the file's checks, as a flag or a variable can change the prefix after those.
        if self.sources:
            check_apart(self.sources, Topics(self.agent.prefix))

    def chain(self, name: str) -> Route:
        """The chain that a person named."""
        route = self.chains.get(normal_name(name))
        if route is None:
            raise InputError(f"--chain: the file has no chain {quoted(name)}. {nearest(name, self.chains)}")
        return route

    def length_km(self, route: Route) -> float:
        return sum(self.links[link].length_km for link in route.links)

    def round_trip_s(self, route: Route) -> float:
        return 2 * self.length_km(route) / LIGHT_KM_PER_S

    def node_share(self, route: Route, node: str, memories: int) -> int:
        """A chain's part of a node's memories: in proportion to the links that each chain has there."""
        return memories * route.links_at(node) // self.links_at[node]

    def link_share(self, link: str) -> int | None:
        """Each chain's part of a link's max_memories."""
        most = self.links[link].max_memories
        return None if most is None else most // self.chains_on[link]

    @cached_property
    def links_at(self) -> Mapping[str, int]:
        """For each node, the links that all chains together have there."""
        counts: Counter[str] = Counter()
        for route in self.chains.values():
            counts.update({node: route.links_at(node) for node in route.nodes})
        return counts

    @cached_property
    def chains_on(self) -> Mapping[str, int]:
        """For each link, the number of chains that run over it."""
        return Counter(link for route in self.chains.values() for link in route.links)

    @cached_property
    def link_names(self) -> Mapping[str, str]:
        """Every name that a link answers to, with its id. An id beats a link named by its ends."""
        named = [
            (f"{a}-{b}", link.id)
            for link in self.links.values()
            for a, b in (link.between, link.between[::-1])
        ]
        claims = Counter(name for name, _ in named)
        return {name: link for name, link in named if claims[name] == 1} | {link: link for link in self.links}
