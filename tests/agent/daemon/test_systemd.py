"""The agent as systemd sees it, through a datagram socket of the test's own."""

import asyncio
import os
import secrets
import socket
import tempfile

import pytest

from tests.rigs.brokers import free_port, wait_for
from tests.rigs.commands import Running
from voraswap_agent.daemon.systemd import notify_systemd


class Manager:
    def __init__(self, channel, address):
        self.channel, self.address, self.lines = channel, address, []
        channel.bind(address.replace("@", "\0"))
        channel.setblocking(False)

    def heard(self, line):
        """How often it has come so far."""
        try:
            while True:
                self.lines += self.channel.recv(4096).decode().split("\n")
        except BlockingIOError:
            return self.lines.count(line)


@pytest.fixture
def manager(request):
    # A socket's path has to be short, which tmp_path is not.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        abstract = getattr(request, "param", None) == "abstract"
        yield Manager(channel, f"@voraswap-{secrets.token_hex(8)}" if abstract else f"{folder}/notify")


def test_the_agent_starts_without_its_broker_and_says_when_it_has_one(manager, mosquitto, six_node_file):
    mosquitto.stop()
    arguments = ("run", six_node_file, "--broker", mosquitto.url, "--http", "off")
    with Running(*arguments, NOTIFY_SOCKET=manager.address, WATCHDOG_USEC="200000") as agent:
        wait_for(lambda: manager.heard("WATCHDOG=1") >= 3, 60)
        assert manager.lines[:2] == ["READY=1", "STATUS=Waiting for the broker"]
        mosquitto.start()
        wait_for(lambda: manager.heard("STATUS=Connected to the broker"), 60)
        agent.process.terminate()
        wait_for(lambda: manager.heard("STOPPING=1"))
        assert agent.process.wait(30) == 0
        assert manager.heard("READY=1") == 1


def test_a_socket_that_is_gone_is_one_warning(tmp_path, six_node_file):
    arguments = ("run", six_node_file, "--listen", f"127.0.0.1:{free_port()}", "--http", "off")
    with Running(*arguments, NOTIFY_SOCKET=str(tmp_path / "gone"), WATCHDOG_USEC="40000") as agent:
        agent.wait_log("Activated a plan")
        assert agent.stop() == 0
        assert len(agent.logged("Cannot notify systemd")) == 1


@pytest.mark.parametrize("manager", ["path", "abstract"], indirect=True)
@pytest.mark.parametrize(
    ("microseconds", "own", "feeds"), [("30000000", True, 1), ("30000000", False, 0), ("soon", True, 0)]
)
async def test_only_a_watchdog_for_this_process_is_fed(manager, monkeypatch, microseconds, own, feeds):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.address)
    monkeypatch.setenv("WATCHDOG_USEC", microseconds)
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() if own else os.getppid()))
    task = asyncio.create_task(notify_systemd(lambda: True))
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert (manager.heard("READY=1"), manager.heard("WATCHDOG=1")) == (1, feeds)
