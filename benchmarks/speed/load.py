"""One agent on one core under a stream of telemetry, on Mosquitto, beside a bare aiomqtt subscriber."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.report import print_table
from tests.rigs.brokers import Mosquitto, wait_for
from tests.rigs.commands import Running
from tests.rigs.faults.flood import flood, telemetry_batches
from tests.rigs.networks import many_chains_text

OVERLOAD_PER_S = 100_000

BARE = """
import asyncio, sys, time
import aiomqtt

async def main():
    async with aiomqtt.Client("127.0.0.1", int(sys.argv[1])) as client:
        await client.subscribe("voraswap/v1/links/+/telemetry")
        print(flush=True)
        count = 0
        async for _ in client.messages:
            count += 1
            start = time.monotonic() if count == 1 else start
            if time.monotonic() - start > 4:
                return print(count / 4)

asyncio.run(main())
"""


def on_one_core(pid):
    """The broker and the sender keep the others."""
    os.sched_setaffinity(pid, {max(os.sched_getaffinity(0))})


def megabytes(process):
    return f"{process.memory_info().rss / 1e6:.0f} MB"


def bare_rate(broker, batches):
    with subprocess.Popen([sys.executable, "-c", BARE, str(broker.port)], stdout=subprocess.PIPE) as bare:
        on_one_core(bare.pid)
        bare.stdout.readline()
        flood(broker.url, batches, OVERLOAD_PER_S)
        return float(bare.communicate(timeout=30)[0])


@contextlib.contextmanager
def agent_with(chains, folder, **variables):
    """A broker, and an agent on it that has made every chain's first plan. Keywords are its environment."""
    (file := folder / "network.toml").write_text(many_chains_text(chains))
    with (
        Mosquitto(folder) as broker,
        Running("run", file, "--broker", broker.url, "--http", "off", **variables) as agent,
    ):
        on_one_core(agent.process.pid)
        wait_for(lambda: agent.stderr.count("Activated") >= chains, 120)
        yield broker, agent, psutil.Process(agent.process.pid)


def totals(agent):
    agent.stop()
    assert not agent.logged("Lost the broker") and not agent.logged("Missed its own")
    return agent.logged("Stopped")[0]


def share_of_a_core(process, broker, batches, rate):
    before, start = sum(process.cpu_times()[:2]), time.monotonic()
    flood(broker.url, batches, rate)
    # The last batch is due its share of the time too.
    time.sleep((time.monotonic() - start) / len(batches))
    return (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - start)


def growth_rows(folder):
    for chains in (20, 200):
        rate, start = 25 * chains, time.monotonic()
        with agent_with(chains, folder) as (broker, agent, process):
            planned_s = time.monotonic() - start
            batches = telemetry_batches(chains, 15 * rate)
            busy, memory = share_of_a_core(process, broker, batches, rate), megabytes(process)
            yield (
                f"{chains} chains, {5 * chains:,} links",
                f"{rate:,}",
                f"{planned_s:.1f} s",
                f"{busy:.1%}",
                memory,
                totals(agent)["shed"],
            )


def overload_rows(folder):
    batches = telemetry_batches(200, 6 * OVERLOAD_PER_S)
    with Mosquitto(folder) as broker:
        bare = bare_rate(broker, batches)
    yield "a bare aiomqtt subscriber", f"{bare:,.0f}", "-", "-"
    with agent_with(200, folder) as (broker, agent, process):
        seconds = flood(broker.url, batches, OVERLOAD_PER_S)
        memory, counts = megabytes(process), totals(agent)
    rate = counts["accepted"] / seconds
    yield "the agent, with 200 chains", f"{rate:,.0f} ({rate / bare:.0%})", f"{counts['shed']:,}", memory


def memory_rows(folder):
    batches = telemetry_batches(200, 1_000_000, unknown_every=3)
    with agent_with(200, folder) as (broker, agent, process):
        for part in range(5):
            flood(broker.url, batches[part * len(batches) // 5 : (part + 1) * len(batches) // 5], 25_000)
            yield f"{200_000 * (part + 1):,}", megabytes(process)
        counts = totals(agent)
        yield "read, of those", f"{counts['accepted'] + counts['unknown']:,}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        headings = ["network", "messages a second", "to all first plans", "of a core", "memory", "shed"]
        print_table("Five windows a second from every link", headings, growth_rows(Path(scratch)))
        headings = ["reader", "messages taken a second", "shed", "memory"]
        print_table(f"Offered {OVERLOAD_PER_S:,} messages a second", headings, overload_rows(Path(scratch)))
        print_table("A third for unknown links", ["messages sent", "memory"], memory_rows(Path(scratch)))
