import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_network, chain_text
from voraswap_agent.cli.views.figure import drawing
from voraswap_agent.library.comparison import compare_plans, fixed_plans, measure
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network

SIX_NODE = Path(__file__).parents[3] / "examples" / "six-node.toml"


def test_the_six_node_chain_is_compared_under_the_papers_orders():
    result = json.loads(voraswap("compare", SIX_NODE, "--seconds", 10, "--json").stdout)
    policies = {row["policy"]: row for row in result["policies"]}
    assert {name: row["order"] for name, row in policies.items()} == {
        "optimal": ["r4", "r1", "r3", "r2"],
        "VoraSwap": ["r4", "r1", "r3", "r2"],
        "balanced": ["r1", "r3", "r2", "r4"],
        "balanced, mirrored": ["r4", "r2", "r3", "r1"],
        "left to right": ["r1", "r2", "r3", "r4"],
        "right to left": ["r4", "r3", "r2", "r1"],
        "swap-asap": None,
    }
    best, balanced, asap = policies["optimal"], policies["balanced"], policies["swap-asap"]
    assert result["optimal"] and all(row["memories"] == [4, 2, 4, 2, 4] for row in policies.values())
    assert best["pairs_per_s"]["low"] > balanced["pairs_per_s"]["high"]
    assert asap["expired_per_pair"]["high"] < best["expired_per_pair"]["low"]
    assert balanced["forecast"] == pytest.approx(balanced["pairs_per_s"]["mean"], rel=0.2)


def test_orders_that_build_one_tree_share_one_run():
    network = chain_network([25] * 4, pins={"memories": [3] * 4})
    outcomes = compare_plans(network, fixed_plans(network, "main"), 1, 0)
    shared = [outcome for outcome in outcomes if outcome.same_as == "optimal"]
    assert [outcome.policy for outcome in shared] == ["VoraSwap", "balanced", "balanced, mirrored"]
    assert all(outcome.pairs_per_s == outcomes[0].pairs_per_s for outcome in shared)


def test_a_pinned_order_is_one_policy_and_pinned_memories_hold_for_all():
    pins = {"order": ["r2", "r3", "r1", "r4"], "memories": [3] * 5}
    plans = fixed_plans(chain_network(pins=pins, refine=False), "main")
    assert plans["pinned"].order == pins["order"]
    assert plans["optimal"].optimal and plans["optimal"].pairs_per_s > plans["pinned"].pairs_per_s
    assert all(plan.memories == [3] * 5 for plan in plans.values())


def test_a_plan_for_key_is_set_beside_the_one_for_most_pairs_though_only_cut_offs_differ():
    pins = {"objective": "key", "cutoffs_s": [0.001], "memories": [2, 2]}
    network = chain_network([32, 18], coherence_s=0.02, pins=pins)
    outcomes = {one.policy: one for one in compare_plans(network, fixed_plans(network, "main"), 3, 0)}
    key, pairs = outcomes["optimal"], outcomes["most pairs"]
    assert key.cutoffs_s == [0.001] and pairs.same_as is None
    assert key.fidelity.low > pairs.fidelity.high and key.key_bits_per_s.low > pairs.key_bits_per_s.high
    assert key.pairs_per_s.high < pairs.pairs_per_s.low


def test_about_nineteen_intervals_in_twenty_hold_the_long_run_figure():
    text = chain_text([32, 18], coherence_s=0.005, pins={"memories": [1, 1]})
    network = parse_network(text.replace("[defaults]", "[defaults]\nt2_s = 0.05"))
    plan = fixed_plans(network, "main")["optimal"]
    runs = [measure(network, plan, 3, seed) for seed in range(200)]
    truth = measure(network, plan, 600, 1000)
    for figure in ("pairs_per_s", "expired_per_pair", "fidelity", "key_bits_per_s"):
        intervals = [getattr(run, figure) for run in runs]
        assert 178 <= sum(one.low <= getattr(truth, figure).mean <= one.high for one in intervals) <= 198


def test_a_dead_chain_with_an_odd_name_is_shown_and_drawn_as_it_is(tmp_path):
    name, network, plot = r"$\nosuch$ [red]<b> 東", tmp_path / "lab.toml", tmp_path / "plot.SVG"
    network.write_text(chain_text([30, 30], swap_success=0).replace("main", f"'{name}'"), encoding="utf-8")
    done = voraswap("compare", network, "--seconds", 1, "--plot", plot)
    assert done.returncode == 0 and "Warning" not in done.stderr
    assert f"Chain {name}:" in done.stdout and "0.0 ± 3.0" in done.stdout and "too few pairs" in done.stdout
    assert f"Chain {name}:" in "".join(ElementTree.parse(plot).getroot().itertext())


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_a_plots_suffix_sets_its_format(tmp_path, suffix, start):
    with drawing(tmp_path / f"plot.{suffix}", 1, 1):
        pass
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.txt", "should end in"), ("no/a.png", "does not exist"), ("a" * 300 + ".png", "cannot write")],
    ids=["suffix", "folder", "long name"],
)
def test_a_plot_that_cannot_be_saved_says_why(tmp_path, name, words):
    with pytest.raises(InputError, match=f"--plot: .*{words}"), drawing(tmp_path / name, 1, 1):
        pass


def test_without_matplotlib_only_the_plot_is_refused(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ModuleNotFoundError")
    command = ("compare", SIX_NODE, "--seconds", 0.1)
    done = voraswap(*command, "--plot", tmp_path / "a.png", PYTHONPATH=str(tmp_path))
    assert (done.returncode, done.stdout) == (2, "") and "pip install '.[plot]'" in done.stderr
    assert voraswap(*command, PYTHONPATH=str(tmp_path)).returncode == 0


@pytest.mark.parametrize("seconds", ["0", "nan"])
def test_a_time_that_cannot_be_run_is_refused(seconds):
    done = voraswap("compare", SIX_NODE, "--seconds", seconds)
    assert done.returncode == 2 and done.stderr.startswith("--seconds: ")
