import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest

from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.service import Service
from voraswap_protocol.network_file import read_network

SIX_NODE = Path(__file__).parents[2] / "examples" / "six-node.toml"
VORASWAP = (sys.executable, "-m", "voraswap_agent")


def simulate(*flags, network=SIX_NODE):
    return subprocess.run([*VORASWAP, "simulate", network, *flags], capture_output=True, text=True)


def result(*flags, **options):
    return json.loads(simulate("--json", *flags, **options).stdout)


def test_the_files_plan_beats_swapping_at_once_which_beats_the_balanced_plan():
    best = result("--seconds", "30")
    asap = result("--seconds", "30", "--order", "asap")
    balanced = result("--seconds", "30", "--order", "r1,r3,r2,r4", "--memories", "3,3,3,3,3")
    assert 47 <= best["pairs_per_s"] <= 58
    assert best["pairs_per_s"] > asap["pairs_per_s"] > 26 > balanced["pairs_per_s"]
    assert 0 < best["expired_per_pair"] < balanced["expired_per_pair"]


def test_a_chain_that_delivers_nothing_has_no_expired_per_pair(tmp_path):
    scenario = tmp_path / "s.toml"
    scenario.write_text('changes = [{at_s = 0, node = "r2", up = false}]')
    dead = result("--seconds", "1", "--scenario", scenario)
    assert (dead["pairs_per_s"], dead["expired_per_pair"]) == (0, None)


def test_of_several_chains_one_may_be_named_and_must_be_for_a_pin(tmp_path):
    network = tmp_path / "two.toml"
    network.write_text(SIX_NODE.read_text() + '\n[chains.back]\nroute = ["r2", "r1", "alice"]\n')
    assert simulate("--order", "r1", network=network).stderr.endswith("Choose from main, back.\n")
    assert simulate("--chain", "back", "--seconds", "1", network=network).stdout.startswith("Chain back: ")


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--seconds", "nan"), ("--order", "r1,r2"), ("--memories", "4,x"), ("--memories", "4,4,4,4,4")],
)
def test_a_wrong_flag_is_named(flag, value):
    run = simulate(flag, value)
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr.startswith(f"{flag}: ")


async def test_the_agent_answers_a_scenario_that_emulate_plays(tmp_path):
    scenario = tmp_path / "s.toml"
    scenario.write_text('changes = [{at_s = 0.5, node = "r2", memories = 3}]')
    plans = asyncio.Queue()
    async with embedded_broker(port=0) as broker, asyncio.TaskGroup() as tasks:
        agent = tasks.create_task(Service(read_network(SIX_NODE), broker, on_plan=plans.put_nowait).run())
        flags = ("--broker", str(broker), "--scenario", scenario)
        emulator = await asyncio.create_subprocess_exec(*VORASWAP, "emulate", SIX_NODE, *flags)
        try:
            async with asyncio.timeout(60):
                while sum((await plans.get()).memories[1:3]) > 3:
                    pass
        finally:
            emulator.terminate()
            await emulator.wait()
        agent.cancel()
    assert emulator.returncode == 0
