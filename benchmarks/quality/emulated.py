"""Random chains, and what plans deliver on them in the emulator."""

import random
from dataclasses import asdict
from itertools import pairwise
from typing import NamedTuple

from tests.rigs.networks import route_of
from voraswap_agent import parse_network, plan_network
from voraswap_agent.core.plan.parts import parts
from voraswap_testbed import Bench, Emulator
from voraswap_testbed.backend import ChainCounts

UNSEEN_SEEDS = range(100_000, 100_100)
"""The model's constants were set on seeds under 1,000."""


class Run(NamedTuple):
    pairs_per_s: float
    pairs: int
    fidelity: float
    key_bits_per_s: float


def tables_of(lengths_km, fidelities, **defaults):
    route = route_of(len(lengths_km))
    links = zip(pairwise(route), lengths_km, fidelities, strict=True)
    return {
        "defaults": defaults,
        "links": [{"between": ends, "length_km": km, "fidelity": fidelity} for ends, km, fidelity in links],
        "chains": {"main": {"route": route}},
    }


def random_tables(seed):
    """2–8 links of 10–40 km and fidelity 0.985–1, 2–25 memories, T2 of 30 ms–1 s, and swap success 0.5–1."""
    draw = random.Random(seed)
    lengths_km = [draw.uniform(10, 40) for _ in range(draw.randint(2, 8))]
    t2_s = 0.03 * (1 / 0.03) ** draw.random()
    figures = {
        "memories": draw.randint(2, 25),
        "t1_s": t2_s * 10 ** draw.random(),
        "swap_success": draw.uniform(0.5, 1),
    }
    return tables_of(lengths_km, [draw.uniform(0.985, 1) for _ in lengths_km], t2_s=t2_s, **figures)


def planned(tables, **goal):
    """The network with this objective or floor, and its plan."""
    network = parse_network({**tables, "chains": {"main": {**tables["chains"]["main"], **goal}}})
    return network, plan_network(network)["main"]


def floor_for(tables, seed):
    """A floor that binds: 30 to 85% of the way from the plan for most pairs to the best that is reachable."""
    low, high = planned(tables)[1].fidelity, planned(tables, min_fidelity=1)[1].fidelity
    return round(low + (high - low) * random.Random(seed).uniform(0.3, 0.85), 3)


def emulate(network, plan, seed, pairs, emulator=Emulator):
    """Run until so many pairs, after a warm-up. A weak chain stops once each link has made 30 times that."""
    bench = Bench(network, emulator(network, seed=seed), tested_fraction=0)
    step_s = min(pairs / 20 / max(plan.pairs_per_s, 1e-9), 1.0)
    bench.measure("main", parts(plan), min(3 * max(plan.cutoffs_s, default=0), 3 * step_s, 0.3))
    start, total, made = bench.now, ChainCounts(), 0
    while total.delivered < pairs and made < 30 * pairs * len(plan.links):
        bench.advance(bench.now + step_s)
        counts = bench.close_window().counts
        for key, value in asdict(counts.chains["main"]).items():
            setattr(total, key, getattr(total, key) + value)
        made += 1 + sum(link.successes for link in counts.links.values())
    seconds = bench.now - start
    return Run(total.delivered / seconds, total.delivered, total.fidelity or 0.25, total.key_bits / seconds)
