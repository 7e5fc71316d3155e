"""`run` and `demo` with no Mosquitto, and without the calls that Python lacks on Windows."""

import signal
import subprocess
import sys

from tests.rigs.brokers import Observer, free_port, listens, wait_for
from tests.rigs.commands import Running

LACKING = """
import asyncio, os, signal
from asyncio.selector_events import BaseSelectorEventLoop
from voraswap_agent.daemon.embedded import servers

# This loop has no subprocesses, pipes or signal handlers, as the selector loop has none on Windows.
asyncio.events.new_event_loop = asyncio.SelectorEventLoop = BaseSelectorEventLoop
servers.find_mosquitto = lambda: None
del signal.SIGHUP, signal.SIGKILL, os.killpg, os.geteuid

from voraswap_agent.cli.main import main
main()
"""


def lacking(*arguments):
    command = [sys.executable, "-c", LACKING, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_run_steers_a_chain_and_ends_cleanly(six_node_file):
    port = free_port()
    url = f"mqtt://127.0.0.1:{port}"
    with lacking("run", six_node_file, "--http", "off", "--listen", f"127.0.0.1:{port}") as agent:
        try:
            wait_for(lambda: agent.poll() is not None or listens(port), 60)
            with Observer(url) as observer, Running("emulate", six_node_file, "--broker", url):
                observer.wait("chains/main/telemetry", lambda window: window["delivered"], 60)
        finally:
            agent.send_signal(signal.SIGINT)
            output = agent.communicate(timeout=30)[0]
    assert agent.returncode == 0 and "amqtt" in output and "Traceback" not in output
    assert not listens(port)


def test_the_demo_names_its_broker_and_steers_its_chain():
    with lacking("demo") as demo:
        try:
            lines = []
            for line in demo.stdout:
                lines.append(line)
                if "pairs/s" in line:
                    break
        finally:
            demo.send_signal(signal.SIGINT)
            output = "".join(lines) + demo.communicate(timeout=30)[0]
    assert demo.returncode == 0 and "Traceback" not in output
    assert "amqtt" in output and "MQTT 3.1.1" in output and "pairs/s" in output
