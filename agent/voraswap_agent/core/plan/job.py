"""A planning job: make a chain's best plan, and weigh it against those already in play."""

from dataclasses import dataclass
from math import hypot, inf, log
from typing import NamedTuple

from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.choice import Choice, choice_of
from voraswap_agent.core.plan.conditions import CUTOFF_TOLERANCE, Conditions
from voraswap_agent.core.plan.planner import SlotModel, choose_slot, make_plan
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Settings

# Each costs two scores, so on a long chain only the least certain figures are tried.
_TRIED_FIGURES = 12


class Gain(NamedTuple):
    """How a new plan compares with another on the same figures."""

    ratio: float
    noise: float
    """The standard error of the ratio's logarithm. It is worked out only above min_gain."""
    outlook: Outlook
    """The other plan's forecast."""


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    gains: dict[int, Gain]
    """The gain over each rival, by its version."""


@dataclass(frozen=True)
class PlanJob:
    """Work for the driver to run wherever it likes, and to hand back with `Controller.planned`."""

    conditions: Conditions
    settings: Settings
    rivals: tuple[Plan, ...]
    """The running plan and the offer, where they can still run."""

    @property
    def chain(self) -> str:
        return self.conditions.route.name

    def outcome(self) -> Proposal | Exception:
        """The proposal, or whatever planning raised: one chain's failure must not end the agent."""
        try:
            return self.run()
        except Exception as error:
            return error

    def run(self) -> Proposal:
        plan = make_plan(self.conditions, self.settings)
        return Proposal(plan, {rival.version: self._gain(plan, rival) for rival in self.rivals})

    def _gain(self, plan: Plan, rival: Plan) -> Gain:
        assert plan.slot_s is not None
        slots_s = (plan.slot_s, self._slot_of(rival) or plan.slot_s)
        choices = (choice_of(plan), choice_of(rival))
        if choices[0] == choices[1] and slots_s[0] == slots_s[1]:
            return Gain(1.0, 0.0, Outlook.of(plan))
        ratio = _ratio(self.conditions, slots_s, choices)
        forecast = Outlook(SlotModel(self.conditions, slots_s[1]).forecast(choices[1]))
        if not 1 + self.settings.min_gain < ratio < inf:
            return Gain(ratio, 0.0, forecast)
        errors = sorted(self.conditions.errors.items(), key=lambda item: -item[1])[:_TRIED_FIGURES]
        shaken = (
            _ratio(_lowered(self.conditions, *where, error), slots_s, choices) for where, error in errors
        )
        return Gain(ratio, hypot(*(log(other / ratio) for other in shaken if 0 < other < inf)), forecast)

    def _slot_of(self, rival: Plan) -> float | None:
        """The slot of a rival whose cut-off is much too short, as it drops pairs that would still be good."""
        conditions = self.conditions
        if rival.cutoff_s is None or rival.cutoff_s * CUTOFF_TOLERANCE >= conditions.cutoff_s:
            return None
        if rival.slot_s is None or len(rival.coherence_s) != len(conditions["coherence_s"]):
            return None
        as_before = conditions.with_values("coherence_s", rival.coherence_s)
        return choose_slot(as_before, self.settings.plan_budget_s)[0].slot_s


def _ratio(conditions: Conditions, slots_s: tuple[float, float], choices: tuple[Choice, Choice]) -> float:
    new, old = (SlotModel(conditions, s).value(choice) for s, choice in zip(slots_s, choices, strict=True))
    if old > 0:
        return new / old
    return inf if new > 0 else 1.0


def _lowered(conditions: Conditions, figure: str, position: int, error: float) -> Conditions:
    """The figures with one of them a standard error lower, which keeps a probability a probability."""
    return conditions.with_value(figure, position, conditions[figure][position] / (1 + error))
