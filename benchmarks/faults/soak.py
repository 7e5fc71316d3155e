"""The long fault run: `make soak`, or `python -m benchmarks.faults.soak --faults 200 --rigs 5 --seed 1`."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from math import inf
from statistics import median

from benchmarks.report import print_table
from tests.rigs.brokers import MOSQUITTO
from tests.rigs.faults.soak import FAULTS, soak


def _row(name, outcomes):
    row = [name, len(outcomes), sum(outcome.mid_rollout for outcome in outcomes)]
    for measure in ("agreed_s", "steered_s"):
        times = [inf if (time := getattr(outcome, measure)) is None else time for outcome in outcomes]
        row.append(f"{median(times):.1f} / {max(times):.1f}")
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--rigs", type=int, default=5, help="independent rigs, which share out the faults")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--purifying", type=int, default=2, help="how many of the rigs' chains purify")
    options = parser.parse_args()
    if not 0 < options.rigs <= options.faults:
        parser.error("--rigs: should be from 1 to the number of faults.")
    if MOSQUITTO is None:
        sys.exit("The fault run needs Mosquitto. On Debian and Ubuntu: apt install mosquitto")
    with ProcessPoolExecutor(options.rigs) as pool:
        shares = [len(range(rig, options.faults, options.rigs)) for rig in range(options.rigs)]
        runs = [
            pool.submit(
                soak, 1000 * options.seed + rig, share, agents=2 - rig % 2, purifying=rig < options.purifying
            )
            for rig, share in enumerate(shares)
        ]
        reports = [run.result() for run in runs]
    outcomes = [outcome for report in reports for outcome in report.outcomes]
    kinds = {" ".join(fault): [one for one in outcomes if one.fault == fault] for fault in FAULTS}
    print_table(
        f"{len(outcomes)} faults, seed {options.seed}: median / worst seconds from a fault's end",
        ["fault", "count", "mid-rollout", "all on one version", "all on a new version"],
        [_row(name, found) for name, found in {**kinds, "all": outcomes}.items() if found],
    )
    failures = [f"rig {rig}, {text}" for rig, report in enumerate(reports) for text in report.failures()]
    versions = sum(len(report.versions) for report in reports)
    rounds = {rounds for report in reports for rounds in report.rounds if any(rounds)}
    print(f"\nRounds of purification that ran: {', '.join(map(str, sorted(rounds))) or 'none'}.")
    print(f"{versions} versions ran, with {len(failures)} failures.", *failures, sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
