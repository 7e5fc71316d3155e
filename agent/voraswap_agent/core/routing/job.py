"""The jobs that plan routes and shares for a group, or for part of one."""

from dataclasses import dataclass, replace
from enum import IntEnum
from math import fsum, log, log1p

from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.routing.best_sharing import search_best
from voraswap_agent.core.routing.candidate_routes import on_shortest_route
from voraswap_agent.core.routing.even_sharing import search_even
from voraswap_agent.core.routing.question import Found, Placed, Question
from voraswap_engine.networks.demands import Rank


class Urgency(IntEnum):
    """A job gives way to a more urgent one."""

    FRESH_START = 0
    IMPROVING = 1
    REQUEST = 2
    REPAIR = 3


class AbandonedError(Exception):
    """Nobody wants the result any more."""


@dataclass
class RoutingJob(Job):
    question: Question
    abandoned: bool = False
    """Set from outside, while it runs. Threads share one core, so it would slow the job that replaces it."""

    def run(self) -> object:
        return self.search(self.question)

    def search(self, question: Question) -> Found:
        return (search_best if question.network.shares_best else search_even)(question, self._go_on)

    def _go_on(self, done: float) -> None:
        if self.abandoned:
            raise AbandonedError


class FreshStartJob(RoutingJob):
    """What an agent that had just started would do, if that is better than what runs.

    Other searches charge for each change, so a run of faults could leave a network worse for good.
    """

    def run(self) -> Found:
        question, network = self.question, self.question.network
        moving = [name for name in question.focus if name not in question.fixed]
        start = replace(
            network, shares={name: one for name, one in network.shares.items() if name not in moving}
        )
        for route in (network.chains[name] for name in moving):
            start = start.with_route((route.roams and on_shortest_route(network, route)) or route)
        fresh = replace(
            question,
            network=start,
            barred=dict.fromkeys(question.doubted, "") | dict(question.barred),
            may_stay=question.fixed,
            running={name: one for name, one in question.running.items() if name in question.fixed},
        )
        found = self.search(fresh)
        counts, mean = self._merit([found.chains[name] for name in question.focus])
        counts_now, mean_now = self._merit([question.rated(name) for name in question.focus])
        # Half, as each chain's own plan may fall short of its rating by as much again.
        better = (counts, mean) > (counts_now, mean_now + log1p(network.agent.min_gain / 2))
        return found if better and not any(map(question.harms, found.chains.values())) else Found({})

    def _merit(self, chains: list[Placed]) -> tuple[list[int], float]:
        """By rank, how many chains run and how many are served; and the mean logarithm of their values."""
        running, counts = [one for one in chains if one.rating and one.rating.value > 0], []
        for rank in sorted(Rank, reverse=True):
            ranked = [
                one for one in running if self.question.ranks.get(one.route.name, Rank.STANDING) is rank
            ]
            counts += [len(ranked), sum(one.is_served for one in ranked)]
        total = fsum(one.route.weight * log(one.rating.value) for one in running if one.rating)
        return counts, total / (fsum(one.route.weight for one in running) or 1)
