"""Forecasts against the emulator, on random chains that nothing was tuned on."""

import random
import sys
from statistics import median, quantiles

from benchmarks.quality.emulated import UNSEEN_SEEDS, emulate, floor_for, planned, random_tables, tables_of
from benchmarks.report import print_table

PAIRS = 4000
WIDER_SEEDS = range(200_000, 200_040)
FURTHER_SEEDS = range(300_000, 300_030)


def with_slow_swaps(tables, draw):
    """Swaps of 0.03–1% of T2."""
    defaults = tables["defaults"]
    return tables | {"defaults": defaults | {"swap_s": defaults["t2_s"] * 3e-4 * (100 / 3) ** draw.random()}}


def with_measuring_ends(tables, draw):
    """Both ends on half of the chains, and one on the others."""
    first, *_, last = tables["chains"]["main"]["route"]
    ends = draw.choice([(first,), (last,), (first, last), (first, last)])
    return tables | {"nodes": {end: {"measures": True} for end in ends}}


def with_biased_links(tables, draw):
    """An error_x of up to 0.015, and an error_z from none to twice that."""
    links = [{key: value for key, value in link.items() if key != "fidelity"} for link in tables["links"]]
    for link in links:
        link["error_x"] = draw.uniform(0, 0.015)
        link["error_z"] = link["error_x"] * 2 * draw.random() ** 2
    return tables | {"links": links}


FURTHER_KEYS = {
    "none of these": lambda tables, draw: tables,
    "swap_s": with_slow_swaps,
    "measures": with_measuring_ends,
    "error_x and error_z": with_biased_links,
}


def further_trials(change, seeds, pairs=PAIRS):
    """Each chain gets one plan: for most pairs, for key or for a floor, in turn."""
    for seed in seeds:
        tables = change(random_tables(seed), random.Random(f"further {seed}"))
        if seed % 3 == 2:
            yield trial(tables, seed, pairs, min_fidelity=floor_for(tables, seed))
        else:
            yield trial(tables, seed, pairs, objective=("pairs", "key")[seed % 3])


def further_keys():
    rows = [error_row(key, further_trials(change, FURTHER_SEEDS)) for key, change in FURTHER_KEYS.items()]
    print_table("Error against the emulator, with further keys", ERROR_HEADINGS, rows)


def wider_tables(seed):
    """1–10 links of 5–50 km, 2–25 memories, T2 of 3–100 round trips, and swap success 0.3–1."""
    draw = random.Random(seed)
    lengths_km = [draw.uniform(5, 50) for _ in range(draw.randint(1, 10))]
    t2_s = sum(lengths_km) / 1e5 * 3 * (100 / 3) ** draw.random()
    figures = {"memories": draw.randint(2, 25), "swap_success": draw.uniform(0.3, 1)}
    return tables_of(lengths_km, [0.99] * len(lengths_km), t2_s=t2_s, **figures)


def trial(tables, seed, pairs=PAIRS, **goal):
    network, plan = planned(tables, **goal)
    return plan, emulate(network, plan, seed, pairs)


def spread(errors, form):
    return (
        [format(error, form) for error in (median(errors), quantiles(errors, n=10)[-1], max(errors))]
        if len(errors) > 1
        else ["-"] * 3
    )


def error_row(name, trials):
    """A chain that delivered under 400 pairs is left out, as its own noise is over 5%."""
    trials = [(plan, run) for plan, run in trials if run.pairs >= 400]
    rates = [abs(plan.pairs_per_s / run.pairs_per_s - 1) for plan, run in trials]
    fidelities = [abs(plan.fidelity - run.fidelity) for plan, run in trials if run.fidelity > 0.7]
    return name, len(rates), *spread(rates, ".1%"), len(fidelities), *spread(fidelities, ".4f")


ERROR_HEADINGS = [
    "plans",
    "chains",
    "rate: median",
    "nine in ten",
    "worst",
    "over 0.7",
    "fidelity: median",
    "nine in ten",
    "worst",
]


def main():
    chains = {seed: random_tables(seed) for seed in UNSEEN_SEEDS}
    kinds = {
        "for most pairs": [trial(tables, seed) for seed, tables in chains.items()],
        "for key": [trial(tables, seed, objective="key") for seed, tables in chains.items()],
        "for a floor": [
            trial(tables, seed, min_fidelity=floor_for(tables, seed)) for seed, tables in chains.items()
        ],
    }
    kinds["all three"] = [one for trials in kinds.values() for one in trials]
    kinds["for most pairs, wider range"] = [trial(wider_tables(seed), seed) for seed in WIDER_SEEDS]
    print_table("Error against the emulator", ERROR_HEADINGS, [error_row(*kind) for kind in kinds.items()])
    misses = [
        plan.min_fidelity - run.fidelity
        for plan, run in kinds["for a floor"]
        if plan.fidelity >= plan.min_fidelity
    ]
    row = len(misses), sum(miss > 0 for miss in misses), f"{max(misses):.4f}"
    print_table("Floors that a plan claims", ["plans", "missed at all", "by at most"], [row])


if __name__ == "__main__":
    if sys.argv[1:] != ["further"]:
        main()
    further_keys()
