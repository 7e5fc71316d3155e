"""An application, an agent and emulated nodes on a real broker."""

import asyncio
import json

import pytest

from tests.rigs.brokers import MOSQUITTO, Observer, until
from tests.rigs.commands import Running, voraswap
from tests.rigs.meshes import ladder
from tests.rigs.secured import SecuredMosquitto
from voraswap_agent import parse_network
from voraswap_agent.daemon.admin.logins import rules_of
from voraswap_agent.daemon.admin.probe import probe
from voraswap_agent.daemon.admin.stop import stop_chain
from voraswap_protocol import Requester
from voraswap_protocol.errors import BrokerError, InputError
from voraswap_protocol.topics import Topics

LADDER = """
links = [
    { between = ["a", "t"], length_km = 20 },
    { between = ["t", "b"], length_km = 20 },
    { between = ["a", "u"], length_km = 30 },
    { between = ["u", "b"], length_km = 30 },
]
defaults = { memories = 8, coherence_s = 0.1 }
agent = { requests = true }
"""


@pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")
async def test_a_request_runs_and_ends_under_the_printed_acl(tmp_path):
    (file := tmp_path / "ladder.toml").write_text(LADDER)
    with (
        SecuredMosquitto(tmp_path, voraswap("acl", file, "--emulator").stdout) as server,
        Running("run", file, "--http", "off", **server.variables("agent")) as agent,
        Running("emulate", file, **server.variables("emulator")) as emulator,
    ):
        async with Requester("job é.1", broker=server.broker("application")) as requester:
            for _ in range(2):
                answer = await requester.request(["a", "b"], min_pairs_per_s=20, timeout_s=60)
                assert answer.state == "accepted"
            await until(lambda: len(emulator.logged("Switched")) >= 3, 60)
            shown = (await asyncio.to_thread(voraswap, "status", **server.variables("viewer"))).stdout
            for words in ("route a, t, b", "shares of memories", "job é.1: accepted", "at least 20 pairs/s"):
                assert words in shown
            with pytest.raises(BrokerError, match=r"--withdraw --name 'job é\.1'"):
                await stop_chain(server.broker(), Topics(), "job é.1")
            assert (await requester.withdraw()).reason == "it was withdrawn."
            assert [answer.state async for answer in requester.answers()][-1] == "ended"
        asked = (
            "request",
            "a",
            "b",
            "--name",
            "big",
            "--min-pairs-per-s",
            "1e6",
            "--duration",
            "1min",
            "--json",
        )
        refused = voraswap(*asked, **server.variables("application"))
        assert refused.returncode == 1 and json.loads(refused.stdout)["pairs_per_s"] > 20
        async with Requester("other", broker=server.broker("viewer")) as requester:
            with pytest.raises(BrokerError, match="ACL"):
                await requester.request(["a", "b"], timeout_s=0.5)
        assert not (await probe(parse_network(ladder(requests=True)), server.broker(), 0)).denied
        assert not agent.logged("ACL") and not emulator.logged("ACL")


@pytest.mark.parametrize("stands", [False, True])
async def test_a_retained_answer_is_no_answer_and_nothing_new_is_left(broker_url, stands):
    old = {"ends": ["a", "b"]}
    with Observer(broker_url) as observer:
        stale = {"state": "accepted" if stands else "rejected", "request": old}
        observer.publish("chains/app/answer", stale, retain=True)
        async with Requester("app", broker=broker_url) as requester:
            with pytest.raises(InputError, match=r"min_fidelity: .* write 0\.9"):
                await requester.request(["a", "b"], min_fidelity=90)
            with pytest.raises(TimeoutError, match="requests = true"):
                await requester.request(["a", "b"], timeout_s=0.5)
        await until(lambda: len(observer.all("chains/app/request")) == 2)
        assert bool(observer.latest["chains/app/request"]) == stands


def test_logins_are_as_narrow_as_the_file_allows():
    def rules(**agent):
        found = rules_of(parse_network(ladder(prefix="p", **agent)), "agent", emulator=False)
        return {login: set(some) for login, some in found.items()}

    roaming, open_to_requests = rules(), rules(requests=True)
    assert "application" not in roaming and "write p/chains/+/answer" not in roaming["agent"]
    assert {"write p/nodes/u/status/ab", "write p/nodes/u/status/uv"} <= roaming["node-u"]
    assert "write p/nodes/t/status/uv" not in roaming["node-t"]
    assert "write p/nodes/t/status/+" in open_to_requests["node-t"]
    assert open_to_requests["application"] == {"readwrite p/chains/+/request", "read p/chains/+/answer"}
