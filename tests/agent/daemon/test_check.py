"""`check --broker`, on real brokers."""

import contextlib
import re
import threading

import pytest

from tests.rigs.brokers import MOSQUITTO, Observer, free_port
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.secured import SecuredMosquitto
from voraswap_agent.daemon.admin.probe import MOST_TOPICS, Findings

COUNTS = b'{"attempts": 100, "successes": 9}'
SOURCE = """
[[sources]]
topic = "lab/+"
link = "topic[1]"
fields = { attempts = "payload.n", successes = "payload.k" }
"""


@contextlib.contextmanager
def repeating(observer, messages):
    done = threading.Event()

    def publish():
        while not done.wait(0.05):
            for topic, payload in messages.items():
                observer.client.publish(topic, payload)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_check_says_who_is_reporting_and_what_it_does_not_know(tmp_path, broker_url, observer):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text() + SOURCE)
    observer.publish("links/r3-r4/telemetry", COUNTS, retain=True)
    messages = {
        "voraswap/v1/links/r1-alice/telemetry": COUNTS,
        "lab/r1-r2": b'{"n": 100, "k": 9}',
        "voraswap/v1/links/r2-r3/telemetry": b'{"attempts": "many"}',
        "voraswap/v1/nodes/r1/telemetry": b'{"memories": 6}',
        "voraswap/v1/links/r4-bobb/telemetry": COUNTS,
        "voraswap/v1/link/r4-bob": COUNTS,
        "bench/links/r4-bob/telemetry": COUNTS,
    }
    with repeating(observer, messages):
        done = voraswap("check", path, "--broker", broker_url, "--seconds", 1.5)
    assert done.returncode == 0, done.stderr
    for line in (
        r"Links reporting in 1.5 s: 2 of 5",
        r"Nodes reporting in 1.5 s: 1 of 6",
        r"alice-r1 +\d+ messages?\n",
        r"r1-r2 +\d+ messages? through \[\[sources\]\]",
        r"r2-r3 +a bad message: attempts",
        r"r3-r4 +silent, but for a retained",
        r"r4-bob +silent\n",
        r"links/r4-bobb/telemetry .* Did you mean r4-bob\?",
        r"link/r4-bob .* none of voraswap's topics",
        r'under the prefix "bench"',
    ):
        assert re.search(line, done.stdout), done.stdout


def test_check_leaves_a_running_chain_and_the_broker_as_they_were(six_node_file, broker_url, observer):
    with Running("run", six_node_file, "--broker", broker_url, "--http", "off") as agent:
        plan = observer.wait("chains/main/plan")
        done = voraswap("check", six_node_file, "--broker", broker_url, "--seconds", 0.2)
        assert done.returncode == 0 and "No link is reporting" in done.stdout
        with Observer(broker_url) as later:
            assert later.wait("chains/main/plan") == plan
            assert not [topic for topic in later.latest if "check-" in topic]
        assert "check-" not in agent.stderr


@pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")
def test_check_tells_a_login_that_can_steer_from_one_that_cannot(tmp_path, six_node_file):
    with SecuredMosquitto(tmp_path, voraswap("acl", six_node_file).stdout) as broker:
        agent, viewer = (
            voraswap("check", six_node_file, "--seconds", 0.2, **broker.variables(login))
            for login in ("agent", "viewer")
        )
    assert agent.returncode == 0 and "as agent" in agent.stdout and "may write" in agent.stdout
    assert viewer.returncode == 1 and "nodes/+/instructions/+" in viewer.stderr
    assert "may write" not in viewer.stdout


def test_check_fails_where_no_broker_listens(six_node_file):
    done = voraswap("check", six_node_file, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert done.returncode == 1 and "Cannot use the broker" in done.stderr


def test_a_flood_of_unknown_topics_is_counted_and_not_kept():
    findings = Findings(chain_network())
    for number in range(1000):
        findings.receive(f"voraswap/v1/links/{number}/telemetry", COUNTS, False)
    assert (len(findings.unknown.messages), findings.unknown.unlisted) == (MOST_TOPICS, 1000 - MOST_TOPICS)
