"""Purifying and asap: forecasts against the emulator, and plans against a slow search."""

import argparse
import random
from statistics import fmean

from benchmarks.quality.emulated import emulate, planned, tables_of
from benchmarks.quality.forecasts import ERROR_HEADINGS, error_row
from benchmarks.quality.slow_search import share_of_best, value
from benchmarks.report import print_table
from voraswap_engine.orders.limits import Limits

FIRST_UNSEEN_SEED = 300_000
PAIRS = 2500


def random_tables(seed):
    """2–6 links of 10–40 km, 3–16 memories and T2 of 0.1–2 s, at nodes that can do both.

    The links' fidelities are 0.88–0.995: alike, or on every third chain each its own. Every second chain has
    sure swaps, and the others a swap success of 0.5–1.
    """
    draw = random.Random(seed)
    lengths_km = [draw.uniform(10, 40) for _ in range(draw.randint(2, 6))]

    def error():
        return 0.005 * 24 ** draw.random()

    usual = error()
    errors = [
        error() if seed % 3 == 0 else min(max(usual * draw.uniform(0.8, 1.2), 0.005), 0.12)
        for _ in lengths_km
    ]
    figures = {
        "memories": round(3 * (16 / 3) ** draw.random()),
        "t2_s": 0.1 * 20 ** draw.random(),
        "swap_success": 1 if seed % 2 else draw.uniform(0.5, 1),
    }
    return tables_of(lengths_km, [1 - one for one in errors], can=["purify", "asap"], **figures)


def goal_for(tables, seed):
    """Key where there is any. Otherwise a floor between the plan for most pairs and the best fidelity."""
    if planned(tables, objective="key")[1].key_bits_per_s and seed % 5:
        return {"objective": "key"}
    low, high = planned(tables)[1].fidelity, planned(tables, min_fidelity=1)[1].fidelity
    return {"min_fidelity": round(low + (high - low) * random.Random(seed).uniform(-0.2, 0.8), 3)}


def around(plan):
    """All cut-offs scaled; a round more or fewer on one link or on all; and asap the other way."""
    links, limits = range(len(plan.links)), Limits(len(plan.links), plan.node_memories, None)

    def changed(by=1, **update):
        cutoffs_s = [min(cut_s * by, plan.cutoff_s) for cut_s in update.pop("cutoffs_s", plan.cutoffs_s)]
        return plan.model_copy(update={"cutoffs_s": cutoffs_s, **update})

    yield from (changed(by) for by in (0.5, 0.75, 1.35, 2))
    even = [max(plan.cutoffs_s)] * len(plan.cutoffs_s)
    yield from (changed(by, asap=not plan.asap, cutoffs_s=even) for by in (0.6, 1))
    for some in [*([link] for link in links), links]:
        for step in (1, -1):
            rounds = [min(max(count + step * (link in some), 0), 2) for link, count in enumerate(plan.purify)]
            memories = tuple(plan.memories)
            for link in some:
                if memories[link] <= rounds[link]:
                    memories = tuple(limits.with_link_at(memories, link, rounds[link] + 1))
            if rounds != plan.purify and limits.allows(memories) and all(map(int.__gt__, memories, rounds)):
                for by in (1, 1.8**step):
                    yield changed(by, purify=rounds, memories=list(memories))


def over_plain(network, plan, run, tables, goal, seed):
    """The plan's emulated value over that of the best plan with neither feature, if that has any."""
    plain = planned(tables, **goal, purify=[0] * len(plan.links), asap=False)[1]
    if plain.fidelity < (plain.min_fidelity or 0) or not value(plain, plain):
        return None
    if not (plan.asap or any(plan.purify)):
        return value(plan, plan) / value(plain, plain)
    theirs = value(plain, emulate(network, plain, seed + 1, PAIRS))
    return value(plan, run) / theirs if theirs else None


def main(first_seed, chains, searched):
    trials, gains, shares, pinned = [], [], [], []
    for seed in range(first_seed, first_seed + chains):
        tables = random_tables(seed)
        goal = goal_for(tables, seed)
        network, plan = planned(tables, **goal)
        trials.append((plan, run := emulate(network, plan, seed, PAIRS)))
        gains.append(over_plain(network, plan, run, tables, goal, seed))
        if len(plan.links) > 2 and not plan.asap and len(pinned) < chains // 3:
            asap = planned(tables, **goal, asap=True)[1]
            pinned.append((asap, emulate(network, asap, seed, PAIRS)))
        if len(shares) < searched and not any(one.startswith("below_fidelity") for one in plan.caveats):
            shares.append(share_of_best(network, plan, seed, around))
    kinds = {
        "all": trials,
        "those that purify": [one for one in trials if any(one[0].purify)],
        "those that chose asap": [one for one in trials if one[0].asap],
        "others, with asap pinned": pinned,
    }
    print_table("Error against the emulator", ERROR_HEADINGS, [error_row(*kind) for kind in kinds.items()])
    found = sorted(gain for gain in gains if gain is not None)
    row = (
        len(found),
        f"{found[0]:.1%}",
        f"{found[len(found) // 2]:.1%}",
        f"{found[-1]:.0%}",
        len(gains) - len(found),
    )
    headings = ["chains", "worst", "median", "best", "chains where that misses the goal"]
    print_table("The plan over the best with neither feature", headings, [row])
    if shares:
        row = len(shares), f"{fmean(shares):.1%}", f"{min(shares):.1%}"
        print_table("The plan's share of what a slow search finds", ["chains", "mean", "worst"], [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_UNSEEN_SEED)
    parser.add_argument("--chains", type=int, default=60)
    parser.add_argument("--searched", type=int, default=15)
    main(**vars(parser.parse_args()))
