"""Fixed plans and the paper's cases on SeQUeNCe, beside the emulator: `make reproduce-sequence`."""

import argparse
import asyncio
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.paper.habits import ASKS, ENDS, HABITS, emulator_with
from benchmarks.paper.swap_times import timing_swaps
from benchmarks.report import print_table
from tests.rigs.brokers import embedded
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.steered import LOSS_DB, fade
from voraswap_agent.cli.views.comparison import with_margin
from voraswap_agent.core.plan.choice import usual_orders
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.comparison import ratio_of_sums, summed
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Bench, Emulator
from voraswap_testbed.sequence import Sequence

BATCHES = 10
WARM_UP_S = 0.02
EMULATOR_S = 20
LOOP_S = 3
LONG_EMULATOR_S = 100
TABLES = ("pairs", "key", "gap", "paper")
ORDERS = {name: tuple(f"r{number}" for number in order) for name, order in usual_orders(5).items()}


def pinned(network, order, memories):
    route = replace(network.chains["main"], order=order, memories=tuple(memories))
    return plan_from_file(network.with_route(route), "main")


def ratio(above, below):
    return with_margin(ratio_of_sums(above, below) if any(below) else None)


def run(network, backend, plan, seconds):
    """The counts of each batch."""
    bench = Bench(network, backend)
    bench.measure("main", parts(plan), WARM_UP_S)
    for _ in range(BATCHES):
        bench.advance(bench.now + seconds / BATCHES)
        yield bench.close_window().counts


def demo_network(objective):
    text = chain_text(coherence_s=0.1, pins={"objective": objective})
    return parse_network(text.replace("coherence_s", "fidelity = 0.99\nt2_s"))


def demo(network, seconds, seed):
    """One plan of usable-pairs.toml on Bell-diagonal states, and where SeQUeNCe's time goes."""
    plan = plan_from_file(network, "main")
    with timing_swaps() as swaps:
        runs = {"SeQUeNCe": (seconds, list(run(network, Sequence(network, seed=seed), plan, seconds)))}
    for name, habits in (("emulator", ()), ("emulator, asking before each swap", (ASKS, ENDS))):
        backend = emulator_with(habits, network, seed)
        runs[name] = LONG_EMULATOR_S, list(run(network, backend, plan, LONG_EMULATOR_S))
    figures = []
    for name, (length_s, batches) in runs.items():
        got = summed([batch.chains["main"] for batch in batches], length_s / BATCHES)
        figures.append(
            (name, f"{length_s:g}", *map(with_margin, (got.pairs_per_s, got.fidelity, got.key_bits_per_s)))
        )
    print(f"\n{plan}")
    print_table(
        f"Planned for {plan.objective}", ["on", "seconds", "pairs/s", "fidelity", "key bit/s"], figures
    )
    print_table(
        "Pairs a second of one attempting memory",
        ["link", "SeQUeNCe", "the file"],
        link_rows(network, runs["SeQUeNCe"][1]),
    )
    print_table("Asking before a swap, on SeQUeNCe", ["repeater", "ms", "called off"], swap_rows(swaps))


def link_rows(network, batches):
    for name, link in network.links.items():
        counts = [batch.links[name] for batch in batches]
        measured = ratio([one.successes for one in counts], [one.memory_seconds for one in counts])
        yield name, measured, f"{link.success * link.attempt_rate_hz:.1f}"


def swap_rows(swaps):
    for node, asked in sorted(swaps.items()):
        answered_s = [seconds for seconds, done in asked if done]
        yield node, f"{1000 * np.mean(answered_s):.2f}", f"{1 - len(answered_s) / len(asked):.0%}"


def gap(seed):
    """The paper's chain on the emulator, which takes on one more of SeQUeNCe's habits in each row."""
    network = chain_network(coherence_s=0.01)
    plans = plan_from_file(network, "main"), pinned(network, ORDERS["balanced"], [3] * 5)
    for count, name in enumerate(("none", *HABITS)):
        backends = [emulator_with(HABITS[:count], network, seed) for _ in plans]
        best, balanced = (
            measure(network, *case, LONG_EMULATOR_S) for case in zip(backends, plans, strict=True)
        )
        yield name, *best, *balanced


def measure(network, backend, plan, seconds):
    """Pairs a second, and expired memories a pair."""
    batches = [counts.chains["main"] for counts in run(network, backend, plan, seconds)]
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
        theirs = measure(network, Sequence(network, barrett_kok=True, **options), plan, length_s)
        ours = measure(network, Emulator(network, **options), plan, EMULATOR_S)
        yield name, ",".join(map(str, plan.memories)), f"{length_s:g}", theirs[0], ours[0], theirs[1], ours[1]


def closed_loop(seconds):
    with tempfile.TemporaryDirectory() as folder, embedded() as url:
        file = Path(folder, "six-node.toml")
        file.write_text(chain_text(coherence_s=0.02))
        outcome = asyncio.run(
            fade(file, url, "r4-bob", seconds, timeout_s=300 * (1 + seconds), barrett_kok=True)
        )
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
    parser.add_argument("--demo-seconds", type=float, default=10, help="those of the plans for pairs and key")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="the tables to make")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    if not all(
        0 < seconds < np.inf for seconds in (flags.seconds, flags.headline_seconds, flags.demo_seconds)
    ):
        parser.error("seconds should be above 0")
    for objective in ("pairs", "key"):
        if objective in flags.only:
            demo(demo_network(objective), flags.demo_seconds, flags.seed)
    if "gap" in flags.only:
        headings = [
            "habit added",
            "the agent's, pairs/s",
            "expired per pair",
            "balanced, pairs/s",
            "expired per pair",
        ]
        print_table("The emulator with SeQUeNCe's habits, at 10 ms", headings, gap(flags.seed))
    if "paper" in flags.only:
        paper(flags)


def paper(flags):
    headings = ["order", "memories", "seconds", "pairs/s", "emulator", "expired per pair", "emulator"]
    for coherence_s, headline_s in ((0.01, flags.headline_seconds), (0.02, flags.seconds)):
        title = f"Coherence {coherence_s * 1000:g} ms"
        print_table(title, headings, rows(coherence_s, headline_s, flags.seconds, flags.seed))
    closed_loop(LOOP_S)


if __name__ == "__main__":
    main()
