"""`plan --advise` and `plan --plot`."""

import json
from xml.etree import ElementTree

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_network, chain_text, many_chains_text
from voraswap_agent.core.plan.choice import slowest_first
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.advice import advise
from voraswap_protocol.network_file import parse_network

MARKUP = "<img src=x onerror=alert(1)>"


def advised(network):
    plan = plan_from_file(network, "main")
    return plan, {(one.change, one.at): one for one in advise(network, plan)}


@pytest.mark.parametrize(
    ("change", "old", "new"),
    [
        (("memory", "r1"), "[agent]", "[nodes.r1]\nmemories = 7\n[agent]"),
        (("swap", "r3"), "[agent]", "[nodes.r3]\nswap_success = 0.55\n[agent]"),
        (("loss", "r2-r3"), "length_km = 35", f"length_km = 35\nattenuation_db_per_km = {6 / 35}"),
    ],
)
def test_advice_forecasts_what_the_changed_file_is_planned_to_deliver(change, old, new):
    plan, advice = advised(chain_network())
    changed = plan_from_file(parse_network(chain_text().replace(old, new)), "main")
    assert advice[change].pairs_per_s == pytest.approx(changed.pairs_per_s)
    assert advice[change].gain == pytest.approx(changed.pairs_per_s / plan.pairs_per_s - 1)
    assert advice[change].memories == changed.memories


def test_advice_keeps_to_what_the_file_pins():
    pins = {"order": ["r1", "r2", "r3", "r4"], "memories": [2, 2, 2, 2, 2]}
    _, advice = advised(chain_network(pins=pins))
    assert {change for change, _ in advice} == {"loss", "swap"}
    assert all([one.order, one.memories] == list(pins.values()) for one in advice.values())


def test_a_shared_node_needs_enough_memories_for_one_to_reach_the_chain():
    _, advice = advised(
        parse_network(chain_text([32, 18]) + '[chains.other]\nroute = ["alice", "r1", "bob"]')
    )
    one = advice["memory", "r1"]
    assert (one.before, one.after, sum(one.memories)) == (6, 8, 4)


def test_a_perfect_swap_cannot_be_bettered():
    _, advice = advised(chain_network([20, 20], swap_success=1))
    assert ("swap", "r1") not in advice and ("loss", "alice-r1") in advice


def test_a_chain_that_delivers_nothing_is_told_to_mend_its_swap():
    plan, advice = advised(chain_network([20, 20], swap_success=0))
    assert plan.pairs_per_s == 0 and next(iter(advice)) == ("swap", "r1")


def test_a_long_chain_is_advised_at_its_slowest_links_and_its_last_swap():
    lengths = [10] * 25 + [60] + [10] * 4
    plan, advice = advised(chain_network(lengths, memories=2, coherence_s=0.1, refine=False))
    losses = [at for change, at in advice if change == "loss"]
    assert (len(losses), losses[0]) == (20, "r25-r26")
    assert ("swap", plan.order[-1]) in advice


def test_json_carries_the_plan_and_all_its_advice_ranked(six_node_file):
    plan = json.loads(voraswap("plan", six_node_file, "--advise", "--json").stdout)
    gains = [one["gain"] for one in plan["advice"]]
    assert len(gains) == 6 + 5 + 4 + 1 and gains == sorted(gains, reverse=True)
    assert (plan["memories"], plan["advice"][0]["at"]) == ([4, 2, 4, 2, 4], "r2")
    # Every pair goes through the last swap once, so a tenth more success there is a tenth more pairs.
    assert gains[0] == pytest.approx(0.1, abs=0.001)


def test_names_stay_text_in_the_advice_and_the_plot(tmp_path):
    path, plot = tmp_path / "lab.toml", tmp_path / "plan.svg"
    path.write_text(chain_text().replace("r1", "$x$").replace("r2", MARKUP))
    done = voraswap("plan", path, "--advise", "--plot", plot)
    assert done.returncode == 0 and f"a better swap at {MARKUP}" in done.stdout
    texts = [element.text for element in ElementTree.parse(plot).iterfind(".//{*}text")]
    assert {"$x$", MARKUP, "2 memories"} <= set(texts)
    assert texts[texts.index("bottleneck") :][:3] == ["bottleneck", "4 memories", "35 km"]


def test_a_plot_of_many_chains_is_their_map(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(many_chains_text(13))
    done = voraswap("plan", path, "--plot", tmp_path / "plan.svg")
    assert done.returncode == 0 and "c12n5" in (tmp_path / "plan.svg").read_text()


def test_the_bottleneck_is_the_link_where_a_decibel_pays_most_and_not_the_one_with_the_fewest_pairs():
    plan = plan_from_file(network := chain_network([32, 18, 35]), "main")
    best = next(one for one in advise(network, plan) if one.change == "loss")
    assert plan.links[slowest_first(plan)[0]] == best.at == "alice-r1"
