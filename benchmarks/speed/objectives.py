"""How long a forecast and a plan for key take, beside the plan for most pairs on the same chain."""

import random
import resource
from itertools import product
from statistics import median

from benchmarks.quality.emulated import tables_of
from benchmarks.report import best_time, duration, print_table
from voraswap_agent import parse_network, plan_network
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import plan_from_file

SEEDS = range(5)


def network_of(links, memories, seed, objective, **more):
    """Hardware that gives key: longer chains get better links and memories."""
    draw = random.Random(seed)
    lengths_km = [draw.uniform(15, 35) * min(1, 16 / links) for _ in range(links)]
    figures = {"memories": memories, "t2_s": max(0.1, links / 16 * (links > 5)), **more}
    tables = tables_of(lengths_km, [figures.pop("fidelity", 1 - 0.04 / links)] * links, **figures)
    tables["chains"]["main"]["objective"] = objective
    return parse_network(tables)


def timed(call, networks):
    times = [best_time(lambda network=network: call(network), 0.05, 2) for network in networks]
    return f"{duration(median(times))} ({duration(max(times))})" if len(times) > 1 else duration(times[0])


def row(links, memories, seeds):
    pairs, key = ([network_of(links, memories, seed, goal) for seed in seeds] for goal in ("pairs", "key"))
    conditions, choice = file_conditions(key[0], "main"), choice_of(plan_from_file(pairs[0], "main"))
    return (
        f"{links:,} links of {memories:,} memories",
        duration(best_time(lambda: Objective(conditions).forecast(choice), 0.05, 2)),
        timed(lambda network: plan_from_file(network, "main"), pairs),
        timed(lambda network: plan_from_file(network, "main"), key),
        timed(plan_network, key) if memories < 100 and links < 100 else "not run",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    )


FEATURE_HEADINGS = ["swap success", "links' fidelity", "neither feature allowed", "both allowed"]


def feature_rows():
    for chance, fidelity in product((0.5, 1), (0.95, 0.97, 0.99)):
        figures = {"t2_s": 1, "swap_success": chance, "fidelity": fidelity}
        kinds = (
            [network_of(5, 12, seed, "key", can=can, **figures) for seed in SEEDS]
            for can in ([], ["purify", "asap"])
        )
        yield (
            chance,
            fidelity,
            *(timed(lambda network: plan_from_file(network, "main"), some) for some in kinds),
        )


if __name__ == "__main__":
    headings = ["chain", "a forecast", "agent: most pairs", "agent: key", "`plan`: key", "peak memory so far"]
    sizes = ((5, 6, SEEDS), (16, 16, SEEDS), (5, 1000, [0]), (1000, 6, [0]))
    print_table("Planning, median (slowest)", headings, (row(*size) for size in sizes))
    print_table(
        "A plan for key on 5 links of 12 memories, median (slowest)", FEATURE_HEADINGS, feature_rows()
    )
