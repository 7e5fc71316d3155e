"""The planner's plan against a slow search that runs its candidates on the emulator and asks no model.

From the planner's plan, the search tries every neighbour, keeps the better half, runs those for twice as
long, and so on. It starts again from the winner. The two plans are then compared on fresh random numbers.
"""

from itertools import count
from statistics import fmean

from benchmarks.quality.emulated import UNSEEN_SEEDS, emulate, floor_for, planned, random_tables
from benchmarks.report import print_table
from voraswap_agent.core.plan.choice import choice_of
from voraswap_engine.orders.limits import Limits
from voraswap_engine.trees import rotations

CHAINS = 20
ROUNDS = 2
FIRST_PAIRS = 150
FINAL_PAIRS = 10_000


def neighbours(plan):
    """All cut-offs scaled, each one scaled, the nearest trees, and a memory or two moved."""

    def scaled(factors):
        cutoffs_s = [
            min(cut_s * by, plan.cutoff_s) for cut_s, by in zip(plan.cutoffs_s, factors, strict=True)
        ]
        return plan.model_copy(update={"cutoffs_s": cutoffs_s})

    repeaters, links = range(len(plan.cutoffs_s)), range(len(plan.links))
    yield from (scaled([by] * len(repeaters)) for by in (0.5, 0.75, 0.9, 1.1, 1.35, 2))
    yield from (
        scaled([by if at == one else 1 for at in repeaters]) for one in repeaters for by in (0.6, 1.7)
    )
    for order in rotations(choice_of(plan).order):
        yield plan.model_copy(update={"order": [plan.route[at] for at in order]})
    limits = Limits(len(links), plan.node_memories, None)
    for link in links:
        more = min(plan.memories[link] + max(limits.caps[link] // 8, 1), limits.caps[link])
        memories = limits.filled(limits.with_link_at(tuple(plan.memories), link, more), links)
        yield plan.model_copy(update={"memories": list(memories)})


def value(plan, run):
    return run.key_bits_per_s if plan.objective == "key" else run.pairs_per_s


def halving(network, candidates, seeds):
    """A candidate under the floor counts as nothing. Short runs get the benefit of their noise."""
    pairs = FIRST_PAIRS
    while len(candidates) > 1:
        runs = [(one, emulate(network, one, next(seeds), pairs)) for one in candidates]
        slack = 0.03 / pairs**0.5 * (len(candidates) > 2)
        runs.sort(key=lambda pair: -value(*pair) * (pair[1].fidelity + slack >= (pair[0].min_fidelity or 0)))
        candidates, pairs = [one for one, _ in runs[: (len(runs) + 1) // 2]], 2 * pairs
    return candidates[0]


def share_of_best(network, plan, seed, around=neighbours):
    best, seeds = plan, count(1000 * seed)
    for _ in range(ROUNDS):
        distinct = {one.encode(): one for one in (best, *around(best))}
        before, best = best, halving(network, list(distinct.values()), seeds)
        if best == before:
            break
    if best == plan:
        return 1.0
    ours, theirs = (emulate(network, one, next(seeds), FINAL_PAIRS) for one in (plan, best))
    if theirs.fidelity < (plan.min_fidelity or 0) or not value(best, theirs):
        return 1.0
    return min(value(plan, ours) / value(best, theirs), 1.0)


def shares():
    """Key and floors in turn, on the first chains that give some key or reach their floor."""
    found = []
    for seed in UNSEEN_SEEDS:
        tables = random_tables(seed)
        goal = {"min_fidelity": floor_for(tables, seed)} if len(found) % 2 else {"objective": "key"}
        network, plan = planned(tables, **goal)
        if not any(caveat.startswith("below_fidelity") for caveat in plan.caveats):
            found.append(share_of_best(network, plan, seed))
        if len(found) == CHAINS:
            return found
    return found


if __name__ == "__main__":
    found = shares()
    kinds = {"key": found[::2], "pairs above a floor": found[1::2], "both": found}
    rows = [(name, len(some), f"{fmean(some):.1%}", f"{min(some):.1%}") for name, some in kinds.items()]
    print_table(
        "The plan's share of what a slow search finds", ["objective", "chains", "mean", "worst"], rows
    )
