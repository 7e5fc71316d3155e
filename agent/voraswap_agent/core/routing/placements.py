"""Between a chain's placement, as it is published, and its route and shares in a network."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from voraswap_protocol.messages import Placement, Request
from voraswap_protocol.network import Network, Route, Shares

UNPLACED = "it waits for a route"


def placement_of(
    route: Route, shares: Shares | None, reason: str = "", request: Request | None = None
) -> Placement:
    return Placement(
        route=list(route.nodes),
        links=list(route.links),
        shares=shares and list(shares.nodes),
        link_shares=list(shares.links) if shares else [],
        reason=reason,
        request=request,
    )


def no_shares(route: Route) -> Shares:
    return Shares((0,) * len(route.nodes), (None,) * len(route.links))


def requested_route(name: str, request: Request) -> Route:
    """With only its ends so far."""
    return Route(
        name,
        tuple(request.ends),
        (),
        objective=request.objective,
        min_fidelity=request.min_fidelity,
        weight=request.weight,
        min_pairs_per_s=request.min_pairs_per_s or None,
        roams=True,
    )


def is_valid(file: Network, name: str, placement: Placement) -> bool:
    """Whether a placement still suits the file."""
    if placement.request:
        if name in file.chains or not file.agent.requests:
            return False
        route = requested_route(name, placement.request)
    elif name in file.chains:
        route = file.chains[name]
    else:
        return False
    if not route.roams:
        return (route.nodes, route.links) == (tuple(placement.route), tuple(placement.links))
    hops = zip(placement.links, pairwise(placement.route), strict=True)
    return route.ends == (placement.route[0], placement.route[-1]) and all(
        link in file.links and set(file.links[link].between) == set(ends) for link, ends in hops
    )


def placed(file: Network, placements: Mapping[str, Placement]) -> Network:
    """The network with these routes and shares, and with the chains that were requested."""
    chains, shares = dict(file.chains), {}
    for name, one in placements.items():
        route = requested_route(name, one.request) if one.request else chains[name]
        chains[name] = replace(route, nodes=tuple(one.route), links=tuple(one.links))
        if one.shares is not None:
            shares[name] = Shares(tuple(one.shares), tuple(one.link_shares))
    return replace(file, chains=chains, shares=shares)
