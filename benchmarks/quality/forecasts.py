"""Forecasts and plans against the emulator, on random chains. `--fit` finds the forecast's weights."""

import random
import sys
from math import log, sqrt
from statistics import fmean, median, quantiles

import numpy as np
from scipy.optimize import least_squares

from benchmarks.report import print_table
from tests.rigs.networks import chain_network
from voraswap_agent.core.plan.choice import Choice, choice_of, usual_orders
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.slots import SlotModel
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_engine import paper_slot, tree
from voraswap_testbed import Bench, Emulator

FIT_SEEDS = range(1500)
TEST_SEEDS = range(100_000, 100_100)


def random_network(seed):
    """Two to eight links of 10–40 km, 2–25 memories, 10 ms to 1 s, and a swap success of 0.3–1."""
    draw = random.Random(seed)
    lengths = [draw.uniform(10, 40) for _ in range(draw.randint(2, 8))]
    figures = draw.randint(2, 25), 10 ** draw.uniform(-2, 0), draw.uniform(0.3, 1)
    return chain_network(
        lengths, **dict(zip(("memories", "coherence_s", "swap_success"), figures, strict=True))
    )


def fitting_network(seed):
    """The same range with more weight on few memories, and one chain in six from a wider one."""
    draw, wide = random.Random(seed), seed % 6 == 0
    links = draw.randint(1, 10) if wide else draw.randint(2, 8)
    lengths = [draw.uniform(5, 50) if wide else draw.uniform(10, 40) for _ in range(links)]
    memories = draw.randint(2, 25) if seed % 3 else draw.randint(2, 8)
    coherence_s = sum(lengths) / 1e5 * 10 ** draw.uniform(0.2, 2) if wide else 10 ** draw.uniform(-2, 0)
    swap_success = draw.choice([0.5, 1.0]) if seed % 7 == 0 else draw.uniform(0.3, 1)
    return chain_network(lengths, memories=memories, coherence_s=coherence_s, swap_success=swap_success)


def measure(network, plan, seed, pairs, *, asap=False):
    """Pairs per second and their count, after a warm-up. A weak chain stops short of `pairs`."""
    bench = Bench(network, Emulator(network, seed=seed, swap_asap=asap))
    bench.measure("main", parts(plan), min(0.3, max(0.05, 10 * plan.slot_s)))
    start, delivered, made = bench.now, 0, 0
    while delivered < pairs and made < 100 * pairs:
        bench.advance(bench.now + 0.1)
        counts = bench.close_window().counts
        delivered += counts.chains["main"].delivered
        made += 1 + sum(link.successes for link in counts.links.values())
    return delivered / (bench.now - start), delivered


def fit():
    terms, errors, weights = [], [], []
    for seed in FIT_SEEDS:
        plan = plan_from_file(network := fitting_network(seed), "main")
        rate, pairs = measure(network, plan, seed, 3000)
        if pairs >= 150:
            terms.append(
                SlotModel(file_conditions(network, "main"), plan.slot_s).running(choice_of(plan)).terms()
            )
            errors.append(log(rate / (plan.score / plan.slot_s)))
            weights.append(1 / sqrt(1 / pairs + 0.02**2))
    found = least_squares(lambda w: (np.array(terms) @ w - errors) * weights, np.zeros(5), loss="soft_l1")
    print("WEIGHTS =", tuple(found.x.round(3).tolist()))


def fixed_orders(network, plan):
    """The other orders, each with the plan's memories."""
    links, route = len(plan.links), plan.route
    orders = {"VoraSwap": [route.index(node) for node in plan.voraswap.order], **usual_orders(links)}
    seen = {frozenset(tree(choice_of(plan).order))}
    model = SlotModel(file_conditions(network, "main"), plan.slot_s)
    for name, order in orders.items():
        # The model errs by far less than a third, so an order that it puts lower than that is not run.
        if (shape := frozenset(tree(order))) not in seen and model.score(
            Choice(order, plan.memories)
        ) > plan.score * 2 / 3:
            yield name, plan.model_copy(update={"order": [route[number] for number in order]})
        seen.add(shape)


def trial(seed):
    plan = plan_from_file(network := random_network(seed), "main")
    figures = file_conditions(network, "main")
    rate, _ = measure(network, plan, seed, 2500)
    slot_s = paper_slot(min(figures["coherence_s"]), figures.length_km)
    rivals = {name: measure(network, other, seed, 1500)[0] for name, other in fixed_orders(network, plan)}
    rival = max(rivals, key=rivals.get, default=None)
    return {
        "chain": f"{len(plan.links)} links, {plan.node_memories[0]} memories, "
        f"{plan.coherence_s[0] * 1000:.0f} ms, swap {plan.swap_success[0]:.2f}",
        "rate": rate,
        "the forecast": plan.pairs_per_s,
        "score / capped slot": plan.score / plan.slot_s,
        "score / the paper's slot": SlotModel(figures, slot_s).score(choice_of(plan)) / slot_s,
        "rival": rival,
        "share": min(rate / rivals[rival], 1) if rival else 1,
        "asap": measure(network, plan, seed, 700, asap=True)[0] / rate,
    }


def report():
    trials = [trial(seed) for seed in TEST_SEEDS]
    rows = []
    for name in ("the forecast", "score / capped slot", "score / the paper's slot"):
        errors = [abs(one[name] / one["rate"] - 1) for one in trials]
        rows.append(
            [name, *(f"{error:.1%}" for error in (median(errors), quantiles(errors, n=10)[-1], max(errors)))]
        )
    print_table("Error against the emulator", ["estimate", "median", "nine in ten", "worst"], rows)
    worst = sorted(trials, key=lambda one: one["share"])[:5]
    rows = [[one["chain"], one["rival"], f"{one['share']:.1%}"] for one in worst]
    rows.append(["the mean of all", "", f"{fmean(one['share'] for one in trials):.1%}"])
    print_table("The plan's share of the best fixed order", ["chain", "best order", "share"], rows)
    best = sorted(trials, key=lambda one: -one["asap"])[:5]
    rows = [[one["chain"], f"{one['asap']:.0%}"] for one in best]
    rows.append(["the mean of all", f"{fmean(one['asap'] for one in trials):.0%}"])
    rows.append(["chains on which it leads by over 8%", sum(one["asap"] > 1.08 for one in trials)])
    print_table("Swap-as-soon-as-possible beside the plan", ["chain", "its rate over the plan's"], rows)


if __name__ == "__main__":
    fit() if sys.argv[1:] == ["--fit"] else report()
