"""Two agents as processes."""

import signal
import time

from tests.end_to_end.test_run import DEGRADED, PLAN, agent_on
from tests.rigs.brokers import Observer
from tests.rigs.faults.proxy import Proxy


def port_of(url):
    return int(url.rpartition(":")[2])


def status_topic(agent):
    return f"agents/{agent.wait_log('Starting')['agent']}/status"


def wait_until_leading(observer, agent, chains, timeout_s=20):
    """Wait for a fresh heartbeat that leads just these."""
    since = time.time()
    observer.wait(
        status_topic(agent),
        lambda status: status["online"] and status["time"] > since and status["leading"] == chains,
        timeout_s,
    )


def test_a_standby_takes_over_within_five_seconds_of_a_freeze_a_dead_line_and_a_kill(
    broker_url, observer, six_node_file
):
    with Proxy(port_of(broker_url)) as line, agent_on(broker_url, six_node_file) as first:
        observer.wait(PLAN)
        with agent_on(line.url, six_node_file) as second:
            wait_until_leading(observer, second, [])
            first.process.send_signal(signal.SIGSTOP)
            observer.publish("links/r1-r2/telemetry", DEGRADED)
            wait_until_leading(observer, second, ["main"], 5)
            plan = observer.wait(PLAN, lambda plan: "r1-r2" in plan["reason"])

            first.process.send_signal(signal.SIGCONT)
            for _ in range(2):
                wait_until_leading(observer, first, [])
            line.go_silent()
            wait_until_leading(observer, first, ["main"], 5)

            wait_until_leading(observer, second, [])
            first.process.kill()
            wait_until_leading(observer, second, ["main"], 5)
    assert observer.all(PLAN)[1:] == [plan]


def test_the_chain_flag_spreads_one_file_over_two_processes(embedded_url, six_node_file):
    six_node_file.write_text(six_node_file.read_text() + '[chains.side]\nroute = ["r1", "r2", "r3"]\n')
    with (
        Observer(embedded_url) as observer,
        agent_on(embedded_url, six_node_file, "--chain", "main") as first,
        agent_on(embedded_url, six_node_file, "--chain", "side") as second,
    ):
        wait_until_leading(observer, first, ["main"])
        wait_until_leading(observer, second, ["side"])
        parts = [observer.wait(f"nodes/r2/instructions/{chain}")["active"] for chain in ("main", "side")]
    assert sum(part[side]["memories"] for part in parts for side in ("left", "right")) <= 6
