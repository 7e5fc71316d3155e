"""The best sharing: routes and shares for some chains, beside others that stay as they are."""

from collections import Counter
from collections.abc import Hashable, Mapping

from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.slots import balanced
from voraswap_agent.core.routing.question import Found, Placed, Question
from voraswap_agent.core.routing.rating import Rater, exactly, no_shares, node_parts, uses
from voraswap_engine.networks.arrange import QUICK, THOROUGH, Progress, arrange
from voraswap_engine.networks.demands import Demand, Pick, Rank, Rating
from voraswap_engine.orders.limits import Memories
from voraswap_protocol.network import Route, Shares
from voraswap_protocol.values import MAX_MEMORIES

_WAYS, _WAYS_IN_A_HURRY = 6, 4
_MOST_NEIGHBOURS, _NEIGHBOURS_IN_A_HURRY = 24, 14
# A running chain moves only for this gain, in the logarithm of its value.
_ROUTE_COST = 0.1
# The same for giving it other memories. A repair leaves the others alone unless much depends on it.
_MEMORIES_COST, _IN_A_HURRY_COST = 0.05, 0.2
# A minimum is planned with this much to spare, for the forecast's error.
RATE_MARGIN = 1.03

_Picked = tuple[Rater, Memories, Rating | None]


def search_best(question: Question, progress: Progress = lambda done: None) -> Found:
    return _Search(question, progress).run()


class _Search:
    def __init__(self, question: Question, progress: Progress) -> None:
        self._question, self._network, self._progress = question, question.network, progress

    def run(self) -> Found:
        network, question = self._network, self._question
        routes = {}
        for done, name in enumerate(question.focus):
            self._progress(0.1 * done / len(question.focus))
            routes[name] = self._routes(network.chains[name])
        routes |= {name: [network.chains[name]] for name in self._neighbours(routes)}
        raters = {name: list(map(question.rater, some)) for name, some in routes.items()}
        capacity = self._capacity(routes)
        demands = [self._demand(name, some) for name, some in raters.items()]
        effort = QUICK if question.hurried else THOROUGH
        found = arrange(demands, capacity, effort, lambda done: self._progress(0.1 + 0.9 * done))
        picked, unchanged = dict[str, _Picked](), set()
        for name, demand, pick, rating in zip(raters, demands, found.picks, found.ratings, strict=True):
            if pick:
                picked[name] = raters[name][pick.way], pick.memories, rating
                if pick == demand.start and name in question.running:
                    unchanged.add(name)
        chains = {name: Placed(route := network.chains[name], no_shares(route), None) for name in raters}
        for name, shares in self._with_spares(picked, unchanged, capacity).items():
            chains[name] = self._placed(picked[name], shares, is_new=name not in unchanged)
        return Found(chains, found.prices, found.left_to_gain)

    def _routes(self, route: Route) -> list[Route]:
        """Its own route comes first, if it may stay there or there is no other."""
        if not route.roams:
            return [route]
        question = self._question
        own = [route] if question.may_run(route) else []
        count = _WAYS_IN_A_HURRY if question.hurried else _WAYS
        others = question.trusted.likeliest(route, count) + question.round_the_suspects(route, 3)
        others = others or ([] if own else question.allowed.likeliest(route, count))
        return list(dict.fromkeys([*own, *others])) or ([route] if route.links else [])

    def _neighbours(self, routes: Mapping[str, list[Route]]) -> list[str]:
        """The chains to ask for memories: each time, the largest holder where the least could be had."""
        network, liked = self._network, dict[str, float]()
        for some in routes.values():
            for place, route in enumerate(some):
                for node in network.storing(route):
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
            ("measuring", end): MAX_MEMORIES
            for route in ways
            for end in route.ends
            if network.measures(route, end)
        }
        capacity |= {
            ("link", link): most
            for route in ways
            for link in route.links
            if (most := network.links[link].max_memories)
        }
        for name, route in network.chains.items():
            for part, count in (
                uses(network, route, network.shares_of(route)).items() if name not in routes else ()
            ):
                if part in capacity:
                    capacity[part] -= count
        return capacity

    def _demand(self, name: str, raters: list[Rater]) -> Demand:
        network, question, route = self._network, self._question, self._network.chains[name]
        own = bool(raters) and raters[0].route == route
        idle, memories = own and not question.may_run(route), question.running.get(name)
        ways = [rater.way() for rater in raters]
        if own and memories and name in question.fixed:
            ways[0] = ways[0]._replace(least=memories, most=memories)
        elif own and not memories:
            conditions = Conditions.of(file_figures(network, route), network.shares_of(route))
            if conditions.has_room():
                choice = balanced(conditions) if idle else raters[0].plan(conditions.shares)[1]
                memories = tuple(choice.memories)
        is_running = name in question.running and not idle
        memories_cost = max(network.agent.min_gain, _IN_A_HURRY_COST if question.hurried else _MEMORIES_COST)
        return Demand(
            ways,
            route.weight,
            (route.min_pairs_per_s or 0) * RATE_MARGIN,
            question.ranks.get(name, Rank.STANDING),
            Pick(0, memories) if own and memories else None,
            _ROUTE_COST * is_running,
            memories_cost * is_running,
            idle,
        )

    def _with_spares(
        self, picked: Mapping[str, _Picked], unchanged: set[str], capacity: Mapping[Hashable, int]
    ) -> dict[str, Shares]:
        """Hand out what is left, so that a chain can follow its links' drift by itself.

        A chain whose memories stay as they are keeps the spares that it had. The others split the rest.
        """
        spare, users, shares = Counter(capacity), Counter[Hashable](), {}
        given = {
            name: uses(self._network, rater.route, exactly(memories))
            for name, (rater, memories, _) in picked.items()
        }
        for name, counts in given.items():
            spare.subtract(counts)
            users.update(() if name in unchanged else counts.keys())
        for name in sorted(picked, key=lambda name: name not in unchanged):
            route, counts = picked[name][0].route, given[name]
            had = uses(self._network, route, self._network.shares_of(route)) if name in unchanged else None
            for part in (counts.keys() & capacity.keys()) - {("measuring", end) for end in route.ends}:
                if had is None:
                    extra = spare[part] // users[part]
                    users[part] -= 1
                else:
                    extra = max(min(had.get(part, 0) - counts[part], spare[part]), 0)
                spare[part] -= extra
                counts[part] += extra
            links = (("link", link) for link in route.links)
            shares[name] = Shares(
                tuple(counts[part] for part in node_parts(self._network, route)),
                tuple(counts[link] if link in capacity else (had or {}).get(link) for link in links),
            )
        return shares

    def _placed(self, picked: _Picked, shares: Shares, *, is_new: bool) -> Placed:
        rater, memories, rating = picked
        if is_new and rating and (rater.route.min_pairs_per_s or not self._question.hurried):
            # The chain's planner splits memories by the slot model, which the forecast need not bear out.
            roomier = rater.rating(shares)
            shares, rating = (
                (shares, roomier) if _is_as_good(roomier, rating) else (exactly(memories), rating)
            )
        return Placed(rater.route, self._network.as_held(rater.route, shares), rating)


def _is_as_good(one: Rating, other: Rating) -> bool:
    return (
        one.met >= other.met
        and min(one.value / (other.value or 1), one.pairs_per_s / (other.pairs_per_s or 1)) > 0.998
    )
