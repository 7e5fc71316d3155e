"""From a chain's conditions to its plan.

The paper's algorithm runs first, and then the exact search, both in the slot model. The queue model takes
over from there: it breaks their ties, and for a chain that minds fidelity it chooses again and sets cut-offs.
"""

from collections.abc import Sequence
from math import isclose
from typing import NamedTuple

from voraswap_agent.core.estimate.corrected import has_moved
from voraswap_agent.core.plan.caveats import caveats
from voraswap_agent.core.plan.choice import Choice, choice_of
from voraswap_agent.core.plan.conditions import Conditions, file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.reason import NO_ROOM
from voraswap_agent.core.plan.slots import SlotModel, balanced, choose_slot
from voraswap_engine import tree
from voraswap_engine.orders.limits import Limits
from voraswap_engine.queues.losses import losses
from voraswap_engine.queues.search.local import Freedom, Search
from voraswap_engine.queues.search.rounds import Room
from voraswap_engine.trees import rotations
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Settings

# A gain that the queue model cannot tell from its own error does not break a tie.
_TIE_BREAK = 1.002
_MOST_TIE_WORK = 0.25
_PATIENT_FILE_S = 5.0
_QUALITY_FIGURES = ("link_fidelity", "link_bias", "swap_fidelity", "swap_s", "t2_s", "t1_s")
_WORTH_RESTATING = 0.01


class Chosen(NamedTuple):
    choice: Choice
    optimal: bool
    slots: SlotModel
    first: Choice
    """That of the paper's algorithm."""


def choose(objective: Objective, settings: Settings) -> Chosen:
    conditions, work = objective.conditions, settings.plan_budget_s
    slots, first = choose_slot(conditions, work)
    choice, optimal = slots.refined(first, work) if settings.refine else (first, False)
    if settings.refine and conditions.route.order is None and 1 in conditions["swap_success"]:
        choice = _tie_broken(choice, slots, objective, min(work, _MOST_TIE_WORK))
    if _needs_a_search(objective, choice):
        return Chosen(best_for(objective, [choice, first], work), False, slots, first)
    if conditions.asap() is not False:
        choice = _search(objective, work).or_without_order(choice, [choice])
    # The proof is among fixed orders.
    return Chosen(choice, optimal and not choice.asap, slots, first)


def make_plan(conditions: Conditions, settings: Settings, objective: Objective | None = None) -> Plan:
    """The plan for these conditions. It gets its version, time and reason when it is rolled out."""
    objective = objective or Objective(conditions)
    return whole_plan(objective, choose(objective, settings))


def draft_plan(chosen: Chosen) -> Plan:
    """Enough of the plan to weigh it and to tell the nodes their parts, which takes no forecast."""
    return Plan.model_validate(_draft_fields(chosen))


def whole_plan(objective: Objective, chosen: Chosen) -> Plan:
    """With all that is published for people: its forecast, losses, caveats and baselines."""
    choice, _, slots, first = chosen
    voraswap, lost = slots.baseline(first), losses(objective.model, choice)
    return Plan.model_validate(
        {
            **_draft_fields(chosen),
            **objective.outlook(choice)._asdict(),
            "capacity": slots.chain(choice.memories).capacity,
            "score": voraswap.score if choice[:2] == first[:2] else slots.score(choice),
            "fidelity_loss": lost._asdict(),
            "caveats": caveats(objective, choice, lost),
            "voraswap": voraswap,
            "balanced": slots.baseline(balanced(slots.conditions)),
        }
    )


def _draft_fields(chosen: Chosen) -> dict[str, object]:
    choice, conditions = chosen.choice, chosen.slots.conditions
    longest_s = conditions.cutoff_s
    return {
        **conditions.plan_fields(),
        "version": 0,
        "time": 0,
        "state": "active",
        "order": [conditions.route.nodes[number] for number in choice.order],
        "memories": list(choice.memories),
        "cutoff_s": longest_s,
        "cutoffs_s": [
            min(cutoff_s, longest_s) for cutoff_s in choice.cutoffs_s or [longest_s] * len(choice.order)
        ],
        "purify": list(choice.purify or [0] * len(choice.memories)),
        "asap": choice.asap,
        "slot_s": chosen.slots.slot_s,
        "optimal": chosen.optimal,
    }


def restated(plan: Plan, objective: Objective) -> Plan | None:
    """A running plan with the latest fidelities, decay times and calibration, once they move its forecast.

    They need not lead to another plan, but it is from the plan that a restarted agent learns them.
    """
    conditions, choice = objective.conditions, choice_of(plan)
    fresh = {name: list(conditions[name]) for name in _QUALITY_FIGURES}
    learnt = has_moved(plan.calibration, conditions.calibration)
    if not learnt and all(getattr(plan, name) == values for name, values in fresh.items()):
        return None
    outlook, floor = objective.outlook(choice), plan.min_fidelity or 0
    if outlook.fidelity is None or plan.fidelity is None:
        return None
    moved = abs(outlook.fidelity - plan.fidelity)
    crossed = (outlook.fidelity < floor) != (plan.fidelity < floor)
    if not learnt and moved < (_WORTH_RESTATING / 5 if crossed else _WORTH_RESTATING):
        return None
    lost = losses(objective.model, choice)
    from_file = {name: at for name, at in plan.from_file.items() if name not in fresh}
    from_file |= {name: at for name, at in conditions.from_file.items() if name in fresh}
    update = {
        "fidelity_loss": lost._asdict(),
        "caveats": caveats(objective, choice, lost),
        "from_file": from_file,
        "calibration": conditions.calibration,
    }
    return Plan.model_validate({**plan.model_dump(), **fresh, **outlook._asdict(), **update})


def best_for(objective: Objective, starts: Sequence[Choice], work: float) -> Choice:
    """The queue model's search from these choices, within the chain's shares and what its file pins."""
    conditions, route, limits = (
        objective.conditions,
        objective.conditions.route,
        _limits(objective.conditions),
    )
    # With short cut-offs a swap needs both pairs at once, which favours even memories.
    even = limits.filled(
        [min(pair) for pair in zip(balanced(conditions).memories, limits.caps, strict=True)],
        range(len(route.links)),
    )
    seeds = [Choice(start.order, start.memories, route.cutoffs_s) for start in starts]
    seeds.append(seeds[0]._replace(memories=even))
    if conditions.has_slow_swaps and route.order is None:
        # The shallowest tree spends the least of a pair's life on swaps.
        seeds.append(seeds[0]._replace(order=balanced(conditions).order))
    if rounds := conditions.pinned_rounds():
        room = Room(objective.model, limits)
        seeds = [room.with_rounds(seed, rounds) if any(rounds) else seed for seed in seeds]
    return _search(objective, work).best_from(seeds)


def _limits(conditions: Conditions) -> Limits:
    route = conditions.route
    return Limits(len(route.links), conditions.shares.nodes, route.memories or conditions.shares.links)


def _search(objective: Objective, work: float) -> Search:
    conditions, route = objective.conditions, objective.conditions.route
    freedom = Freedom(
        route.order is None, conditions.most_rounds() if route.purify is None else (), conditions.asap()
    )
    return Search(objective.model, _limits(conditions), objective.aim, work, freedom)


def _needs_a_search(objective: Objective, most_pairs: Choice) -> bool:
    """The plan for most pairs stands, with its proof, if it already keeps the floor."""
    route = objective.conditions.route
    if route.cutoffs_s or route.objective == "key" or any(objective.conditions.pinned_rounds() or ()):
        return True
    if objective.conditions.has_slow_swaps:
        return True
    return route.min_fidelity is not None and not objective.aim().is_met(objective.forecast(most_pairs))


def _tie_broken(best: Choice, slots: SlotModel, objective: Objective, work: float) -> Choice:
    """Around a swap that never fails, the slot model scores all orders alike. Waiting tells them apart."""
    model, score = objective.model, slots.score(best)
    until, rate = model.work + work, model.rough(best).pairs_per_s
    links = len(best.memories)
    orders = [list(range(1, links)), list(range(links - 1, 0, -1)), *rotations(best.order)]
    seen = {frozenset(tree(best.order))}
    while orders and model.work < until:
        other = best._replace(order=orders.pop())
        if (shape := frozenset(tree(other.order))) in seen:
            continue
        seen.add(shape)
        if (found := model.rough(other).pairs_per_s) > _TIE_BREAK * rate and isclose(
            slots.score(other), score
        ):
            best, rate = other, found
            orders += rotations(best.order)
    return best


def patient_settings(network: Network) -> Settings:
    """The budget of `voraswap plan` and of an idle agent, so that the two end on the same plan."""
    each_s = _PATIENT_FILE_S / max(len(network.chains), 1)
    return network.agent.model_copy(update={"plan_budget_s": max(network.agent.plan_budget_s, each_s)})


def plan_from_file(network: Network, chain: str) -> Plan:
    """The plan for the file's own figures, as version 1."""
    conditions = file_conditions(network, chain)
    if not conditions.has_room():
        stop = {"version": 1, "time": 0, "state": "halted", "reason": NO_ROOM}
        return Plan.model_validate({**conditions.plan_fields(), **stop})
    plan = make_plan(conditions, network.agent)
    return plan.model_copy(update={"version": 1, "reason": "the network file's figures"})
