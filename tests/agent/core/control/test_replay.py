"""`voraswap replay`, and the lines that `record` writes."""

import json

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_network
from voraswap_agent.core.control.replay import replay
from voraswap_protocol.messages import Plan
from voraswap_protocol.recording import Record, read_recording

START = 1_800_000_000


def window(at_s, successes, link="r1-r2", **options):
    payload = json.dumps({"attempts": 10_000, "successes": successes}).encode()
    return Record(START + at_s, f"voraswap/v1/links/{link}/telemetry", payload, **options)


STORY = [window(second, 1778 if second < 10 else 178) for second in range(20)]


def plans(records):
    return [outcome for outcome in replay(chain_network(), records) if isinstance(outcome, Plan)]


def saved(path, records, encoding="utf-8", end="\n"):
    path.write_bytes("".join(record.line() + end for record in records).encode(encoding))
    return path


def test_plans_come_in_recorded_time_and_the_same_every_time(six_node_file, tmp_path):
    recording = saved(tmp_path / "day.jsonl", STORY)
    done, again = (voraswap("replay", six_node_file, recording, "--json") for _ in range(2))
    first, second = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, done.stdout) == (0, again.stdout)
    assert (first["time"], first["memories"]) == (START, [4, 2, 4, 2, 4])
    assert second["time"] == pytest.approx(START + 10, abs=0.1)
    assert (
        "link r1-r2: success fell from 0.18 to 0.018" in voraswap("replay", six_node_file, recording).stdout
    )


def test_only_fresh_telemetry_counts():
    stranger = plans(STORY)[1].model_copy(update={"version": 2**50}).encode()
    others = [
        Record(START, "voraswap/v1/chains/main/plan", stranger),
        Record(START, "voraswap/v1/nodes/r1/status/main", b'{"active": 3}'),
        window(0, 0, "r2-r3", retained=True),
    ]
    assert plans([*others, *STORY]) == plans(STORY)


def test_a_change_that_waits_for_the_interval_still_comes_after_the_last_line():
    assert [round(plan.time - START) for plan in plans([window(0, 178)])] == [0, 1]


@pytest.mark.parametrize("jump_s", [-3600, 10**9])
def test_a_recorders_clock_may_jump(jump_s):
    jumped = [*STORY[:5], *(record._replace(time=record.time + jump_s) for record in STORY[5:])]
    first, second = plans(jumped)
    assert second.version > first.version
    assert second.memories == plans(STORY)[1].memories


def test_a_damaged_line_is_reported_with_its_number_and_skipped(six_node_file, tmp_path):
    lines = [record.line() for record in STORY]
    lines[3:3] = ['{"time": 18000', "", '{"time": "soon", "topic": "a", "payload": 1}', "x" * 3_000_000]
    (tmp_path / "torn.jsonl").write_text("\n".join(lines))
    done = voraswap("replay", six_node_file, tmp_path / "torn.jsonl", "--json")
    assert [json.loads(line)["line"] for line in done.stderr.splitlines() if "Skipped" in line] == [4, 6, 7]
    assert [Plan.decode(line.encode()) for line in done.stdout.splitlines()] == plans(STORY)


@pytest.mark.parametrize("content", [None, "", "[defaults]\n"])
def test_a_file_that_is_no_recording_is_refused(six_node_file, tmp_path, content):
    if content is not None:
        (tmp_path / "day.jsonl").write_text(content)
    done = voraswap("replay", six_node_file, tmp_path / "day.jsonl")
    assert (done.returncode, done.stdout) == (2, "")
    assert "day.jsonl: " in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "payload", [b"", b"not json", b'{"attempts": NaN}', b"1e999", b'{"up": false}', b"[1]"]
)
def test_a_payload_survives_a_recording(tmp_path, payload):
    record = Record(START, "a/b", payload, retained=True)
    assert list(read_recording(saved(tmp_path / "one.jsonl", [record]))) == [record]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_recording_that_powershell_saved_reads_the_same(tmp_path, encoding):
    assert list(read_recording(saved(tmp_path / "day.jsonl", STORY, encoding, "\r\n"))) == STORY
