import re
import signal
import subprocess
import sys

import psutil
import pytest

ROW = re.compile(r"(r\d(?:,r\d){3}) +(\d(?:,\d){4}) +[\d.]+ +\d+ +([\d.]+) ±")


@pytest.fixture
def start_demo(tmp_path):
    """Starts a demo outside the checkout, and gives it with its children once a plan is running."""
    started = []

    def start(seconds):
        command = [sys.executable, "-m", "voraswap_agent", "demo", "--seconds", str(seconds)]
        demo = subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        started.append(demo)
        assert any("Plan: " in line for line in demo.stdout)
        children = psutil.Process(demo.pid).children(recursive=True)
        assert children
        return demo, children

    yield start
    for demo in started:
        demo.kill()
        demo.communicate()


def test_the_agent_beats_the_balanced_plan_and_answers_the_damage(start_demo):
    demo, children = start_demo(12)
    output, errors = demo.communicate(timeout=90)
    assert demo.returncode == 0, errors
    balanced, planned, damaged = ROW.findall(output)
    assert balanced[:2] == ("r1,r3,r2,r4", "3,3,3,3,3")
    assert planned[1] == "4,2,4,2,4"
    assert float(planned[2]) > float(balanced[2]) > 0
    assert damaged[0] != planned[0]
    assert damaged[1] != planned[1]
    assert "Its reason: link r3-r4" in output
    assert not any(child.is_running() for child in children)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_demo_cleanly_with_no_process_left(start_demo, number):
    demo, children = start_demo(600)
    demo.send_signal(number)
    output, errors = demo.communicate(timeout=30)
    assert demo.returncode == 0
    assert "Stopped early." in output
    assert "Traceback" not in errors
    assert not any(child.is_running() for child in children)
