import os
import socket
import subprocess
import sys

import psutil
import pytest

from tests.rigs.brokers import free_port, listens, wait_for
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_protocol.errors import BrokerError

PARENT = """
import asyncio, sys
from voraswap_agent.daemon.embedded.broker import embedded_broker

async def main():
    async with embedded_broker(port=0) as broker:
        print(broker.port, flush=True)
        sys.stdin.read()

asyncio.run(main())
"""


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


def test_the_broker_and_its_files_go_with_a_killed_parent(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", PARENT],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path)},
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
        [server] = [process for process in family if process.name() == "nats-server"]
        server.kill()
        wait_for(lambda: not server.is_running())
        wait_for(lambda: listens(broker.port))
