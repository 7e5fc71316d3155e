"""The routes and shares for a network's own figures, and what they gain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import exp, expm1, log

from voraswap_agent.core.routing.search import Found, Question, search
from voraswap_protocol.network import Network

# A price above this is no matter of rate: a memory there decides whether a chain runs or meets a minimum.
_DECISIVE = 1.0


@dataclass(frozen=True)
class Arranged:
    network: Network
    """With each chain's route and shares. A chain that gets no memories has shares of 0."""
    gain: float | None
    """The weighted geometric mean of the values over that of even shares on the shortest routes. It counts
    the chains that run under both, and meet their goals under both or neither."""
    served: tuple[int, int]
    """The chains that get all they ask for: here, and with those even shares."""
    left_to_gain: float | None
    """An estimate of the most that any other plan could add, as a fraction."""
    prices: Mapping[str, float | None]
    """For each node: what one more memory there adds to that mean, as a fraction. None where it decides
    whether a chain runs or meets its minimum."""


def arranged(network: Network, progress: Callable[[float], None] = lambda done: None) -> Network:
    """The network as the file's `sharing` has it run."""
    return arrange_best(network, progress).network if network.shares_best and not network.shares else network


def arrange_best(network: Network, progress: Callable[[float], None] = lambda done: None) -> Arranged:
    """What `sharing = "best"` gives, whatever the file says."""
    names = list(network.chains)
    fixed = {name: replace(route, roams=False) for name, route in network.chains.items()}
    even = search(Question(replace(network, chains=fixed).with_settings(sharing="even"), names))
    best = search(Question(network.with_settings(sharing="best"), names), progress)
    prices = {node: best.prices.get(("node", node), 0.0) for node in network.nodes}
    chains = {name: best.chains[name].route for name in names}
    shares = {name: placed.shares for name, placed in best.chains.items() if placed.shares}
    return Arranged(
        replace(network, chains=chains, shares=shares),
        _gain(best, even),
        (
            sum(one.is_served for one in best.chains.values()),
            sum(one.is_served for one in even.chains.values()),
        ),
        expm1(best.left_to_gain) if best.left_to_gain < _DECISIVE else None,
        {node: expm1(price) if price < _DECISIVE else None for node, price in prices.items()},
    )


def _gain(best: Found, even: Found) -> float | None:
    total = weights = 0.0
    for name, (route, _, ours) in best.chains.items():
        theirs = even.chains[name].rating
        if ours and theirs and ours.met == theirs.met and ours.value and theirs.value:
            total, weights = total + route.weight * log(ours.value / theirs.value), weights + route.weight
    return exp(total / weights) if weights else None
