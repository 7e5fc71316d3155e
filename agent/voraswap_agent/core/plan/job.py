"""A planning job: make a chain's best plan, and weigh it against those already in play.

Forecasts take as long as choosing does, and nodes need none to answer an offer. So a job for a running chain
may end with a draft, which a second job finishes while the nodes answer, or never if it is not offered.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.gain import Gain, gain_over
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import Chosen, choose, draft_plan, restated, whole_plan
from voraswap_agent.core.plan.reason import file_change
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Settings


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    gains: dict[int, Gain]
    """The gain over each rival, by its version."""
    outlooks: dict[int, Outlook] | None = None
    """Each rival's forecast, likewise. None if that is left to `rest`."""
    restated: Plan | None = None
    """The first rival with fresher figures, where those matter."""
    rest: "FinishingJob | None" = None
    """Where the plan is only a draft, the job that makes it whole."""

    def whole_plan(self) -> Plan:
        """For a plan that must be active at once. It takes a forecast's time if that was not foreseen."""
        return self.rest.run().plan if self.rest else self.plan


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
    is_optional: bool = False
    """Whether the running plan may stay, so that the new one is of use only if it beats the rivals."""
    asks_nodes: bool = False
    """Whether an offer would have to wait for nodes."""

    @property
    def chain(self) -> str:
        return self.conditions.route.name

    def run(self) -> Proposal:
        objective = Objective(self.conditions)
        chosen = choose(objective, self.settings)
        draft = draft_plan(chosen)
        gains = {rival.version: gain_over(rival, draft, objective, self.settings) for rival in self.rivals}
        rest = FinishingJob(self.conditions, self.settings, self.rivals, objective=objective, chosen=chosen)
        if not (self.is_optional and self.rivals):
            return self._with_forecasts(whole_plan(objective, chosen), gains, objective)
        if not self._will_be_offered(gains):
            return self._with_forecasts(draft, gains, objective, rest)
        if self.asks_nodes:
            return Proposal(draft, gains, rest=rest)
        return self._with_forecasts(whole_plan(objective, chosen), gains, objective)

    def _will_be_offered(self, gains: dict[int, Gain]) -> bool:
        """The steering has the last word. If it decides otherwise, that costs only time."""
        running, *offers = self.rivals
        return bool(
            file_change(running, self.conditions) or gains[running.version].is_certain(self.settings)
        ) and all(
            file_change(offer, self.conditions) or gains[offer.version].is_worth_a_change(self.settings)
            for offer in offers
        )

    def _with_forecasts(
        self, plan: Plan, gains: dict[int, Gain], objective: Objective, rest: "FinishingJob | None" = None
    ) -> Proposal:
        outlooks = {rival.version: objective.outlook(choice_of(rival)) for rival in self.rivals}
        return Proposal(
            plan, gains, outlooks, restated(self.rivals[0], objective) if self.rivals else None, rest
        )


@dataclass(frozen=True, kw_only=True)
class FinishingJob(PlanJob):
    """Makes the whole plan of what an earlier job chose."""

    objective: Objective
    chosen: Chosen

    def run(self) -> Proposal:
        return self._with_forecasts(whole_plan(self.objective, self.chosen), {}, self.objective)
