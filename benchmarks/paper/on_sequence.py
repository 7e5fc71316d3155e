"""The paper's six-node cases on SeQUeNCe, beside the emulator. Run it with `make reproduce-sequence`."""

import argparse
import asyncio
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import print_table
from tests.rigs.brokers import embedded
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.steered import LOSS_DB, fade
from voraswap_agent.cli.views.comparison import with_margin
from voraswap_agent.core.plan.choice import usual_orders
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.comparison import ratio_of_sums
from voraswap_testbed import Bench, Emulator
from voraswap_testbed.sequence import Sequence

BATCHES = 10
WARM_UP_S = 0.02
EMULATOR_S = 20
LOOP_S = 3
ORDERS = {name: tuple(f"r{number}" for number in order) for name, order in usual_orders(5).items()}


def pinned(network, order, memories):
    route = replace(network.chains["main"], order=order, memories=tuple(memories))
    return plan_from_file(network.with_route(route), "main")


def ratio(above, below):
    return with_margin(ratio_of_sums(above, below) if any(below) else None)


def measure(network, backend, plan, seconds):
    """Pairs a second, and expired memories a pair."""
    bench, batches = Bench(network, backend), []
    bench.measure("main", parts(plan), WARM_UP_S)
    for _ in range(BATCHES):
        batches.append(bench.measure("main", {}, seconds / BATCHES))
    delivered = [batch.delivered for batch in batches]
    return ratio(delivered, [seconds / BATCHES] * BATCHES), ratio([b.expired for b in batches], delivered)


def rows(coherence_s, headline_s, seconds, seed):
    network = chain_network(coherence_s=coherence_s)
    best = plan_from_file(network, "main")
    cases = [
        ("the agent's", best, headline_s),
        ("balanced", pinned(network, ORDERS["balanced"], [3] * 5), headline_s),
        *((name, pinned(network, order, best.memories), seconds) for name, order in ORDERS.items()),
        ("swap-asap", best, seconds),
    ]
    for name, plan, length_s in cases:
        options = {"seed": seed, "swap_asap": name == "swap-asap"}
        theirs = measure(network, Sequence(network, **options), plan, length_s)
        ours = measure(network, Emulator(network, **options), plan, EMULATOR_S)
        yield name, ",".join(map(str, plan.memories)), f"{length_s:g}", theirs[0], ours[0], theirs[1], ours[1]


def closed_loop(seconds):
    with tempfile.TemporaryDirectory() as folder, embedded() as url:
        file = Path(folder, "six-node.toml")
        file.write_text(chain_text(coherence_s=0.02))
        outcome = asyncio.run(fade(file, url, "r4-bob", seconds, timeout_s=300 * (1 + seconds)))
    plans = ("old", outcome.old, outcome.unsteered), ("new", outcome.new, outcome.steered)
    print_table(
        f"Closed loop at 20 ms: r4-bob loses {LOSS_DB} dB",
        ["plan", "order", "memories", f"pairs in {outcome.seconds:.1f} s"],
        [
            (name, ",".join(plan.order), ",".join(map(str, plan.memories)), pairs)
            for name, plan, pairs in plans
        ],
    )
    print(f"\nSwitched after {outcome.reaction_s:.2f} simulated seconds. Stuck memories: {outcome.stuck}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1, help="simulated seconds of a case on SeQUeNCe")
    parser.add_argument("--headline-seconds", type=float, default=4, help="those of the first two at 10 ms")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    if not (0 < flags.seconds < np.inf and 0 < flags.headline_seconds < np.inf):
        parser.error("seconds should be above 0")
    headings = ["order", "memories", "seconds", "pairs/s", "emulator", "expired per pair", "emulator"]
    for coherence_s, headline_s in ((0.01, flags.headline_seconds), (0.02, flags.seconds)):
        title = f"Coherence {coherence_s * 1000:g} ms"
        print_table(title, headings, rows(coherence_s, headline_s, flags.seconds, flags.seed))
    closed_loop(LOOP_S)


if __name__ == "__main__":
    main()
