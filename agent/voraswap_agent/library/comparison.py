"""The usual swapping policies for one chain, and what each delivers on the emulator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, stdev

from scipy.special import stdtrit

from voraswap_agent.core.plan.choice import choice_of, usual_orders
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_engine import Swap, tree
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network
from voraswap_testbed import Bench, Emulator

ASAP = "swap-asap"
# Pairs come in bursts, so their count is not Poisson. The spread between batches of one run shows its noise.
_BATCHES = 20


@dataclass(frozen=True)
class Interval:
    """A measured figure and its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Measured:
    delivered: int
    pairs_per_s: Interval
    expired_per_pair: Interval | None
    """None if no pair was delivered."""


@dataclass(frozen=True)
class Outcome(Measured):
    """One policy's plan and run. Swap-asap has no order and no forecast."""

    policy: str
    order: list[str] | None
    memories: list[int]
    forecast: float | None
    caveats: list[str]
    same_as: str | None
    """An earlier policy that builds the same plan, and whose run this is."""


def fixed_plans(network: Network, chain: str) -> dict[str, Plan]:
    """Each fixed policy's plan, by name, the optimal one first. Policies that agree share one plan.

    The balanced and sequential orders get the optimal plan's memories. Pinned memories hold for all, but a
    pinned order becomes a policy of its own.
    """
    route = network.chain(chain)

    def planned(order: Sequence[str] | None, memories: Sequence[int] | None) -> Plan:
        pinned = replace(
            route,
            order=None if order is None else tuple(order),
            memories=None if memories is None else tuple(memories),
        )
        searching = network.with_settings(refine=network.agent.refine or order is None)
        return plan_from_file(searching.with_route(pinned), route.name)

    best = planned(None, route.memories)
    assert best.voraswap is not None
    orders = usual_orders(len(route.links))
    plans = {"optimal": best, "VoraSwap": planned(best.voraswap.order, best.voraswap.memories)}
    if route.order is not None:
        plans["pinned"] = plan_from_file(network, route.name)
    plans |= {
        policy: planned([route.nodes[number] for number in order], best.memories)
        for policy, order in orders.items()
    }
    first: dict[tuple[frozenset[Swap], tuple[int, ...]], Plan] = {}
    return {policy: first.setdefault(_built(plan), plan) for policy, plan in plans.items()}


def measure(network: Network, plan: Plan, seconds: float, seed: int, *, swap_asap: bool = False) -> Measured:
    """Run a plan on the emulator for `seconds`, after one batch in which the memories fill."""
    bench = Bench(network, Emulator(network, seed=seed, swap_asap=swap_asap))
    batch_s = seconds / _BATCHES
    bench.measure(plan.chain, parts(plan), batch_s)
    batches = [bench.measure(plan.chain, {}, batch_s) for _ in range(_BATCHES)]
    delivered = [batch.delivered for batch in batches]
    if not any(delivered):
        # The highest rate at which one run in twenty would still see nothing.
        return Measured(0, Interval(0.0, 0.0, -math.log(0.05) / seconds), None)
    return Measured(
        sum(delivered),
        ratio_of_sums(delivered, [batch_s] * _BATCHES),
        ratio_of_sums([batch.expired for batch in batches], delivered),
    )


def compare_plans(network: Network, plans: dict[str, Plan], seconds: float, seed: int) -> list[Outcome]:
    """Run each distinct plan of `fixed_plans` once, and swap-asap on the optimal plan's memories."""
    outcomes: dict[str, Outcome] = {}
    for policy, plan in plans.items():
        first = next(name for name, other in plans.items() if other is plan)
        if first != policy:
            outcomes[policy] = replace(outcomes[first], policy=policy, same_as=first)
            continue
        outcomes[policy] = Outcome(
            **vars(measure(network, plan, seconds, seed)),
            policy=policy,
            order=list(plan.order or ()),
            memories=list(plan.memories or ()),
            forecast=plan.pairs_per_s,
            caveats=list(plan.caveats),
            same_as=None,
        )
    asap = measure(network, plans["optimal"], seconds, seed, swap_asap=True)
    outcomes[ASAP] = replace(
        outcomes["optimal"], **vars(asap), policy=ASAP, order=None, forecast=None, caveats=[]
    )
    return list(outcomes.values())


def _built(plan: Plan) -> tuple[frozenset[Swap], tuple[int, ...]]:
    order, memories = choice_of(plan)
    return frozenset(tree(order)), tuple(memories)


def ratio_of_sums(above: Sequence[float], below: Sequence[float]) -> Interval:
    """Σ above / Σ below, whose standard error is stdev(above − ratio × below) / (√batches × mean below)."""
    ratio = math.fsum(above) / math.fsum(below)
    spread = stdev(top - ratio * bottom for top, bottom in zip(above, below, strict=True))
    margin = float(stdtrit(len(below) - 1, 0.975)) * spread / (math.sqrt(len(below)) * fmean(below))
    return Interval(ratio, max(ratio - margin, 0.0), ratio + margin)
