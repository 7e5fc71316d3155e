"""Weighing a new plan against one that is in play, on the same conditions and through one value."""

from collections.abc import Callable, Iterator
from math import hypot, inf, log
from operator import ge
from typing import NamedTuple

from voraswap_agent.core.plan.choice import Choice, choice_of
from voraswap_agent.core.plan.conditions import CUTOFF_TOLERANCE, Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.slots import SlotModel, choose_slot
from voraswap_engine import Forecast
from voraswap_engine.queues.search.goals import Goal
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Settings

# Each costs two forecasts, so on a long chain only the least certain figures are tried.
_TRIED_FIGURES = 12
_SHORTER = 0.9
_CERTAIN_ERRORS = 2.0
# The forecast for swapping as soon as possible is a sample's.
_SAMPLING_NOISE = 0.02

_Ratio = Callable[[Conditions], float]


class Gain(NamedTuple):
    ratio: float
    """The new plan's value over the other's."""
    noise: float
    """The standard error of the ratio's logarithm. It is worked out only above min_gain."""
    saves_the_floor: bool = False
    """The other plan is about to break the floor, so the new one is better whatever its value."""

    def is_worth_a_change(self, settings: Settings) -> bool:
        return self.ratio > 1 + settings.min_gain

    def is_certain(self, settings: Settings) -> bool:
        """Whether it is both worth a change and more than noise."""
        return self.is_worth_a_change(settings) and log(self.ratio) > _CERTAIN_ERRORS * self.noise


def gain_over(rival: Plan, plan: Plan, objective: Objective, settings: Settings) -> Gain:
    conditions, new, old = objective.conditions, choice_of(plan), choice_of(rival)
    if new == old:
        return Gain(1.0, 0.0)
    route = conditions.route
    beyond_slots = route.minds_fidelity or route.cutoffs_s or conditions.has_slow_swaps
    if not (beyond_slots or new.asap or old.asap or new.purify or old.purify):
        ratio_on = _in_slots(rival, plan, conditions, settings)
        ratio = ratio_on(conditions)
        if 1 <= ratio <= 1 + settings.min_gain and _only_adds_memories(new, old):
            # The slot model sees too little of what a spare memory saves in waiting.
            ratio_on = _in_queues(new, old, Goal().value)
            ratio = _quotient(objective.value(new), objective.value(old))
    else:
        ours, theirs, goal = objective.forecast(new), objective.forecast(old), objective.goal
        if objective.is_in_danger(old) and goal.is_met(ours) and ours.fidelity > theirs.fidelity:
            return Gain(inf, 0.0, saves_the_floor=True)
        if not goal.is_met(ours) and goal.value(theirs) > 0 and not objective.is_in_danger(old):
            return Gain(1.0, 0.0)
        value = goal.value if goal.is_met(ours) else _next_best(ours, theirs)
        ratio, ratio_on = _quotient(value(ours), value(theirs)), _in_queues(new, old, value)
    if not 1 + settings.min_gain < ratio < inf:
        return Gain(ratio, 0.0)
    centre = ratio_on(conditions)
    others = [other for other in map(ratio_on, _shaken(objective)) if other > 0 and 0 < centre < inf]
    if objective.goal.key:
        # As the old key nears zero the ratio swings wildly, but the share of the key that is lost does not.
        shaken = [(1 / other - 1 / centre) * log(ratio) / (1 - 1 / ratio) for other in others]
    else:
        shaken = [log(other / centre) for other in others if other < inf]
    return Gain(
        ratio, hypot(*shaken, _SAMPLING_NOISE * (new.asap or old.asap), _floor_noise(objective, new, old))
    )


def _only_adds_memories(new: Choice, old: Choice) -> bool:
    return list(new.memories) != list(old.memories) and all(map(ge, new.memories, old.memories))


def _next_best(ours: Forecast, theirs: Forecast) -> Callable[[Forecast], float]:
    """With the goal out of reach, fidelity counts, unless the running plan has starved the chain for it."""
    if theirs.pairs_per_s < ours.pairs_per_s / 2:
        return Goal().value
    return lambda forecast: 1 / (1 - forecast.fidelity + 1e-9)


def _in_queues(new: Choice, old: Choice, value: Callable[[Forecast], float]) -> _Ratio:
    def ratio(conditions: Conditions) -> float:
        model = Objective(conditions).model
        return _quotient(value(model.rough(new)), value(model.rough(old)))

    return ratio


def _in_slots(rival: Plan, plan: Plan, conditions: Conditions, settings: Settings) -> _Ratio:
    """A chain that only counts pairs is weighed in the model in which its plan is proved best."""
    assert plan.slot_s is not None
    new_s = old_s = plan.slot_s
    # A rival whose cut-off is much too short drops pairs that would still be good, so it keeps its own slot.
    too_short = rival.cutoff_s is not None and rival.cutoff_s * CUTOFF_TOLERANCE < conditions.cutoff_s
    if too_short and rival.slot_s is not None and len(rival.coherence_s) == len(conditions["coherence_s"]):
        as_before = conditions.with_values("coherence_s", rival.coherence_s)
        old_s = choose_slot(as_before, settings.plan_budget_s)[0].slot_s
    new = SlotModel(conditions, new_s).valuer(choice_of(plan))
    old = SlotModel(conditions, old_s).valuer(choice_of(rival))
    return lambda on: _quotient(new(on), old(on))


def _quotient(new: float, old: float) -> float:
    if old > 0:
        return new / old
    return inf if new > 0 else 1.0


def _shaken(objective: Objective) -> Iterator[Conditions]:
    """The conditions with one figure at a time a standard error lower, which keeps a chance a chance."""
    conditions = objective.conditions
    by_error = sorted(conditions.errors.items(), key=lambda item: -item[1])
    rates = [item for item in by_error if not item[0][0].endswith("fidelity")]
    for (figure, position), error in rates[:_TRIED_FIGURES]:
        yield conditions.with_value(figure, position, conditions[figure][position] / (1 + error))
    # All fidelities act through their product, so one of them can stand for the rest.
    if objective.goal.key and (noise := objective.fidelity_noise()):
        yield conditions.with_value("link_fidelity", 0, max(conditions["link_fidelity"][0] - noise, 0.25))


def _floor_noise(objective: Objective, new: Choice, old: Choice) -> float:
    """Under a floor, an estimate that is high by chance seems to leave fidelity to spend on value."""
    goal = objective.goal
    if not goal.floor or not new.cutoffs_s:
        return 0.0
    ours = objective.model.rough(new)
    if ours.fidelity >= objective.model.rough(old).fidelity:
        return 0.0
    shorter = objective.model.rough(
        new._replace(cutoffs_s=[_SHORTER * cutoff_s for cutoff_s in new.cutoffs_s])
    )
    if min(goal.value(shorter), goal.value(ours)) <= 0 or shorter.fidelity <= ours.fidelity:
        return 0.0
    price = max(log(goal.value(ours) / goal.value(shorter)), 0.0) / (shorter.fidelity - ours.fidelity)
    # Two estimates differ, that of the running plan's day and today's.
    noise = objective.fidelity_noise(new.purify) * 2**0.5
    # A margin shrinks all the time while tests come in, and is followed only in steps of half its error.
    return price * hypot(noise, (objective.calibration_error or 0) / 4)
