"""How closely the agent's plans follow links that hold still, step and drift, and at what cost."""

import argparse
import json
from dataclasses import dataclass
from functools import cache
from statistics import mean, median

import numpy as np

from benchmarks.report import best_time, print_table
from tests.rigs.networks import chain_network
from tests.rigs.tracking import WINDOW_S, Tracker, Truth, closed_loop, drift, reaction_s, steady, steps
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.slots import balanced, choose_slot
from voraswap_protocol.topics import Kind

NETWORK = chain_network()
MINUTES = 10
TIMES = WINDOW_S * np.arange(1, round(MINUTES * 60 / WINDOW_S) + 1)
PLANS = ("agent", "fixed VoraSwap", "fixed balanced")
# The truth takes a search, so under drift it is held for 2 s at its value in the middle of them.
TRUTH_WINDOWS = 8


@dataclass
class Run:
    losses_db: np.ndarray
    scores: np.ndarray
    """By window: the true score of the best plan, and then of each of PLANS."""
    tracker: Tracker

    @property
    def shares(self):
        return self.scores[:, 1:].sum(axis=0) / self.scores[:, 0].sum()


@cache
def truth_of(losses_db):
    return Truth(NETWORK, losses_db)


def run(scenario, seed):
    random, tracker = np.random.default_rng(seed), Tracker(NETWORK)
    figures = file_conditions(NETWORK, "main")
    fixed = (choose_slot(figures, NETWORK.agent.plan_budget_s)[1], balanced(figures))
    losses_db, scores = scenario(random, TIMES, len(NETWORK.links)), []
    for window, losses in enumerate(losses_db):
        truth = truth_of(tuple(losses_db[window - window % TRUTH_WINDOWS + TRUTH_WINDOWS // 2]))
        scores.append([truth.best, *map(truth.score, (choice_of(tracker.plans[-1]), *fixed))])
        tracker.draw(random, losses)
    return Run(losses_db, np.array(scores), tracker)


def share_row(name, runs):
    shares = np.array([one.shares for one in runs])
    changes = [one.tracker.changes(after_s=30 if name == "steady" else 0) for one in runs]
    jobs = mean(one.tracker.jobs(after_s=60) for one in runs) / (MINUTES - 1)
    return (
        name,
        f"{shares[:, 0].mean():.2%} ({shares[:, 0].min():.2%})",
        *(f"{share:.1%}" for share in shares.mean(axis=0)[1:]),
        f"{mean(changes):.1f} ({max(changes)})",
        f"{jobs:.1f}",
    )


def other_rows(seeds):
    cases = [(link, *step) for link in NETWORK.links for step in ((0, 6), (6, 0))]
    trials = (
        reaction_s(NETWORK, [seed, number], *case) for seed in seeds for number, case in enumerate(cases)
    )
    waits = [wait for wait in trials if wait is not None]
    yield (
        f"from a 6 dB step to its plan, {len(waits)} steps",
        f"median {median(waits)} s, most {max(waits)} s",
    )
    tracker = closed_loop(NETWORK, 300, seed=seeds[0])
    yield "jobs a minute on the emulator, all as the file says", f"{tracker.jobs(after_s=60) / 4:.1f}"
    counts = np.random.default_rng(seeds[0]).binomial(500, NETWORK.links["r1-r2"].success, 5000).tolist()
    payloads = [
        json.dumps({"time": time, "attempts": 500, "successes": count, "memory_seconds": 0.225}).encode()
        for time, count in enumerate(counts)
    ]

    def take():
        for payload in payloads:
            tracker.now += 1e-4
            tracker.hear(Kind.LINK_TELEMETRY, "r1-r2", payload)

    def parse():
        for payload in payloads:
            json.loads(payload)

    yield "messages a second through the core", f"{len(payloads) / best_time(take):,.0f}"
    yield "`json.loads` alone, as the baseline", f"{len(payloads) / best_time(parse, 0.2):,.0f}"


def plot(runs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5.5), layout="constrained")
    columns = figure.subplots(2, len(runs), sharex=True, sharey="row", height_ratios=(1, 2)).T
    for (name, one), (above, below) in zip(runs.items(), columns, strict=True):
        above.set_title(name)
        above.set_prop_cycle(color=["0.1", "0.3", "0.45", "0.6", "0.75"])
        above.plot(TIMES / 60, one.losses_db, linewidth=1)
        for column, plan in enumerate(PLANS):
            share = 100 * one.scores[:, column + 1] / one.scores[:, 0]
            below.plot(TIMES / 60, share, label=plan, linewidth=1.2, zorder=5 - column)
        changes = [plan.time / 60 for plan in one.tracker.plans[1:]]
        below.plot(changes, [104] * len(changes), "k|", label="change of plan")
        below.set_xlabel("minutes")
    columns[0][0].set_ylabel("extra loss, dB")
    columns[0][1].set_ylabel("share of the best plan's score, %")
    figure.legend(*columns[0][1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=201, help="the first of the five seeds")
    parser.add_argument("--plot", metavar="PNG", help="draw the first seed's runs")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + 5)
    runs = {scenario.__name__: [run(scenario, seed) for seed in seeds] for scenario in (steady, steps, drift)}
    print_table(
        "Share of the best plan's score",
        ["links", "agent (worst seed)", *PLANS[1:], "changes of plan (most)", "jobs a minute"],
        (share_row(name, found) for name, found in runs.items()),
    )
    if arguments.plot:
        plot({name: found[0] for name, found in runs.items()}, arguments.plot)
    print_table("Speed and cost", ["case", "figure"], other_rows(seeds))
