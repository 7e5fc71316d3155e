"""A script that keeps the embedded broker running until its own standard input closes, and then cleans up.

The agent holds the other end of that pipe, so the broker and its files go even if the agent is killed. The
first line of input is JSON: the server's command, and the files to put in its working folder. The one line of
output is "running" and the server's version, or why it failed.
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
from pathlib import Path

_RESTART_S = 0.5


class _Keeper(threading.Thread):
    """Starts the server, and again whenever it dies. No signal is needed to stop it, as Windows has none."""

    def __init__(self, command: list[str], folder: str) -> None:
        super().__init__()
        self._command, self._folder = command, folder
        self._process: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._stopped = threading.Event()
        self._told = False

    def run(self) -> None:
        while not self._stopped.is_set():
            try:
                self._tell(self._serve())
            except OSError as error:
                self._tell(str(error))
            self._stopped.wait(_RESTART_S)

    def stop(self) -> None:
        with self._starting:
            self._stopped.set()
            if self._process:
                self._process.kill()
        self.join()

    def _serve(self) -> str:
        """Run the server until it dies, and return its last words."""
        with self._starting:
            if self._stopped.is_set():
                return "it was stopped"
            process = self._process = subprocess.Popen(
                self._command,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
            )
        line = ""
        with process:
            for line in process.stderr or ():
                if found := re.search(r" version (\S+) running$", line):
                    self._tell(f"running {found[1]}")
        return line.strip().rstrip(".") or f"it ended with status {process.returncode}"

    def _tell(self, line: str) -> None:
        # Nobody reads a second line, and a full pipe would block.
        if not self._told:
            self._told = True
            with contextlib.suppress(OSError):
                os.write(sys.stdout.fileno(), f"{line}\n".encode())


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    if not (line := sys.stdin.readline()):
        return
    job = json.loads(line)
    with tempfile.TemporaryDirectory(prefix="voraswap-broker-", ignore_cleanup_errors=True) as folder:
        for name, text in job["files"].items():
            Path(folder, name).touch(0o600)
            Path(folder, name).write_bytes(text.encode())
        keeper = _Keeper(job["command"], folder)
        keeper.start()
        try:
            sys.stdin.read()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            # Windows cannot remove a folder in which a process still runs.
            keeper.stop()


if __name__ == "__main__":
    main()
