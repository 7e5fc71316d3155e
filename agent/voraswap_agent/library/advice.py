"""What would raise a chain's rate most: each small change to the hardware, planned for and forecast."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Literal, NamedTuple, TypeVar

from voraswap_agent.core.plan.choice import Choice, choice_of, slowest_first
from voraswap_agent.core.plan.conditions import Conditions, file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import make_plan
from voraswap_agent.core.plan.slots import SlotModel, natural_slot
from voraswap_engine import tree
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Settings

_MOST_LINKS = 20
# Each change costs time in proportion to the chain's links, so those tried times all are kept to this.
_MOST_LINKS_SCORED = 1000
# The last swaps handle every pair, so they matter wherever the slow links are.
_LAST_SWAPS = 3

_DECIBEL = 10**0.1
_SWAP_STEP = 0.05
# Seconds' worth of work for one search on each of the changes together.
_WORK = 2.0

Value = TypeVar("Value")
ChangeKind = Literal["memory", "loss", "swap"]


@dataclass(frozen=True)
class Advice:
    """One change, and the plan that goes with it."""

    change: ChangeKind
    at: str
    """The node or, for loss, the link."""
    before: float
    after: float
    """The node's memories, the link's success or the repeater's swap success."""
    pairs_per_s: float
    gain: float
    """The forecast's rise, as a fraction."""
    order: list[str]
    memories: list[int]


class _Change(NamedTuple):
    kind: ChangeKind
    at: str
    before: float
    after: float
    conditions: Conditions


_Planner = Callable[[Conditions], tuple[Choice, float]]


def links_tried(links: int) -> int:
    """At how many of a chain's links changes are tried, slowest first."""
    return min(links, _MOST_LINKS, max(_MOST_LINKS_SCORED // links, 1))


def advise(network: Network, plan: Plan) -> list[Advice]:
    """Every change to the file's figures, the greatest gain on their plan first."""
    conditions = file_conditions(network, plan.chain)
    changes = list(_changes(network, conditions, plan))
    settings = network.agent.model_copy(update={"plan_budget_s": _WORK / max(len(changes), 1)})
    replan = _planner(conditions, settings, plan)
    # Measured against the same search on unchanged figures, so that its luck is not taken for a gain.
    _, unchanged = replan(conditions)
    advice = []
    for kind, at, before, after, changed in changes:
        choice, forecast = replan(changed)
        gain = forecast / unchanged - 1 if unchanged else 0.0
        pairs_per_s = plan.pairs_per_s * (1 + gain) if unchanged else forecast
        order = [plan.route[number] for number in choice.order]
        advice.append(Advice(kind, at, before, after, pairs_per_s, gain, order, list(choice.memories)))
    return sorted(advice, key=lambda one: -one.pairs_per_s)


def _changes(network: Network, conditions: Conditions, plan: Plan) -> Iterator[_Change]:
    route = conditions.route
    links = sorted(slowest_first(plan)[: links_tried(len(route.links))])
    for link in links:
        if (success := conditions["success"][link]) < 1:
            better = min(success * _DECIBEL, 1.0)
            changed = conditions.with_value("success", link, better)
            yield _Change("loss", route.links[link], success, better, changed)
    last = sorted(tree(choice_of(plan).order), key=lambda swap: swap.rank)[-_LAST_SWAPS:]
    ends = {link + side for link in links for side in (0, 1)}
    for number in sorted(ends | {swap.repeater for swap in last}):
        node = route.nodes[number]
        if node in route.repeaters and (swap := conditions["swap_success"][number - 1]) < 1:
            better = min(round(swap + _SWAP_STEP, 12), 1.0)
            changed = conditions.with_value("swap_success", number - 1, better)
            yield _Change("swap", node, swap, better, changed)
        if route.memories is None:
            # A shared node may need several more before one falls to this chain.
            has, share = int(conditions["node_memories"][number]), conditions.shares.nodes[number]
            more = next(total for total in count(has + 1) if network.node_share(route, node, total) > share)
            shares = _with(conditions.shares.nodes, number, network.node_share(route, node, more))
            changed = conditions.with_value("node_memories", number, more)
            changed = replace(changed, shares=conditions.shares._replace(nodes=shares))
            yield _Change("memory", node, has, more, changed)


def _with(values: tuple[Value, ...], position: int, value: Value) -> tuple[Value, ...]:
    return (*values[:position], value, *values[position + 1 :])


def _planner(conditions: Conditions, settings: Settings, plan: Plan) -> _Planner:
    """Plan afresh where a change's share of the work is enough for that, and else improve on the plan."""
    if plan.optimal or not settings.refine:
        again = make_plan(conditions, settings)
        if (again.optimal, again.pairs_per_s) == (plan.optimal, plan.pairs_per_s):
            return partial(_afresh, settings)
    return partial(_improved, settings, choice_of(plan))


def _afresh(settings: Settings, conditions: Conditions) -> tuple[Choice, float]:
    plan = make_plan(conditions, settings)
    return choice_of(plan), plan.pairs_per_s


def _improved(settings: Settings, held: Choice, conditions: Conditions) -> tuple[Choice, float]:
    model = SlotModel(conditions, conditions.route.slot_s or natural_slot(conditions, held))
    choice = max([held, *_with_a_spare_memory(held, conditions)], key=model.value)
    if settings.refine:
        choice, _ = model.refined(choice, settings.plan_budget_s)
    return choice, Objective(conditions).forecast(choice).pairs_per_s


def _with_a_spare_memory(held: Choice, conditions: Conditions) -> Iterator[Choice]:
    """The choice with one more memory on a link, for each link whose two nodes have one left."""
    if conditions.route.memories is None:
        used = (0, *held.memories, 0)
        spare = [share > used[node] + used[node + 1] for node, share in enumerate(conditions.shares.nodes)]
        for link, (memories, most) in enumerate(zip(held.memories, conditions.shares.links, strict=True)):
            if spare[link] and spare[link + 1] and (most is None or memories < most):
                yield held._replace(memories=_with(tuple(held.memories), link, memories + 1))
