"""A job that plans routes and shares for part of a group."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.routing.search import Found, Placed, Question, search
from voraswap_protocol.messages import Request
from voraswap_protocol.network import Network

_ALL_IT_CAN_GET = 1e4


class Urgency(IntEnum):
    """A job gives way to a more urgent one."""

    IMPROVING = 0
    REQUEST = 1
    REPAIR = 2


class AbandonedError(Exception):
    """Nobody wants the result any more."""


class Routed(NamedTuple):
    found: Found
    instead: Placed | None = None
    """For a request that cannot be accepted: the most that it could have."""


@dataclass
class RoutingJob(Job):
    group: str
    urgency: Urgency
    question: Question
    request: Request | None = None
    """That of the chain in focus, if the job is to decide on it."""
    abandoned: bool = False
    """Set from outside, while it runs. Threads share one core, so it would slow the job that replaces it."""

    def run(self) -> Routed:
        question, request = self.question, self.request
        if request is None:
            return Routed(search(question, self._go_on))
        name, network = question.focus[0], question.network
        modest = replace(network.chains[name], min_pairs_per_s=None, weight=_ALL_IT_CAN_GET)
        at_most = replace(question, network=network.with_route(modest))
        if (request.min_pairs_per_s or 0) > min(_most_from(network, end) for end in request.ends):
            found = search(at_most, self._go_on)
            return Routed(found, found.chains[name])
        found = search(question, self._go_on)
        if found.chains[name].is_served and not broken_promises(found, name):
            return Routed(found)
        return Routed(
            found, (search(at_most, self._go_on) if request.min_pairs_per_s else found).chains[name]
        )

    def _go_on(self, done: float) -> None:
        if self.abandoned:
            raise AbandonedError


def _most_from(network: Network, end: str) -> float:
    """The pairs per second of a node's fastest link, with all its memories. No chain from there has more."""
    rates = (link.success * link.attempt_rate_hz for link in network.links.values() if end in link.between)
    return network.nodes[end].memories * max(rates)


def broken_promises(found: Found, but_for: str) -> list[str]:
    """The other chains that the plan leaves under their minimum."""
    others = ((name, placed) for name, placed in found.chains.items() if name != but_for)
    return [name for name, placed in others if placed.route.min_pairs_per_s and not placed.is_served]
