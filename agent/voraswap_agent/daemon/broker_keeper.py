"""A script that runs the embedded broker until its own standard input closes, and then cleans up.

The agent holds the other end of that pipe, so the broker and its files go even if the agent is killed. The
first line of input is the server's settings as JSON, and the server's start-up log goes to standard output.
"""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path


def _relay(log: Iterable[bytes]) -> None:
    """Pass the log on until the server listens. Read it after that too, or a full pipe would block it."""
    starting = True
    for line in log:
        if starting:
            with contextlib.suppress(OSError):
                print(line.decode(errors="replace").strip() or ".", flush=True)
            starting = b"Listening for MQTT" not in line
    with contextlib.suppress(OSError):
        print(flush=True)


def main(server: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    settings = json.loads(sys.stdin.readline())
    with tempfile.TemporaryDirectory(prefix="voraswap-broker-") as folder:
        file = Path(folder, "server.conf")
        file.write_text(
            json.dumps({**settings, "jetstream": {"store_dir": folder}}, ensure_ascii=False), "utf-8"
        )
        with subprocess.Popen(
            [server, "-c", file], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            threading.Thread(target=_relay, args=[process.stdout], daemon=True).start()
            try:
                sys.stdin.read()
            finally:
                process.kill()


if __name__ == "__main__":
    main(sys.argv[1])
