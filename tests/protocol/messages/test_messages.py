import json

import pytest

from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Instruction, LinkTelemetry, NodeStatus, NodeTelemetry, Plan

PLAN = {
    "chain": "main",
    "version": 7,
    "time": 1,
    "state": "active",
    "route": ["a", "r", "b"],
    "order": ["r"],
    "memories": [4, 2],
}


def decode(model, payload):
    return model.decode(payload if isinstance(payload, bytes) else json.dumps(payload).encode())


@pytest.mark.parametrize(
    "payload", [b'{"up": false}', b'{"up": false, "later": [1]}', b'\xef\xbb\xbf{"up": false}\0']
)
def test_up_alone_is_a_whole_message_whatever_comes_with_it(payload):
    assert LinkTelemetry.decode(payload).encode() == b'{"up":false}'


@pytest.mark.parametrize(
    "time", [1766324855.5, 1766324855500, "2025-12-21T13:47:35.5Z", "2025-12-21T14:47:35.5+01:00"]
)
def test_a_time_may_be_unix_or_rfc_3339(time):
    assert decode(LinkTelemetry, {"time": time}).time == 1766324855.5


@pytest.mark.parametrize(
    ("model", "payload", "words"),
    [
        (LinkTelemetry, b"", "send a JSON object"),
        (LinkTelemetry, b"\xff\xfe", "send a JSON object"),
        (LinkTelemetry, b"[1]", "send a JSON object"),
        pytest.param(LinkTelemetry, b"[" * 5000, "send a JSON object", id="deep"),
        pytest.param(LinkTelemetry, b" " * 1_000_001, "over the limit", id="huge"),
        (LinkTelemetry, b'{"memory_seconds": NaN}', "^memory_seconds: "),
        (LinkTelemetry, {"attempts": -1}, "^attempts: "),
        (LinkTelemetry, {"attempts": 1.5}, "^attempts: "),
        (LinkTelemetry, {"attempts": True}, "^attempts: should be a number"),
        (LinkTelemetry, {"attempts": 1, "successes": 2}, "^successes: 2 is more than attempts"),
        (LinkTelemetry, {"time": "noon"}, "^time: .*RFC 3339"),
        (NodeTelemetry, {"swaps": 1, "swap_successes": 2}, "^swap_successes: "),
        (NodeTelemetry, {"coherence_s": 0}, "^coherence_s: "),
        (Instruction, {"chain": "main", "node": "r"}, "^active: is missing"),
        (NodeStatus, {"refused": {}}, "^refused.version: is missing"),
        (Plan, PLAN | {"order": ["a"]}, "^order: "),
        (Plan, PLAN | {"memories": [4]}, "^memories: "),
    ],
)
def test_a_bad_message_names_what_to_mend(model, payload, words):
    with pytest.raises(InputError, match=words):
        decode(model, payload)


def test_an_instruction_spells_out_its_nulls():
    side = {"link": "a-r", "neighbor": "r", "memories": 4, "partner": "b"}
    active = {"version": 7, "rank": None, "cutoff_s": 0.0094, "left": None, "right": side}
    written = {"chain": "main", "node": "a", "active": active, "next": None}
    instruction = decode(Instruction, written)
    assert json.loads(instruction.encode()) == written
    assert (instruction.active.memories, instruction.active.stopped) == (4, False)


def test_a_halted_plan_needs_no_order():
    plan = decode(Plan, PLAN | {"state": "halted", "order": None, "memories": None, "down": ["r"]})
    assert Plan.decode(plan.encode()).down == ["r"]


def test_a_long_reason_is_cut_but_still_refuses():
    refused = decode(NodeStatus, {"refused": {"version": 8, "reason": "x" * 9000}}).refused
    assert (refused.version, len(refused.reason)) == (8, 300)


@pytest.mark.parametrize(
    "payload",
    [
        b'{"attempts": 1500.0, "memory_seconds": "1.2", "up": 0, "successes": null}',
        b'{"attempts": "1500", "memory_seconds": 1.2, "up": "false", "Lab": {"Up": true}}\0\r\n',
        b'{"attempts": "1.500000E+3", "memorySeconds": 1.2, "up": false}',
        b'\xef\xbb\xbf{"ATTEMPTS" : 1500, "Memory_Seconds": 1.2, "Up": false}',
        b'{"attempts": 1500, "Attempts": 3, "memory_seconds": 1.2, "UP": true, "up": false}',
    ],
)
def test_telemetry_is_read_as_lab_software_sends_it(payload):
    assert LinkTelemetry.decode(payload) == LinkTelemetry(attempts=1500, memory_seconds=1.2, up=False)


def test_a_status_may_have_its_keys_in_another_case():
    status = decode(NodeStatus, {"Active": 7, "Refused": {"Version": 8, "Reason": "Busy"}})
    assert (status.active, status.refused.version, status.refused.reason) == (7, 8, "Busy")


def test_nesting_is_refused_only_past_its_limit():
    assert LinkTelemetry.decode(b'{"up": true, "x": ' + b"[" * 199 + b"]" * 199 + b"}").up
    with pytest.raises(InputError, match="at most 200 deep"):
        LinkTelemetry.decode(b'{"up": true, "x": ' + b"[" * 210 + b"]" * 210 + b"}")
