"""The manual's commands, code, files and links."""

import contextlib
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from tests.rigs.brokers import Observer, embedded, wait_for
from tests.rigs.commands import Running, voraswap
from tests.rigs.networks import chain_text
from voraswap_agent.cli.main import app
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import read_scenario

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
OFFLINE = ("init", "check", "plan", "score", "order", "simulate", "compare", "replay", "acl")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def commands(page):
    """Each command's words, less variables before it and redirection after it."""
    for language, text in blocks(page, "sh", "console"):
        for line in text.replace("\\\n", "").splitlines():
            if language == "sh" or line.startswith("$ "):
                line = re.sub(r"^\$ |^(\w+=\S+ )+| [>&|].*", "", line)
                yield from filter(None, [shlex.split(line, comments=True)])


def everywhere(find):
    return [pytest.param(found, id=page.name) for page in PAGES for found in find(page)]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder like a newcomer's, with the examples in it."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("words", everywhere(lambda page: (c for c in commands(page) if c[0] == "voraswap")))
def test_every_command_is_understood_and_those_that_need_no_broker_succeed(words, checkout):
    _, name, *arguments = words
    if name.startswith("-"):
        return
    typer.main.get_command(app).commands[name].make_context(name, list(arguments))
    own_files = [word for word in arguments if word.endswith((".toml", ".jsonl")) and not Path(word).exists()]
    if name in OFFLINE and not own_files and not {"--broker", "--backend"} & set(arguments):
        brief = ["--seconds", "0.5"] if name in ("simulate", "compare") else []
        assert voraswap(name, *arguments, *brief).returncode == 0


def test_every_make_target_exists():
    named = {
        target
        for page in PAGES
        for target in re.findall(r"(?:`|^|\$ )make ([a-z-]+)(?:`| +[#A-Z]|$)", page.read_text(), re.MULTILINE)
    }
    assert (
        {"demo", "test"}
        <= named
        <= set(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    )


@pytest.mark.parametrize("code", everywhere(lambda page: (text for _, text in blocks(page, "python"))))
def test_every_piece_of_python_runs(code):
    # The whole repeater never ends. The tests of `conform` run it.
    if code == (ROOT / "examples/repeater.py").read_text():
        return
    with contextlib.ExitStack() as beside:
        if "Requester" in code:
            url = beside.enter_context(embedded())
            agent = beside.enter_context(
                Running("run", ROOT / "examples/mesh.toml", "--broker", url, "--http", "off")
            )
            agent.wait_log("Activated a plan")
            code = code.replace("mqtt://127.0.0.1:1883", url)
        subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT, timeout=100)


@pytest.mark.parametrize("text", everywhere(lambda page: (text for _, text in blocks(page, "toml"))))
def test_every_piece_of_toml_is_read(text, tmp_path):
    if "[[changes]]" in text:
        (tmp_path / "scenario.toml").write_text(text)
        assert read_scenario(tmp_path / "scenario.toml", parse_network(chain_text()))
    else:
        assert parse_network(
            text if "[[links]]" in text else chain_text().replace("[agent]\n", "") + text
        ).chains


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((docs/[^)#]*\.md)", (ROOT / "README.md").read_text()))
    assert linked == {page.relative_to(ROOT).as_posix() for page in PAGES if page.parent != ROOT}


def test_the_readmes_plain_client_gets_the_instruction_that_it_shows(embedded_url, checkout):
    run, (_, _, wanted), (_, _, topic, _, payload) = list(commands(ROOT / "README.md"))[3:6]
    [(_, shown)] = blocks(ROOT / "README.md", "json")
    wanted, topic = (name.removeprefix("voraswap/v1/") for name in (wanted, topic))
    with (
        Observer(embedded_url) as client,
        Running(*run[1:], VORASWAP_BROKER=embedded_url, VORASWAP_HTTP="off"),
    ):
        first = client.wait(wanted)
        client.publish(topic, payload.encode())
        second = client.wait(wanted, lambda held: held != first)
    assert second == json.loads(re.sub(r"\d{13}", str(second["active"]["version"]), shown))


def test_the_first_chain_comes_under_control(embedded_url, checkout):
    page = ROOT / "docs/start/first-chain.md"
    variables = {"VORASWAP_BROKER": embedded_url, "VORASWAP_HTTP": "off"}
    [(_, scenario)] = blocks(page, "toml")
    Path("trouble.toml").write_text(scenario.replace("at_s = 10", "at_s = 2"))
    *steps, status = [words[1:] for words in commands(page)]
    with contextlib.ExitStack() as running:
        for words in steps:
            if words[0] in OFFLINE:
                assert voraswap(*words).returncode == 0
            else:
                running.enter_context(Running(*words, **variables))
        wait_for(lambda: ": link r1-r2: success fell" in voraswap(*status, **variables).stdout, 60)
