"""Plans that purify or swap as soon as possible, judged by the emulator, and the pins that cannot work."""

import pytest

from benchmarks.quality.emulated import emulate, planned, tables_of
from tests.rigs.networks import SIX_NODE_KM
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.errors import InputError

BOTH = ["purify", "asap"]


def five_links(fidelity, can=BOTH, **more):
    return tables_of(SIX_NODE_KM, [fidelity] * 5, **{"memories": 12, "t2_s": 1, "can": can, **more})


@pytest.mark.parametrize(("fidelity", "rounds", "key"), [(0.95, 2, 17), (0.97, 1, 26), (0.99, 0, 74)])
def test_the_rounds_suit_the_links(fidelity, rounds, key):
    network, plan = planned(five_links(fidelity), objective="key")
    run = emulate(network, plan, 1, 600)
    assert sorted(plan.purify)[2] == rounds and not plan.asap
    assert run.key_bits_per_s == pytest.approx(key, rel=0.12)
    assert plan.pairs_per_s == pytest.approx(run.pairs_per_s, rel=0.12)
    assert plan.fidelity == pytest.approx(run.fidelity, abs=0.01)


def test_a_link_is_purified_only_if_both_its_ends_can():
    tables = five_links(0.97) | {"nodes": {"r2": {"can": []}}}
    assert [bool(rounds) for rounds in planned(tables, objective="key")[1].purify] == [
        True,
        False,
        False,
        True,
        True,
    ]


def test_with_sure_swaps_and_few_memories_no_order_wins():
    tables = tables_of([25] * 7, [1] * 7, memories=2, t2_s=1, swap_success=1, can=BOTH)
    (network, plan), fixed = planned(tables), planned(tables, asap=False)[1]
    assert plan.asap and not plan.optimal and fixed.optimal and plan.order == fixed.order
    assert [part.asap for part in parts(plan).values()] == [False, *[True] * 6, False]
    rate = emulate(network, plan, 1, 1000).pairs_per_s
    assert rate > 1.05 * emulate(network, fixed, 1, 1000).pairs_per_s
    assert plan.pairs_per_s == pytest.approx(rate, rel=0.06)


def test_what_is_unused_is_left_out_of_a_part():
    sent = b"".join(part.encode() for part in parts(planned(five_links(0.97))[1]).values())
    assert b"purify" not in sent and b"asap" not in sent


@pytest.mark.parametrize("goal", [{}, {"objective": "key"}, {"min_fidelity": 0.8}, {"cutoffs_s": [0.02] * 4}])
def test_pins_are_kept(goal):
    plan = planned(five_links(0.98, swap_success=0.9), purify=[2, 0, 1, 0, 0], asap=True, **goal)[1]
    assert (plan.purify, plan.asap) == ([2, 0, 1, 0, 0], True) and plan.pairs_per_s > 0
    assert plan.memories[0] > 2 and plan.memories[2] > 1


@pytest.mark.parametrize(
    ("hardware", "pins", "named"),
    [
        ({"can": []}, {"purify": [0, 1, 0, 0, 0]}, 'node "r1" cannot'),
        ({"can": ["purify"]}, {"asap": True}, 'node "r1" cannot'),
        ({"memories": 4}, {"purify": [2, 1, 0, 0, 0]}, 'node "r1" needs 5 memories'),
        ({}, {"purify": [0, 2, 0, 0, 0], "memories": [2] * 5}, 'link "r1-r2" needs 3 memories'),
        ({}, {"purify": [1]}, "each of the 5 links"),
        ({}, {"purify": [3, 0, 0, 0, 0]}, "purify"),
        ({}, {"asap": True, "order": ["r1", "r2", "r3", "r4"]}, "follow no order"),
        ({"can": ["purfy"]}, {}, "can"),
    ],
)
def test_a_pin_that_cannot_work_is_named(hardware, pins, named):
    with pytest.raises(InputError, match=named):
        planned(five_links(0.97, **hardware), **pins)


@pytest.mark.parametrize("goal", [{"objective": "key"}, {"min_fidelity": 0.9}])
def test_pinned_asap_keeps_a_useful_rate_where_the_goal_is_out_of_reach(goal):
    tables = tables_of([30, 10], [0.5, 0.97], memories=2, t2_s=0.1, can=["asap"])
    plan, most = planned(tables, asap=True, **goal)[1], planned(tables, asap=True)[1]
    assert 0.07 < plan.pairs_per_s / most.pairs_per_s < 0.5
    assert "out of reach" in plan.caveats[0]


@pytest.mark.parametrize("order", [{}, {"order": ["r1", "r2"]}])
def test_pinned_cutoffs_must_outlast_the_rounds_of_far_links(order):
    tables = tables_of([1, 60, 10], [0.97] * 3, memories=6, t2_s=0.1, can=BOTH)
    with pytest.raises(InputError, match=r'"r\d" would drop every pair'):
        planned(tables, purify=[0, 2, 2], cutoffs_s=[0.001] * 2, **order)
    assert planned(tables, purify=[0, 2, 2], cutoffs_s=[0.0015] * 2, **order)[1].pairs_per_s > 0


def test_pinned_rounds_must_fit_within_coherence():
    with pytest.raises(InputError, match=r'link "alice-r1" takes .* coherence_s'):
        planned(tables_of([100, 1], [0.97] * 2, memories=8, t2_s=0.0012, can=BOTH), purify=[2, 2])


@pytest.mark.parametrize("lengths", [[30, 10, 1, 60, 10], [10, 60, 1, 10, 30]])
def test_asap_is_forecast_where_swaps_fail_on_either_side(lengths):
    tables = tables_of(lengths, [0.99] * 5, memories=6, t2_s=100, swap_success=0.5, can=BOTH)
    network, plan = planned(tables, asap=True)
    assert plan.pairs_per_s == pytest.approx(emulate(network, plan, 1, 300).pairs_per_s, rel=0.2)
