"""A planning job: make a chain's best plan, and weigh it against those already in play."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.gain import Gain, gain_over
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import make_plan, restated
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Settings


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    gains: dict[int, Gain]
    """The gain over each rival, by its version."""
    restated: Plan | None = None
    """The first rival with fresher figures, where those matter."""


class Job(ABC):
    """Work for the driver to run wherever it likes, and to hand back with `Controller.planned`."""

    def outcome(self) -> object:
        """The result, or whatever planning raised: one chain's failure must not end the agent."""
        try:
            return self.run()
        except Exception as error:
            return error

    @abstractmethod
    def run(self) -> object: ...


@dataclass(frozen=True)
class PlanJob(Job):
    conditions: Conditions
    settings: Settings
    rivals: tuple[Plan, ...]
    """The running plan and the offer, where they can still run."""
    patient: bool = False
    """Whether it is an idle agent's long search, for which nothing waits."""

    @property
    def chain(self) -> str:
        return self.conditions.route.name

    def run(self) -> Proposal:
        objective = Objective(self.conditions)
        plan = make_plan(self.conditions, self.settings, objective)
        gains = {rival.version: gain_over(rival, plan, objective, self.settings) for rival in self.rivals}
        return Proposal(plan, gains, restated(self.rivals[0], objective) if self.rivals else None)
