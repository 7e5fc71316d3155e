import io
import json
from itertools import islice
from random import Random

import pytest
import structlog
from structlog.testing import capture_logs
from typer.testing import CliRunner

from tests.rigs.faults.untidy import FORGERY, extreme_telemetry, extreme_text, flood, refusals
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.cli.logs import set_up_logs
from voraswap_agent.cli.main import app
from voraswap_agent.cli.views.plan import show_plan
from voraswap_agent.core.control.controller import Controller
from voraswap_agent.core.control.replay import replay
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import NodeTelemetry, Plan
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.recording import Record
from voraswap_protocol.topics import Topics


@pytest.fixture(autouse=True)
def _logs_as_they_were():
    before = structlog.get_config().copy()
    yield
    structlog.configure(**before)


def test_100_000_bad_messages_change_no_plan_and_make_few_log_lines():
    agent, before = flood(100_000)
    lab, outcomes = agent.lab, agent.controller.outcomes
    assert lab.plan() == before
    assert len(agent.plans) == agent.jobs_run == 1
    assert {node.running().version for node in lab.nodes.values()} == {before["version"]}
    assert outcomes["bad"] + outcomes["unknown"] + outcomes["retained"] == 100_000

    logged = [note.fields for note in agent.notes if note.event.startswith("Dropped")]
    assert sum(fields.get("count", 1) for fields in logged) == outcomes["bad"] > 70_000
    assert len(agent.notes) < 160
    assert all(str(value).isprintable() for note in agent.notes for value in note.fields.values())

    lab.lose("r1-r2", 12)
    lab.run(2)
    assert lab.plan()["version"] > before["version"]


def test_10_000_bad_files_each_get_one_short_line_that_names_the_file(tmp_path):
    with capture_logs():
        for refusal in islice(refusals(tmp_path), 10_000):
            assert refusal.startswith(str(tmp_path))
            assert refusal.isprintable()
            assert len(refusal) < 1500


def test_extreme_figures_in_a_file_give_a_plan_or_a_refusal(capsys):
    planned = 0
    for seed in range(100):
        try:
            network = parse_network(extreme_text(Random(seed)))
        except InputError:
            continue
        plan = plan_from_file(network, "main")
        assert Plan.decode(plan.encode()) == plan
        show_plan(plan, network)
        planned += 1
    assert capsys.readouterr().out.count("pairs/s forecast") == planned > 50


@pytest.mark.parametrize("seed", range(10))
def test_a_chain_comes_back_from_extreme_telemetry(seed):
    lab, random = Lab(chain_network([9, 20, 5])), Random(seed)
    lab.start_agent()
    lab.run(3)
    before = lab.plan()
    for _ in range(12):
        lab.send(*extreme_telemetry(lab.network, random))
        lab.run(0.5)
    for _ in range(40):
        for name, link in lab.network.links.items():
            counts = {"attempts": 5000, "successes": round(5000 * link.success)}
            lab.send(f"links/{name}/telemetry", counts | {"memory_seconds": 5000 / link.attempt_rate_hz})
        for node in lab.network.nodes:
            counts = {"swaps": 500, "swap_successes": 250}
            lab.send(f"nodes/{node}/telemetry", counts | {"memories": 6, "coherence_s": 0.01})
        lab.run(1)
    assert lab.plan()["state"] == "active"
    assert lab.agents[0].controller.chains["main"].outlook.pairs_per_s == pytest.approx(
        before["pairs_per_s"], rel=0.1
    )


def test_the_longest_chain_with_the_most_memories_and_long_names_can_read_its_plan_back():
    text = chain_text([1] * 1000, memories=1_000_000, coherence_s=1).replace('"r', '"' + "r" * 30)
    plan = plan_from_file(parse_network(text), "main")
    assert len(Plan.decode(plan.encode()).order) == 999


def test_a_long_chain_with_a_billion_pairs_a_slot_is_planned():
    network = chain_network([1] * 1000, memories=1000, coherence_s=1, swap_success=1, pins={"slot_s": 0.1})
    plan = plan_from_file(network, "main")
    assert plan.score == pytest.approx(500 * 40_000 * 0.1 * plan.success[0], rel=0.01)


def test_an_agent_with_more_troubles_than_fit_in_a_heartbeat_still_leads():
    route = [f"{number}{'n' * 190}" for number in range(9)]
    text = "[defaults]\nmemories = 600\ncoherence_s = 1\n"
    text += "".join(
        f"[[links]]\nbetween = {route[n : n + 2]}\nid = 'l{n}'\nlength_km = 1\n" for n in range(8)
    )
    text += "".join(f"[chains.c{number}]\nroute = {route}\n" for number in range(300))
    controller = Controller(parse_network(text), "agent")
    for node in route:
        controller.receive(f"voraswap/v1/nodes/{node}/telemetry", b'{"up": false}', 0)
    effects = controller.synced(0)
    for now in range(1, 6):
        for beat in [effect for effect in effects if "/agents/" in getattr(effect, "topic", "")]:
            effects += controller.receive(beat.topic, beat.payload, now - 1)
        effects = effects[-1:] + controller.tick(now)
    assert len(controller.troubles) == 300
    assert sum(len(trouble.encode()) for found in controller.troubles.values() for trouble in found[:8]) > 1e6
    assert controller.outcomes["bad"] == 0


def test_a_recording_whose_clock_runs_off_the_calendar_is_refused():
    records = [Record(time, "other", b"") for time in (0, 9e10, 0, 9e10)]
    with pytest.raises(InputError, match="by centuries"):
        list(replay(chain_network([9]), records))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (chain_text([9], memories=1_000_000), "lab.toml: .* over the limit of 100,000"),
        (chain_text([1e-6]), "--seconds: .* Give a shorter time"),
    ],
)
def test_a_simulation_that_would_take_hours_is_refused(tmp_path, text, words):
    path = tmp_path / "lab.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, ["simulate", str(path)], catch_exceptions=False)


def test_status_logs_only_the_first_few_bad_messages():
    with capture_logs() as logs:
        survey = Survey(Topics())
        for number in range(500):
            survey.receive(f"voraswap/v1/chains/{number}/plan", b"{", True)
        survey.bad_messages.close()
    assert len(logs) < 25
    assert sum(line.get("count", 1) for line in logs) == 500


@pytest.mark.parametrize("terminal", [True, False])
def test_a_senders_text_forges_no_log_line_and_no_escape(monkeypatch, terminal):
    stderr = io.StringIO()
    stderr.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stderr)
    set_up_logs()
    error = ValueError(FORGERY)
    structlog.get_logger().warning(FORGERY, topic=FORGERY, names=[FORGERY], by={FORGERY: 1}, exc_info=error)
    first, *rest = stderr.getvalue().splitlines()
    assert not any(mark in stderr.getvalue() for mark in ("\x1b[2J", "\x9b", "\r", "\u202e"))
    assert "forged" in first
    assert all(line.startswith("  | ") for line in rest)
    assert terminal or json.loads(first)["names"] == [FORGERY]


@pytest.mark.parametrize(
    ("swaps", "swap_s"), [("swaps", "swap_s"), ("SWAPS", "SWAP_S"), ("Swaps", "swapS"), ("Swaps", "Swap S")]
)
def test_swaps_are_told_from_swap_s_in_any_case(swaps, swap_s):
    alone = NodeTelemetry.decode(json.dumps({swaps: 9, "SwapSuccesses": 4}).encode())
    both = NodeTelemetry.decode(json.dumps({swaps: 9, swap_s: 0.001, "Up": True}).encode())
    assert (alone.swaps, alone.swap_successes, alone.swap_s) == (9, 4, None)
    assert (both.swaps, both.swap_s) == (9, 0.001)
