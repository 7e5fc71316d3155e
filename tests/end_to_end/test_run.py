"""`voraswap run` as a process, on real brokers, seen through a plain MQTT client."""

import json
import signal

import pytest

from tests.rigs.brokers import Mosquitto, Observer, free_port, wait_for
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import route_of

PLAN = "chains/main/plan"
DEGRADED = {"attempts": 100_000, "successes": 1800}


def agent_on(url, file, *flags):
    return Running("run", file, "--broker", url, "--http", "off", *flags)


def test_telemetry_in_gives_an_offer_and_then_a_new_plan(broker_url, observer, six_node_file):
    with agent_on(broker_url, six_node_file):
        first = observer.wait("nodes/r1/instructions/main")["active"]
        assert first["right"] == {"link": "r1-r2", "neighbor": "r2", "memories": 2, "partner": "r2"}
        observer.publish("nodes/r1/status/main", {"active": first["version"]}, retain=True)
        # The broker keeps order within a topic only, so see the status arrive first.
        observer.wait("nodes/r1/status/main")
        observer.publish("links/r1-r2/telemetry", DEGRADED)
        offer = observer.wait("nodes/r1/instructions/main", lambda held: held["next"])["next"]
        assert observer.latest[PLAN]["version"] == first["version"]
        observer.publish("nodes/r1/status/main", {"active": first["version"], "ready": offer["version"]})
        assert observer.wait("nodes/r1/instructions/main", lambda held: not held["next"])["active"] == offer
        assert offer["right"]["memories"] > 2
        assert "r1-r2" in observer.wait(PLAN, lambda plan: plan["version"] == offer["version"])["reason"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly_and_the_instructions_stay(broker_url, observer, six_node_file, number):
    with agent_on(broker_url, six_node_file) as agent:
        observer.wait("nodes/bob/instructions/main")
        assert agent.stop(number) == 0
        assert agent.stdout == ""
        assert all(json.loads(line)["event"] for line in agent.stderr.splitlines())
        name = agent.logged("Starting")[0]["agent"]
    with Observer(broker_url) as late:
        late.wait(f"agents/{name}/status", lambda status: status["online"] is False)
        versions = {late.wait(f"nodes/{node}/instructions/main")["active"]["version"] for node in route_of(5)}
        assert versions == {late.wait(PLAN)["version"]}


def test_a_broker_that_is_not_there_yet_is_waited_for(mosquitto, six_node_file, tmp_path):
    late = Mosquitto(tmp_path, port=free_port())
    with agent_on(late.url, six_node_file) as agent:
        assert agent.wait_log("Waiting for the broker")["broker"] == late.url
        with late, Observer(late.url) as observer:
            assert observer.wait(PLAN)["memories"] == [4, 2, 4, 2, 4]


def test_status_shows_the_agent_its_chain_and_the_nodes(broker_url, observer, six_node_file):
    with agent_on(broker_url, six_node_file), Running("emulate", six_node_file, "--broker", broker_url):
        wait_for(lambda: all(observer.latest.get(f"nodes/{node}/status/main") for node in route_of(5)))
        status = json.loads(voraswap("status", "--broker", broker_url, "--json").stdout)
        text = voraswap("status", VORASWAP_BROKER=broker_url).stdout
    [agent], [chain] = status["agents"], status["chains"]
    assert (agent["online"], chain["state"], chain["leader"]) == (True, "active", agent["id"])
    assert {node["step"] for node in chain["nodes"]} == {"in step"}
    assert "in step: alice, r1, r2, r3, r4, bob" in text


def test_status_without_a_broker_says_so():
    done = voraswap("status", "--broker", f"127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert "nothing listens there" in done.stderr


def test_a_flag_beats_a_variable_which_beats_the_file(embedded_url, six_node_file):
    six_node_file.write_text(six_node_file.read_text() + 'prefix = "file"\nbroker = "mqtt://127.0.0.1:1"\n')
    variables = {"VORASWAP_BROKER": embedded_url, "VORASWAP_PREFIX": "variable", "VORASWAP_HTTP": "off"}
    with (
        Observer(embedded_url, "flag") as observer,
        Running("run", six_node_file, "--prefix", "flag", **variables),
    ):
        assert observer.wait(PLAN)["chain"] == "main"
