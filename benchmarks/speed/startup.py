"""How long a user waits: for help, for the first instructions, and for the emulator."""

import os
import subprocess
import sys
import time
from statistics import median
from unittest import mock

from benchmarks.report import best_time, duration, print_table
from tests.rigs.brokers import Observer, embedded
from tests.rigs.commands import COMMAND, Running
from tests.rigs.networks import chain_network
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_testbed import Bench, Emulator


def command_time(*command):
    start = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start


def broker_time(server):
    start = time.monotonic()
    with mock.patch.dict(os.environ, VORASWAP_EMBEDDED_BROKER=server), embedded():
        return time.monotonic() - start


def first_instruction_time():
    with embedded() as url, Observer(url) as observer:
        start = time.monotonic()
        with Running("run", "examples/six-node.toml", "--broker", url, "--http", "off"):
            observer.wait("nodes/bob/instructions/main")
            return time.monotonic() - start


def rows():
    def typical(measure, *arguments):
        return duration(median(measure(*arguments) for _ in range(5)))

    yield "a bare Python, as the baseline", typical(command_time, sys.executable, "-c", "")
    yield "`voraswap --help`", typical(command_time, *COMMAND, "--help")
    yield "from `voraswap run` to its first instructions", typical(first_instruction_time)
    for server in ("Mosquitto", "amqtt"):
        yield f"the embedded broker's start, if it is {server}", typical(broker_time, server)
    network = chain_network()
    plan = parts(plan_from_file(network, "main"))
    spent = best_time(lambda: Bench(network, Emulator(network)).measure("main", plan, 30))
    yield "30 emulated seconds of the six-node chain", f"{duration(spent)}: {30 / spent:.0f} times real time"


if __name__ == "__main__":
    print_table("Start-up", ["case", "time"], rows())
