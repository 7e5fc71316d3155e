"""The embedded broker: Mosquitto where it is installed, or else amqtt, for no longer than this process."""

import asyncio
import contextlib
import ipaddress
import json
import os
import re
import socket
import subprocess
import sys
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from voraswap_agent.daemon.embedded.servers import servers_for
from voraswap_protocol.errors import BrokerError, InputError, quoted
from voraswap_protocol.mqtt.broker import Broker

_START_TIMEOUT_S = 20
_REACHED_AT = {"0.0.0.0": "127.0.0.1", "::": "::1"}
# The broker needs no password from these, and must not speak to systemd for the agent.
_WITHHELD = ("VORASWAP_", "NOTIFY_SOCKET", "WATCHDOG_")

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class EmbeddedBroker(Broker):
    server: str = ""
    """The program and its version."""
    mqtt: str = ""
    """The versions of MQTT that it speaks."""


def listen_address(text: str) -> tuple[str, int]:
    """The host and port of --listen. A name could stand for any address, so only localhost is taken."""
    found = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", text.strip(), re.ASCII)
    with contextlib.suppress(ValueError):
        if found and int(found[2]) <= 65535:
            host = "127.0.0.1" if found[1].lower() == "localhost" else found[1]
            return str(ipaddress.ip_address(host)), int(found[2])
    raise InputError(f"--listen: {quoted(text)} should be an IP address and a port, such as 0.0.0.0:1883.")


@contextlib.asynccontextmanager
async def embedded_broker(
    port: int = 1883, *, host: str = "127.0.0.1", username: str | None = None, password: str | None = None
) -> AsyncIterator[EmbeddedBroker]:
    """Run a broker for the length of the block. Port 0 picks a free one. A password makes one login."""
    exposed = not ipaddress.ip_address(host).is_loopback
    if exposed and not password:
        raise InputError(
            f"--listen: other machines can reach {host}, so the embedded broker needs a password. "
            "Set VORASWAP_PASSWORD, or password_file under [agent]."
        )
    asked = EmbeddedBroker(host=_REACHED_AT.get(host, host), port=port, username=username, password=password)
    servers = servers_for(asked)
    for server in servers:
        address = replace(asked, port=_free_port(host, asked))
        async with _kept(server.command(), server.files(host, address)) as answer:
            if answer.startswith("running "):
                if exposed:
                    log.warning(
                        "The embedded broker has no TLS and no ACL. Use it on a trusted network only.",
                        host=host,
                    )
                yield replace(address, server=answer.replace("running", server.name), mqtt=server.mqtt)
                return
        # An installed Mosquitto may be too old, or be confined to the settings in /etc.
        if server is not servers[-1]:
            log.warning(f"{server.name} did not start, so amqtt is the embedded broker", problem=answer)
    raise BrokerError(
        f"The embedded broker, {server.name}, failed: {answer}. Give --broker URL to use another."
    )


def _free_port(host: str, address: Broker) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, address.port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        # os.strerror does not know the numbers of Windows' sockets.
        reason = str(error.strerror).partition(" (while")[0]
        raise BrokerError(
            f"The embedded broker cannot listen on {host}:{address.port}: {reason}. "
            f"If a broker is running there, use it: add --broker {address}"
        ) from None


@contextlib.asynccontextmanager
async def _kept(command: list[str], files: dict[str, str]) -> AsyncIterator[str]:
    """Run a server under a keeper, and give the keeper's answer.

    Threads do the waiting, since the loop that the MQTT client needs on Windows cannot start a process.
    """
    keeper = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name("keeper.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={key: value for key, value in os.environ.items() if not key.startswith(_WITHHELD)},
        # Ctrl-C must not reach the broker before the agent has said goodbye through it.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert keeper.stdin and keeper.stdout
    try:
        # The settings go through a pipe, as arguments and variables show in a process list.
        keeper.stdin.write(json.dumps({"command": command, "files": files}).encode() + b"\n")
        keeper.stdin.flush()
        try:
            async with asyncio.timeout(_START_TIMEOUT_S):
                answer = await asyncio.to_thread(keeper.stdout.readline)
        except TimeoutError:
            answer = b"it did not start in time"
        yield answer.decode(errors="replace").strip() or "it could not be started"
    finally:
        keeper.stdin.close()
        await asyncio.to_thread(keeper.wait)
        keeper.stdout.close()
