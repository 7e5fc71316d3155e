"""Replay, load and reaction beside an earlier revision. The two take turns, so both meet the same machine."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path
from statistics import fmean, median

from benchmarks.report import duration, print_table
from benchmarks.speed.load import agent_with, on_one_core, share_of_a_core, totals
from benchmarks.speed.reaction import ROUNDS, reactions, steered_chain, write_recording
from tests.rigs.commands import Running
from tests.rigs.faults.flood import telemetry_batches
from tests.rigs.networks import chain_text

ROOT = Path(__file__).parents[2]
PACKAGES = ("engine", "protocol", "agent", "testbed")
FIRST_RELEASE = "11dcfe2"
RECORDED_S = 1200
CHAINS, MESSAGES_PER_S, LOAD_S = 200, 5000, 15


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


def mkdir(parent):
    return Path(tempfile.mkdtemp(dir=parent))


def replay(sides, folder, **agent):
    """Both run at once on one core, so they take turns. `agent` is for the second."""
    files = folder / "earlier.toml", folder / "now.toml"
    for file, text in zip(files, (chain_text(), chain_text(**agent)), strict=True):
        file.write_text(text)
    write_recording(recording := folder / "recording.jsonl", RECORDED_S)
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(Running("replay", file, recording, "--json", **side))
            for file, side in zip(files, sides, strict=True)
        ]
        for run in runs:
            on_one_core(run.process.pid)
        ends = [os.wait4(run.process.pid, 0) for run in runs]
    assert not any(status for _, status, _ in ends), "A replay failed."
    cpu_s = [used.ru_utime + used.ru_stime for _, _, used in ends]
    return f"CPU time to replay {RECORDED_S // 60} minutes", cpu_s, duration


def uncalibrated_replay(sides, folder):
    title, *measured = replay(sides, folder, calibrate=False)
    return f"{title}, with calibrate = false", *measured


def load(sides, folder):
    """Each agent gets a second of its telemetry in turn."""
    batches = telemetry_batches(CHAINS, LOAD_S * MESSAGES_PER_S)
    each = len(batches) // LOAD_S
    with contextlib.ExitStack() as stack:
        agents = [stack.enter_context(agent_with(CHAINS, mkdir(folder), **side)) for side in sides]
        turns = [
            [
                share_of_a_core(process, broker, batches[start : start + each], MESSAGES_PER_S)
                for broker, _, process in agents
            ]
            for start in range(0, len(batches), each)
        ]
        assert not any(totals(agent)["shed"] for _, agent, _ in agents), "The machine is too busy for this."
    return f"share of a core for {CHAINS} chains", map(fmean, zip(*turns, strict=True)), "{:.1%}".format


def reaction(sides, folder):
    with contextlib.ExitStack() as stack:
        agents = [reactions(stack.enter_context(steered_chain(mkdir(folder), **side))) for side in sides]
        turns = list(islice(zip(*agents, strict=True), ROUNDS))
    return "median time from telemetry to the last offer", map(median, zip(*turns, strict=True)), duration


CASES = {"uncalibrated-replay": uncalibrated_replay, "replay": replay, "load": load, "reaction": reaction}


def rows(cases, sides, folder):
    for case in cases:
        title, (earlier, present), shown = CASES[case](sides, folder)
        yield title, shown(earlier), shown(present), f"{present / earlier:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", default=FIRST_RELEASE)
    parser.add_argument("--only", choices=CASES, action="append", help="a case to run, and not the others")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sides = [environment(unpacked(arguments.revision, Path(scratch, "earlier"))), environment(ROOT)]
        found = rows(arguments.only or CASES, sides, Path(scratch))
        headings = ["case", arguments.revision, "now", "ratio"]
        print_table("Beside an earlier revision", headings, found)
