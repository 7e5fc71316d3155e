"""The routes that a chain could take."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import log
from statistics import median

from voraswap_protocol.network import Link, Network, Route
from voraswap_protocol.network.paths import Paths, by_length
from voraswap_protocol.values import MAX_LINKS

Part = tuple[str, str]
"""A "link" or a "node", and its name."""

_ROUND_THE_CROWD = 2
_SHORTEST_TRIED = 20


def parts_of(route: Route) -> set[Part]:
    return {(owner, name) for owner in ("link", "node") for name in route.owners(owner)}


def on_shortest_route(network: Network, route: Route) -> Route | None:
    """The chain on the shortest fibres between its ends, whether or not it could run there."""
    for nodes, links in Paths(network.links.values(), by_length, lambda node: True).between(*route.ends):
        return replace(route, nodes=nodes, links=links) if len(links) <= MAX_LINKS else None
    return None


class CandidateRoutes:
    """The routes through a network that keep off some links and nodes."""

    def __init__(self, network: Network, avoided: Collection[Part]) -> None:
        self._network, self._avoided = network, avoided
        self._links = [
            link
            for link in network.links.values()
            if ("link", link.id) not in avoided
            and not any(("node", node) in avoided for node in link.between)
        ]

    def is_open(self, route: Route) -> bool:
        """Whether the chain could run there, if it had the memories to itself."""
        network = self._network
        if not parts_of(route).isdisjoint(self._avoided):
            return False
        nodes, round_trip_s = (
            [network.nodes[node] for node in network.storing(route)],
            network.round_trip_s(route),
        )
        needed_s = round_trip_s + max((network.nodes[node].swap_s for node in route.repeaters), default=0.0)
        return all(
            node.memories >= route.links_at(node.name) and node.coherence_s > needed_s for node in nodes
        )

    def shortest(self, route: Route) -> Iterator[Route]:
        """The open ones among the shortest, in order."""
        return self._along(self._by_length, route, _SHORTEST_TRIED)

    def likeliest(self, route: Route, count: int) -> list[Route]:
        """Those with the fewest and fastest links, and the same with crowded nodes counted against them."""
        found = dict.fromkeys(islice(self._along(self._by_speed, route, 2 * count), count - _ROUND_THE_CROWD))
        for other in self._along(self._by_room, route, 2 * count):
            found[other] = None
            if len(found) == count:
                break
        return list(found)

    def _along(self, paths: Paths, route: Route, tries: int) -> Iterator[Route]:
        for nodes, links in islice(paths.between(*route.ends), tries):
            if len(links) <= MAX_LINKS and self.is_open(other := replace(route, nodes=nodes, links=links)):
                yield other

    @cached_property
    def _by_length(self) -> Paths:
        return Paths(self._links, by_length, self._may_swap)

    @cached_property
    def _by_speed(self) -> Paths:
        return Paths(self._links, self._slowness, self._may_swap)

    @cached_property
    def _by_room(self) -> Paths:
        network = self._network

        def crowding(node: str) -> float:
            """Each link of each chain there needs a memory."""
            needed, has = network.links_at[node], network.nodes[node].memories
            return 1.5 * (needed / max(has, 1)) ** 2 + 3 * (needed + 2 > has)

        return Paths(
            self._links, lambda link: self._slowness(link) + sum(map(crowding, link.between)), self._may_swap
        )

    @cached_property
    def _usual_gap_s(self) -> float:
        return median(map(_gap_s, self._links))

    def _slowness(self, link: Link) -> float:
        """Each swap costs its failures, and each link the memories that it takes to keep pace."""
        failures = -sum(log(max(self._network.nodes[node].swap_success, 1e-9)) for node in link.between) / 2
        return 0.3 + failures + log(1 + _gap_s(link) / self._usual_gap_s) + 10 * (1 - link.fidelity)

    def _may_swap(self, node: str) -> bool:
        return self._network.nodes[node].memories > 1


def _gap_s(link: Link) -> float:
    return 1 / max(link.success * link.attempt_rate_hz, 1e-30)
