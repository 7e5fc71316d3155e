"""Between placements, as they are published, and the routes and shares of a network with today's file."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from math import inf

from voraswap_agent.core.plan.reason import UNPLACED
from voraswap_agent.core.routing.candidate_routes import on_shortest_route
from voraswap_agent.core.routing.rating import no_shares
from voraswap_agent.core.routing.verdicts import why_it_cannot_stand
from voraswap_protocol.messages import Placement, Request
from voraswap_protocol.network import Network, Route, Shares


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


def placed_on(route: Route, shares: Shares | None, before: Placement | None, **changes: object) -> Placement:
    """A placement on this route, with whatever else an earlier one says."""
    fields = {
        "route": list(route.nodes),
        "links": list(route.links),
        "shares": shares and list(shares.nodes),
        "link_shares": list(shares.links) if shares else [],
        **changes,
    }
    return before.model_copy(update=fields) if before else Placement.model_validate(fields)


def network_of(file: Network, placements: Mapping[str, Placement]) -> Network:
    chains, shares = dict(file.chains), {}
    for name, one in placements.items():
        route = requested_route(name, one.request) if one.request else chains[name]
        chains[name] = replace(route, nodes=tuple(one.route), links=tuple(one.links))
        if one.shares is not None:
            shares[name] = Shares(tuple(one.shares), tuple(one.link_shares))
    return replace(file, chains=chains, shares=shares) if placements else file


def fitted_to(file: Network, decided: Mapping[str, Placement]) -> dict[str, Placement]:
    """The placements that still suit a file, and a first one for each chain that has none.

    Chains start at once on even shares. Once a group's memories are shared out, one that joins has none.
    """
    if not file.is_arranged:
        return {}
    fitted = {name: kept for name, one in decided.items() if (kept := _on_its_links(file, name, one))}
    shared_out = {file.groups[one.route[0]] for one in fitted.values() if one.shares is not None}
    network, best = network_of(file, fitted), file.shares_best
    for name, route in network.chains.items():
        if (one := fitted.get(name)) and (one.shares is not None) == best:
            continue
        if best and file.groups[route.nodes[0]] in shared_out:
            fitted[name] = placed_on(route, no_shares(route), one, settled=False, reason=UNPLACED)
        else:
            shares = network.even_shares(route) if best else None
            fitted[name] = placed_on(route, shares, one, settled=not best, reason="")
    return _within_link_limits(file, fitted) if best else fitted


def _on_its_links(file: Network, name: str, placement: Placement) -> Placement | None:
    """A request whose route has gone starts again from the shortest."""
    request, nodes, links = placement.request, placement.route, placement.links
    route = requested_route(name, request) if request else file.chains.get(name)
    if route is None or (request and why_it_cannot_stand(file, name, request)):
        return None
    if not route.roams:
        return placement if (list(route.nodes), list(route.links)) == (nodes, links) else None
    hops = zip(links, map(set, pairwise(nodes)), strict=True)
    if route.ends == (nodes[0], nodes[-1]) and all(
        link in file.links and set(file.links[link].between) == ends for link, ends in hops
    ):
        return placement
    shortest = on_shortest_route(file, route) if request else None
    return placed_on(shortest, None, placement) if shortest else None


def _within_link_limits(file: Network, placements: dict[str, Placement]) -> dict[str, Placement]:
    """A max_memories that the shares do not heed, as it is new or lower, is split evenly for now."""
    given: dict[str, list[float]] = {}
    for one in placements.values():
        for link, share in () if one.is_off else zip(one.links, one.link_shares, strict=True):
            given.setdefault(link, []).append(inf if share is None else share)
    each = {
        link: most // len(shares)
        for link, shares in given.items()
        if (most := file.links[link].max_memories) and sum(shares) > most
    }
    for name, one in placements.items():
        if not one.is_off and not each.keys().isdisjoint(one.links):
            shares = [each.get(link, share) for link, share in zip(one.links, one.link_shares, strict=True)]
            placements[name] = one.model_copy(update={"link_shares": shares})
    return placements
