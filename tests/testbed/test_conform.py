import asyncio
import contextlib
import json
import subprocess
import sys
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.rigs.brokers import Observer, wait_for
from tests.rigs.commands import Running, voraswap
from voraswap_protocol import Broker, Part, Side
from voraswap_protocol.topics import Topics
from voraswap_testbed.conformance import examine
from voraswap_testbed.examiner import Examiner

ROOT = Path(__file__).parents[2]
PREFIX = "voraswap/conform"
PART = Part(
    version=1,
    left=Side(link="r1-r2", neighbor="r1", memories=3, partner="r1", purify=2),
    right=Side(link="r2-r3", neighbor="r3", memories=2, partner="r3"),
    asap=True,
)

# Each quirk of a node, with the checks that it should fail.
QUIRKS = {
    "none": [],
    "refuses": [],
    "answers-in-two-steps": [],
    "32-bit-versions": ["first plan"],
    "ignores-offers": ["offer"],
    "runs-offers": ["offer"],
    "ready-and-refused": ["offer"],
    "forgets-to-activate": ["activation"],
    "goes-back": ["older version"],
    "ignores-repeats": ["repeat"],
    "strict": ["unknown fields"],
    "ignores-stops": ["stop"],
    "does-not-retain": ["status retained"],
    "ignores-empty": ["empty instruction"],
    "bare-refusal": ["offer", "status well-formed"],
    "not-json": ["first plan", "status well-formed"],
    "can-both": [],
    "can-but-refuses": [],
    "can-but-ignores-purify": ["purify"],
    "can-but-ignores-asap": ["asap"],
    "can-only-when-ready": ["can"],
}


class PlainNode:
    """Node r2 as the guide describes it, on paho alone, but for one quirk."""

    def __init__(self, url, prefix, quirk):
        self.prefix, self.quirk = prefix, quirk
        self.active = self.offered = self.last = None
        self.asked = set()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(f"{prefix}/nodes/r2/instructions/+", 1)
        client.on_message = lambda _, __, message: self.hear(message.payload)
        client.connect("127.0.0.1", int(url.rpartition(":")[2]))
        client.loop_start()

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def hear(self, payload):
        repeated, self.last = payload == self.last, payload
        if self.quirk == "ignores-repeats" and repeated:
            return
        if self.quirk == "answers-in-two-steps":
            self.say({"active": self.active})
        if not payload:
            self.active = self.active if self.quirk == "ignores-empty" else None
            self.say({"active": self.active})
            return
        message = json.loads(payload)
        if self.quirk == "strict" and message["active"].keys() - Part.model_fields.keys():
            return
        for part in filter(None, (message["active"], message["next"])):
            needs = Part.model_validate(part).needs
            self.asked |= needs
            if self.quirk.removeprefix("can-but-ignores-") in needs:
                return
        self.switch(message["active"])
        answer = self.judge(message["next"]["version"]) if message["next"] else {}
        self.say(
            {"active": self.active % 2**32 if self.quirk == "32-bit-versions" else self.active, **answer}
        )

    def switch(self, part):
        if self.quirk == "ignores-stops" and not (part["left"] or part["right"]):
            return
        if self.quirk == "forgets-to-activate" and part["version"] == self.offered:
            return
        self.active = max(part["version"], 0 if self.quirk == "goes-back" else self.active or 0)

    def judge(self, version):
        self.offered = version
        if self.quirk == "runs-offers":
            self.active = version
        refusal = {"refused": {"version": version, "reason": "busy"}}
        return {
            "ignores-offers": {},
            "refuses": refusal,
            "can-but-refuses": refusal,
            "ready-and-refused": {"ready": version, **refusal},
            "bare-refusal": {"refused": version},
        }.get(self.quirk, {"ready": version})

    def say(self, status):
        if self.quirk.startswith("can-") and (self.quirk != "can-only-when-ready" or "ready" in status):
            status["can"] = ["purify", "asap"]
        payload = str(status) if self.quirk == "not-json" else json.dumps(status)
        topic = f"{self.prefix}/nodes/r2/status/main"
        self.client.publish(topic, payload, qos=1, retain=self.quirk != "does-not-retain")


def left_behind(url):
    with Observer(url, PREFIX) as observer:
        observer.publish("end", True)
        observer.wait("end")
        return observer.latest.keys() - {"end"}


def conform(file, url, *flags):
    return voraswap("conform", file, "--node", "r2", "--broker", url, *flags)


async def test_each_fault_is_named_and_lawful_nodes_pass(mosquitto):
    async def failed(quirk):
        examiner = Examiner(Broker.parse(mosquitto.url), Topics(quirk), "r2", "main", timeout_s=5)
        async with examiner.connected():
            verdicts = examine(examiner, PART, 30, ["purify", "asap"])
            return [found.check async for found in verdicts if found.result == "failed"]

    with contextlib.ExitStack() as stack:
        nodes = [stack.enter_context(contextlib.closing(PlainNode(mosquitto.url, q, q))) for q in QUIRKS]
        assert dict(zip(QUIRKS, await asyncio.gather(*map(failed, QUIRKS)), strict=True)) == QUIRKS
    for node in nodes:
        assert node.asked == ({"purify", "asap"} if node.quirk.startswith("can-") else set()), node.quirk


def test_the_emulator_passes_and_nothing_is_left_or_said_under_the_live_prefix(mosquitto, six_node_file):
    url = mosquitto.url
    six_node_file.write_text(six_node_file.read_text().replace("]\n", ']\ncan = ["purify", "asap"]\n', 1))
    with Observer(url) as live, Running("emulate", six_node_file, "--broker", url, "--prefix", PREFIX):
        done = conform(six_node_file, url, "--json")
        assert not {topic for topic in left_behind(url) if not topic.endswith("/telemetry")}
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"], report["prefix"]) == (0, True, PREFIX), report
    assert [check["result"] for check in report["checks"]] == ["passed"] * 14
    assert {"purify", "asap", "can"} < {check["check"] for check in report["checks"] if not check["detail"]}
    assert not live.heard


def test_the_guides_repeater_passes(embedded_url, six_node_file):
    example = ROOT / "examples/repeater.py"
    assert example.read_text() in (ROOT / "docs/guides/repeaters.md").read_text()
    command = [sys.executable, example, "r2", embedded_url, PREFIX]
    with (
        Observer(embedded_url, PREFIX) as observer,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as node,
    ):
        try:
            done = conform(six_node_file, embedded_url)
            observer.wait("nodes/r2/telemetry", lambda figures: figures.get("memories") == 6)
        finally:
            node.kill()
        assert "main runs" in node.stdout.read()
    assert (done.returncode, done.stdout.count("passed   ")) == (0, 11), done.stdout
    assert PREFIX in done.stderr


def test_a_fault_is_explained_and_gives_exit_status_1(embedded_url, six_node_file):
    with contextlib.closing(PlainNode(embedded_url, PREFIX, "goes-back")):
        done = conform(six_node_file, embedded_url)
    [line] = [line for line in done.stdout.splitlines() if line.startswith("failed")]
    assert "older version" in line and "Ignore an active" in line
    assert done.returncode == 1


def test_with_no_node_it_says_where_one_should_listen(embedded_url, six_node_file):
    done = conform(six_node_file, embedded_url, "--wait", "0.2")
    assert f"subscribe to {PREFIX}/nodes/r2/instructions/main" in done.stdout
    assert (done.returncode, done.stdout.count("skipped")) == (1, 10)
    assert not left_behind(embedded_url)


def test_checks_that_are_cut_short_do_not_pass_and_leave_nothing(embedded_url, six_node_file):
    with (
        Observer(embedded_url, PREFIX) as observer,
        Running("conform", six_node_file, "--node", "r2", "--broker", embedded_url) as command,
    ):
        wait_for(lambda: observer.latest.get("nodes/r2/instructions/main"))
        assert command.stop() == 1
    assert not left_behind(embedded_url)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--prefix", "voraswap/v1/"], "live prefix"),
        (["--prefix", "lab"], "an agent has used lab"),
        (["--node", "r22"], "Did you mean r2?"),
    ],
)
def test_a_live_prefix_or_an_unknown_node_is_refused(embedded_url, six_node_file, flags, words):
    with Observer(embedded_url, "lab") as lab:
        lab.publish("agents/a/status", {"online": True}, retain=True)
        done = conform(six_node_file, embedded_url, *flags)
        assert not lab.all("nodes/r2/instructions/main")
    assert done.returncode == 2
    assert words in done.stderr


def test_a_node_may_turn_up_late_and_a_lost_broker_is_not_blamed_on_it(mosquitto, six_node_file):
    with Running("conform", six_node_file, "--node", "r2", "--broker", mosquitto.url) as command:
        with Observer(mosquitto.url, PREFIX) as observer:
            observer.wait("nodes/r2/instructions/main")
        with contextlib.closing(PlainNode(mosquitto.url, PREFIX, "none")):
            wait_for(lambda: "passed   first plan" in command.stdout)
            mosquitto.stop()
            assert command.process.wait(60) == 1
        assert "Lost the broker" in command.stderr
        assert "failed" not in command.stdout
