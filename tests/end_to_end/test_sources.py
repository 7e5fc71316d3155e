"""Sources through the commands: replay, check, record, a dry run and the ACL."""

import json
import re
from pathlib import Path

import pytest

from tests.rigs.brokers import MOSQUITTO, Observer, wait_for
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text
from tests.rigs.secured import SecuredMosquitto
from voraswap_agent.cli.views.check import show_findings
from voraswap_agent.core.control.controller import Controller
from voraswap_agent.daemon.admin.probe import Findings
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network, read_network
from voraswap_protocol.topics import Publish

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "quant-net.toml"
RECORDING = ROOT / "examples" / "quant-net-recording.jsonl"
# What the example's recording says, by the second at which it says it.
OURS = {
    0: ("nodes/r1", {"up": True}),
    4: ("links/r1-r2", {"attempts": 6660, "successes": 1190}),
    8: ("links/r1-r2", {"attempts": 8410, "successes": 152}),
    10: ("nodes/r2", {"up": False}),
    12: ("nodes/r2", {"up": True}),
    16: ("links/r1-r2", {"attempts": 6655, "successes": 1185}),
    18: ("nodes/r1", {"swaps": 400, "swap_successes": 204, "coherence_s": 0.006}),
}
OVERLAPPING = chain_text() + "".join(
    f'[[sources]]\ntopic = "{topic}"\nlink = "payload.id"\nfields.up = "payload.ok"\n{where}\n'
    for topic, where in (("lab/+/state", ""), ("lab/east/+", 'where = "payload.extra"'))
)


def test_a_recording_gives_the_same_plans_in_quant_nets_form_and_in_ours(tmp_path):
    lines = [
        {"time": 1798000000 + second, "topic": f"voraswap/v1/{sender}/telemetry", "payload": payload}
        for second, (sender, payload) in OURS.items()
    ]
    lines += [json.loads(line) for line in RECORDING.read_text().splitlines() if "agentHeartbeat" in line]
    lines.sort(key=lambda line: line["time"])
    (tmp_path / "ours.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    theirs, ours = (
        voraswap("replay", EXAMPLE, path, "--json") for path in (RECORDING, tmp_path / "ours.jsonl")
    )
    plans, our_plans = (
        [json.loads(line) | {"down_reports": None} for line in done.stdout.splitlines()]
        for done in (theirs, ours)
    )
    assert plans == our_plans
    assert [plan["down"] for plan in plans if plan["state"] == "halted"] == [["r2"], ["r1"]]
    assert plans[-1]["state"] == "active"
    assert len({tuple(plan["memories"]) for plan in plans if plan["memories"]}) == 2
    assert "bad message" not in theirs.stderr
    assert [done.stderr.count("No message matched a source") for done in (theirs, ours)] == [0, 3]


def test_a_message_that_matches_no_source_is_counted_and_not_logged():
    controller = Controller(read_network(EXAMPLE), "agent")
    down = b'{"rid": "QREP-1", "eventType": "agentState", "value": "OUT_OF_SPEC"}'
    for topic, payload in [
        ("monitor", b'{"eventType": "agentTaskResult"}'),
        ("monitor", b"{"),
        ("rpc", down),
    ]:
        assert controller.receive(topic, payload, 1.0) == []
    assert controller.receive("monitor", b"{}", 1.0, retained=True) == []
    assert controller.outcomes == {"unmatched": 3, "retained": 1}


def test_the_manuals_first_source_reads_its_message():
    page = (ROOT / "docs/guides/telemetry.md").read_text("utf-8")
    payload, topic, table = re.search(r"For `(.*?)` on `(.*?)`:\s+```toml(.*?)```", page, re.DOTALL).groups()
    controller = Controller(parse_network(chain_text() + table), "agent")
    controller.receive(topic, payload.replace("locked", "fault").encode(), 1.0)
    assert not controller.estimates.links["alice-r1"].up


def test_check_lists_sources_and_refuses_one_that_the_prefix_runs_into(tmp_path):
    assert "sources[2]: monitor gives a link's time, attempts, successes" in voraswap("check", EXAMPLE).stdout
    (tmp_path / "lab.toml").write_text(OVERLAPPING.replace("lab/east/+", "east/#"))
    done = voraswap("check", tmp_path / "lab.toml", VORASWAP_PREFIX="east/voraswap")
    assert done.returncode == 2
    assert 'sources[1].topic: "east/#" also matches' in done.stderr


def test_overlapping_topics_are_recorded_and_counted_once(broker_url, tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(OVERLAPPING)
    with (
        Running("record", "--network", file, "--broker", broker_url) as recorder,
        Running("run", file, "--dry-run", "--http", "off", "--broker", broker_url) as agent,
        Observer(broker_url, "lab") as lab,
    ):
        recorder.wait_log("Recording", 60)
        agent.wait_log("Would activate", 60)
        lab.publish("east/state", {"id": "r1-r2", "ok": True})
        lab.publish("west/other", {"id": "r1-r2", "ok": False})
        lab.publish("west/state", {"id": "r2-r3", "ok": False})
        wait_for(lambda: "r2-r3 is down" in agent.stdout and "west/state" in recorder.stdout)
        assert (agent.stop(), recorder.stop()) == (0, 0)
        topics = [json.loads(line)["topic"] for line in recorder.stdout.splitlines()]
        assert [topic for topic in topics if topic.startswith("lab/")] == ["lab/east/state", "lab/west/state"]
        [stopped] = agent.logged("Stopped")
        assert (stopped["accepted"], stopped["unmatched"]) == (2, 1)


@pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")
async def test_only_the_source_login_writes_the_sources_topics_and_it_writes_no_other(tmp_path):
    (tmp_path / "lab.toml").write_text(OVERLAPPING)
    with SecuredMosquitto(tmp_path, voraswap("acl", tmp_path / "lab.toml").stdout) as server:
        for login in ("source", "viewer", "node-r1"):
            writer = Connection(server.broker(login), lambda *_: None)
            async with writer.once():
                for topic in ("lab/east/state", "lab/west/other", "voraswap/v1/chains/main/plan"):
                    writer.publish(Publish(topic, login.encode(), retain=True))
                assert await writer.flush(20)
        for login in ("agent", "viewer"):
            heard = {}
            reader = Connection(
                server.broker(login),
                lambda topic, payload, _, heard=heard: heard.update({topic: payload}),
                subscriptions=[("lab/#", 1), ("voraswap/v1/chains/#", 1)],
                marker="voraswap/v1/agents/test/sync",
            )
            async with reader.once():
                assert heard == {"lab/east/state": b"source"}


def test_check_says_what_a_source_with_no_fields_gives(tmp_path):
    source = '[[sources]]\ntopic = "lab/+"\nnode = "topic[1]"\ndown_after_s = 35\n'
    (tmp_path / "lab.toml").write_text(chain_text() + source)
    assert "gives a node's heartbeat (down after 35 s)" in voraswap("check", tmp_path / "lab.toml").stdout


def test_check_names_a_count_that_came_without_its_partner(capsys):
    findings = Findings(parse_network(chain_text()))
    findings.receive("voraswap/v1/links/r1-r2/telemetry", b'{"attempts": 1000, "sucesses": 10}', False)
    show_findings(findings, 1)
    assert '1 message, but attempts came without successes. If "sucesses"' in capsys.readouterr().out
