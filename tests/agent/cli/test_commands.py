"""The commands that need no broker, as real processes."""

import json

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_text

CHAIN = ["--capacity", "100,200,300,400", "--success", "0.2", "--swap-success", "0.5"]


def printed(*arguments, **variables):
    done = voraswap(*arguments, **variables)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def refusal(*arguments, **variables):
    done = voraswap(*arguments, **variables)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def test_score_prints_the_papers_figure():
    found = json.loads(printed("score", *CHAIN, "--order", "3,2,1", "--json"))
    assert found == {"score": pytest.approx(7.1627, abs=5e-5)}


def test_order_finds_the_papers_order():
    found = json.loads(printed("order", *CHAIN, "--json"))
    assert (found["order"], found["score"]) == ([3, 2, 1], pytest.approx(7.1627, abs=5e-5))


def test_one_link_needs_no_order():
    assert "score  2 pairs a slot" in printed("score", "--capacity", 10, "--success", 0.2)


def test_plan_prints_the_six_node_chains_plan_message(six_node_file):
    plan = json.loads(printed("plan", six_node_file, "--json"))
    assert plan["memories"] == [4, 2, 4, 2, 4]
    assert [node for node in plan["order"] if node != "r1"] == ["r4", "r3", "r2"]
    assert plan["order"][-1] == "r2"
    assert plan["score"] / plan["slot_s"] == pytest.approx(49, abs=1)


def test_plan_draws_the_tree_and_takes_no_name_for_markup(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text([32, 18]).replace("r1", "[/b]").replace("bob", "b\\u001bb"))
    shown = printed("plan", path)
    assert "alice ──4── [/b] ──2── b\\x1bb" in shown
    assert "╭" in shown and "\x1b" not in shown


def test_check_sums_up_a_good_file(six_node_file):
    assert "chain main: alice to bob, 5 links, 125 km" in printed("check", six_node_file)


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--capacity", "100,many"),
        ("--capacity", "100,-1,300,400"),
        ("--success", "1.2"),
        ("--swap-success", "0.5,0.5"),
        ("--order", "1,1,2"),
        ("--method", "exat"),
    ],
)
def test_a_wrong_flag_gets_one_message_that_names_it(flag, value):
    assert refusal("score", *CHAIN, "--order", "3,2,1", flag, value).startswith(flag)


def test_a_wrong_strategy_lists_the_right_ones():
    message = refusal("order", *CHAIN, "--strategy", "best")
    assert message.startswith("--strategy") and "greedy" in message


@pytest.mark.parametrize("command", ["check", "plan", "run"])
def test_a_wrong_file_gets_the_same_message_from_every_command(tmp_path, command):
    path = tmp_path / "lab.toml"
    path.write_text(chain_text().replace("length_km = 35", "length = 35"))
    assert refusal(command, path) == f"{path}: links[2].length: unknown key. Did you mean length_km?\n"


def test_a_missing_file_is_named(tmp_path):
    assert refusal("check", tmp_path / "no.toml").startswith(f"{tmp_path / 'no.toml'}: cannot be read")


def test_a_wrong_chain_gets_the_nearest_name(six_node_file):
    assert "Did you mean main?" in refusal("plan", six_node_file, "--chain", "mian")


def test_a_wrong_variable_is_named_unless_a_flag_beats_it(six_node_file):
    assert refusal("check", six_node_file, VORASWAP_PREFIX="#").startswith("VORASWAP_PREFIX: ")
    assert refusal("run", six_node_file, "--prefix", "+", VORASWAP_PREFIX="#").startswith("--prefix: ")
