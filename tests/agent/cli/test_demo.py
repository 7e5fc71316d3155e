import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from voraswap_agent import parse_network, read_network
from voraswap_agent.cli.demo.mesh import MESH
from voraswap_agent.cli.demo.story import NETWORK
from voraswap_testbed import read_scenario

EXAMPLES = Path(__file__).parents[3] / "examples"
ROW = re.compile(r"± +[\d.]+ +([\d.]+) +([\d.]+)$", re.MULTILINE)


@pytest.fixture
def start_demo(tmp_path):
    """Starts a demo outside the checkout, and gives it with its children once a plan is running."""
    started = []

    def start(seconds, *flags):
        command = [sys.executable, "-m", "voraswap_agent", "demo", "--seconds", str(seconds), *flags]
        demo = subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        started.append(demo)
        assert any(("goes down" if flags else "Plan: ") in line for line in demo.stdout)
        children = psutil.Process(demo.pid).children(recursive=True)
        assert children
        return demo, children

    yield start
    for demo in started:
        demo.kill()
        demo.communicate()


def test_only_the_plan_for_key_gives_key_and_the_agent_wins_it_back_from_worse_memories(start_demo):
    demo, children = start_demo(6)
    output, errors = demo.communicate(timeout=180)
    assert (demo.returncode, errors) == (0, "")
    for_pairs, for_key, worse, mended = ([float(figure) for figure in row] for row in ROW.findall(output))
    assert for_pairs[0] < 0.83 and for_pairs[1] == 0
    assert for_key[0] > 0.85 and for_key[1] > 0
    assert worse[1] < for_key[1] / 10 < mended[1]
    assert 3 < float(re.search(r"Its finding: .*T2[^.]*? ([\d.]+) ± ", output)[1]) < 10
    old, new = (re.search(rf"the {age} plan: .*fidelity ([\d.]+)", output)[1] for age in ("old", "new"))
    assert float(new) > float(old)
    assert not any(child.is_running() for child in children)


def test_the_mesh_goes_round_a_lost_link_takes_a_request_and_comes_back(start_demo):
    demo, children = start_demo(1, "--network")
    # Not by communicate, which would miss what the fixture has read ahead.
    output = demo.stdout.read()
    assert (demo.wait(180), demo.stderr.read()) == (0, "")
    assert re.search(
        "a route without it.*It is accepted.*it carries middle.*than it has: 0", output, re.DOTALL
    )
    assert re.search(r"^link back +[\d.]+( +[1-9][\d.]* ± [\d.]+){4}$", output, re.MULTILINE)
    assert not any(child.is_running() for child in children)


def test_the_demos_run_the_examples_chain_and_mesh_and_the_scenario_fits_it():
    assert parse_network(NETWORK) == read_network(EXAMPLES / "city.toml")
    assert parse_network(MESH) == read_network(EXAMPLES / "mesh.toml")
    assert read_scenario(EXAMPLES / "mesh-scenario.toml", parse_network(MESH))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_demo_cleanly_with_no_process_left(start_demo, number):
    demo, children = start_demo(600)
    demo.send_signal(number)
    output, errors = demo.communicate(timeout=30)
    assert demo.returncode == 0
    assert "Stopped early." in output
    assert "Traceback" not in errors
    assert not any(child.is_running() for child in children)
