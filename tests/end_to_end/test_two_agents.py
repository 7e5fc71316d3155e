"""Two agents as processes, on both brokers and on a cluster."""

import contextlib
import signal
import time
from collections import Counter

import pytest

from tests.end_to_end.test_run import DEGRADED, PLAN, agent_on
from tests.rigs.brokers import Observer, wait_for
from tests.rigs.cluster import nats_cluster
from tests.rigs.commands import Running
from tests.rigs.networks import route_of
from tests.rigs.proxy import Proxy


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


@pytest.mark.timeout(400)
def test_control_comes_back_when_a_cluster_loses_the_server_of_the_leader_and_the_nodes(
    six_node_file, tmp_path
):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        "".join(
            f'[[changes]]\nat_s = {2 * step}\nlink = "r1-r2"\nextra_loss_db = {9 * (step % 2)}\n'
            for step in range(170)
        )
    )
    with contextlib.ExitStack() as stack:
        servers = stack.enter_context(nats_cluster(tmp_path))
        doomed, second, third = servers
        balancer = stack.enter_context(Proxy(doomed, third))
        leader = stack.enter_context(agent_on(f"mqtt://127.0.0.1:{doomed}", six_node_file))
        leader.wait_log("Activated", 60)
        standby = stack.enter_context(agent_on(f"mqtt://127.0.0.1:{second}", six_node_file))
        lab = stack.enter_context(
            Running("emulate", six_node_file, "--broker", balancer.url, "--scenario", scenario)
        )

        def all_run_a_plan_of(agent, since=0):
            ran = Counter(
                line["version"] for line in lab.logged("Switched") if line["version"] > since * 1000
            )
            return any(ran[line["version"]] == len(route_of(5)) for line in agent.logged("Activated"))

        with Observer(f"mqtt://127.0.0.1:{second}") as observer:
            wait_until_leading(observer, standby, [], 60)
        wait_for(lambda: all_run_a_plan_of(leader), 60)
        servers[doomed].kill()
        lost_at = time.time()
        # With a server gone, NATS lets many new subscriptions time out, so clients need several tries.
        wait_for(lambda: all_run_a_plan_of(standby, lost_at), 240)
        print(f"Control was back after {time.time() - lost_at:.1f} s.")
        assert not lab.logged("Stopped")
