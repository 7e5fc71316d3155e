"""The routes and shares for a network's own figures, and what they gain."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, expm1, fsum, log

from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.planner import patient_settings, plan_from_file
from voraswap_agent.core.plan.promise import is_served, shortfalls
from voraswap_agent.core.routing.best_sharing import search_best
from voraswap_agent.core.routing.question import Question
from voraswap_agent.core.routing.rating import Rater, least_memories, no_shares, node_parts
from voraswap_agent.library.advice import is_met
from voraswap_engine.networks.demands import Rating
from voraswap_engine.networks.prices import Running, whole_prices
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Route, Settings, Shares

Progress = Callable[[float], None]
"""It is told the share of the work that is done. What it raises ends the work."""

# A price above this is no matter of rate: a memory there decides whether a chain runs or meets a minimum.
_DECISIVE = 1.0
_SEARCHING = 0.8


@dataclass(frozen=True)
class Planned:
    """A network with each chain's route and shares, and the plans that go with them."""

    network: Network
    plans: Mapping[str, Plan]
    """Halted, for a chain that gets no memories."""

    @property
    def running(self) -> list[str]:
        return [name for name, plan in self.plans.items() if plan.state == "active"]

    @property
    def served(self) -> int:
        """How many chains get all that they ask for."""
        chains = self.network.chains
        return sum(is_served(chains[name], Outlook.of(plan)) for name, plan in self.plans.items())

    def mean(self, names: Iterable[str]) -> float | None:
        return geometric_mean(
            (value_of(self.plans[name]), self.network.chains[name].weight) for name in names
        )

    def merit(self) -> tuple[int, int, int, float]:
        met = sum(map(is_met, self.plans.values()))
        return len(self.running), met, self.served, self.mean(self.running) or 0.0


@dataclass(frozen=True)
class Arranged:
    best: Planned
    even: Planned
    """With even shares on the shortest routes."""
    left_to_gain: float | None
    """An estimate of the most that any other plan could add, as a fraction."""
    market_prices: Mapping[Hashable, float]
    """The linear programme's, in the logarithm of the mean."""

    @cached_property
    def prices(self) -> dict[str, float | None]:
        """For each node: what one more memory there adds to the mean, as a fraction.

        None where it decides whether a chain runs or meets its minimum.
        """
        raised = whole_prices(self.market_prices, _running(self.best))
        prices = {node: raised.get(("node", node), 0.0) for node in self.network.nodes}
        return {node: expm1(price) if price < _DECISIVE else None for node, price in prices.items()}

    @property
    def network(self) -> Network:
        return self.best.network

    @property
    def compared(self) -> list[str]:
        """The chains that deliver under both, and meet their goals under both or neither."""
        pairs = ((name, ours, self.even.plans[name]) for name, ours in self.best.plans.items())
        return [
            name
            for name, ours, theirs in pairs
            if is_met(ours) == is_met(theirs) and value_of(ours) and value_of(theirs)
        ]

    @property
    def gain(self) -> float | None:
        """The weighted geometric mean of those chains' values, over that with even shares."""
        ours, theirs = self.best.mean(self.compared), self.even.mean(self.compared)
        return ours / theirs if ours and theirs else None


def value_of(plan: Plan) -> float:
    """What the objective counts, or pairs per second where the goal is out of reach."""
    return plan.key_bits_per_s if plan.objective == "key" and is_met(plan) else plan.pairs_per_s


def meets_minimum(plan: Plan, route: Route) -> bool:
    return "rate" not in shortfalls(route, Outlook.of(plan))


def geometric_mean(weighted: Iterable[tuple[float, float]]) -> float | None:
    """exp(Σ weight × ln(value) / Σ weight), from pairs of value and weight. None if there are none."""
    pairs = list(weighted)
    if not pairs:
        return None
    if not all(value for value, _ in pairs):
        return 0.0
    return exp(fsum(weight * log(value) for value, weight in pairs) / fsum(weight for _, weight in pairs))


def arranged(network: Network, progress: Progress = lambda done: None) -> Network:
    """The network with the routes and shares that the file's `sharing` gives it."""
    return arrange_best(network, progress).network if needs_arranging(network) else network


def planned(network: Network, progress: Progress = lambda done: None) -> Planned:
    """The same, with every chain's plan."""
    if needs_arranging(network):
        return arrange_best(network, progress).best
    return _plan_all(network, patient_settings(network), progress)


def needs_arranging(network: Network) -> bool:
    return network.shares_best and bool(network.chains) and not network.shares


def arrange_best(
    network: Network,
    progress: Progress = lambda done: None,
    *,
    even: Planned | None = None,
    patient: bool = True,
) -> Arranged:
    """What `sharing = "best"` gives, whatever the file says.

    `even` saves planning for even shares again. Unless `patient`, a chain's plan gets only the file's budget.
    """
    settings = patient_settings(network) if patient else network.agent
    question = Question(network.with_settings(sharing="best"), list(network.chains))
    found = search_best(question, lambda done: progress(_SEARCHING * done))
    chains = {name: found.chains[name].route for name in network.chains}
    shares = {name: placed.shares for name, placed in found.chains.items() if placed.shares}
    half = (1 - _SEARCHING) / 2
    even = even or _plan_all(evenly(network), settings, lambda done: progress(_SEARCHING + half * done))
    best = _plan_all(
        replace(network, chains=chains, shares=shares),
        settings,
        lambda done: progress(1 - half + half * done),
        even,
    )
    return Arranged(
        # The search judges by quick ratings, which the whole plans need not bear out.
        max(best, even, key=Planned.merit),
        even,
        expm1(found.left_to_gain) if found.left_to_gain < _DECISIVE else None,
        found.prices,
    )


def evenly(network: Network) -> Network:
    """With even shares on the file's routes. A chain that they cannot carry gets none."""
    network, shares = replace(network, shares={}), {}
    for name, route in network.chains.items():
        conditions = file_conditions(network, name)
        least = least_memories(route)
        shares[name] = no_shares(route) if conditions.why_memories_do_not_fit(least) else conditions.shares
    return replace(network, shares=shares)


def _running(planned: Planned) -> Iterator[Running]:
    """The chains that run, but for those whose memories are pinned."""
    network = planned.network
    weights = sum(route.weight for route in network.chains.values())
    for name in planned.running:
        if not (route := network.chains[name]).memories and network.storing(route):
            yield Running(
                node_parts(network, route),
                network.shares_of(route).as_limits(network.measuring_ends(route)).nodes,
                tuple(planned.plans[name].memories or ()),
                route.weight / weights,
                _rating_by_node_shares(network, route),
            )


def _rating_by_node_shares(network: Network, route: Route) -> Callable[[tuple[int, ...]], Rating]:
    """A link's share binds only where the file limits that link."""
    rater, limits = Rater(network, route), zip(route.links, network.shares_of(route).links, strict=True)
    links = tuple(network.links[link].max_memories and most for link, most in limits)
    return lambda nodes: rater.rating(Shares(nodes, links))


def _plan_all(
    network: Network, settings: Settings, progress: Progress, known: Planned | None = None
) -> Planned:
    budgeted, plans = replace(network, agent=settings), dict[str, Plan]()
    for name in network.chains:
        progress(len(plans) / len(network.chains))
        same = known and file_conditions(known.network, name) == file_conditions(network, name)
        plans[name] = known.plans[name] if known and same else plan_from_file(budgeted, name)
    return Planned(network, plans)
