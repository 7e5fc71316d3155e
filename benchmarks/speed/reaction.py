"""How soon a plan follows its telemetry on Mosquitto, and how fast a recording replays."""

import contextlib
import json
import tempfile
import threading
import time
from itertools import cycle, islice
from pathlib import Path
from statistics import median, quantiles

import numpy as np

from benchmarks.report import duration, print_table
from tests.rigs.brokers import Mosquitto, Observer
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_network, chain_text, route_of
from voraswap_protocol.recording import Record

ROUNDS = 60
PAUSE_S = 0.25


def timed(observer, topic, payload, answer, is_answer):
    """The time from a publish to the first message on `answer` that passes the test, and that message."""
    arrived, found = threading.Event(), []

    def hear(client, userdata, message):
        if not found and is_answer(body := json.loads(message.payload)):
            found.extend([time.perf_counter(), body])
            arrived.set()

    observer.client.message_callback_add(f"{observer.prefix}/{answer}", hear)
    start = time.perf_counter()
    observer.client.publish(f"{observer.prefix}/{topic}", json.dumps(payload))
    assert arrived.wait(10), f"no answer on {answer}"
    return found[0] - start, found[1]


@contextlib.contextmanager
def steered_chain(folder, **variables):
    """An agent on the six-node chain, and an observer that plays its nodes. Keywords are its environment."""
    file = folder / "network.toml"
    file.write_text(chain_text(min_interval_s=0.05))
    with (
        Mosquitto(folder) as broker,
        Observer(broker.url) as observer,
        Running("run", file, "--broker", broker.url, "--http", "off", **variables),
    ):
        yield observer


def reactions(observer):
    """Without end: one link's loss changes by 10 dB, and this gives the time until the last node's offer."""
    version = observer.wait("nodes/bob/instructions/main")["active"]["version"]
    for successes in cycle((17_800, 178_000)):
        for node in route_of(5):
            observer.publish(f"nodes/{node}/status/main", {"active": version, "ready": version})
        time.sleep(PAUSE_S)
        # Bob is the last node that the agent writes to.
        waited, instruction = timed(
            observer,
            "links/r1-r2/telemetry",
            {"attempts": 10**6, "successes": successes},
            "nodes/bob/instructions/main",
            lambda it: it["next"],
        )
        offered = instruction["next"]["version"]
        for node in route_of(5):
            observer.publish(f"nodes/{node}/status/main", {"active": version, "ready": offered})
        version = observer.wait("chains/main/plan", lambda plan, v=offered: plan["version"] == v)["version"]
        yield waited


def latency_rows(folder):
    offers, bare = [], []
    with steered_chain(folder) as observer:
        for waited in islice(reactions(observer), ROUNDS):
            offers.append(waited)
            bare.append(timed(observer, "echo", {"attempts": 10**6, "successes": 17_800}, "echo", bool)[0])
    for name, times in (
        ("from telemetry to the last node's offer", offers),
        ("a bare client's round trip", bare),
    ):
        yield name, duration(median(times)), duration(quantiles(times, n=10)[-1])


def write_recording(path, seconds):
    """Four windows a second from every link, node and chain. Every 30 s one link steps to 0, 3 or 6 dB."""
    network, draw = chain_network(), np.random.default_rng(1)
    loss_db = dict.fromkeys(network.links, 0)
    with path.open("w") as file:
        for window in range(4 * seconds):
            if window % 120 == 119:
                loss_db[draw.choice(list(loss_db))] = draw.choice([0, 3, 6])
            messages = {"chains/main": {"delivered": int(draw.poisson(12))}}
            for name, link in network.links.items():
                attempts = round(0.375 * link.attempt_rate_hz)
                successes = int(draw.binomial(attempts, link.success * 10 ** (-loss_db[name] / 10)))
                messages[f"links/{name}"] = {
                    "attempts": attempts,
                    "successes": successes,
                    "memory_seconds": 0.375,
                }
            for name in network.nodes:
                messages[f"nodes/{name}"] = {"swaps": 50, "swap_successes": int(draw.binomial(50, 0.5))}
            now = 1.8e9 + window / 4
            for sender, counts in messages.items():
                payload = json.dumps({"time": now, "window_s": 0.25, **counts}).encode()
                print(Record(now, f"voraswap/v1/{sender}/telemetry", payload).line(), file=file)


def replay_rows(folder):
    write_recording(recording := folder / "hour.jsonl", 3600)
    start = time.monotonic()
    plans = voraswap("replay", "examples/six-node.toml", recording, "--json").stdout.splitlines()
    yield f"`voraswap replay`: {len(plans)} plans", duration(time.monotonic() - start)
    start = time.monotonic()
    with recording.open() as file:
        lines = sum(1 for line in file if json.loads(line))
    yield f"only parsing its {lines:,} lines", duration(time.monotonic() - start)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table("Reaction on Mosquitto", ["case", "median", "nine in ten"], latency_rows(Path(scratch)))
        print_table("An hour of six-node telemetry at 4 Hz", ["case", "time"], replay_rows(Path(scratch)))
