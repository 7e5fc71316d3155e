"""What would serve a chain's objective most: each small change to the hardware, planned for and forecast."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from voraswap_agent.core.plan.choice import Choice, choice_of
from voraswap_agent.core.plan.conditions import Conditions, file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import best_for, make_plan
from voraswap_agent.core.plan.slots import SlotModel, natural_slot
from voraswap_agent.library.upgrades import Upgrade, UpgradeKind, upgrades
from voraswap_engine import Forecast
from voraswap_engine.queues.search.scalar import last_above_zero
from voraswap_engine.queues.search.tuning import Tuner
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Settings

# Seconds' worth of work for one search on each of the changes together.
_WORK = 2.0
# How far cut-offs are moved to meet the floor, in the logarithm of their spare times, and how closely.
_FLOOR_STEP, _FLOOR_REACH, _FLOOR_TOLERANCE = 0.05, 1.0, 2e-5

Value = TypeVar("Value")


@dataclass(frozen=True)
class Advice:
    """One change, and the plan that goes with it."""

    change: UpgradeKind
    at: str
    """The node or, for loss and fidelity, the link."""
    before: float
    after: float
    """The figure that changes: memories, success, swap_success, t2_s, fidelity or swap_fidelity.

    For purify and asap, it is how many nodes can.
    """
    pairs_per_s: float
    gain: float
    """The value's rise, as a fraction. It is 0 where there was no value before."""
    order: list[str]
    memories: list[int]
    fidelity: float | None
    key_bits_per_s: float
    value: float
    """Pairs or bits of key per second, as the objective counts. It is 0 below the floor."""
    fidelity_gain: float
    """The fidelity's rise, as a difference."""
    purify: list[int]
    asap: bool
    """If so, the order is unused."""


class _Outcome(NamedTuple):
    choice: Choice
    forecast: Forecast
    value: float
    keeps_margin: bool

    def merit(self) -> tuple[bool, float, float]:
        return self.keeps_margin, self.value, self.forecast.fidelity


_Planner = Callable[[Conditions], Choice]


def advise(network: Network, plan: Plan, chains: int = 1) -> list[Advice]:
    """Every change to the file's figures, the best first: by value, and without any by fidelity.

    The work is shared among so many `chains`, where advice is sought for several.
    """
    if plan.state == "halted":
        return []
    conditions = file_conditions(network, plan.chain)
    changes = list(upgrades(network, conditions, plan))
    settings = network.agent.model_copy(update={"plan_budget_s": _WORK / chains / max(len(changes), 1)})
    by_queues = conditions.route.minds_fidelity or conditions.route.cutoffs_s or plan.asap or any(plan.purify)
    advice = (_by_queue_model if by_queues else _by_slot_model)(conditions, changes, settings, plan)
    return sorted(advice, key=lambda one: (-one.value, -one.fidelity_gain * (not one.value)))


def is_met(plan: Plan) -> bool:
    """Whether a plan keeps its floor, and gives some of what its objective counts."""
    counted = plan.key_bits_per_s if plan.objective == "key" else plan.pairs_per_s
    return counted > 0 and (plan.fidelity or 0) >= (plan.min_fidelity or 0)


def _advice(plan: Plan, change: Upgrade, after: _Outcome, before: _Outcome) -> Advice:
    """`before` is the best known on unchanged figures, so that a search's luck is not taken for a gain."""
    gain = after.value / before.value - 1 if before.value else 0.0
    forecast, planned = after.forecast, plan.key_bits_per_s if plan.objective == "key" else plan.pairs_per_s
    # What the search found beyond the plan on unchanged figures is not the change's doing.
    scale = planned / before.value if before.value and is_met(plan) else 1.0
    return Advice(
        change.kind,
        change.at,
        change.before,
        change.after,
        pairs_per_s=forecast.pairs_per_s * scale,
        gain=gain,
        order=[plan.route[number] for number in after.choice.order],
        memories=list(after.choice.memories),
        fidelity=forecast.fidelity if forecast.pairs_per_s else None,
        key_bits_per_s=forecast.key_bits_per_s * scale,
        value=after.value * scale,
        fidelity_gain=forecast.fidelity - before.forecast.fidelity,
        purify=list(after.choice.purify or [0] * len(plan.links)),
        asap=after.choice.asap,
    )


def _outcome(objective: Objective, choice: Choice) -> _Outcome:
    forecast, goal = objective.forecast(choice), objective.goal
    value = goal.value(forecast) if goal.is_met(forecast) else 0.0
    return _Outcome(choice, forecast, value, objective.aim(choice.purify).is_met(forecast))


def _by_queue_model(
    conditions: Conditions, changes: Sequence[Upgrade], settings: Settings, plan: Plan
) -> Iterator[Advice]:
    unchanged = Objective(conditions)
    held = _searched(unchanged, choice_of(plan), settings.plan_budget_s)
    for change in changes:
        after, before = _searched(Objective(change.conditions), held.choice, settings.plan_budget_s), held
        # A plan that is better on the old hardware too owes that much to the search.
        if not (
            conditions.why_memories_do_not_fit(after.choice.memories)
            or conditions.why_a_node_cannot(after.choice.purify, after.choice.asap)
        ):
            before = max(held, _at_its_best(unchanged, after.choice), key=_Outcome.merit)
        yield _advice(plan, change, after, before)


def _searched(objective: Objective, held: Choice, work: float) -> _Outcome:
    starts = [held, *_with_a_spare_memory(held, objective.conditions)]
    found = best_for(objective, starts, work)
    return max((_at_its_best(objective, choice) for choice in (held, found)), key=_Outcome.merit)


def _at_its_best(objective: Objective, choice: Choice) -> _Outcome:
    """The search stops near the floor, where the fidelity left over is worth as much as a small upgrade."""
    outcome, floor = _outcome(objective, choice), objective.aim(choice.purify).floor
    if (
        not floor
        or not choice.order
        or choice.asap
        or objective.conditions.route.cutoffs_s
        or not outcome.value
    ):
        return outcome
    tuner = Tuner(objective.model, objective.goal)
    trial = tuner.trial_of(choice)
    shift = last_above_zero(
        lambda by: objective.forecast(tuner.choice_of(trial.shifted(by))).fidelity - floor,
        0,
        _FLOOR_STEP,
        -_FLOOR_REACH,
        _FLOOR_REACH,
        _FLOOR_TOLERANCE,
    )
    if shift is None:
        return outcome
    return max(outcome, _outcome(objective, tuner.choice_of(trial.shifted(shift))), key=_Outcome.merit)


def _by_slot_model(
    conditions: Conditions, changes: Sequence[Upgrade], settings: Settings, plan: Plan
) -> Iterator[Advice]:
    replan = _planner(conditions, settings, plan)
    before = _outcome(Objective(conditions), replan(conditions))
    for change in changes:
        objective = Objective(change.conditions)
        if change.kind == "asap":
            # The slot model knows only orders.
            found = choice_of(make_plan(change.conditions, settings, objective))
            choice = found if found.asap else before.choice
        else:
            choice = replan(change.conditions)
        yield _advice(plan, change, _outcome(objective, choice), before)


def _with(values: tuple[Value, ...], position: int, value: Value) -> tuple[Value, ...]:
    return (*values[:position], value, *values[position + 1 :])


def _planner(conditions: Conditions, settings: Settings, plan: Plan) -> _Planner:
    """Plan afresh where a change's share of the work is enough for that, and else improve on the plan."""
    if plan.optimal or not settings.refine:
        again = make_plan(conditions, settings)
        if (again.optimal, again.pairs_per_s) == (plan.optimal, plan.pairs_per_s):
            return partial(_afresh, settings)
    return partial(_improved, settings, choice_of(plan))


def _afresh(settings: Settings, conditions: Conditions) -> Choice:
    return choice_of(make_plan(conditions, settings))


def _improved(settings: Settings, held: Choice, conditions: Conditions) -> Choice:
    model = SlotModel(conditions, conditions.route.slot_s or natural_slot(conditions, held))
    choice = max([held, *_with_a_spare_memory(held, conditions)], key=model.value)
    if settings.refine:
        choice, _ = model.refined(choice, settings.plan_budget_s)
    return choice._replace(cutoffs_s=None)


def _with_a_spare_memory(held: Choice, conditions: Conditions) -> Iterator[Choice]:
    """The choice with one more memory on a link, for each link whose two nodes have one left."""
    if conditions.route.memories is None:
        used = (0, *held.memories, 0)
        spare = [share > used[node] + used[node + 1] for node, share in enumerate(conditions.shares.nodes)]
        for link, (memories, most) in enumerate(zip(held.memories, conditions.shares.links, strict=True)):
            if spare[link] and spare[link + 1] and (most is None or memories < most):
                yield held._replace(memories=_with(tuple(held.memories), link, memories + 1))
