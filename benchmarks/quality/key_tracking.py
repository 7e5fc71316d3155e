"""The key that the agent's plans give while every link's loss and fidelity drift, beside the best plans'."""

import argparse

import numpy as np

from benchmarks.report import print_table
from tests.rigs.networks import chain_text
from tests.rigs.tracking import TESTED, WINDOW_S, Tracker
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import make_plan
from voraswap_protocol.network_file import parse_network

NETWORK = parse_network(
    chain_text(pins={"objective": "key"}).replace("coherence_s = 0.01", "t2_s = 0.1\nfidelity = 0.99")
)
IN_FILE = file_conditions(NETWORK, "main")
MINUTES = 10
TIMES = WINDOW_S * np.arange(1, round(MINUTES * 60 / WINDOW_S) + 1)
# The best plan takes a search, so the plans are compared only every 5 s.
COMPARED_WINDOWS = 20
DRIFTS = {"mild": (1.5, 0.005), "wide": (3.0, 0.009)}
"""How far each link swings either way: its extra loss in dB, from 0 up, and its fidelity about 0.99."""


def swings(random):
    """By time and link, between -1 and 1, each link with its own period of two to five minutes."""
    links = len(NETWORK.links)
    turns = TIMES[:, None] / random.uniform(120, 300, links) + random.uniform(0, 1, links)
    return np.sin(2 * np.pi * turns)


def run(drift, seed):
    """The best plans' mean key, the agent's and the first plan's shares of it, and the tracker."""
    random, tracker, keys = np.random.default_rng(seed), Tracker(NETWORK), []
    swing_db, swing = DRIFTS[drift]
    losses_db, fidelities = swing_db * (1 + swings(random)), 0.99 + swing * swings(random)
    for window, (loss_db, fidelity) in enumerate(zip(losses_db, fidelities, strict=True)):
        if window % COMPARED_WINDOWS == COMPARED_WINDOWS // 2:
            success = np.array(IN_FILE["success"]) * 10 ** (-loss_db / 10)
            truth = IN_FILE.with_values("success", success.tolist())
            truth = truth.with_values("link_fidelity", fidelity.tolist())
            plans, objective = (
                (make_plan(truth, NETWORK.agent), tracker.plans[-1], tracker.plans[0]),
                Objective(truth),
            )
            best, agent, fixed = (objective.value(choice_of(plan)) for plan in plans)
            # The search is not exact, and a controller that knew the truth could run either of the others.
            keys.append((max(best, agent, fixed), agent, fixed))
        tracker.draw(random, loss_db, fidelities=fidelity)
    best, agent, fixed = np.mean(keys, axis=0)
    return best, agent / best, fixed / best, tracker


def row(drift, seed):
    best, agent, fixed, tracker = run(drift, seed)
    jobs = tracker.jobs() / MINUTES
    return drift, seed, f"{best:.2f}", f"{agent:.1%}", f"{fixed:.1%}", tracker.changes(), f"{jobs:.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=301)
    arguments = parser.parse_args()
    print_table(
        f"Share of the best plans' key, with {TESTED:.0%} of each link's pairs tested",
        [
            "drift",
            "seed",
            "best, bit/s",
            "agent",
            "the file's plan, fixed",
            "changes of plan",
            "searches a minute",
        ],
        (row(drift, arguments.seed) for drift in DRIFTS),
    )
