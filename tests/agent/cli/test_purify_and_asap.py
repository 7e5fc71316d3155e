"""What the commands say of chains that purify, or that swap as soon as possible."""

import json

import pytest
from typer.testing import CliRunner

from tests.rigs.networks import noisy_text, sure_swaps_text
from voraswap_agent import parse_network, plan_network, simulate
from voraswap_agent.cli.main import app
from voraswap_agent.library.comparison import fixed_plans

HOPE = "purification could bring the goal within reach"


@pytest.fixture
def run(tmp_path):
    def run(command, text, *flags):
        (file := tmp_path / "lab.toml").write_text(text)
        done = CliRunner().invoke(app, [command, str(file), *map(str, flags)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


def test_rounds_are_shown_drawn_and_exported(run, tmp_path):
    text, plot = noisy_text(purify=[2, 0, 1]), tmp_path / "plan.svg"
    assert "purify 2,0,1" in run("plan", text, "--plot", plot)
    assert "purified twice" in plot.read_text()
    assert "purify 2,0,1" in run("check", text)
    assert json.loads(run("plan", text, "--format", "mqns"))["purif"] == {"alice-r1": 2, "r2-bob": 1}


def test_asap_is_shown_drawn_and_exported_without_a_tree(run, tmp_path):
    text, plot = sure_swaps_text(), tmp_path / "plan.svg"
    assert "No swap tree" in run("plan", text, "--plot", plot)
    assert "bottleneck" not in plot.read_text()
    assert "order asap" in run("check", text)
    assert json.loads(run("plan", text, "--format", "mqns"))["swap"] == [1, 0, 0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "hope"),
    [
        (noisy_text(can=[]), True),
        (noisy_text(can=[], memories=[1, 1, 1]), False),
        (noisy_text(can=[], min_fidelity=0.9999), False),
        (noisy_text(purify=[0, 0, 0]), False),
    ],
    ids=["cannot", "no memories", "too high", "pinned"],
)
def test_a_goal_out_of_reach_says_whether_purifying_could_reach_it(text, hope):
    caveats = " ".join(plan_network(parse_network(text))["main"].caveats)
    assert "out of reach" in caveats
    assert (HOPE in caveats) == hope


@pytest.mark.parametrize(
    ("text", "change"),
    [(noisy_text(can=[]), "purify"), (sure_swaps_text(can=[]), "asap")],
    ids=["key", "pairs"],
)
def test_advice_says_what_an_ability_would_gain(run, text, change):
    plan = json.loads(run("plan", text, "--advise", "--json"))
    (advice,) = (one for one in plan["advice"] if one["change"] == change)
    assert advice["value"] > 1.05 * plan["key_bits_per_s" if change == "purify" else "pairs_per_s"]


def test_compare_runs_a_chain_that_purifies_without_it_too(run):
    shown = json.loads(run("compare", noisy_text(purify=[2, 2, 2]), "--seconds", 0.1, "--json"))
    rounds = {one["policy"]: one["purify"] for one in shown["policies"]}
    assert rounds["optimal"] == rounds["VoraSwap"] == [2, 2, 2]
    assert rounds["no purification"] == rounds["most pairs"] == [0, 0, 0]


def test_compare_keeps_a_ban_on_asap_except_in_the_policy_of_that_name():
    plans = fixed_plans(parse_network(sure_swaps_text(asap=False)), "main")
    assert [policy for policy, plan in plans.items() if plan.asap] == ["swap-asap"]


def test_a_fixed_order_overrides_a_pinned_asap():
    order = [f"r{number}" for number in range(1, 7)]
    assert simulate(parse_network(sure_swaps_text(asap=True)), 0.05, order=order).order == order
