"""What a chain's own planner makes of a route and some memories."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import pairwise
from math import exp, log
from statistics import fmean

from voraswap_agent.core.estimate.corrections import Corrections, calibrated
from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import choose
from voraswap_engine.networks.demands import Rating, Way
from voraswap_engine.orders.limits import Memories
from voraswap_protocol.network import Network, Route, Shares

# A rating need only tell allocations apart. The chain's own plan gets the whole budget afterwards.
_RATING_WORK = 0.008
_MOST_REMEMBERING = 100


class Rater:
    """One chain on one route."""

    def __init__(
        self,
        network: Network,
        route: Route,
        known: dict[Hashable, Rating] | None = None,
        corrections: Mapping[str, Corrections] = {},
    ) -> None:
        """`known` keeps the ratings for other searches on the same figures."""
        self.route = route
        self._known = {} if known is None else known
        self._network, self._figures = network, calibrated(file_figures(network, route), corrections)
        self._settings = network.agent.model_copy(update={"plan_budget_s": _RATING_WORK})
        self._objective: Objective | None = None

    def way(self) -> Way:
        network, route, figures = self._network, self.route, self._figures
        whole = Shares(
            tuple(network.nodes[node].memories if network.storing(route) else 1 for node in route.nodes),
            tuple(network.links[link].max_memories for link in route.links),
        )
        most = [
            min(ends) for ends in pairwise(network.as_held(route, whole).as_limits(figures.measuring).nodes)
        ]
        wanted = (least_memories(route), least_memories(replace(route, memories=None)))
        return Way(
            node_parts(network, route),
            [("link", link) for link in route.links],
            [
                rate * chance
                for rate, chance in zip(figures["attempt_rate_hz"], figures["success"], strict=True)
            ],
            figures["swap_success"],
            next(filter(self._fits, wanted), (1,) * len(route.links)),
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
        forecast = objective.rough(choice) if quick else objective.forecast(choice)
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


def least_memories(route: Route) -> Memories:
    """What the file pins, or else on each link one memory more than its pinned rounds of purification."""
    return route.memories or tuple(rounds + 1 for rounds in route.purify or [0] * len(route.links))


def no_shares(route: Route) -> Shares:
    return Shares((0,) * len(route.nodes), (None,) * len(route.links))


def node_parts(network: Network, route: Route) -> list[Hashable]:
    """What a chain draws on at each node: its memories, or at an end that measures, nothing that runs out."""
    return [("measuring" if network.measures(route, node) else "node", node) for node in route.nodes]


def uses(network: Network, route: Route, shares: Shares) -> dict[Hashable, int]:
    """The shares by node, and by link where there is a limit."""
    parts = (*node_parts(network, route), *(("link", link) for link in route.links))
    counts = zip(parts, (*shares.nodes, *shares.links), strict=True)
    return {part: count for part, count in counts if count is not None}
