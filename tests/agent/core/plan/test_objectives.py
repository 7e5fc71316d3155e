"""Plans for key and for a floor, judged by the emulator."""

import pytest

from benchmarks.quality.emulated import emulate, planned, tables_of
from tests.rigs.networks import SIX_NODE_KM, chain_text
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_engine import Hardware, optimise
from voraswap_protocol.network_file import parse_network


def six_nodes(fidelity=0.99, t2_s=0.1, **more):
    return tables_of(SIX_NODE_KM, [fidelity] * 5, memories=6, t2_s=t2_s, **more)


def test_the_plan_for_key_gives_key_where_the_plan_for_pairs_gives_none():
    network, key = planned(six_nodes(), objective="key")
    assert emulate(network, key, 1, 1500).key_bits_per_s > 5.9 and not key.optimal
    assert key.key_bits_per_s == pytest.approx(6.5, rel=0.08)
    assert planned(six_nodes())[1].key_bits_per_s == 0


def test_each_repeater_is_told_its_own_cutoff_and_the_ends_the_longest():
    plan = planned(six_nodes(), objective="key")[1]
    assert [part.cutoff_s for part in parts(plan).values()] == [plan.cutoff_s, *plan.cutoffs_s, plan.cutoff_s]
    assert len(set(plan.cutoffs_s)) == 4 and max(plan.cutoffs_s) < plan.cutoff_s / 10


@pytest.mark.parametrize(("floor", "rate"), [(0.8, 63), (0.85, 48), (0.88, 28)])
def test_a_floor_is_kept_at_the_rate_that_a_search_by_simulation_found(floor, rate):
    network, plan = planned(six_nodes(), min_fidelity=floor)
    run = emulate(network, plan, 1, 1500)
    assert run.fidelity > floor - 0.004 and run.pairs_per_s > 0.93 * rate and plan.fidelity >= floor


def test_key_and_a_floor_together_give_up_key_for_the_floor():
    free, held = (planned(six_nodes(), objective="key", **more)[1] for more in ({}, {"min_fidelity": 0.9}))
    assert free.fidelity < 0.9 <= held.fidelity and 0 < held.key_bits_per_s < free.key_bits_per_s


def test_a_floor_that_the_plan_for_most_pairs_keeps_changes_nothing():
    free, held = (planned(six_nodes(), **goal)[1] for goal in ({}, {"min_fidelity": 0.6}))
    assert (held.order, held.memories, held.cutoffs_s, held.optimal) == (
        free.order,
        free.memories,
        free.cutoffs_s,
        True,
    )


@pytest.mark.parametrize(
    ("tables", "goal", "blamed"),
    [
        (six_nodes(), {"min_fidelity": 0.97}, "the links' fidelity"),
        (six_nodes(0.95), {"objective": "key"}, "the links' fidelity"),
        (six_nodes(t2_s=0.01), {"objective": "key"}, "t2_s"),
        (six_nodes(swap_fidelity=0.95), {"min_fidelity": 0.9}, "swap_fidelity"),
    ],
)
def test_out_of_reach_the_plan_keeps_a_tenth_of_the_rate_and_names_the_culprit(tables, goal, blamed):
    plan, most = planned(tables, **goal)[1], planned(tables)[1]
    assert 0.099 < plan.pairs_per_s / most.pairs_per_s < 0.12 and plan.fidelity > most.fidelity
    assert plan.caveats[0].startswith("below_fidelity") and f"to blame: {blamed}" in plan.caveats[0]


def test_the_papers_chain_is_said_not_to_be_entangled():
    assert "not entangled" in planned(six_nodes(t2_s=0.01))[1].caveats[0]


def test_pins_are_kept_and_the_rest_is_planned_around_them():
    cutoffs_s = [0.002, 0.0003, 0.002, 0.003]
    plan = planned(six_nodes(), objective="key", cutoffs_s=cutoffs_s)[1]
    assert (plan.cutoffs_s, plan.pinned) == (cutoffs_s, ["cutoffs_s"]) and plan.pairs_per_s > 0
    order = ["r1", "r2", "r3", "r4"]
    plan = planned(six_nodes(), objective="key", order=order, memories=[3] * 5)[1]
    assert (plan.order, plan.memories) == (order, [3] * 5) and plan.key_bits_per_s > 0


@pytest.mark.parametrize("budget_s", [0, 0.05])
def test_any_budget_gives_cutoffs_and_the_same_plan_every_time(budget_s):
    network = planned(six_nodes(), objective="key")[0].with_settings(plan_budget_s=budget_s)
    plan = plan_from_file(network, "main")
    assert plan.key_bits_per_s > (6 if budget_s else 3) and plan == plan_from_file(network, "main")


def test_with_sure_swaps_the_queue_model_breaks_the_tie():
    tables = tables_of([40, 10, 10, 10, 10], [1] * 5, memories=2, t2_s=0.01, swap_success=1)
    network, plan = planned(tables)
    balanced = planned(tables, order=["r1", "r3", "r2", "r4"])[1]
    assert plan.optimal and plan.score == pytest.approx(balanced.score)
    assert (
        emulate(network, plan, 1, 3000).pairs_per_s > 1.05 * emulate(network, balanced, 1, 3000).pairs_per_s
    )


def test_the_library_finds_such_plans_from_numbers_alone():
    hardware = Hardware(
        [20, 40, 20], success=[0.16, 0.06, 0.16], attempt_rate_hz=[2000, 1000, 2000], t2_s=0.05, fidelity=0.99
    )
    found = optimise(hardware, 8, objective="key")
    assert found.reached and found.memories[1] > found.memories[0] and found.forecast.key_bits_per_s > 0
    assert not optimise(hardware, 8, min_fidelity=0.99).reached


@pytest.mark.parametrize(("key", "doubted"), [("", True), ("attempt_rate_hz = 1e6", False)])
def test_a_plan_says_that_a_short_links_attempt_rate_is_only_assumed(key, doubted):
    network = parse_network(chain_text([0.002, 0.002]).replace("[defaults]", f"[defaults]\n{key}"))
    assert ("MHz of attempts is assumed" in " ".join(plan_from_file(network, "main").caveats)) == doubted
