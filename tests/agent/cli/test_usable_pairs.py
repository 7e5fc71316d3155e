"""What the commands say about fidelity and key."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from voraswap_agent.cli.main import app
from voraswap_agent.cli.views.status import show_status
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.advice import advise
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network, read_network

EXAMPLES = Path(__file__).parents[3] / "examples"
FOR_KEY, OLD = EXAMPLES / "usable-pairs.toml", EXAMPLES / "six-node.toml"
SHORT = ("init", "--lengths", "32,18", "--coherence", 0.1, "--fidelity", 0.99, "-")


def run(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def said(*arguments):
    return " ".join(run(*arguments).stdout.split())


def test_the_plan_for_key_stands_beside_the_plan_for_most_pairs_which_gives_none():
    shown = said("plan", FOR_KEY)
    ours, theirs = (
        [float(figure) for figure in re.search(rf"{way} \S+ \S+ (\S+) (\S+) (\S+)", shown).groups()]
        for way in ("this plan", "the plan for most pairs")
    )
    assert ours == pytest.approx([32, 0.88, 6.4], rel=0.1)
    assert theirs == pytest.approx([68, 0.74, 0], rel=0.1)
    assert "ms at r4" in shown and "fidelity lost:" in shown and "!" not in shown


def test_json_carries_the_cut_offs_and_losses_that_add_up():
    plan = json.loads(run("plan", FOR_KEY, "--json").stdout)
    lost = plan["fidelity_loss"]
    assert (plan["objective"], plan["optimal"], len(plan["cutoffs_s"])) == ("key", False, 4)
    total = sum(lost["links"] + lost["swaps"] + lost["waiting"]) + lost["heralds"]
    assert plan["fidelity"] + total == pytest.approx(1)


@pytest.mark.parametrize("command", ["plan", "check"])
def test_an_old_file_is_told_that_its_pairs_are_not_entangled_and_what_to_set(command):
    shown = said(command, OLD)
    for words in ("no secret key", "not entangled", 'objective = "key"', "links are taken as perfect"):
        assert words in shown
    assert "-0.000" not in shown


@pytest.mark.parametrize("command", ["plan", "check"])
def test_a_floor_out_of_reach_comes_with_what_can_be_reached_and_what_is_to_blame(command, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(run(*SHORT, "--min-fidelity", 0.995).stdout)
    shown = said(command, path)
    assert re.search(r"floor of 0.995 is out of reach. The best fidelity at a useful rate is 0.9\d", shown)
    assert "Most to blame: the links' fidelity" in shown


def test_advice_for_key_is_ranked_by_key_and_tries_t2_and_the_links_fidelity():
    network = parse_network(run(*SHORT, "--objective", "key").stdout)
    plan = plan_from_file(network, "main")
    advice = advise(network, plan)
    keys = [one.key_bits_per_s for one in advice]
    assert keys == sorted(keys, reverse=True) and keys[0] > plan.key_bits_per_s
    helpful = {(one.at, round(one.after, 3)) for one in advice if one.gain > 0}
    assert {("r1", 0.2), ("alice-r1", 0.995)} <= helpful


def test_the_plot_shows_the_trade_and_the_losses(tmp_path):
    run("plan", FOR_KEY, "--plot", tmp_path / "plan.svg")
    texts = {element.text for element in ElementTree.parse(tmp_path / "plan.svg").iterfind(".//{*}text")}
    assert {"mean fidelity", "this plan", "Where the fidelity is lost", "heralds"} <= texts


def test_status_shows_the_forecast_fidelity_and_the_plans_warnings(capsys):
    plan = plan_from_file(read_network(OLD), "main").model_dump(mode="json")
    chain = plan | {"plan": plan, "leader": None, "offer": None, "troubles": [], "nodes": []}
    chain |= {"placement": None, "request": None, "answer": None}
    show_status({"agents": [], "chains": [chain], "requests": []}, "voraswap/v1")
    shown = " ".join(capsys.readouterr().out.split())
    assert re.search(r"fidelity 0.\d+, no secret key", shown) and "not entangled" in shown


def test_init_writes_the_goal_and_the_links_fidelity():
    text = run(*SHORT, "--objective", "key", "--min-fidelity", 0.9).stdout
    plan = plan_from_file(parse_network(text), "main")
    assert (plan.objective, plan.min_fidelity, plan.link_fidelity) == ("key", 0.9, [0.99, 0.99])
    assert all(f"# {key} = " in text for key in ("t2_s", "t1_s", "swap_fidelity"))


@pytest.mark.parametrize("flag", ["--fidelity", "--min-fidelity"])
@pytest.mark.parametrize("value", [99, 0.1, "nan"])
def test_init_blames_a_bad_fidelity_on_its_flag(flag, value):
    with pytest.raises(InputError, match=f"^{flag}: "):
        run("init", "--lengths", 10, flag, value, "-")
