"""The agent steers SeQUeNCe from a file that knows nothing of its protocols: `make steer-sequence`.

The core runs in simulated time. It hears every link, node and chain, and its planning takes no time.
The agent needs thousands of tests, which take SeQUeNCe most of an hour. So each delivered pair's state is
tested many times over, as no lab could. With --tests-per-pair 1, give --seconds 400 or more.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.paper.habits import ASKS, ENDS, emulator_with
from benchmarks.paper.on_sequence import BATCHES, run
from benchmarks.report import print_table
from tests.rigs.tracking import WINDOW_S, Tracker
from voraswap_agent.cli.views.comparison import with_margin
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.comparison import summed
from voraswap_protocol.network_file import read_network
from voraswap_protocol.topics import Kind
from voraswap_testbed import Bench
from voraswap_testbed.sampling import PairTester
from voraswap_testbed.sequence import Sequence

FILE = Path(__file__).parents[2] / "examples" / "usable-pairs.toml"
GOALS = {"floor": {"objective": "pairs", "min_fidelity": 0.85}, "key": {"objective": "key"}}
BACKENDS = {"sequence": Sequence, "asking": partial(emulator_with, (ASKS, ENDS))}
RUNS = ("fixed", "steered")
HEADINGS = ["plan", "seconds", "tests", "changes of plan", "pairs/s", "fidelity", "key bit/s"]


def figures(batches, batch_s):
    got = summed(batches, batch_s)
    return map(with_margin, (got.pairs_per_s, got.fidelity, got.key_bits_per_s))


def retested(message, made, tester, times):
    """The chain's telemetry, with so many tests of each pair."""
    pairs = made.with_state
    tests = tester.test(times * pairs, made.sum_x / (pairs or 1), made.sum_z / (pairs or 1))
    return message.model_copy(update=tests)


def steer(network, backend, seconds, tests_per_pair, seed):
    """The agent, and the chain's true counts in each window."""
    bench, tracker, running, counts = Bench(network, backend, seed=seed), Tracker(network), None, []
    tester = PairTester(1, f"chain {seed}")
    while bench.now < seconds:
        if running is not tracker.plans[-1]:
            running = tracker.plans[-1]
            for node, part in parts(running).items():
                bench.apply(node, "main", part)
        bench.advance(bench.now + WINDOW_S)
        tracker.tick(bench.now)
        window = bench.close_window()
        counts.append(window.counts.chains["main"])
        heard = {
            Kind.LINK_TELEMETRY: window.links,
            Kind.NODE_TELEMETRY: window.nodes,
            Kind.CHAIN_TELEMETRY: {
                "main": retested(window.chains["main"], counts[-1], tester, tests_per_pair)
            },
        }
        for kind, messages in heard.items():
            for name, message in messages.items():
                tracker.hear(kind, name, message.encode())
    return tracker, counts


def compare(goal, flags):
    network = read_network(FILE)
    network = network.with_route(replace(network.chains["main"], **GOALS[goal]))
    backend = partial(BACKENDS[flags.backend], network, seed=flags.seed)
    rows, plans = [], []
    if "fixed" in flags.runs:
        batches = run(network, backend(), plan_from_file(network, "main"), flags.fixed_seconds)
        made = figures([batch.chains["main"] for batch in batches], flags.fixed_seconds / BATCHES)
        rows.append(("fixed", f"0 to {flags.fixed_seconds:g}", "-", "-", *made))
    if "steered" in flags.runs:
        tracker, counts = steer(network, backend(), flags.seconds, flags.tests_per_pair, flags.seed)
        plans, half = tracker.plans, len(counts) // 2
        for start, end in ((0, half), (half, len(counts))):
            tests = flags.tests_per_pair * sum(window.delivered for window in counts[:end])
            changes = tracker.changes(start * WINDOW_S) - tracker.changes(end * WINDOW_S)
            span = f"{start * WINDOW_S:g} to {end * WINDOW_S:g}"
            rows.append(("steered", span, tests, changes, *figures(counts[start:end], WINDOW_S)))
    print_table(f"Planned for {goal}, on {flags.backend}", HEADINGS, rows)
    for plan in plans:
        cutoffs = ", ".join(f"{cutoff_s * 1000:.3g}" for cutoff_s in plan.cutoffs_s)
        print(f"\nAt {plan.time:g} s, cut-offs of {cutoffs} ms: {plan.reason}.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="simulated seconds of a steered run")
    parser.add_argument("--fixed-seconds", type=float, default=10, help="those of a fixed plan")
    parser.add_argument("--tests-per-pair", type=int, default=40, help="of the chain, in a steered run")
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=list(GOALS))
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    parser.add_argument(
        "--backend",
        choices=BACKENDS,
        default="sequence",
        help="asking is the emulator with SeQUeNCe's habits, which is fast enough for long runs",
    )
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    if not all(2 <= seconds < float("inf") for seconds in (flags.seconds, flags.fixed_seconds)):
        parser.error("seconds should be 2 or more")
    if flags.tests_per_pair < 1:
        parser.error("--tests-per-pair should be 1 or more")
    for goal in flags.goals:
        compare(goal, flags)


if __name__ == "__main__":
    main()
