"""What systemd hears from a Type=notify service: that it has started, how it is, and that it is alive."""

import asyncio
import os
import socket
from collections.abc import Callable

import structlog

_LONGEST_PAUSE_S = 1.0

log = structlog.get_logger()


async def notify_systemd(ready: Callable[[], bool]) -> None:
    """Report until cancelled, or return at once if systemd is not listening.

    The start succeeds without a broker: the agent keeps trying by itself, and a restart would not bring the
    broker back. The watchdog is fed from here, on the event loop, so that a loop that hangs starves it.
    """
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = f"\0{address[1:]}"
    watchdog_s = _watchdog_s()
    pause_s = min(watchdog_s / 4, _LONGEST_PAUSE_S) if watchdog_s else _LONGEST_PAUSE_S
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        started = warned = False

        def send(*lines: str) -> bool:
            nonlocal warned
            try:
                channel.sendto("\n".join(lines).encode(), address)
            except OSError as error:
                if not warned:
                    log.warning("Cannot notify systemd", problem=str(error), cure="Check NOTIFY_SOCKET.")
                warned = True
                return False
            return True

        told = None
        try:
            while True:
                status = "Connected to the broker" if ready() else "Waiting for the broker"
                lines = [] if started else ["READY=1"]
                if status != told:
                    lines.append(f"STATUS={status}")
                if watchdog_s:
                    lines.append("WATCHDOG=1")
                if lines and send(*lines):
                    started, told = True, status
                await asyncio.sleep(pause_s)
        finally:
            send("STOPPING=1", "STATUS=Stopping")


def _watchdog_s() -> float:
    """How long systemd waits for a sign of life from this process, or 0 if it expects none."""
    microseconds, own = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if not microseconds.isdecimal() or os.environ.get("WATCHDOG_PID", own) != own:
        return 0.0
    return int(microseconds) / 1e6
