"""The voraswap command, as a real process."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.rigs.brokers import wait_for

COMMAND = [sys.executable, "-m", "voraswap_agent"]


def _environment(variables):
    return {key: value for key, value in os.environ.items() if not key.startswith("VORASWAP_")} | variables


def voraswap(*arguments, **variables):
    """Run a command to its end. Keywords are environment variables."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=_environment(variables),
        timeout=150,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Running:
    """A command that runs until it is stopped, or its `with` block ends."""

    def __init__(self, *arguments, **variables):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)], stdout=out, stderr=err, env=_environment(variables)
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def logged(self, event):
        """The log lines so far whose event holds these words."""
        lines = self.stderr.split("\n")[:-1]
        assert not any(line.startswith("Traceback") for line in lines), self.stderr
        return [
            entry for line in lines if line.startswith("{") and event in (entry := json.loads(line))["event"]
        ]

    def wait_log(self, event, timeout_s=30):
        return wait_for(lambda: self.logged(event), timeout_s)[-1]

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.kill()
        self.process.wait()
        errors = self.stderr
        self._folder.cleanup()
        if failure:
            print(errors[-20_000:], file=sys.stderr)
        assert "Traceback" not in errors, errors[-20_000:]
