"""The usual swapping policies for one chain, and what each delivers on the emulator."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import astuple, dataclass, replace
from statistics import fmean, stdev

from scipy.special import stdtrit

from voraswap_agent.core.plan.choice import choice_of, usual_orders
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import patient_settings, plan_from_file
from voraswap_engine import tree
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network
from voraswap_testbed import Bench, Emulator
from voraswap_testbed.backend import ChainCounts

ASAP = "swap-asap"
MOST_PAIRS = "most pairs"
UNPURIFIED = "no purification"
# Pairs come in bursts, so their count is not Poisson. The spread between batches of one run shows its noise.
BATCHES = 20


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
    fidelity: Interval | None
    """That too."""
    key_bits_per_s: Interval | None
    """That too."""


@dataclass(frozen=True)
class Outcome(Measured):
    """One policy's plan and run. There is no order where repeaters swap as soon as possible."""

    policy: str
    order: list[str] | None
    memories: list[int]
    cutoffs_s: list[float]
    forecast: float | None
    forecast_fidelity: float | None
    forecast_key_bits_per_s: float | None
    caveats: list[str]
    same_as: str | None
    """An earlier policy that builds the same plan, and whose run this is."""
    purify: list[int]


def fixed_plans(network: Network, chain: str) -> dict[str, Plan]:
    """Each fixed policy's plan, by name, the optimal one first. Policies that agree share one plan.

    The balanced and sequential orders get the optimal plan's memories. Pinned memories hold for all, but a
    pinned order or asap becomes a policy of its own, and pinned cut-offs go with it, being chosen for it.
    A chain that minds fidelity also gets the plan that it would have if it did not.
    """
    network = replace(network, agent=patient_settings(network))
    route = network.chain(chain)
    pins_swaps = route.order is not None or bool(route.asap)
    free = replace(
        route,
        order=None,
        asap=None if route.asap else route.asap,
        cutoffs_s=None if pins_swaps else route.cutoffs_s,
    )

    def planned(order: Sequence[str] | None, memories: Sequence[int] | None) -> Plan:
        pinned = replace(
            free,
            order=None if order is None else tuple(order),
            memories=None if memories is None else tuple(memories),
        )
        searching = network.with_settings(refine=network.agent.refine or order is None)
        return plan_from_file(searching.with_route(pinned), route.name)

    best = planned(None, route.memories)
    assert best.voraswap is not None
    orders = usual_orders(len(route.links))
    plans = {"optimal": best, "VoraSwap": planned(best.voraswap.order, best.voraswap.memories)}
    if pins_swaps:
        plans["pinned"] = plan_from_file(network, route.name)
    if route.minds_fidelity:
        plain = replace(free, purify=None, cutoffs_s=None, objective="pairs", min_fidelity=None)
        plans[MOST_PAIRS] = plan_from_file(network.with_settings(refine=True).with_route(plain), route.name)
    plans |= {
        policy: planned([route.nodes[number] for number in order], best.memories)
        for policy, order in orders.items()
    }
    if any(best.purify):
        raw = replace(free, purify=(0,) * len(route.links))
        plans[UNPURIFIED] = plan_from_file(network.with_route(raw), route.name)
    if route.repeaters:
        able = {name: replace(node, can=(*node.can, "asap")) for name, node in network.nodes.items()}
        unordered = replace(
            route, order=None, asap=True, cutoffs_s=route.cutoffs_s if route.order is None else None
        )
        plans[ASAP] = plan_from_file(replace(network, nodes=able).with_route(unordered), route.name)
    first: dict[Hashable, Plan] = {}
    return {policy: first.setdefault(_built(plan), plan) for policy, plan in plans.items()}


def measure(network: Network, plan: Plan, seconds: float, seed: int, *, swap_asap: bool = False) -> Measured:
    """Run a plan on the emulator for `seconds`, after one batch in which the memories fill."""
    bench = Bench(network, Emulator(network, seed=seed, swap_asap=swap_asap))
    batch_s = seconds / BATCHES
    bench.measure(plan.chain, parts(plan), batch_s)
    return summed([bench.measure(plan.chain, {}, batch_s) for _ in range(BATCHES)], batch_s)


def summed(batches: Sequence[ChainCounts], batch_s: float) -> Measured:
    """The figures of one run, from its batches of this length."""
    delivered = [batch.delivered for batch in batches]
    if not any(delivered):
        # The highest rate at which one run in twenty would still see nothing.
        return Measured(0, Interval(0.0, 0.0, -math.log(0.05) / (batch_s * len(batches))), None, None, None)
    return Measured(
        sum(delivered),
        ratio_of_sums(delivered, [batch_s] * len(batches)),
        ratio_of_sums([batch.expired for batch in batches], delivered),
        _fidelity(batches),
        _key_bits_per_s(batches, batch_s),
    )


def _fidelity(batches: Sequence[ChainCounts]) -> Interval:
    return ratio_of_sums(
        [(batch.fidelity or 0.0) * batch.delivered for batch in batches],
        [batch.delivered for batch in batches],
    )


def _key_bits_per_s(batches: Sequence[ChainCounts], batch_s: float) -> Interval:
    """Key is not a sum over batches, so its standard error is the jackknife's: each is left out in turn."""

    def rate(some: Sequence[ChainCounts]) -> float:
        together = ChainCounts(*map(sum, zip(*map(astuple, some), strict=True)))
        return together.key_bits / (batch_s * len(some))

    count = len(batches)
    without_one = [rate([*batches[:index], *batches[index + 1 :]]) for index in range(count)]
    return _interval(rate(batches), stdev(without_one) * (count - 1) / math.sqrt(count), count)


def compare_plans(network: Network, plans: dict[str, Plan], seconds: float, seed: int) -> list[Outcome]:
    """Run each distinct plan once."""
    outcomes: dict[str, Outcome] = {}
    for policy, plan in plans.items():
        first = next(name for name, other in plans.items() if other is plan)
        if first != policy:
            outcomes[policy] = replace(outcomes[first], policy=policy, same_as=first)
            continue
        outcomes[policy] = Outcome(
            **vars(measure(network, plan, seconds, seed)),
            policy=policy,
            order=None if plan.asap else list(plan.order or ()),
            memories=list(plan.memories or ()),
            cutoffs_s=list(plan.repeater_cutoffs_s().values()),
            forecast=plan.pairs_per_s,
            forecast_fidelity=plan.fidelity,
            forecast_key_bits_per_s=None if plan.fidelity is None else plan.key_bits_per_s,
            caveats=list(plan.caveats),
            same_as=None,
            purify=list(plan.purify),
        )
    # A single link has no swap to hurry.
    outcomes.setdefault(ASAP, replace(outcomes["optimal"], policy=ASAP, order=None, same_as="optimal"))
    return list(outcomes.values())


def _built(plan: Plan) -> Hashable:
    order, memories, _, purify, asap = choice_of(plan)
    return (
        asap or frozenset(tree(order)),
        tuple(purify),
        tuple(memories),
        plan.cutoff_s,
        tuple(plan.repeater_cutoffs_s().values()),
    )


def ratio_of_sums(above: Sequence[float], below: Sequence[float]) -> Interval:
    """Σ above / Σ below, whose standard error is stdev(above − ratio × below) / (√batches × mean below)."""
    ratio = math.fsum(above) / math.fsum(below)
    spread = stdev(top - ratio * bottom for top, bottom in zip(above, below, strict=True))
    return _interval(ratio, spread / (math.sqrt(len(below)) * fmean(below)), len(below))


def _interval(mean: float, standard_error: float, batches: int) -> Interval:
    margin = float(stdtrit(batches - 1, 0.975)) * standard_error
    return Interval(mean, max(mean - margin, 0.0), mean + margin)
