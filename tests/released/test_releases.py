"""Whatever a release offered or stored still works. Additions pass; removals and renames fail."""

import contextlib
import json
from collections import Counter

import pytest

from tests.released import defaults, live, surface
from tests.released.names import NEEDS_SEQUENCE, accepts, broken
from tests.released.releases import FIRST, RELEASES, SECOND
from tests.released.surface import without_additions
from tests.rigs.brokers import wait_for
from tests.rigs.commands import voraswap
from tests.rigs.virtual import Lab
from voraswap_protocol.messages import (
    AgentStatus,
    Answer,
    GroupRoutes,
    Instruction,
    NodeStatus,
    Plan,
    Request,
)
from voraswap_protocol.network_file import read_network
from voraswap_protocol.recording import read_recording
from voraswap_protocol.topics import Kind, Topics

MODELS = {
    Kind.PLAN: Plan,
    Kind.INSTRUCTION: Instruction,
    Kind.NODE_STATUS: NodeStatus,
    Kind.AGENT_STATUS: AgentStatus,
    Kind.REQUEST: Request,
    Kind.ANSWER: Answer,
    Kind.ROUTES: GroupRoutes,
}
CHAIN_SITUATIONS = ("active", "halted", "offered", "refused")
NETWORK_SITUATIONS = ("running", "rerouted")


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param


def missing(release, name, today):
    return sorted(set(release.stored(name)) - today)


def without_sequence(release, name):
    # tests/sequence has the names that need SeQUeNCe.
    return {key: was for key, was in release.stored(name).items() if not key.startswith(NEEDS_SEQUENCE)}


def test_every_name_imports_and_takes_the_same_calls(release):
    assert broken(without_sequence(release, "names")) == {}


def test_whatever_may_be_left_out_has_the_default_that_it_had(release):
    today = defaults.listed(without_sequence(release, "names"))
    released = without_sequence(release, "defaults")
    # These flags are None until `init` knows whether a preset gives them. The next test has their values.
    for flag in ("voraswap init --memories", "voraswap init --coherence"):
        del released[flag]
    assert defaults.changed(today, released) == {}


def test_init_without_a_preset_writes_the_hardware_that_it_wrote(tmp_path, monkeypatch):
    released = FIRST.stored("defaults")
    monkeypatch.chdir(tmp_path)
    voraswap("init", "--lengths", "10,20")
    node = read_network("network.toml").nodes["r1"]
    assert node.memories == released["voraswap init --memories"]
    assert node.coherence_s == released["voraswap init --coherence"]


@pytest.mark.parametrize(
    ("today", "same"),
    [
        ({"f(a)": {"x": 1, "new": 2}, "f(b)": 3}, True),
        ({"f(a)": {"x": 2}}, False),
        ({"f(a)": None}, False),
        ({}, False),
    ],
)
def test_a_default_may_only_gain_fields(today, same):
    assert (not defaults.changed(today, {"f(a)": {"x": 1}})) == same


@pytest.mark.parametrize(
    ("today", "fits"),
    [
        ("a b= new= * c= newer=", True),
        ("a= b= c=", True),
        ("a b=", False),
        ("a renamed= * c=", False),
        ("a new= b= * c=", False),
        ("a * b= c=", False),
        ("a b * c=", False),
        ("a b= * c= new", False),
    ],
)
def test_a_signature_may_only_grow(today, fits):
    assert accepts(today, "a b= * c=") == fits


def test_every_command_and_flag_is_there_and_none_needs_more(release):
    assert missing(release, "command-line", surface.command_line()) == []
    today = surface.required_parameters()
    for command, released in release.stored("required-parameters").items():
        assert not Counter(today[command]) - Counter(released), command


def test_every_topic_message_field_and_key_of_the_network_file_is_there(release):
    assert missing(release, "schemas", surface.schemas()) == []


def test_the_stored_files_say_what_they_said(release):
    released = release.stored("opened-files")
    assert without_additions(surface.opened_files(release), released) == released


@pytest.mark.parametrize("name", ["six-node", "quant-net"])
def test_every_line_of_a_stored_recording_is_read(release, name):
    file = release.folder / f"{name}-recording.jsonl"
    read = [json.loads(record.line()) for record in read_recording(file)]
    lines = list(map(json.loads, file.read_text().splitlines()))
    assert without_additions(read, lines) == lines


def test_the_stored_files_give_the_same_plans(release):
    outputs = surface.printed(release, release.planning)
    for command, plans in release.stored("plans").items():
        # The forecast is an estimate, which a better model may correct.
        forecasts = [plan.pop("pairs_per_s") for plan in plans]
        assert without_additions(outputs[command], plans) == plans, command
        assert [plan["pairs_per_s"] for plan in outputs[command]] == pytest.approx(forecasts, rel=0.15), (
            command
        )


def assert_serves(agent, release, name):
    # The assertion below names what never came.
    with contextlib.suppress(AssertionError):
        wait_for(lambda: not missing(release, name, live.http(agent)))
    assert missing(release, name, live.http(agent)) == []


def test_every_route_metric_and_key_of_a_json_answer_is_there(release):
    commands = release.planning + release.offline + live.ON_A_BROKER
    with live.chain_agent(release) as agent:
        assert_serves(agent, release, "http")
        outputs = surface.printed(release, commands, VORASWAP_BROKER=agent.broker)
    assert missing(release, "output-keys", surface.output_keys(outputs)) == []


def test_every_metric_and_key_of_a_network_with_requests_is_there():
    with live.network_agent(SECOND) as agent:
        assert_serves(agent, SECOND, "network-http")
        outputs = surface.printed(SECOND, live.ON_A_NETWORK, VORASWAP_BROKER=agent.broker)
    assert missing(SECOND, "network-output-keys", surface.output_keys(outputs)) == []


def test_retained_messages_open_whole(release):
    networks = release.stored("network-retained") if release.has_networks else {}
    for left in (release.stored("retained") | networks).values():
        for topic, payload in left["messages"].items():
            message, was = MODELS[Topics().parse(topic).kind].decode(payload.encode()), json.loads(payload)
            assert without_additions(message.model_dump(mode="json"), was) == was, topic


def lab_left_by(release, situation):
    """The broker holds the release's messages, and each node runs what those tell it to."""
    file, record = (
        ("six-node", "retained") if situation in CHAIN_SITUATIONS else ("ladder", "network-retained")
    )
    lab, left = Lab(read_network(release.folder / f"{file}.toml")), release.stored(record)[situation]
    lab.now = left["time"] + 1
    lab.retained = {topic: payload.encode() for topic, payload in left["messages"].items()}
    if situation == "refused":
        lab.nodes["r2"].refusal = "calibrating"
    for node in lab.nodes.values():
        node.connect()
        node.history.clear()
    # The agent is to read the release's statuses, not those that the nodes have just written.
    lab.queue.clear()
    if situation == "offered":
        lab.nodes["r2"].silent = True
    return lab


@pytest.mark.parametrize("situation", CHAIN_SITUATIONS)
def test_an_agent_that_starts_on_retained_messages_takes_over_and_switches_no_node(release, situation):
    lab = lab_left_by(release, situation)
    plan = lab.plan()
    lab.start_agent("today")
    lab.run(15)
    assert lab.held("agents/today/status")["leading"] == ["main"]
    assert {name: node.history for name, node in lab.nodes.items() if node.history} == {}
    assert without_additions(lab.plan(), plan) == plan


@pytest.mark.parametrize("situation", ["offered", "refused"])
def test_an_offer_that_the_release_left_open_is_closed_once_the_last_node_answers(release, situation):
    lab = lab_left_by(release, situation)
    assert lab.held("nodes/r2/instructions/main")["next"]
    lab.start_agent("today")
    lab.run(15)
    lab.nodes["r2"].refusal = None
    lab.nodes["r2"].connect()
    lab.run(5)
    lab.assert_in_step()


@pytest.mark.parametrize("situation", NETWORK_SITUATIONS)
def test_an_agent_that_starts_on_retained_routes_and_requests_keeps_them_running(situation):
    lab = lab_left_by(SECOND, situation)
    routes = {chain: lab.plan(chain)["route"] for chain in ("ab", "app")}
    lab.start_agent("today")
    lab.run(15)
    assert {chain: lab.plan(chain)["route"] for chain in routes} == routes
    assert all(part and not part.stopped for node in lab.nodes.values() for part in node.history)
    assert lab.held("chains/app/answer")["state"] == "accepted"
    assert lab.held("chains/greedy/answer")["state"] == "rejected"
    for chain in routes:
        lab.assert_in_step(chain)


@pytest.mark.parametrize("ending", ["withdrawn", "time is up"])
def test_a_request_that_the_release_accepted_ends_and_leaves_nothing(ending):
    lab = lab_left_by(SECOND, "running")
    lab.start_agent("today")
    lab.run(5)
    if ending == "withdrawn":
        lab.send("chains/app/request", b"", retain=True)
    else:
        lab.run(lab.held("chains/app/request")["until"] - lab.now)
    lab.run(30)
    assert [topic for topic in lab.retained if "app" in topic.split("/")] == []
    assert lab.nodes["a"].running("app") is None
