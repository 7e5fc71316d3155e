"""A script that keeps the embedded broker running until its own standard input closes, and then cleans up.

The agent holds the other end of that pipe, so the broker and its files go even if the agent is killed. The
first line of input is the server's settings as JSON. The one line of output is its port, or why it failed.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

_RESTART_S = 0.5


def _stop_with_input() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit()


def _tell(line: str) -> None:
    with contextlib.suppress(OSError):
        os.write(sys.stdout.fileno(), f"{line}\n".encode())


def _serve(server: str, settings: dict[str, Any], file: Path) -> str:
    """Run the server until it dies, and return its last words. Its port goes into `settings`."""
    file.write_text(json.dumps(settings, ensure_ascii=False), "utf-8")
    line = ""
    with subprocess.Popen(
        [server, "-c", file], stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, errors="replace"
    ) as process:
        try:
            for line in process.stderr or ():
                if found := re.search(r"Listening for MQTT clients on \S+:(\d+)", line):
                    settings["mqtt"]["port"] = int(found[1])
                    _tell(found[1])
        finally:
            process.kill()
    return line.strip()


def main(server: str) -> None:
    signal.signal(signal.SIGTERM, _stop)
    settings = json.loads(sys.stdin.readline())
    with tempfile.TemporaryDirectory(prefix="voraswap-broker-") as folder:
        threading.Thread(target=_stop_with_input, daemon=True).start()
        settings["jetstream"] = {"store_dir": folder}
        while True:
            _tell(_serve(server, settings, Path(folder, "server.conf")))
            time.sleep(_RESTART_S)


if __name__ == "__main__":
    main(sys.argv[1])
