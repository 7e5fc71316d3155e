"""Replay, load and reaction beside an earlier revision. The two take turns, so both meet the same machine."""

import argparse
import contextlib
import os
import resource
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path
from statistics import median

from benchmarks.report import duration, print_table
from benchmarks.speed.load import agent_with, share_of_a_core, totals
from benchmarks.speed.reaction import ROUNDS, reactions, steered_chain, write_recording
from tests.rigs.commands import voraswap
from tests.rigs.faults.flood import telemetry_batches
from tests.rigs.networks import chain_text

ROOT = Path(__file__).parents[2]
PACKAGES = ("engine", "protocol", "agent", "testbed")
FIRST_RELEASE = "11dcfe2"
TURNS = 3
RECORDED_S = 1200
CHAINS, MESSAGES_PER_S, LOAD_S = 200, 5000, 10


def unpacked(revision, folder):
    archive = subprocess.run(["git", "archive", revision, *PACKAGES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"Cannot read {revision}: {archive.stderr.decode().strip()}. Name a commit of this clone.")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment(source):
    """Bytecode is made first, so that neither side is charged for compiling."""
    folders = [str(source / package) for package in PACKAGES]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *folders], check=True)
    return {"PYTHONPATH": os.pathsep.join(folders)}


def children_cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def replay(sides, folder):
    (file := folder / "network.toml").write_text(chain_text())
    write_recording(recording := folder / "recording.jsonl", RECORDED_S)

    def cpu_s(variables):
        before = children_cpu_s()
        assert voraswap("replay", file, recording, "--json", **variables).returncode == 0
        return children_cpu_s() - before

    turns = [[cpu_s(side) for side in sides] for _ in range(TURNS)]
    return f"CPU time to replay {RECORDED_S // 60} minutes", turns, duration


def load(sides, folder):
    batches = telemetry_batches(CHAINS, LOAD_S * MESSAGES_PER_S)

    def share(variables):
        with agent_with(CHAINS, folder, **variables) as (broker, agent, process):
            busy = share_of_a_core(process, broker, batches, MESSAGES_PER_S)
            assert not totals(agent)["shed"], "The agent dropped messages: the machine is too busy for this."
        return busy

    turns = [[share(side) for side in sides] for _ in range(TURNS)]
    return f"share of a core for {CHAINS} chains", turns, "{:.1%}".format


def reaction(sides, folder):
    with contextlib.ExitStack() as stack:
        agents = []
        for number, side in enumerate(sides):
            (own := folder / f"agent-{number}").mkdir()
            agents.append(reactions(stack.enter_context(steered_chain(own, **side))))
        turns = list(islice(zip(*agents, strict=True), ROUNDS))
    return "from telemetry to the last node's offer", turns, duration


CASES = {"replay": replay, "load": load, "reaction": reaction}


def rows(cases, sides, folder):
    for case in cases:
        title, turns, shown = CASES[case](sides, folder)
        earlier, present = map(median, zip(*turns, strict=True))
        yield title, shown(earlier), shown(present), f"{present / earlier:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", default=FIRST_RELEASE)
    parser.add_argument("--only", choices=CASES, action="append", help="a case to run, and not the others")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sides = [environment(unpacked(arguments.revision, Path(scratch, "earlier"))), environment(ROOT)]
        found = rows(arguments.only or CASES, sides, Path(scratch))
        headings = ["median", arguments.revision, "now", "ratio"]
        print_table("Beside an earlier revision", headings, found)
