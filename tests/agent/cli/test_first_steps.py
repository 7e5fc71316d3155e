"""`init`, the help, the version, completion, and the page that lists the commands."""

import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_network, chain_text
from voraswap_agent.cli.main import app
from voraswap_agent.cli.reference import reference
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network, read_network

ROOT = Path(__file__).parents[3]
COMMANDS = typer.main.get_command(app).commands


def called(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_writes_the_chain_and_names_a_next_command_that_works():
    said = called("init", "--lengths", "32,18,35", "--memories", 4, "--coherence", 0.02, "my lab.toml")
    assert read_network(Path("my lab.toml")) == chain_network([32, 18, 35], memories=4, coherence_s=0.02)
    assert "pairs/s forecast" in called(*shlex.split(said.splitlines()[1], comments=True)[1:])


def test_init_replaces_a_file_only_by_force():
    path = Path("network.toml")
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        called("init", "--lengths", 10)
    assert path.read_text() == "mine"
    called("init", "--lengths", 10, "--force")
    assert list(read_network(path).links) == ["alice-bob"]


def test_init_prints_the_file_alone_for_a_dash():
    assert parse_network(called("init", "--lengths", "10.5,20", "-")) == chain_network([10.5, 20])
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--lengths", ""], "^--lengths: is empty"),
        (["--lengths", "3;4"], "^--lengths: .* should be numbers"),
        (["--lengths", "3kg"], '^--lengths: the unit "kg" is unknown'),
        (["--lengths", "1,2,3", "--attempt-rate", "5,6"], "^--attempt-rate: give one rate"),
        (["--lengths", "1", "--attempt-rate", "0"], "^--attempt-rate: "),
        (["--lengths", "10,-1"], "^--lengths: "),
        (["--lengths", "nan"], "^--lengths: "),
        (["--lengths", "0"], "^--lengths: "),
        (["--lengths", "9,9", "--memories", 1], "^--memories: .* at least 2"),
        (["--lengths", "9", "--coherence", 0], "^--coherence: "),
        (["--lengths", "90", "--coherence", 1e-4], "cannot work"),
        (["--lengths", "9", "nowhere/lab.toml"], "cannot be written"),
    ],
)
def test_init_writes_nothing_that_check_would_refuse(flags, words):
    with pytest.raises(InputError, match=words):
        called("init", *flags)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", ["compare", "emulate"])
def test_too_many_memories_to_simulate_are_blamed_on_the_file(command, request):
    Path("lab.toml").write_text(chain_text([9], memories=1_000_000))
    broker = ["--broker", request.getfixturevalue("embedded_url")] if command == "emulate" else []
    with pytest.raises(InputError, match=r"^lab\.toml: .* over the limit of 100,000"):
        called(command, "lab.toml", *broker)


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert voraswap("--version").stdout == f"voraswap {version}\n"


def test_the_help_shows_each_summary_whole():
    shown = " ".join(called("--help").split())
    for name, command in COMMANDS.items():
        assert f"{name} {command.callback.__doc__.splitlines()[0]}" in shown


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_on_one_line_that_it_accepts(name):
    example = next(line for line in called(name, "--help").splitlines() if "Example:" in line).strip()
    assert example in COMMANDS[name].help.splitlines()
    words = shlex.split(example.partition(" > ")[0])
    assert words[1:3] == ["voraswap", name]
    COMMANDS[name].make_context(name, words[3:])


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("pl", ["plan"]),
        ("plan lab.toml --ad", ["--advise"]),
        ("order --method n", ["normal"]),
        ("plan la", []),
    ],
)
def test_bash_completes_commands_flags_and_values_and_is_left_to_complete_files(typed, offered):
    script = f"""
        eval "$(voraswap --show-completion)"
        COMP_WORDS=(voraswap {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        read -r _ _ fallback _ function _ <<< "$(complete -p voraswap)"
        $function voraswap; echo $fallback "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, env={"PATH": path})
    assert (done.stdout.split(), done.stderr) == (["default", *offered], "")


def test_the_page_of_commands_is_up_to_date():
    assert (ROOT / "docs/reference/commands.md").read_text("utf-8") == reference(), "Run: make docs"
