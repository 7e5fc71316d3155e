"""Commands say what they assumed, how far they are, and whether they finished."""

import json
import signal

import pytest

from tests.rigs.brokers import embedded
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text
from voraswap_protocol.network_file import parse_network


def test_init_asks_for_the_attempt_rate_of_a_tabletop_link():
    asked = voraswap("init", "-", "--lengths", "0.002,0.002")
    assert (asked.returncode, asked.stdout) == (2, "")
    assert "attempt_rate_hz" in asked.stderr and "--attempt-rate" in asked.stderr
    flags = ["--lengths", "2m,0.002", "--attempt-rate", "50kHz", "--coherence", "20 ms", "--fidelity", "99%"]
    network = parse_network(voraswap("init", "-", *flags).stdout)
    figures = {(link.length_km, link.attempt_rate_hz, link.fidelity) for link in network.links.values()}
    assert figures == {(0.002, 50_000, 0.99)}
    assert network.nodes["r1"].coherence_s == 0.02 and not network.warnings


def test_a_files_warning_is_printed_or_else_logged(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text([0.2]))
    for command in ("check", "plan"):
        assert "Set attempt_rate_hz" in voraswap(command, path).stdout
    done = voraswap("plan", path, "--json")
    assert json.loads(done.stdout)["chain"] == "main" and "Set attempt_rate_hz" in done.stderr


@pytest.mark.parametrize(("command", "number"), [("simulate", signal.SIGTERM), ("compare", signal.SIGINT)])
def test_a_simulation_that_is_cut_short_fails_and_says_so(tmp_path, command, number):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text())
    with Running(command, path, "--seconds", "20h", "--json") as running:
        running.wait_log("Simulating 72000 s")
        assert running.stop(number) == 128 + number
        assert not running.stdout and f"Stopped by {number.name}" in running.stderr


def test_a_check_of_a_broker_that_is_cut_short_fails(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text([9]))
    with embedded() as url, Running("check", path, "--broker", url, "--seconds", "1min") as running:
        running.wait_log("Listening")
        assert running.stop() == 143
