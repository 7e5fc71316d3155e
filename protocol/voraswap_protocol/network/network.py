"""A network as its file describes it, checked and with every default filled in."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.network.chains import Route, Shares
from voraswap_protocol.network.settings import Settings
from voraswap_protocol.network.topology import LIGHT_KM_PER_S, Link, Node
from voraswap_protocol.sources.source import Source, check_apart
from voraswap_protocol.topics import Topics
from voraswap_protocol.values import normal_name


@dataclass(frozen=True)
class Network:
    """Every node and link, also those on no route, and the chains that run over them."""

    nodes: Mapping[str, Node]
    links: Mapping[str, Link]
    chains: Mapping[str, Route]
    agent: Settings
    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """What the file allows but its author may not mean, such as keys that are ignored."""
    shares: Mapping[str, Shares] = field(default_factory=dict)
    """Those that planning has given the chains. A chain that is not listed has even ones."""

    def __post_init__(self) -> None:
        # Not among the file's checks, as a flag or a variable can change the prefix after those.
        if self.sources:
            check_apart(self.sources, Topics(self.agent.prefix))

    def chain(self, name: str, where: str = "--chain") -> Route:
        """The chain that a person named. `where` is how an error calls the argument."""
        route = self.chains.get(normal_name(name))
        if route is None:
            raise InputError(f"{where}: the file has no chain {quoted(name)}. {nearest(name, self.chains)}")
        return route

    def named(self, owner: str) -> Mapping[str, object]:
        """Every "link", "node" or "chain", by its name."""
        return self.links if owner == "link" else self.nodes if owner == "node" else self.chains

    def find(self, owner: str, name: str) -> str | None:
        """The file's own name for the link, node or chain that answers to this one, if there is any."""
        if owner == "link":
            return self.link_names.get(name)
        return name if name in self.named(owner) else None

    def with_route(self, route: Route) -> Self:
        """The network with this route, and its pins, in place of the chain's own."""
        return replace(self, chains={**self.chains, route.name: route})

    def with_settings(self, **settings: object) -> Self:
        return replace(self, agent=self.agent.model_copy(update=settings))

    def length_km(self, route: Route) -> float:
        return sum(self.links[link].length_km for link in route.links)

    def round_trip_s(self, route: Route) -> float:
        return 2 * self.length_km(route) / LIGHT_KM_PER_S

    def measures(self, route: Route, node: str) -> bool:
        """Whether the node is an end of the route that measures at once, and so holds nothing for it."""
        return self.nodes[node].measures and route.links_at(node) == 1

    def measuring_ends(self, route: Route) -> tuple[bool, bool]:
        return self.nodes[route.nodes[0]].measures, self.nodes[route.nodes[-1]].measures

    def storing(self, route: Route) -> tuple[str, ...]:
        """The route's nodes that hold its pairs in memories."""
        first, last = self.measuring_ends(route)
        return route.nodes[first : len(route.nodes) - last]

    def node_share(self, route: Route, node: str, memories: int) -> int:
        """A chain's part of a node's memories: in proportion to the links that each chain has there."""
        return 0 if self.measures(route, node) else memories * route.links_at(node) // self.links_at[node]

    def as_held(self, route: Route, shares: Shares) -> Shares:
        """The shares with none at an end that measures.

        One link between two such ends holds no memory at all, but a chain without any share is halted.
        So its ends' shares count its attempts at once: as many as are pinned or it allows, or else one.
        """
        first, last = self.measuring_ends(route)
        if not (first or last) or not any(shares.nodes):
            return shares
        if not self.storing(route):
            attempts = route.memories[0] if route.memories else next(iter(shares.links), None) or 1
            return shares._replace(nodes=(attempts, attempts))
        nodes = shares.nodes
        return shares._replace(nodes=(0 if first else nodes[0], *nodes[1:-1], 0 if last else nodes[-1]))

    def link_share(self, link: str) -> int | None:
        """Each chain's part of a link's max_memories."""
        most = self.links[link].max_memories
        return None if most is None else most // self.chains_on[link]

    def alone(self, route: Route) -> Self:
        """The network that a chain's pins must fit. Under the best sharing it could get everything."""
        return replace(self, chains={route.name: route}, sources=(), shares={}) if self.shares_best else self

    def shares_of(self, route: Route, memories_of: Callable[[str], int] | None = None) -> Shares:
        """A chain's shares now. At a node that has lost memories, all chains' shrink in proportion."""
        given = self.shares.get(route.name)
        if given is None:
            return self.even_shares(route, memories_of)
        has = memories_of or (lambda node: self.nodes[node].memories)
        nodes = zip(route.nodes, given.nodes, strict=True)
        shrunk = (
            share
            if not share or self.measures(route, node)
            else min(share, share * has(node) // self.given_at[node])
            for node, share in nodes
        )
        return self.as_held(route, given._replace(nodes=tuple(shrunk)))

    @cached_property
    def given_at(self) -> Mapping[str, int]:
        """For each node, the sum of the shares that planning has given there."""
        counts: Counter[str] = Counter()
        for name, shares in self.shares.items():
            route = self.chains[name]
            given = zip(route.nodes, shares.nodes, strict=True)
            counts.update({node: 0 if self.measures(route, node) else share for node, share in given})
        return counts

    @cached_property
    def has_free_routes(self) -> bool:
        """Whether the agent chooses any route, so that a chain may come to use any node."""
        return self.agent.requests or any(route.roams for route in self.chains.values())

    @property
    def shares_best(self) -> bool:
        return self.agent.sharing == "best" or (self.agent.sharing is None and self.has_free_routes)

    @property
    def is_arranged(self) -> bool:
        """Whether routes or shares are planned, and do not simply follow from the file."""
        return self.has_free_routes or self.shares_best

    @cached_property
    def groups(self) -> Mapping[str, str]:
        """For each node that chains may use, its group, which is named after its first node by name."""
        neighbours: dict[str, list[str]] = {}
        for link in self.links.values() if self.is_arranged else ():
            if self.has_free_routes or link.id in self.chains_on:
                for one, other in (link.between, link.between[::-1]):
                    neighbours.setdefault(one, []).append(other)
        groups: dict[str, str] = {}
        for first in sorted(neighbours):
            waiting = [first]
            while waiting:
                if (node := waiting.pop()) not in groups:
                    groups[node] = first
                    waiting += neighbours[node]
        return groups

    def even_shares(self, route: Route, memories_of: Callable[[str], int] | None = None) -> Shares:
        """A chain's shares of the file's memories, or of those that `memories_of` says a node has now."""
        has = memories_of or (lambda node: self.nodes[node].memories)
        nodes = tuple(self.node_share(route, node, has(node)) for node in route.nodes)
        links = tuple(self.link_share(link) for link in route.links)
        return Shares(nodes, links) if self.storing(route) else self.as_held(route, Shares((1, 1), links))

    @cached_property
    def links_at(self) -> Mapping[str, int]:
        """For each node on a route, the links that need its memories, of all chains together."""
        counts: Counter[str] = Counter()
        for route in self.chains.values():
            counts.update(
                {node: 0 if self.measures(route, node) else route.links_at(node) for node in route.nodes}
            )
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
