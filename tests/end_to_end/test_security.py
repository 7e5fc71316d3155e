import asyncio
import json
import socket
from dataclasses import replace
from datetime import UTC, datetime

import psutil
import pytest
import trustme

from tests.rigs.brokers import MOSQUITTO, free_port, until, wait_for
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text
from tests.rigs.secured import PASSWORD, SecuredMosquitto, write_certificate
from voraswap_protocol import Broker, Repeater
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Publish

pytestmark = pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")


async def problem(broker):
    """Why the broker cannot be used, or None."""
    try:
        async with Connection(broker, lambda *_: None, marker="marker").once():
            return None
    except BrokerError as error:
        assert "hunter2" not in str(error)
        return str(error)


async def retain(broker, messages):
    connection = Connection(broker, lambda *_: None)
    async with connection.once():
        for topic, payload in messages.items():
            connection.publish(Publish(topic, payload, retain=True))
        assert await connection.flush(20)


async def retained(broker, marker="marker"):
    found = {}
    connection = Connection(
        broker,
        lambda topic, payload, _: found.update({topic: payload}),
        subscriptions=[("#", 1)],
        marker=marker,
    )
    async with connection.once():
        return found


def test_a_chain_runs_over_tls_under_the_printed_acl(tmp_path, six_node_file):
    with SecuredMosquitto(tmp_path, voraswap("acl", six_node_file, "--emulator").stdout) as server:
        (tmp_path / "secret").write_text(f"{PASSWORD}\n", "utf-8")
        own = tmp_path / "own.toml"
        own.write_text(chain_text(broker=server.url, password_file="secret", ca_file="certs/ca.pem"))
        viewer = server.variables("viewer")
        with (
            Running("run", own, "--http", "off") as agent,
            Running("emulate", own, **server.variables("emulator")) as emulator,
            Running("record", **viewer) as recorder,
        ):
            wait_for(lambda: len(emulator.logged("Switched")) >= 6, 60)
            for topic in ("links/r1-r2/telemetry", "chains/main/telemetry", "nodes/bob/status/main"):
                wait_for(lambda topic=topic: topic in recorder.stdout, 60)
            wait_for(lambda: recorder.stdout.count('"leading"') >= 6, 60)
            status = voraswap("status", "--json", **viewer)
            assert status.returncode == 0 and "alice" in json.dumps(json.loads(status.stdout))
            assert not agent.logged("ACL")
            assert "hunter2" not in agent.stderr + emulator.stderr + recorder.stdout + status.stdout


async def test_each_login_writes_only_its_own_topics_whatever_the_names(tmp_path):
    odd, spelt = "é #\nuser viewer\ntopic +", "%C3%A9%20%23%0Auser%20viewer%0Atopic%20%2B"
    file = tmp_path / "odd.toml"
    file.write_text(chain_text([10, 10], prefix="lab").replace('"r1"', json.dumps(odd)))
    first = {f"links/alice-{spelt}/telemetry", f"links/{spelt}-alice/telemetry"}
    second = {f"links/{spelt}-bob/telemetry", f"links/bob-{spelt}/telemetry"}

    def own(node):
        return {f"nodes/{node}/telemetry", f"nodes/{node}/status/main"}

    instructions = {f"nodes/{node}/instructions/main" for node in ("alice", spelt, "bob")}
    statuses = {f"nodes/{node}/status/main" for node in ("alice", spelt, "bob")}
    allowed = {
        "viewer": {"agents/a/sync"},
        "node-alice": own("alice") | first,
        f"node-{spelt}": own(spelt) | first | second,
        "node-bob": own("bob") | second | {"chains/main/telemetry"},
        f"link-alice-{spelt}": first,
        f"link-{spelt}-bob": second,
        "agent": instructions | statuses | {"chains/main/plan", "agents/a/status", "agents/a/sync"},
    }
    acl = voraswap("acl", file).stdout
    assert sorted(line[5:] for line in acl.splitlines() if line.startswith("user ")) == sorted(allowed)
    every = set().union(*allowed.values(), {"other"})
    with SecuredMosquitto(tmp_path, acl) as server:
        for login, topics in allowed.items():
            await retain(server.broker(login), {f"lab/{topic}": login.encode() for topic in every})
            found = await retained(server.broker("viewer"), "lab/agents/test/sync")
            assert {topic[4:] for topic, payload in found.items() if payload == login.encode()} == topics


async def test_a_repeater_logs_in_with_its_certificate_alone(tmp_path, six_node_file):
    acl = voraswap("acl", six_node_file).stdout
    with SecuredMosquitto(tmp_path, acl, enable=["require_certificate", "use_identity"]) as server:

        def broker(login):
            files = write_certificate(server.ca.issue_cert("lab.test", common_name=login), tmp_path / login)
            return server.broker(None, password=None, **files)

        stop = {"chain": "main", "node": "r1", "active": {"version": 7}}
        await retain(broker("agent"), {"voraswap/v1/nodes/r1/instructions/main": json.dumps(stop).encode()})
        applied = []
        async with Repeater("r1", lambda chain, _: applied.append(chain), broker=broker("node-r1")):
            assert await until(lambda: applied) == ["main"]


async def test_each_wrong_login_or_port_is_reported_as_just_that(tmp_path, mosquitto):
    with SecuredMosquitto(tmp_path) as server:
        assert await problem(server.broker()) is None
        for words, broker in {
            'refuses the login "agent": wrong username or password': server.broker(password="hunter2"),
            "no password is set": server.broker(password=None),
            "wants a login": server.broker(None, password=None),
            "certificate is not trusted": server.broker(ca_file=None),
            "does not answer in TLS": server.broker(port=mosquitto.port),
            "write mqtts://": server.broker(tls=False, ca_file=None),
        }.items():
            assert words in await problem(broker)


@pytest.mark.parametrize(
    ("certificate", "words"),
    [
        ({"host": "other.test"}, "for another host than 127.0.0.1"),
        ({"not_after": datetime(2001, 1, 1, tzinfo=UTC)}, "has expired"),
        ({"not_before": datetime(2999, 1, 1, tzinfo=UTC)}, "not valid yet"),
    ],
)
async def test_a_bad_broker_certificate_is_reported_as_just_that(tmp_path, certificate, words):
    with SecuredMosquitto(tmp_path, **certificate) as server:
        assert words in await problem(server.broker())


async def test_a_missing_or_foreign_client_certificate_is_reported_until_it_is_renewed(tmp_path):
    with SecuredMosquitto(tmp_path, enable=["require_certificate"]) as server:
        assert "want a client certificate" in await problem(server.broker())
        broker = server.broker(**write_certificate(trustme.CA().issue_cert("lab.test"), tmp_path / "own"))
        connection = Connection(broker, lambda *_: None)
        async with connection.running():
            await until(lambda: "refuse the client certificate" in str(connection.problem))
            broker.key_file.unlink()
            await until(lambda: "own.key cannot be read" in str(connection.problem))
            write_certificate(server.ca.issue_cert("lab.test"), tmp_path / "own")
            await until(connection.ready.is_set)


@pytest.mark.parametrize(
    ("denied", "event", "topic"),
    [
        ("agents/+/sync", "Waiting for the broker", "/sync"),
        ("agents/+/status", "ACL denies", "/status"),
        ("nodes/+/instructions/+", "ACL denies", "nodes/alice/instructions/main"),
    ],
)
def test_an_agent_says_which_topic_the_acl_denies_it(tmp_path, six_node_file, denied, event, topic):
    acl = voraswap("acl", six_node_file).stdout.replace(f"topic write voraswap/v1/{denied}\n", "")
    with (
        SecuredMosquitto(tmp_path, acl) as server,
        Running("run", six_node_file, "--http", "off", **server.variables("agent")) as agent,
    ):
        said = json.dumps(agent.wait_log(event, 60))
        assert "ACL" in said and topic in said


async def test_the_shipped_broker_keeps_many_and_large_messages_over_a_restart(tmp_path):
    messages = {f"many/{number}": b"1" for number in range(1500)} | {"large": b"1" * MAX_MESSAGE_BYTES}
    with SecuredMosquitto(tmp_path) as server:
        await retain(server.broker(), messages)
        lost = asyncio.Event()
        sender = Connection(server.broker(), lambda *_: None, on_lost=lost.set)
        async with sender.running():
            await until(sender.ready.is_set)
            sender.publish(Publish("too-large", b"1" * 2 * MAX_MESSAGE_BYTES, retain=True))
            await until(lost.is_set)
        server.process.terminate()
        server.process.wait()
        server.start()
        assert await retained(server.broker()) == messages


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]"])
def test_the_embedded_broker_refuses_to_leave_loopback_without_a_password(six_node_file, host):
    # The port is taken, so that not even a broken guard would open it.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = voraswap("run", six_node_file, "--http", "off", "--listen", f"{host}:{taken.getsockname()[1]}")
    assert done.returncode == 2 and "needs a password" in done.stderr


@pytest.mark.parametrize("server", ["Mosquitto", "amqtt"])
async def test_the_embedded_broker_takes_only_its_password_and_shows_it_nowhere(six_node_file, server):
    port = free_port()
    variables = {"VORASWAP_PASSWORD": PASSWORD, "VORASWAP_EMBEDDED_BROKER": server}
    with Running(
        "run", six_node_file, "--http", "off", "--listen", f"127.0.0.1:{port}", **variables
    ) as agent:
        agent.wait_log("Activated a plan", 60)
        broker = Broker(port=port, username="agent", password=PASSWORD)
        assert await problem(broker) is None
        assert "wrong username or password" in await problem(replace(broker, password="hunter2"))
        assert "wants a login" in await problem(Broker(port=port))
        family = psutil.Process(agent.process.pid).children(recursive=True)
        assert server.lower() in str([process.cmdline() for process in family])
        [started] = agent.logged("Started the embedded broker")
        assert started["server"].startswith(server) and "3.1.1" in started["mqtt"]
        assert "hunter2" not in str([(each.cmdline(), each.environ()) for each in family]) + agent.stderr
        assert agent.stop() == 0
