"""The paper's experiments on the emulator: the tables and plots of docs/how-it-works/experiments.md."""

import argparse
import json
import math
from pathlib import Path

from benchmarks.paper.cases import COHERENCE_MS, THREE_NODE_MEMORIES, run
from benchmarks.paper.plots import draw, select
from benchmarks.report import print_table
from voraswap_agent.cli.views.comparison import with_margin
from voraswap_agent.cli.views.plan import listed
from voraswap_agent.library.comparison import Interval


def cell(outcome, figure):
    if outcome["same_as"]:
        return f"= {outcome['same_as']}"
    return with_margin(outcome[figure] and Interval(**outcome[figure]))


def three_node_rows(results):
    for memories in THREE_NODE_MEMORIES:
        cases = select(results, "three nodes", memories=list(memories))
        cells = (
            f"{cell(case['policies']['optimal'], 'pairs_per_s')} ({case['paper_estimate']:.1f})"
            for case in cases
        )
        yield listed(memories), *cells


def label(case):
    if case["experiment"] == "150 km":
        return f"{case['repeaters']}, {case['shape']}"
    return f"{listed(case['memories'])} at {case['coherence_ms']} ms"


def plan_rows(cases):
    for case in cases:
        best, voraswap = case["policies"]["optimal"], case["policies"]["VoraSwap"]
        yield (
            label(case),
            listed(best["order"]) + ("" if case["proved"] else " (not proved)"),
            "the same" if voraswap["same_as"] else listed(voraswap["order"]),
            f"{case['paper_estimate']:.1f}",
            f"{voraswap['forecast']:.1f}",
            with_margin(Interval(**voraswap["pairs_per_s"])),
        )


def report(results):
    print_table(
        "Three nodes: pairs per second (and the paper's estimate)",
        ["memories", *(f"{coherence_ms} ms" for coherence_ms in COHERENCE_MS)],
        three_node_rows(results),
    )
    for experiment in ("six nodes", "150 km"):
        cases, name = select(results, experiment), experiment.capitalize()
        headings = ["optimal order", "VoraSwap's order", "paper's rule", "forecast", "emulator"]
        print_table(f"{name}: orders, and VoraSwap's pairs per second", ["case", *headings], plan_rows(cases))
        for figure, title in (("pairs_per_s", "pairs per second"), ("expired_per_pair", "expired per pair")):
            rows = (
                [label(case), *(cell(one, figure) for one in case["policies"].values())] for case in cases
            )
            print_table(f"{name}: {title}", ["case", *cases[0]["policies"]], rows)
    print(f"\nThe runs took {sum(case['cpu_s'] for case in results):.0f} s of CPU time.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default="build/reproduce", help="where results and plots go")
    parser.add_argument("--scale", type=float, default=1, help="multiply the simulated times by this")
    parser.add_argument("--redraw", action="store_true", help="use the folder's results; run nothing")
    arguments = parser.parse_args()
    saved = arguments.folder / "results.json"
    if not 0 < arguments.scale < math.inf:
        parser.error("--scale should be above 0.")
    if not arguments.redraw:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(run(arguments.scale), indent=1))
    elif not saved.is_file():
        parser.error(f"{saved} is not there. Run once without --redraw.")
    results = json.loads(saved.read_text())
    report(results)
    draw(results, arguments.folder)
    print(f"The results and plots are in {arguments.folder}.")


if __name__ == "__main__":
    main()
