"""A job that plans routes and shares for part of a group."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.routing.search import Found, Placed, Question, search
from voraswap_protocol.messages import Request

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
        question = self.question
        found = search(question, self._go_on)
        if self.request is None:
            return Routed(found)
        name = question.focus[0]
        if found.chains[name].is_served and not broken_promises(found, name):
            return Routed(found)
        modest = replace(question.network.chains[name], min_pairs_per_s=None, weight=_ALL_IT_CAN_GET)
        if self.request.min_pairs_per_s:
            return Routed(
                found,
                search(replace(question, network=question.network.with_route(modest)), self._go_on).chains[
                    name
                ],
            )
        return Routed(found, found.chains[name])

    def _go_on(self, done: float) -> None:
        if self.abandoned:
            raise AbandonedError


def broken_promises(found: Found, but_for: str) -> list[str]:
    """The other chains that the plan leaves under their minimum."""
    others = ((name, placed) for name, placed in found.chains.items() if name != but_for)
    return [name for name, placed in others if placed.route.min_pairs_per_s and not placed.is_served]
