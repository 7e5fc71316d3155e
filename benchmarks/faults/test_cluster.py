"""A NATS cluster loses a server. That takes most of a minute, so this runs with `make soak`."""

import contextlib
import time
from collections import Counter

import pytest

from tests.end_to_end.test_run import agent_on
from tests.end_to_end.test_two_agents import wait_until_leading
from tests.rigs.brokers import Observer, wait_for
from tests.rigs.commands import Running
from tests.rigs.faults.cluster import nats_cluster
from tests.rigs.faults.proxy import Proxy
from tests.rigs.networks import chain_text, route_of


@pytest.mark.timeout(400)
def test_control_comes_back_when_a_cluster_loses_the_server_of_the_leader_and_the_nodes(tmp_path):
    six_node_file = tmp_path / "six-node.toml"
    six_node_file.write_text(chain_text())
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
        # The servers that are left refuse new clients until they have elected their leaders.
        wait_for(lambda: all_run_a_plan_of(standby, lost_at), 90)
        print(f"Control was back after {time.time() - lost_at:.1f} s.")
        assert not lab.logged("Stopped")
