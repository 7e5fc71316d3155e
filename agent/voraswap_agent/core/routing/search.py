"""Planning the routes and shares of some chains, beside others that stay as they are."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.slots import balanced
from voraswap_agent.core.routing.placements import no_shares
from voraswap_agent.core.routing.ways import Part, Rater, Roads, exactly
from voraswap_engine.networks.arrange import QUICK, THOROUGH, Progress, arrange
from voraswap_engine.networks.demands import Demand, Pick, Rank, Rating
from voraswap_engine.orders.limits import Memories
from voraswap_protocol.network import Network, Route, Shares

_WAYS, _WAYS_IN_A_HURRY = 6, 4
_MOST_NEIGHBOURS, _NEIGHBOURS_IN_A_HURRY = 24, 14
ROUTE_COST = 0.1
"""A running chain moves only for this gain, in the logarithm of its value."""
# The same for giving it other memories. A repair leaves the others alone unless much depends on it.
_MEMORIES_COST, _IN_A_HURRY_COST = 0.05, 0.2
# A minimum is planned with this much to spare, for the forecast's error.
RATE_MARGIN = 1.03


class Placed(NamedTuple):
    route: Route
    shares: Shares | None
    """None for even ones."""
    rating: Rating | None
    """None for a chain that does not run."""

    @property
    def is_served(self) -> bool:
        """Whether it gets all that it asks for."""
        return bool(
            self.rating and self.rating.met and self.rating.pairs_per_s >= (self.route.min_pairs_per_s or 0)
        )


class Found(NamedTuple):
    chains: dict[str, Placed]
    prices: Mapping[Hashable, float] = {}
    left_to_gain: float = 0.0


@dataclass(frozen=True)
class Question:
    network: Network
    """With the latest figures, routes and shares."""
    focus: Sequence[str]
    """The chains that may take other routes. Their neighbours may only give or take memories."""
    down: frozenset[Part] = frozenset()
    doubted: frozenset[Part] = frozenset()
    """Parts that have only just come back. A chain goes there only if it has no other way."""
    running: Mapping[str, Memories] = field(default_factory=dict)
    """The allocations that it costs something to change. An empty one is whatever the shares allow."""
    ranks: Mapping[str, Rank] = field(default_factory=dict)
    only: Mapping[str, Route] = field(default_factory=dict)
    """Routes that these chains must take."""
    hurried: bool = False
    known: dict[Hashable, Rating] = field(default_factory=dict)
    """The ratings that searches on these figures have made."""


def search(question: Question, progress: Progress = lambda done: None) -> Found:
    return (
        _Search(question, progress).best()
        if question.network.shares_best
        else _Search(question, progress).even()
    )


class _Search:
    def __init__(self, question: Question, progress: Progress) -> None:
        self._question, self._network, self._progress = question, question.network, progress
        self._held: dict[str, Memories] = {}
        self._open = Roads(question.network, question.down)
        self._trusted = (
            Roads(question.network, question.down | question.doubted) if question.doubted else self._open
        )

    def even(self) -> Found:
        """Each chain takes the shortest route that is open, and on which it crowds no other out."""
        network = self._network
        for name in self._question.focus:
            route = network.chains[name]
            stays = route.links and self._open.is_open(route)
            roads = () if not route.roams else (self._trusted,) if stays else (self._trusted, self._open)
            routes = (
                other
                for some in roads
                for other in some.shortest(route)
                if _all_fit_evenly(network.with_route(other), other)
            )
            network = network.with_route(self._question.only.get(name) or next(routes, route))
        touched = {node for name in self._question.focus for node in network.chains[name].nodes}
        chains = {}
        for name, route in network.chains.items():
            if name in self._question.focus or (
                route.min_pairs_per_s and not touched.isdisjoint(route.nodes)
            ):
                shares = network.even_shares(route) if route.links else None
                runs = shares and self._open.is_open(route) and self._has_room(route, shares)
                chains[name] = Placed(
                    route, None, Rater(network, route).rating(shares) if shares and runs else None
                )
        return Found(chains)

    def best(self) -> Found:
        network, question = self._network, self._question
        routes = {}
        for done, name in enumerate(question.focus):
            self._progress(0.1 * done / len(question.focus))
            routes[name] = self._routes(network.chains[name])
        routes |= {name: [network.chains[name]] for name in self._neighbours(routes)}
        raters = {
            name: [Rater(network, route, question.known) for route in some] for name, some in routes.items()
        }
        capacity = self._capacity(routes)
        demands = [self._demand(name, some) for name, some in raters.items()]
        effort = QUICK if question.hurried else THOROUGH
        found = arrange(demands, capacity, effort, lambda done: self._progress(0.1 + 0.9 * done))
        picked = {
            name: (some[pick.way], pick.memories, rating)
            for (name, some), pick, rating in zip(raters.items(), found.picks, found.ratings, strict=True)
            if pick
        }
        chains = {name: Placed(route := network.chains[name], no_shares(route), None) for name in raters}
        return Found(chains | self._with_spares(picked, capacity), found.prices, found.left_to_gain)

    def _routes(self, route: Route) -> list[Route]:
        """Its own route comes first, if that is open or there is no other."""
        if forced := self._question.only.get(route.name):
            return [forced]
        if not route.roams:
            return [route]
        own = [route] if route.links and self._open.is_open(route) else []
        count = _WAYS_IN_A_HURRY if self._question.hurried else _WAYS
        others = self._trusted.likeliest(route, count) or ([] if own else self._open.likeliest(route, count))
        return list(dict.fromkeys([*own, *others])) or ([route] if route.links else [])

    def _neighbours(self, routes: Mapping[str, list[Route]]) -> list[str]:
        """The chains to ask for memories: each time, the largest holder where the least could be had."""
        network, liked = self._network, dict[str, float]()
        for some in routes.values():
            for place, route in enumerate(some):
                for node in route.nodes:
                    liked[node] = max(liked.get(node, 0), route.links_at(node) / (2 + place))
        holders: dict[str, dict[str, int]] = {node: {} for node in liked}
        for name, route in network.chains.items():
            if name not in routes and not liked.keys().isdisjoint(route.nodes):
                for node, share in zip(route.nodes, network.shares_of(route).nodes, strict=True):
                    if share and node in holders:
                        holders[node][name] = share
        asked: list[str] = []
        most = _NEIGHBOURS_IN_A_HURRY if self._question.hurried else _MOST_NEIGHBOURS
        while len(asked) < most and (held := [node for node in holders if holders[node]]):
            node = min(
                held,
                key=lambda node: (network.nodes[node].memories - sum(holders[node].values())) / liked[node],
            )
            asked.append(max(holders[node], key=holders[node].__getitem__))
            for some_holders in holders.values():
                some_holders.pop(asked[-1], None)
        return asked

    def _capacity(self, routes: Mapping[str, list[Route]]) -> dict[Hashable, int]:
        network = self._network
        ways = [route for some in routes.values() for route in some]
        capacity: dict[Hashable, int] = {
            ("node", node): network.nodes[node].memories for route in ways for node in route.nodes
        }
        capacity |= {
            ("link", link): most
            for route in ways
            for link in route.links
            if (most := network.links[link].max_memories)
        }
        for name, route in network.chains.items():
            for part, count in _uses(route, network.shares_of(route)).items() if name not in routes else ():
                if part in capacity:
                    capacity[part] -= count
        return capacity

    def _demand(self, name: str, raters: list[Rater]) -> Demand:
        network, route = self._network, self._network.chains[name]
        own = bool(raters) and raters[0].route == route
        idle, memories = (
            bool(raters) and not self._open.is_open(raters[0].route),
            self._question.running.get(name),
        )
        if own and not memories and self._has_room(route, shares := network.shares_of(route)):
            memories = tuple(
                balanced(Conditions.of(file_figures(network, route), shares)).memories
                if idle
                else raters[0].plan(shares)[1].memories
            )
        if own and memories and name in self._question.running:
            self._held[name] = memories
        is_running = name in self._question.running and not idle
        return Demand(
            [rater.way() for rater in raters],
            route.weight,
            (route.min_pairs_per_s or 0) * RATE_MARGIN,
            self._question.ranks.get(name, Rank.STANDING),
            Pick(0, memories) if own and memories else None,
            ROUTE_COST * is_running,
            max(network.agent.min_gain, _IN_A_HURRY_COST if self._question.hurried else _MEMORIES_COST)
            * is_running,
            idle,
        )

    def _has_room(self, route: Route, shares: Shares) -> bool:
        return Conditions.of(file_figures(self._network, route), shares).has_room()

    def _with_spares(
        self, picked: Mapping[str, tuple[Rater, Memories, Rating | None]], capacity: Mapping[Hashable, int]
    ) -> dict[str, Placed]:
        """Hand out what is left, so that a chain can follow its links' drift by itself."""
        network, spare, users = self._network, Counter(capacity), Counter[Hashable]()
        given = {name: _uses(rater.route, exactly(memories)) for name, (rater, memories, _) in picked.items()}
        kept = [
            name for name, (rater, memories, _) in picked.items() if self._is_unchanged(rater.route, memories)
        ]
        for name, uses in given.items():
            spare.subtract(uses)
            users.update(() if name in kept else uses.keys())
        chains = {}
        for name in sorted(picked, key=lambda name: name not in kept):
            (rater, memories, rating), uses = picked[name], given[name]
            route = rater.route
            before = network.shares_of(route) if name in kept else None
            had = _uses(route, before) if before else {}
            for part in uses:
                if part in capacity:
                    extra = (
                        min(max(had.get(part, 0) - uses[part], 0), spare[part])
                        if before
                        else spare[part] // users[part]
                    )
                    users[part] -= not before
                    spare[part] -= extra
                    uses[part] += extra
            shares = Shares(
                tuple(uses["node", node] for node in route.nodes),
                tuple(uses["link", link] if ("link", link) in capacity else None for link in route.links),
            )
            if before:
                links = (
                    old if new is None else new for new, old in zip(shares.links, before.links, strict=True)
                )
                shares = shares._replace(links=tuple(links))
            elif rating and (route.min_pairs_per_s or not self._question.hurried):
                # The chain's planner splits memories by the slot model, which the forecast need not bear out.
                roomier = rater.rating(shares)
                shares, rating = (
                    (shares, roomier) if _is_as_good(roomier, rating) else (exactly(memories), rating)
                )
            chains[name] = Placed(route, shares, rating)
        return chains

    def _is_unchanged(self, route: Route, memories: Memories) -> bool:
        return route == self._network.chains[route.name] and memories == self._held.get(route.name)


def _all_fit_evenly(network: Network, route: Route) -> bool:
    """Whether even shares leave each chain at this route's nodes enough to run, and all that it pins."""
    for other in network.chains.values():
        if other.links and not set(route.nodes).isdisjoint(other.nodes):
            least = other.memories or [rounds + 1 for rounds in other.purify or [0] * len(other.links)]
            has, needs = _uses(other, network.even_shares(other)), _uses(other, exactly(tuple(least)))
            parts = (*(("node", node) for node in route.nodes), *(("link", link) for link in route.links))
            if any(has[part] < needs[part] for part in parts if part in has):
                return False
    return True


def _is_as_good(one: Rating, other: Rating) -> bool:
    return (
        one.met >= other.met
        and min(one.value / (other.value or 1), one.pairs_per_s / (other.pairs_per_s or 1)) > 0.998
    )


def _uses(route: Route, shares: Shares) -> dict[Hashable, int]:
    uses: dict[Hashable, int] = {
        ("node", node): count for node, count in zip(route.nodes, shares.nodes, strict=True)
    }
    return uses | {
        ("link", link): count
        for link, count in zip(route.links, shares.links, strict=True)
        if count is not None
    }
