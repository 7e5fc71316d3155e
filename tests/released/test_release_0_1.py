"""Whatever release 0.1 offered or stored still works. Additions pass; removals and renames fail."""

import contextlib
import json
from collections import Counter

import pytest

from tests.released import surface
from tests.released.names import NEEDS_SEQUENCE, STORED, accepts, broken, stored
from tests.rigs.brokers import wait_for
from tests.rigs.virtual import Lab
from voraswap_protocol.messages import AgentStatus, Instruction, NodeStatus, Plan
from voraswap_protocol.network_file import read_network
from voraswap_protocol.recording import read_recording
from voraswap_protocol.topics import Kind, Topics

MODELS = {
    Kind.PLAN: Plan,
    Kind.INSTRUCTION: Instruction,
    Kind.NODE_STATUS: NodeStatus,
    Kind.AGENT_STATUS: AgentStatus,
}


def missing(name, today):
    return sorted(set(stored(name)) - today)


def without_additions(today, released):
    """Today's JSON, less the keys that the release did not have."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: without_additions(today[key], released[key]) for key in released if key in today}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return list(map(without_additions, today, released))
    if isinstance(today, float) and today == pytest.approx(released, rel=1e-6):
        return released
    return today


def test_every_name_imports_and_takes_the_same_calls():
    # tests/sequence has the names that need SeQUeNCe.
    names = {name: was for name, was in stored("names").items() if not name.startswith(NEEDS_SEQUENCE)}
    assert broken(names) == {}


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


def test_every_command_and_flag_is_there_and_none_needs_more():
    assert missing("command-line", surface.command_line()) == []
    today = surface.required_parameters()
    for command, released in stored("required-parameters").items():
        assert not Counter(today[command]) - Counter(released), command


def test_every_topic_message_field_and_key_of_the_network_file_is_there():
    assert missing("schemas", surface.schemas()) == []


def test_the_stored_files_say_what_they_said():
    released = stored("opened-files")
    assert without_additions(surface.opened_files(), released) == released


@pytest.mark.parametrize("name", ["six-node", "quant-net"])
def test_every_line_of_a_stored_recording_is_read(name):
    file = STORED / f"{name}-recording.jsonl"
    read = [json.loads(record.line()) for record in read_recording(file)]
    lines = list(map(json.loads, file.read_text().splitlines()))
    assert without_additions(read, lines) == lines


def test_the_stored_files_give_the_same_plans():
    outputs = surface.printed(surface.PLANNING)
    for command, plans in stored("plans").items():
        # The forecast is an estimate, which a better model may correct.
        forecasts = [plan.pop("pairs_per_s") for plan in plans]
        assert without_additions(outputs[command], plans) == plans, command
        assert [plan["pairs_per_s"] for plan in outputs[command]] == pytest.approx(forecasts, rel=0.15), (
            command
        )


def test_every_route_metric_and_key_of_a_json_answer_is_there():
    with surface.live_agent() as agent:
        # The assertion below names what never came.
        with contextlib.suppress(AssertionError):
            wait_for(lambda: not missing("http", surface.http(agent)))
        assert missing("http", surface.http(agent)) == []
        outputs = surface.printed(surface.OFFLINE + surface.ON_A_BROKER, VORASWAP_BROKER=agent.broker)
    assert missing("output-keys", surface.output_keys(outputs)) == []


@pytest.mark.parametrize("situation", stored("retained"))
def test_retained_messages_open_whole(situation):
    for topic, payload in stored("retained")[situation]["messages"].items():
        message, released = MODELS[Topics().parse(topic).kind].decode(payload.encode()), json.loads(payload)
        assert without_additions(message.model_dump(mode="json"), released) == released, topic


def lab_left_by_the_release(situation):
    """The broker holds the release's messages, and each node runs what those tell it to."""
    lab, left = Lab(read_network(STORED / "six-node.toml")), stored("retained")[situation]
    lab.now = left["time"] + 1
    lab.retained = {topic: payload.encode() for topic, payload in left["messages"].items()}
    lab.nodes["r2"].refusal = "calibrating" if situation == "refused" else None
    for node in lab.nodes.values():
        node.connect()
        node.history.clear()
    # The agent is to read the release's statuses, not those that the nodes have just written.
    lab.queue.clear()
    lab.nodes["r2"].silent = situation == "offered"
    return lab


@pytest.mark.parametrize("situation", stored("retained"))
def test_an_agent_that_starts_on_retained_messages_takes_over_and_switches_no_node(situation):
    lab = lab_left_by_the_release(situation)
    plan = lab.plan()
    lab.start_agent("today")
    lab.run(15)
    assert lab.held("agents/today/status")["leading"] == ["main"]
    assert {name: node.history for name, node in lab.nodes.items() if node.history} == {}
    assert without_additions(lab.plan(), plan) == plan


@pytest.mark.parametrize("situation", ["offered", "refused"])
def test_an_offer_that_the_release_left_open_is_closed_once_the_last_node_answers(situation):
    lab = lab_left_by_the_release(situation)
    assert lab.held("nodes/r2/instructions/main")["next"]
    lab.start_agent("today")
    lab.run(15)
    lab.nodes["r2"].refusal = None
    lab.nodes["r2"].connect()
    lab.run(5)
    lab.assert_in_step()
