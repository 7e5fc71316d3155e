"""One agent on one core with 200 chains for key, whose memories are half as good as its file says."""

import argparse
import json
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import duration, print_table
from benchmarks.speed.load import on_one_core, totals
from tests.rigs.brokers import Mosquitto, Observer, wait_for
from tests.rigs.commands import Running
from tests.rigs.faults.flood import flood, telemetry_batches
from tests.rigs.networks import many_chains_text
from voraswap_agent import parse_network
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.objective import Objective

CHAINS, LINK_MESSAGES_PER_S = 200, 1000


def text_of(chains, t2_s, **agent):
    text = many_chains_text(chains, **agent).replace("route =", 'objective = "key"\nroute =')
    return text.replace("coherence_s = 0.01", f"coherence_s = 0.1\nt2_s = {t2_s}\nfidelity = 0.99")


TRUTH = Objective(file_conditions(parse_network(text_of(1, 0.05)), "c0"))


@cache
def really(order, memories, cutoffs_s):
    return TRUTH.forecast(Choice(order, memories, cutoffs_s))


def report(plan, random):
    """One second of a chain, drawn from the model of its true hardware."""
    order = tuple(map(plan["route"].index, plan["order"]))
    true = really(order, tuple(plan["memories"]), tuple(round(one, 4) for one in plan["cutoffs_s"]))
    x, z = random.poisson(true.pairs_per_s / 2, 2).tolist()
    errors_x, errors_z = random.binomial([x, z], [(1 - true.x) / 2, (1 - true.z) / 2]).tolist()
    return {
        "window_s": 1,
        "delivered": x + z,
        "tests_x": x,
        "errors_x": errors_x,
        "tests_z": z,
        "errors_z": errors_z,
    }


def row(calibrate, seconds, folder):
    (file := folder / "network.toml").write_text(text_of(CHAINS, 0.1, calibrate=calibrate))
    random, batches = np.random.default_rng(1), telemetry_batches(CHAINS, seconds * LINK_MESSAGES_PER_S)
    with (
        Mosquitto(folder) as broker,
        Observer(broker.url) as lab,
        Running("run", file, "--broker", broker.url, "--http", "off") as agent,
    ):
        on_one_core(agent.process.pid)
        wait_for(lambda: agent.stderr.count("Activated") >= CHAINS, 180)
        process, start, each = psutil.Process(agent.process.pid), time.monotonic(), len(batches) // seconds
        before, heard = sum(process.cpu_times()[:2]), len(lab.heard)
        for second in range(seconds):
            flood(broker.url, batches[second * each : (second + 1) * each], 2 * LINK_MESSAGES_PER_S)
            for chain in range(CHAINS):
                counts = report(lab.latest[f"chains/c{chain}/plan"], random)
                lab.client.publish(f"{lab.prefix}/chains/c{chain}/telemetry", json.dumps(counts))
            time.sleep(max(start + second + 1 - time.monotonic(), 0))
        busy = (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - start)
        beats = [one["time"] for topic, one in lab.heard[heard:] if topic.endswith("status") and one]
        learnt = (lab.latest[f"chains/c{chain}/plan"]["calibration"] for chain in range(CHAINS))
        found = sum(bool(one) and one["fidelity_error"] is not None for one in learnt)
        memory = f"{process.memory_info().rss / 1e6:.0f} MB"
        return calibrate, f"{busy:.0%}", memory, duration(np.diff(beats).max()), totals(agent)["shed"], found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120)
    arguments = parser.parse_args()
    headings = [
        "calibrate",
        "of a core",
        "memory",
        "longest gap between heartbeats",
        "shed",
        "chains corrected",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        rows = (row(calibrate, arguments.seconds, Path(scratch)) for calibrate in (True, False))
        print_table("A window a second from every link and chain", headings, rows)
