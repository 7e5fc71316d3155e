"""Routes and shares for a file's own figures."""

from collections import Counter
from math import log

import pytest

from benchmarks.quality.networks import small_share
from tests.rigs.meshes import ladder, mesh_tables
from voraswap_agent import parse_network, plan_network
from voraswap_agent.library.arranging import arrange_best


def star(memories, **chains):
    """Each chain has two nodes of its own, and passes the hub."""
    return {
        "defaults": {"memories": 16, "t2_s": 0.5},
        "nodes": {"hub": {"memories": memories}},
        "links": [{"between": [f"{name}{end}", "hub"], "length_km": 20} for name in chains for end in "01"],
        "chains": {name: {"ends": [f"{name}0", f"{name}1"], **keys} for name, keys in chains.items()},
    }


def plans_of(tables):
    return plan_network(parse_network(tables))


def assert_within_limits(network, plans):
    used = Counter()
    for plan in plans.values():
        for link, count in zip(plan.links, plan.memories or (), strict=False):
            used.update(dict.fromkeys([link, *network.links[link].between], count))
    assert all(used[name] <= node.memories for name, node in network.nodes.items())
    assert all(used[name] <= (link.max_memories or used[name]) for name, link in network.links.items())


@pytest.mark.parametrize("limits", [{}, {"max_memories": 3}, {"swap_success": 1, "can": ["asap"]}])
def test_a_mesh_gains_within_every_limit_and_equal_inputs_give_equal_plans(limits):
    network = parse_network(mesh_tables(3, 9, 3, hops=(2, 3), memories=8, **limits))
    best, even = plan_network(network), plan_network(network.with_settings(sharing="even"))
    assert_within_limits(network, best)
    assert sum(log(best[name].pairs_per_s / even[name].pairs_per_s) for name in best) > 0.1
    assert limits or plan_network(network) == best


def test_a_small_mesh_gets_what_trying_everything_finds():
    assert small_share(0) > 0.99


def test_memories_go_by_weight():
    plans = plans_of(star(16, a={"weight": 3}, b={}))
    assert [sum(plans[name].memories) for name in "ab"] == [12, 4]


def test_a_minimum_is_met_at_the_others_cost_and_one_out_of_reach_takes_nothing():
    fair = plans_of(star(16, a={}, b={}))["a"].pairs_per_s
    assert plans_of(star(16, a={"min_pairs_per_s": 1.5 * fair}, b={}))["a"].pairs_per_s > 1.5 * fair
    plans = plans_of(star(16, a={"min_pairs_per_s": 9 * fair}, b={}))
    assert plans["b"].pairs_per_s == pytest.approx(fair) and plans["a"].caveats[-1].startswith("below_rate")


def test_a_hub_with_memories_for_one_chain_runs_one():
    assert sorted(plan.state for plan in plans_of(star(3, a={}, b={})).values()) == ["active", "halted"]


@pytest.mark.parametrize(
    ("goal", "route"), [({}, "atb"), ({"objective": "key"}, "auvb"), ({"min_fidelity": 0.85}, "auvb")]
)
def test_each_chain_is_routed_for_its_own_goal(goal, route):
    tables = ladder() | {"chains": {"ab": {"ends": ["a", "b"], **goal}}}
    tables["links"][0]["fidelity"] = 0.8
    assert plans_of(tables)["ab"].route == list(route)


def test_only_the_scarce_node_has_a_price_and_it_is_what_a_memory_brings():
    few, more = (arrange_best(parse_network(star(memories, a={}, b={}))) for memories in (12, 16))
    rates = [[plan.pairs_per_s for plan in plan_network(one.network).values()] for one in (few, more)]
    each = sum(log(after / before) for before, after in zip(*rates, strict=True)) / 2 / 4
    assert [node for node, price in few.prices.items() if price] == ["hub"]
    assert few.prices["hub"] == pytest.approx(each, rel=0.35)


def test_pins_on_a_route_hold_under_the_best_sharing():
    tables = star(12, a={}, b={})
    tables["chains"]["a"] = {"route": ["a0", "hub", "a1"], "memories": [5, 4]}
    plans = plans_of(tables)
    assert plans["a"].memories == [5, 4] and sum(plans["b"].memories) == 3
