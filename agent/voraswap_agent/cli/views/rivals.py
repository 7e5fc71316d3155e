"""Other ways to run a chain, as rows to set beside its plan."""

from collections.abc import Iterator
from dataclasses import replace

from voraswap_agent.core.plan.choice import Choice, choice_of, usual_orders
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import best_for, make_plan
from voraswap_agent.core.plan.slots import SlotModel, balanced
from voraswap_engine import Forecast
from voraswap_protocol.messages import Baseline, Plan
from voraswap_protocol.network import Settings

# Setting a rival's cut-offs takes a search, which is too slow on longer chains for a mere comparison.
_MOST_TUNED_LINKS = 20


def _usual_ways(chosen: Choice) -> dict[str, Choice]:
    """The usual orders on the plan's memories. The bare word "balanced" is kept for `Plan.balanced`."""
    names = {"balanced": "balanced order", "balanced, mirrored": "its mirror image"}
    return {
        f"{names.get(name, name)}, plan's memories": Choice(order, chosen.memories)
        for name, order in usual_orders(len(chosen.memories)).items()
    }


def scored_rivals(plan: Plan, conditions: Conditions) -> dict[str, Baseline]:
    """The usual orders beside the plan, all scored at its slot."""
    assert plan.slot_s and plan.voraswap and plan.balanced
    model, chosen = SlotModel(conditions, plan.slot_s), choice_of(plan)
    return {
        "this plan": model.baseline(chosen),
        "the paper's algorithm": plan.voraswap,
        **{name: model.baseline(way) for name, way in _usual_ways(chosen).items()},
        "balanced": plan.balanced,
    }


def forecast_rivals(
    plan: Plan, conditions: Conditions, settings: Settings
) -> Iterator[tuple[str, Choice, Forecast]]:
    """The plan, the plan for most pairs, and the usual orders, each with cut-offs set for the objective."""
    objective, chosen = Objective(conditions), choice_of(plan)
    careless = replace(conditions.route, objective="pairs", min_fidelity=None, cutoffs_s=None)
    ways = {
        "this plan": chosen,
        "the plan for most pairs": choice_of(make_plan(replace(conditions, route=careless), settings)),
    }
    if 1 < len(plan.links) <= _MOST_TUNED_LINKS:
        usual = {**_usual_ways(chosen), "balanced": balanced(conditions)}
        ways |= {name: _with_cutoffs(way, conditions, settings) for name, way in usual.items()}
    for name, way in ways.items():
        yield name, way, objective.forecast(way)


def _with_cutoffs(way: Choice, conditions: Conditions, settings: Settings) -> Choice:
    order = tuple(conditions.route.nodes[number] for number in way.order)
    pinned = replace(conditions.route, order=order, memories=tuple(way.memories))
    return best_for(Objective(replace(conditions, route=pinned)), [way], settings.plan_budget_s)
