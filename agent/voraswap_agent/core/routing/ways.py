"""The routes that a chain could take, and what its own planner makes of each."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise
from math import exp, log
from statistics import fmean, median

from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import choose
from voraswap_engine.networks.demands import Rating, Way
from voraswap_engine.orders.limits import Memories
from voraswap_protocol.network import Link, Network, Route, Shares
from voraswap_protocol.network.paths import Paths, by_length
from voraswap_protocol.values import MAX_LINKS

Part = tuple[str, str]
"""A "link" or a "node", and its name."""

# A rating need only tell allocations apart. The chain's own plan gets the whole budget afterwards.
_RATING_WORK = 0.008
_ROUND_THE_CROWD = 2
_SHORTEST_TRIED = 20
_MOST_REMEMBERING = 100


class Rater:
    """One chain on one route."""

    def __init__(self, network: Network, route: Route, known: dict[Hashable, Rating] | None = None) -> None:
        """`known` keeps the ratings for other searches on the same figures."""
        self.route = route
        self._known = {} if known is None else known
        self._network, self._figures = network, file_figures(network, route)
        self._settings = network.agent.model_copy(update={"plan_budget_s": _RATING_WORK})
        self._objective: Objective | None = None

    def way(self) -> Way:
        network, route, figures = self._network, self.route, self._figures
        least = tuple(rounds + 1 for rounds in route.purify or [0] * len(route.links))
        most = [min(ends) for ends in pairwise(network.nodes[node].memories for node in route.nodes)]
        pinned = route.memories if route.memories and self._fits(route.memories) else None
        return Way(
            [("node", node) for node in route.nodes],
            [("link", link) for link in route.links],
            [
                rate * chance
                for rate, chance in zip(figures["attempt_rate_hz"], figures["success"], strict=True)
            ],
            figures["swap_success"],
            pinned or (least if self._fits(least) else (1,) * len(least)),
            route.memories or tuple(max(count, 1) for count in most),
            lambda memories: self.rating(exactly(memories)),
        )

    def plan(self, shares: Shares) -> tuple[Objective, Choice]:
        conditions = Conditions.of(self._figures, shares)
        objective = self._objective.within(conditions) if self._objective else Objective(conditions)
        # What a model remembers saves a third of the time, but thousands of them would take a gigabyte.
        self._objective = objective if len(self._network.chains) <= _MOST_REMEMBERING else None
        return objective, choose(objective, self._settings).choice

    def rating(self, shares: Shares) -> Rating:
        key = self.route.name, self.route.links, shares
        if key not in self._known:
            self._known[key] = self._rating(shares)
        return self._known[key]

    def _rating(self, shares: Shares) -> Rating:
        objective, choice = self.plan(shares)
        quick = not (self.route.minds_fidelity or choice.asap)
        forecast = objective.model.rough(choice) if quick else objective.forecast(choice)
        met = objective.goal.is_met(forecast)
        cutoff_s = exp(fmean(map(log, choice.cutoffs_s or [objective.conditions.cutoff_s])))
        value = objective.goal.value(forecast) if met else forecast.pairs_per_s
        return Rating(value, forecast.pairs_per_s, forecast.fidelity, met, cutoff_s, choice.purify)

    def _fits(self, memories: Memories) -> bool:
        shares = self._network.alone(self.route).even_shares(self.route)
        return Conditions.of(self._figures, shares).why_memories_do_not_fit(memories) is None


def exactly(memories: Memories) -> Shares:
    """The shares that allow this allocation and no larger one."""
    return Shares(tuple(map(sum, pairwise((0, *memories, 0)))), tuple(memories))


class Roads:
    """A network without the links and nodes that are to be avoided."""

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
        if any((owner, name) in self._avoided for owner in ("link", "node") for name in route.owners(owner)):
            return False
        nodes, round_trip_s = [network.nodes[node] for node in route.nodes], network.round_trip_s(route)
        return all(
            node.memories >= route.links_at(node.name) and node.coherence_s > round_trip_s for node in nodes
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
