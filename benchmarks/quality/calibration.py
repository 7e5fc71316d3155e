"""Calibration on chains whose emulated nodes differ from the file, beside a planner told the truth."""

import argparse
import random
from itertools import count, islice
from multiprocessing import Pool
from statistics import fmean
from typing import NamedTuple

from benchmarks.paper.habits import ASKS, emulator_with
from benchmarks.quality.emulated import emulate, floor_for, planned, tables_of
from benchmarks.report import print_table
from tests.rigs.calibrated import ClosedLoop
from voraswap_agent import parse_network
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.network import LIGHT_KM_PER_S
from voraswap_testbed import Emulator

FIRST_UNSEEN_SEED = 300_000
"""The constants were set on seeds under 1,000."""
DIFFERENCES = ("t2_s", "t1_s", "swap_fidelity", "swap_s", "asks", "nothing")
TESTS = (1000, 10_000, 50_000)
JUDGED_PAIRS = 10_000


class Case(NamedTuple):
    seed: int
    differs: str
    goal: dict
    file: dict
    truth: dict
    """As a planner is told it. For repeaters that ask first, that is by `swap_s`."""


def random_case(seed):
    """2–5 links of 10–30 km, and 4–10 memories. A third may purify, or swap as soon as possible."""
    draw, differs = random.Random(seed), DIFFERENCES[seed % len(DIFFERENCES)]
    lengths_km, t2_s = [draw.uniform(10, 30) for _ in range(draw.randint(2, 5))], 0.03 * 10 ** draw.random()
    can = draw.choice([[], [], [], [], ["purify"], ["asap"]])
    figures = {
        "memories": draw.randint(4, 10),
        "t2_s": t2_s,
        "coherence_s": t2_s,
        "t1_s": t2_s * draw.uniform(2, 10),
    }
    figures |= {"swap_success": draw.uniform(0.85 if "asap" in can else 0.6, 1), "can": can}
    fidelities = [draw.uniform(0.96, 0.98) if "purify" in can else draw.uniform(0.985, 1) for _ in lengths_km]
    file = tables_of(lengths_km, fidelities, swap_fidelity=draw.choice([1, 0.995]), **figures)
    real = {
        "t2_s": t2_s * draw.choice([draw.uniform(0.3, 0.7), draw.uniform(0.3, 0.7), draw.uniform(1.5, 3)]),
        "t1_s": t2_s * draw.uniform(0.5, 1),
        "swap_fidelity": draw.uniform(0.98, 0.993),
        "swap_s": draw.uniform(1e-4, 5e-4),
    }
    truth = file | {"defaults": file["defaults"] | ({differs: real[differs]} if differs in real else {})}
    if differs == "asks":
        truth |= {"nodes": asking_times(file)}
    is_key = seed // len(DIFFERENCES) % 2
    return Case(
        seed,
        differs,
        {"objective": "key"} if is_key else {"min_fidelity": floor_for(truth, seed)},
        file,
        truth,
    )


def asking_times(tables):
    """Each repeater waits for a round trip to the further of its two partners."""
    network, plan = planned(tables, objective="key")
    places, times = {plan.route[0]: 0.0}, {}
    for before, node, link in zip(plan.route, plan.route[1:], plan.links, strict=False):
        places[node] = places[before] + network.links[link].length_km
    for node, part in parts(plan).items():
        if part.left and part.right:
            far_km = max(abs(places[side.partner] - places[node]) for side in (part.left, part.right))
            times[node] = {"swap_s": 2 * far_km / LIGHT_KM_PER_S}
    return times


def is_worth_running(case):
    """The goal can be met, at a rate that gives the tests in a quarter of an hour.

    A floor must be 0.02 under the best that the chain can reach. Nearer to that the rate doubles with each
    0.001 of fidelity, which is less than 50,000 tests can tell.
    """
    plan = planned(case.truth, **case.goal)[1]
    has_key = plan.objective != "key" or plan.key_bits_per_s > 0.05 * plan.pairs_per_s
    is_within_reach = planned(case.truth, min_fidelity=1)[1].fidelity - 0.02 >= (plan.min_fidelity or 0)
    return plan.pairs_per_s > 55 and has_key and is_within_reach


class Outcome(NamedTuple):
    case: Case
    shares: list[float]
    """Of what the planner told the truth gets: with the file's plan, and after each count of tests."""
    over_floor: list[float]
    changes: int


def outcome_of(case):
    file, first = planned(case.file, **case.goal)
    told = planned(case.truth, **case.goal)[1]
    lab = parse_network(case.file if case.differs == "asks" else case.truth)
    emulator = (lambda lab, seed: emulator_with([ASKS], lab, seed)) if case.differs == "asks" else Emulator
    loop, plans, runs = ClosedLoop(file, lab, seed=case.seed, emulator=emulator), [first], {}
    for tests in TESTS:
        while loop.tests < tests and loop.bench.now < 2000:
            loop.step()
        plans.append(loop.plan())

    def run(plan):
        if (key := repr(choice_of(plan))) not in runs:
            runs[key] = emulate(lab, plan, case.seed + 1, JUDGED_PAIRS, emulator)
        return runs[key]

    def value(plan):
        return run(plan).key_bits_per_s if told.objective == "key" else run(plan).pairs_per_s

    over_floor = (
        [run(plan).fidelity - told.min_fidelity for plan in (*plans, told)] if told.min_fidelity else []
    )
    found = Outcome(case, [value(plan) / value(told) for plan in plans], over_floor, loop.tracker.changes())
    shown = " ".join([*(f"{share:.3f}" for share in found.shares), *(f"{gap:+.4f}" for gap in over_floor)])
    features = "asap" * plans[-1].asap + "purifies" * any(plans[-1].purify)
    summary = plans[-1].calibration and plans[-1].calibration.summary
    print(f"{case.seed} {case.differs} {features} {shown}, {found.changes} changes: {summary}", flush=True)
    return found


def rows(outcomes):
    for at, title in enumerate(["the file's plan", *(f"after {tests:,} tests" for tests in TESTS)]):
        # A plan that misses its floor gets no credit for the pairs that it gains by that.
        shares = [min(one.shares[at], 1) if one.over_floor else one.shares[at] for one in outcomes]
        gaps = [one.over_floor[at] for one in outcomes if one.over_floor]
        missed = f"{sum(gap < -0.003 for gap in gaps)} of {len(gaps)}"
        yield (
            title,
            f"{fmean(shares):.1%}",
            f"{min(shares):.1%}",
            missed,
            f"{max(-min(gaps, default=0), 0):.4f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_UNSEEN_SEED)
    parser.add_argument("--chains", type=int, default=50)
    arguments = parser.parse_args()
    cases = filter(is_worth_running, map(random_case, count(arguments.first_seed)))
    with Pool() as pool:
        outcomes = list(pool.imap(outcome_of, islice(cases, arguments.chains)))
    headings = ["plan", "value: mean", "worst", "floors missed by over 0.003", "worst miss"]
    differing = [one for one in outcomes if one.case.differs != "nothing"]
    print_table(f"{len(differing)} chains that differ from their files", headings, rows(differing))
    if true := [one for one in outcomes if one.case.differs == "nothing"]:
        changes = ", ".join(str(one.changes) for one in true)
        print_table(f"{len(true)} that do not, with {changes} changes of plan", headings, rows(true))
