import os
import socket
import subprocess
import sys

import psutil
import pytest

from tests.rigs.brokers import free_port, listens, wait_for
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_protocol.errors import BrokerError, InputError
from voraswap_protocol.mqtt.connection import Connection

PARENT = """
import asyncio, sys
from voraswap_agent.daemon.embedded.broker import embedded_broker

async def main():
    async with embedded_broker(port=0) as broker:
        print(broker.port, flush=True)
        sys.stdin.read()

asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def no_choice(monkeypatch):
    monkeypatch.delenv("VORASWAP_EMBEDDED_BROKER", raising=False)


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_a_taken_port_says_how_to_use_the_broker_there():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(BrokerError, match=rf"add --broker mqtt://127\.0\.0\.1:{port}$"):
            async with embedded_broker(port=port):
                pass


async def test_the_broker_listens_for_the_length_of_its_block():
    port = free_port()
    async with embedded_broker(port=port) as broker:
        assert str(broker) == f"mqtt://127.0.0.1:{port}"
        assert listens(port)
    assert not listens(port)


@pytest.mark.parametrize("server", ["mosquitto", "amqtt"])
def test_the_broker_and_its_files_go_with_a_killed_parent(tmp_path, server):
    with subprocess.Popen(
        [sys.executable, "-c", PARENT],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path), "VORASWAP_EMBEDDED_BROKER": server},
    ) as parent:
        assert listens(int(parent.stdout.readline()))
        family = psutil.Process(parent.pid).children(recursive=True)
        assert family and list(tmp_path.iterdir())
        parent.kill()
        wait_for(lambda: all(map(ended, family)))
    assert not list(tmp_path.iterdir())


async def test_a_server_that_dies_is_started_again_on_its_port():
    before = set(psutil.Process().children(recursive=True))
    async with embedded_broker(port=0) as broker:
        family = set(psutil.Process().children(recursive=True)) - before
        [server] = [process for process in family if not process.children()]
        server.kill()
        wait_for(lambda: not server.is_running())
        wait_for(lambda: listens(broker.port))


async def test_mosquitto_is_found_off_the_path(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    async with embedded_broker(port=0) as broker:
        assert broker.server.startswith("Mosquitto 2.") and broker.mqtt == "3.1.1 and 5"


@pytest.mark.parametrize(
    "script", ["#!/bin/sh\necho 'Error: Unable to open config file.' >&2", "not a program"]
)
async def test_amqtt_stands_in_for_a_mosquitto_that_does_not_start(monkeypatch, tmp_path, script):
    (tmp_path / "mosquitto").write_text(script)
    (tmp_path / "mosquitto").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    async with embedded_broker(port=0) as broker:
        assert broker.server.startswith("amqtt 0.") and broker.mqtt == "3.1.1" and listens(broker.port)
    monkeypatch.setenv("VORASWAP_EMBEDDED_BROKER", "mosquitto")
    with pytest.raises(BrokerError, match=r"Mosquitto, failed: .*(Unable to open|format error)"):
        async with embedded_broker(port=0):
            pass


async def test_a_login_that_mosquitto_cannot_store_works():
    async with (
        embedded_broker(port=0, username="lab:1", password="é:x") as broker,
        Connection(broker, lambda *_: None, marker="marker").once(),
    ):
        pass


async def test_an_unknown_choice_of_broker_names_the_known_ones(monkeypatch):
    monkeypatch.setenv("VORASWAP_EMBEDDED_BROKER", "nats")
    with pytest.raises(InputError, match="VORASWAP_EMBEDDED_BROKER: should be mosquitto or amqtt"):
        async with embedded_broker(port=0):
            pass
