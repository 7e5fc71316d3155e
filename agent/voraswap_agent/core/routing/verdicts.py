"""Whether a request can be promised, and what its application is told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context
from math import inf
from typing import NamedTuple

from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.promise import is_served
from voraswap_agent.core.routing.best_sharing import RATE_MARGIN
from voraswap_agent.core.routing.candidate_routes import CandidateRoutes, parts_of
from voraswap_agent.core.routing.job import RoutingJob
from voraswap_agent.core.routing.question import Found, Placed, Question
from voraswap_protocol.errors import nearest, printable, quoted
from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.network import Network, Route

_ALL_IT_CAN_GET = 1e4
_TRIES = 3


class Verdict(NamedTuple):
    answer: Answer
    found: Found = Found({})
    """The routes and shares that go with an acceptance."""


def why_it_cannot_stand(file: Network, name: str, request: Request) -> str | None:
    """What rules a request out, even one that was accepted under an earlier file."""
    if not file.agent.requests:
        return "this agent takes no requests. Set requests = true under [agent] in its file."
    if name in file.chains:
        cure = "Use another name."
        return f"the network file has a chain {quoted(name)}, which a request cannot replace. {cure}"
    for node in request.ends:
        if node not in file.nodes:
            return f"ends: the network has no node {quoted(node)}. {nearest(node, file.nodes)}"
    return None


def why_it_is_void(file: Network, name: str, request: Request, now: float) -> str | None:
    """What is wrong with a new request, whatever the network could deliver."""
    if why := why_it_cannot_stand(file, name, request):
        return why
    first, last = request.ends
    if first == last:
        return f"ends: both are {quoted(first)}. Name two nodes."
    if request.until is not None and request.until <= now:
        return f"until: it was {now - request.until:.0f} s ago. Give a later time, in Unix seconds."
    return None


def why_no_fibre(request: Request) -> str:
    return f"no fibre leads from {quoted(request.ends[0])} to {quoted(request.ends[1])}."


def asks_no_more(change: Request, promised: Request) -> bool:
    """A weight is no promise, and a later `until` only keeps the memories that the chain has."""
    return (
        change.objective in (promised.objective, "pairs")
        and (change.min_fidelity or 0) <= (promised.min_fidelity or 0)
        and (change.min_pairs_per_s or 0) <= (promised.min_pairs_per_s or 0)
    )


def planned_for(outlook: Outlook, nodes: Sequence[str]) -> str:
    return f"it is planned for {_figures(outlook, nodes)}."


def over(nodes: Sequence[str]) -> str:
    return f"over {printable(', '.join(nodes))}"


def why_no_route(question: Question, route: Route) -> str | None:
    """Why a chain could run nowhere even with all memories to itself, or None if it could."""
    if question.may_run(route) or (route.roams and next(question.allowed.shortest(route), None)):
        return None
    unfit = "no route between its ends has the memories, and the coherence time, that any chain needs"
    return _in_the_way(question, route) or unfit


def _in_the_way(question: Question, route: Route) -> str:
    """What bars the route that a chain would most likely have."""
    usual = next(CandidateRoutes(question.network, ()).shortest(route), None) if route.roams else route
    barred = sorted(parts_of(usual) & question.barred.keys()) if usual else []
    return printable(" and ".join(question.barred[part] for part in barred[:3]))


@dataclass(kw_only=True)
class AdmissionJob(RoutingJob):
    """The chain in focus is the request's."""

    request: Request

    def run(self) -> Verdict:
        question, name = self.question, self.question.focus[0]
        network, route = question.network, question.network.chains[name]
        if why := why_no_route(question, route):
            return self._rejected(f"nothing can be had, as {why}.")
        hopeless = (route.min_pairs_per_s or 0) > min(_most_from(network, end) for end in route.ends)
        if not hopeless and self._keeps_all(found := self.search(question)):
            return self._accepted(found)
        # This search does not depend on the rate that is asked for, so what it offers is then accepted.
        if self._keeps_all(found := self._at_most(route)):
            return self._accepted(found)
        if behind := self._goes_before(found):
            return self._rejected(
                f"nothing can be had: chain {quoted(behind[0])} goes before it, "
                "and would not get what it was promised."
            )
        if found.chains[name].rating is None:
            why = "it has no open route with memories to spare, beside the chains that go before it"
            return self._rejected(f"nothing can be had{self._while()}: {why}.")
        return self._offer(found.chains[name])

    def _at_most(self, route: Route) -> Found:
        """All that the chain could get. A chain that this would harm keeps its memories in the next try."""
        question = self.question
        if question.network.shares_best:
            route = replace(route, min_pairs_per_s=None, weight=_ALL_IT_CAN_GET)
        known = question.known if route.min_fidelity == self.request.min_fidelity else {}
        question = replace(question, network=question.network.with_route(route), known=known)
        for _ in range(_TRIES):
            found = self.search(question)
            if question.fixed.issuperset(harmed := self._goes_before(found)):
                break
            question = replace(question, fixed=question.fixed.union(harmed))
        return found

    def _keeps_all(self, found: Found) -> bool:
        asked = self.question.network.chains[self.question.focus[0]]
        return is_served(asked, found.chains[asked.name].outlook) and not self._goes_before(found)

    def _goes_before(self, found: Found) -> list[str]:
        """The chains that the request would harm, or that lack for their minimum the memories it takes."""
        own = found.chains[self.question.focus[0]]
        nodes = set(own.route.nodes if own.rating else ())
        return [
            name
            for name, one in found.chains.items()
            if one is not own
            and (
                self.question.harms(one) or ("rate" in one.shortfalls and nodes.intersection(one.route.nodes))
            )
        ]

    def _offer(self, most: Placed) -> Verdict:
        request, wanted = self.request, f"{self.request.min_pairs_per_s or 0:g} pairs/s cannot be promised"
        if "floor" in most.shortfalls:
            wanted = f"a fidelity of {request.min_fidelity:g} is out of reach"
            most = self._at_a_lower_floor(most)
        elif "key" in most.shortfalls:
            wanted = "secret key is out of reach"
        # Rounded down, so that asking for what could be had succeeds.
        rate, fidelity = most.outlook.pairs_per_s / RATE_MARGIN, most.outlook.fidelity or 0
        if most.route.min_fidelity != request.min_fidelity:
            fidelity = most.route.min_fidelity or 0
        offered = Outlook(_three_figures(rate), _three_figures(fidelity))
        could = f"What could be had is {_figures(offered, most.route.nodes)}."
        return self._rejected(f"{wanted}{self._while()}. {could}", offered)

    def _at_a_lower_floor(self, best: Placed) -> Placed:
        """The most that could be had under a floor that the chain can keep."""
        route = self.question.network.chains[best.route.name]
        for step in range(_TRIES):
            if (floor := _three_figures((best.outlook.fidelity or 0) - 0.002 * step**2)) <= 0.25:
                break
            found = self._at_most(replace(route, min_fidelity=floor))
            if not {*found.chains[route.name].shortfalls} - {"rate"} and not self._goes_before(found):
                return found.chains[route.name]
        return best

    def _while(self) -> str:
        barred = _in_the_way(self.question, self.question.network.chains[self.question.focus[0]])
        return barred and f" while {barred}"

    def _accepted(self, found: Found) -> Verdict:
        placed = found.chains[self.question.focus[0]]
        reason, outlook = planned_for(placed.outlook, placed.route.nodes), placed.outlook
        figures = {"pairs_per_s": outlook.pairs_per_s, "fidelity": outlook.fidelity}
        answer = Answer(state="accepted", reason=reason, request=self.request)
        return Verdict(answer.model_copy(update=figures), found)

    def _rejected(self, reason: str, offered: Outlook | None = None) -> Verdict:
        rate, fidelity, _ = offered or Outlook()
        return Verdict(
            Answer(state="rejected", reason=reason, request=self.request, pairs_per_s=rate, fidelity=fidelity)
        )


def _most_from(network: Network, end: str) -> float:
    """The pairs per second of a node's fastest link, with all its memories. No chain from there has more."""
    rates = (link.success * link.attempt_rate_hz for link in network.links.values() if end in link.between)
    return inf if network.nodes[end].measures else network.nodes[end].memories * max(rates)


def _figures(outlook: Outlook, nodes: Sequence[str]) -> str:
    rate = float(f"{outlook.pairs_per_s:.3g}")
    return f"{rate:g} pairs/s at a fidelity of {outlook.fidelity or 0:.3f}, {over(nodes)}"


def _three_figures(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(repr(float(value))))
