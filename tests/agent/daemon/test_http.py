"""The agent's HTTP, as a tool sees it."""

import contextlib
import json
import signal
import socket
from urllib.parse import urlsplit

import psutil
import pytest

from tests.rigs.brokers import Mosquitto, Observer, free_port, wait_for
from tests.rigs.browser import get, serving_agent, state_of
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text, many_chains_text


def listening(agent):
    sockets = psutil.Process(agent.process.pid).net_connections()
    return [found.laddr.ip for found in sockets if found.status == "LISTEN"]


def test_it_is_alive_at_once_and_ready_only_while_it_has_a_broker(mosquitto, six_node_file, tmp_path):
    late = Mosquitto(tmp_path, port=free_port())
    with serving_agent(six_node_file, late.url, http="0") as agent:
        assert listening(agent) == ["127.0.0.1"]
        assert get(f"{agent.url}healthz") == (200, "ok\n")
        assert get(f"{agent.url}readyz") == (503, "not ready: waiting for the broker\n")
        assert state_of(agent.url)["chain"]["health"] == "waiting"
        with late:
            wait_for(lambda: get(f"{agent.url}readyz")[0] == 200)
            assert "\nvoraswap_" in get(f"{agent.url}metrics")[1]
        wait_for(lambda: get(f"{agent.url}readyz")[0] == 503)
        assert agent.stop() == 0


def test_the_state_follows_a_reload_and_explains_a_wrong_name(embedded_url, tmp_path):
    (file := tmp_path / "lab.toml").write_text(many_chains_text(2))
    with serving_agent(file, embedded_url) as agent:
        wait_for(lambda: state_of(agent.url, "?chain=c1")["chain"]["plans"])
        status, answer = get(f"{agent.url}api/state?chain=c2")
        assert status == 404
        assert 'no chain "c2"' in json.loads(answer)["error"]
        file.write_text(many_chains_text(3))
        agent.process.send_signal(signal.SIGHUP)
        wait_for(lambda: len(state_of(agent.url)["chains"]) == 3)
        wait_for(lambda: state_of(agent.url, "?chain=c2")["chain"]["plans"])


def test_the_trade_off_follows_estimates_that_change_no_plan(embedded_url, six_node_file):
    with serving_agent(six_node_file, embedded_url) as agent, Observer(embedded_url) as observer:

        def trade_off():
            return state_of(agent.url)["chain"]["trade_off"]

        assert sum(wait_for(trade_off)["fidelity_loss"]["links"]) == 0
        observer.publish("links/r1-r2/telemetry", {"fidelity": 0.9})
        wait_for(lambda: trade_off()["fidelity_loss"]["links"][1] > 0, 60)
        assert any(caveat.startswith("some links") for caveat in trade_off()["caveats"])
        assert len(state_of(agent.url)["chain"]["plans"]) == 1


def test_a_floor_stops_being_out_of_reach_once_the_running_plan_meets_it(embedded_url, tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(chain_text([20], coherence_s=0.1, pins={"min_fidelity": 0.95}))
    file.write_text(file.read_text().replace("[defaults]", "[defaults]\nfidelity = 0.9"))
    with serving_agent(file, embedded_url) as agent, Observer(embedded_url) as observer:

        def trade_off():
            return state_of(agent.url)["chain"]["trade_off"]

        assert "out of reach" in wait_for(trade_off)["caveats"][0]
        observer.publish("links/alice-bob/telemetry", {"fidelity": 0.99})
        wait_for(lambda: (now := trade_off()) and not now["caveats"], 60)


def test_a_wrong_request_gets_an_answer_and_stays_out_of_the_log(embedded_url, six_node_file):
    with serving_agent(six_node_file, embedded_url) as agent:
        assert get(f"{agent.url}..%2Fserver.py")[0] == 404
        with socket.create_connection(("127.0.0.1", urlsplit(agent.url).port), 20) as client:
            client.sendall(b"not http\r\n\r\n")
            assert b" 400 " in client.recv(100)
        assert not agent.logged("bug")


def test_a_reader_that_stops_is_dropped_and_holds_up_nobody(embedded_url, six_node_file):
    with serving_agent(six_node_file, embedded_url) as agent, socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", urlsplit(agent.url).port))
        stalled.sendall(b"GET /page.css HTTP/1.1\r\nHost: lab\r\n\r\n" * 1000)
        port, process = stalled.getsockname()[1], psutil.Process(agent.process.pid)

        def held():
            return any(found.raddr and found.raddr.port == port for found in process.net_connections())

        wait_for(held)
        wait_for(lambda: state_of(agent.url)["chain"]["plans"])
        wait_for(lambda: not held(), 40)


def test_a_taken_default_port_is_only_a_warning(embedded_url, six_node_file):
    with contextlib.ExitStack() as stack:
        # If it cannot be taken here, it is taken already.
        with contextlib.suppress(OSError):
            stack.enter_context(socket.create_server(("127.0.0.1", 8640)))
        observer = stack.enter_context(Observer(embedded_url))
        agent = stack.enter_context(Running("run", six_node_file, "--broker", embedded_url))
        assert observer.wait("chains/main/plan")["state"] == "active"
        assert "8640" in agent.wait_log("without the live page")["problem"]


@pytest.mark.parametrize("where", ["flag", "variable", "file"])
def test_a_taken_port_that_was_asked_for_is_an_error(embedded_url, six_node_file, where):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        if where == "file":
            six_node_file.write_text(f'{six_node_file.read_text()}http = "{address}"\n')
        flags = ["--http", address] if where == "flag" else []
        variables = {"VORASWAP_HTTP": address} if where == "variable" else {}
        done = voraswap("run", six_node_file, "--broker", embedded_url, *flags, **variables)
    assert done.returncode == 1
    assert f"cannot listen on {address}" in done.stderr
    assert "--http off" in done.stderr


def test_off_opens_no_port(embedded_url, six_node_file):
    with (
        Observer(embedded_url) as observer,
        Running("run", six_node_file, "--broker", embedded_url, "--http", "off") as agent,
    ):
        observer.wait("chains/main/plan")
        assert listening(agent) == []
