"""Restarts of real processes, and `voraswap stop`."""

import asyncio
import json

from tests.end_to_end.test_run import DEGRADED, PLAN, agent_on
from tests.end_to_end.test_two_agents import wait_until_leading
from tests.rigs.brokers import Mosquitto, Observer, wait_for
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text, route_of
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.client import Client
from voraswap_protocol.topics import Publish

NODES = route_of(5)


def all_run(observer, version):
    for node in NODES:
        observer.wait(f"nodes/{node}/status/main", lambda status: status["active"] == version)


def test_a_restart_on_a_steady_chain_changes_no_plan_and_costs_no_pairs(broker_url, observer, tmp_path):
    file, scenario = tmp_path / "lab.toml", tmp_path / "scenario.toml"
    # One link is far worse than the file says, so the file's plan is not the one to come back to.
    file.write_text(chain_text([20, 20], memories=4))
    scenario.write_text('[[changes]]\nat_s = 0\nlink = "alice-r1"\nextra_loss_db = 7\n')
    delivery = "chains/main/telemetry"
    with Running("emulate", file, "--broker", broker_url, "--scenario", scenario) as lab:
        with agent_on(broker_url, file):
            plan = observer.wait(PLAN, lambda plan: plan["memories"] == [3, 1])
            wait_for(lambda: [line["version"] for line in lab.logged("Switched")].count(plan["version"]) == 3)
            switches, windows = len(lab.logged("Switched")), len(observer.all(delivery))
        with agent_on(broker_url, file) as agent:
            for _ in range(4):
                wait_until_leading(observer, agent, ["main"])
        assert observer.latest[PLAN] == plan
        # Pairs are lost only when a node switches or stops.
        assert (len(lab.logged("Switched")), lab.logged("Stopped")) == (switches, [])
        assert all(window["delivered"] for window in observer.all(delivery)[windows:])


def test_an_offer_that_a_killed_agent_left_open_is_withdrawn(broker_url, observer, six_node_file):
    topic = "nodes/r1/instructions/main"
    with agent_on(broker_url, six_node_file):
        first = observer.wait(topic)
        observer.publish("nodes/r1/status/main", {"active": first["active"]["version"]}, retain=True)
        observer.wait("nodes/r1/status/main")
        observer.publish("links/r1-r2/telemetry", DEGRADED)
        observer.wait(topic, lambda held: held["next"])
    with agent_on(broker_url, six_node_file):
        assert observer.wait(topic, lambda held: not held["next"]) == first


def test_agent_and_nodes_restore_a_broker_that_lost_everything(mosquitto, six_node_file):
    six_node_file.write_text(chain_text(min_gain=0.9))
    url = mosquitto.url
    with agent_on(url, six_node_file), Running("emulate", six_node_file, "--broker", url):
        with Observer(url) as observer:
            plan = observer.wait(PLAN)
            all_run(observer, plan["version"])
        mosquitto.stop()
        mosquitto.start()
        with Observer(url) as observer:
            assert observer.wait(PLAN) == plan
            all_run(observer, plan["version"])
            assert all(observer.wait(f"nodes/{node}/instructions/main") for node in NODES)


async def test_a_socket_that_closes_right_after_a_publish_is_not_watched_for_writing(mosquitto):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: errors.append(context))
    client = Client(Broker.parse(mosquitto.url), lambda *_: None, None)
    async with client.connected():
        client.send(Publish("topic", b""))
        # As paho does when it reads the end of the stream in the same turn of the loop.
        client._client._sock_close()
        await asyncio.sleep(0)
    assert errors == []


def test_a_chain_runs_on_without_its_agent_until_it_is_stopped(broker_url, observer, six_node_file):
    with Running("emulate", six_node_file, "--broker", broker_url) as lab:
        with agent_on(broker_url, six_node_file) as agent:
            observer.wait(PLAN)
            refused = voraswap("stop", "main", "--broker", broker_url)
            assert refused.returncode == 1
            assert agent.wait_log("Starting")["agent"] in refused.stderr
        [chain] = json.loads(voraswap("status", "--broker", broker_url, "--json").stdout)["chains"]
        assert (chain["state"], [trouble["kind"] for trouble in chain["troubles"]]) == (
            "active",
            ["unserved"],
        )
        unknown = voraswap("stop", "mian", "--broker", broker_url)
        assert (unknown.returncode, "Did you mean main?" in unknown.stderr.replace('"', "")) == (2, True)
        assert not lab.logged("Stopped")

        assert voraswap("stop", "main", "--broker", broker_url).returncode == 0
        halted = observer.wait(PLAN, lambda plan: plan["state"] == "halted")
        assert (halted["order"], halted["success"]) == (None, chain["plan"]["success"])
        all_run(observer, halted["version"])
        assert {line["node"] for line in lab.logged("Stopped")} == set(NODES)

        with agent_on(broker_url, six_node_file):
            assert observer.wait(PLAN, lambda plan: plan["state"] == "active")["version"] > halted["version"]


def test_stop_outranks_what_nodes_report_though_the_broker_has_lost_the_plan(embedded_url):
    with Observer(embedded_url) as observer:
        observer.publish("nodes/r1/status/main", {"active": 2**50}, retain=True)
        assert voraswap("stop", "main", "--broker", embedded_url).returncode == 0
        stop = observer.wait("nodes/r1/instructions/main")["active"]
    assert (stop["version"], stop["left"], stop["right"]) == (2**50 + 1, None, None)


def test_stop_fails_when_the_broker_drops_its_instructions(mosquitto, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text(
        "topic read #\ntopic write voraswap/v1/agents/#\ntopic write voraswap/v1/nodes/+/status/+\n"
    )
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as strict, Observer(strict.url) as node:
        node.publish("nodes/r1/status/main", {"active": 7}, retain=True)
        done = voraswap("stop", "main", "--broker", strict.url)
    assert (done.returncode, "may still run" in done.stderr) == (1, True)
