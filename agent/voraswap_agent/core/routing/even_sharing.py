"""Even sharing: each chain takes the shortest open route on which it does no other chain harm."""

from collections.abc import Iterator
from itertools import chain, islice, takewhile

from voraswap_agent.core.plan.promise import has_promise
from voraswap_agent.core.routing.candidate_routes import parts_of
from voraswap_agent.core.routing.question import Found, Question
from voraswap_agent.core.routing.rating import exactly, least_memories, uses
from voraswap_engine.networks.arrange import Progress
from voraswap_protocol.network import Network, Route

# Each is rated together with every promised chain that it meets.
_ROUTES_RATED = 4


def search_even(question: Question, progress: Progress = lambda done: None) -> Found:
    network = question.network
    for done, name in enumerate(question.focus):
        progress(done / len(question.focus))
        if network.chains[name].roams:
            network = network.with_route(_chosen(question, network, network.chains[name]))
    met = (other for name in question.focus for other in _promised_beside(network, network.chains[name]))
    return Found({name: question.rated(name, network) for name in (*question.focus, *met)})


def _chosen(question: Question, network: Network, own: Route) -> Route:
    """A requested chain goes further round if only that keeps its own promise."""
    fitting = (one for one in _by_length(question, own) if _all_fit(question, network.with_route(one), one))
    merits = {}
    for route in islice(fitting, _ROUTES_RATED):
        moved = network.with_route(route)
        others = _promised_beside(moved, route)
        harmless = not any(question.harms(question.rated(name, moved)) for name in others)
        placed = question.rated(own.name, moved) if own.name in question.ranks and has_promise(own) else None
        if harmless and (placed is None or placed.is_served):
            return route
        closest = (placed.rating.met, placed.rating.pairs_per_s) if placed and placed.rating else (False, 0.0)
        merits[route] = harmless, route == own and not harmless, closest
    return max(merits, key=merits.__getitem__, default=own)


def _by_length(question: Question, own: Route) -> Iterator[Route]:
    """The open routes. If the chain can stay, that is as good as any other route of its length."""
    if not question.may_run(own):
        trusted = list(question.trusted.shortest(own))
        return chain(trusted, (one for one in question.allowed.shortest(own) if one not in trusted))
    length_km = question.network.length_km
    shorter = takewhile(lambda one: length_km(one) < length_km(own), question.trusted.shortest(own))
    rest = (one for one in question.trusted.shortest(own) if one != own and length_km(one) >= length_km(own))
    return chain(shorter, [own], rest)


def _promised_beside(network: Network, route: Route) -> list[str]:
    nodes = set(route.nodes)
    others = (other for other in network.chains.values() if other.name != route.name and other.links)
    return [other.name for other in others if has_promise(other) and not nodes.isdisjoint(other.nodes)]


def _all_fit(question: Question, network: Network, route: Route) -> bool:
    """Whether even shares leave each chain at this route's nodes enough to run, and all that it pins."""
    parts = parts_of(route)
    for name, other in network.chains.items():
        if other.links and not set(route.nodes).isdisjoint(other.nodes):
            fixed = name in question.fixed and other.links == question.network.chains[name].links
            least = (fixed and question.running.get(name)) or least_memories(other)
            has, needs = (
                uses(network, other, network.even_shares(other)),
                uses(network, other, exactly(least)),
            )
            if any(has[part] < needs[part] for part in parts if part in has):
                return False
    return True
