"""The emulator's purification and its swaps without an order, against published and worked values."""

from random import Random

import pytest

from tests.testbed.chains import line, pairs_per_s, parts, run_for, running
from voraswap_testbed import Bench, Emulator

BOTH = ["purify", "asap"]


def one_link(rounds, memories, length_km=1, cutoff_s=None, **figures):
    """Every attempt takes 1 ms and succeeds, and nothing decays."""
    network = line([length_km], **{"success": 1, "attempt_rate_hz": 1000, "coherence_s": 1e6} | figures)
    return running(network, parts(network, [], [memories], purify=[rounds], cutoff_s=cutoff_s))


def test_one_round_on_pairs_of_0_7_gives_what_bennett_et_al_found():
    counts = run_for(one_link(1, 4, fidelity=0.7), 5).counts
    made = counts.chains["main"]
    assert made.delivered / (counts.links["n0-n1"].successes / 2) == pytest.approx(0.68, abs=0.015)
    assert made.fidelity == pytest.approx(0.735294, abs=1e-6)


def test_a_second_round_takes_two_pairs_of_the_first():
    # The first leaves the weights 25, 1, 1 and 7 in 34, so the second passes 740 in 34², 626 of them right.
    counts = run_for(one_link(2, 6, fidelity=0.7), 4).counts
    made = counts.chains["main"]
    assert made.delivered / counts.links["n0-n1"].successes == pytest.approx(0.68 * 740 / 34**2 / 4, rel=0.05)
    assert made.fidelity == pytest.approx(626 / 740, abs=1e-6)


def test_the_gates_of_both_ends_add_noise():
    error = (1 - ((4 * 0.97 - 1) / 3) ** 2) / 4
    made = run_for(one_link(1, 2, swap_fidelity=0.97), 0.1).counts.chains["main"]
    assert made.fidelity == pytest.approx((1 - 3 * error) / (1 - 2 * error), abs=1e-6)


@pytest.mark.parametrize(("rounds", "flights"), [(0, 1), (1, 2), (2, 3)])
def test_each_outcome_takes_a_flight_over_the_link(rounds, flights):
    bench = one_link(rounds, 4, length_km=60)
    first_s = 0.001 + (flights - 1) * 0.0003
    assert run_for(bench, first_s - 1e-6).chains["main"].delivered == 0
    assert run_for(bench, 2e-6).chains["main"].delivered == 4 // 2**rounds


def test_a_pair_ages_while_it_is_purified():
    # A pair is 0.3 ms old when heralded, 0.9 ms after two outcomes, and an end waits 0.3 ms past its cut-off.
    assert pairs_per_s(one_link(2, 4, 60, cutoff_s=0.00059), 0.1) == 0
    assert pairs_per_s(one_link(2, 4, 60, cutoff_s=0.00061), 0.1) > 0


def test_a_pair_past_its_coherence_spoils_the_one_that_is_kept():
    network = line([1], success=0.2, attempt_rate_hz=1000, coherence_s=0.0005, t2_s=1e6)
    bench = running(network, parts(network, [], [2], purify=[1], cutoff_s=10))
    counts = run_for(bench, 5).counts
    # Only two pairs of the same attempt are both coherent, as in one round of nine or fewer.
    assert counts.chains["main"].delivered < counts.links["n0-n1"].successes / 2 / 7


def test_a_links_tests_are_of_fresh_pairs_and_a_chains_of_purified_ones():
    window = run_for(one_link(2, 6, fidelity=0.85), 2)
    link, chain = window.links["n0-n1"], window.chains["main"]
    assert link.tests_x + link.tests_z == link.successes
    assert (link.errors_x + link.errors_z) / link.successes == pytest.approx(0.1, abs=0.01)
    assert (chain.errors_x + chain.errors_z) / chain.delivered < 0.04


def test_two_rounds_give_key_on_five_links_that_give_none_without():
    network = line(memories=12, coherence_s=1, fidelity=0.95)
    plan, cutoffs_s = ([4, 1, 3, 2], [8, 4, 8, 4, 8]), [0.012, 0.046, 0.025, 0.013]
    assert not run_for(running(network, parts(network, *plan)), 1).counts.chains["main"].key_bits
    bench = running(network, parts(network, *plan, cutoffs_s=cutoffs_s, purify=[2] * 5))
    made = run_for(bench, 12).counts.chains["main"]
    assert made.delivered / 12 == pytest.approx(26, rel=0.12)
    assert made.fidelity == pytest.approx(0.95, abs=0.006)
    assert made.key_bits / 12 == pytest.approx(17, rel=0.15)


def test_five_nodes_without_an_order_take_as_long_as_inesta_et_al_found():
    """Theirs is the time from empty memories to the first pair, with no flights."""
    network = line([1e-6] * 4, memories=2, success=0.9, attempt_rate_hz=1, swap_success=1, coherence_s=100)
    plan = parts(network, [1, 2, 3], [1] * 4, cutoff_s=2.001, asap=True)
    steps, runs = 0, 2500
    for seed in range(runs):
        emulator, now = Emulator(network, seed=seed), 0.5
        for node, part in plan.items():
            emulator.apply(node, "main", part)
        while not emulator.take_counts().chains["main"].delivered:
            now, steps = now + 1, steps + 1
            emulator.advance(now)
    assert steps / runs == pytest.approx(1.389, abs=0.03)


def test_parts_with_asap_run_as_swap_asap_does_and_not_in_their_order():
    network = line(memories=2, swap_success=1)
    plan = [1, 2, 3, 4], [1] * 5
    by_part = run_for(running(network, parts(network, *plan, asap=True)), 1)
    assert by_part == run_for(running(network, parts(network, *plan), swap_asap=True), 1)
    assert by_part != run_for(running(network, parts(network, *plan)), 1)


def test_a_link_gives_nothing_while_its_ends_differ_in_rounds():
    bench = one_link(1, 4, fidelity=0.7)
    run_for(bench, 0.0105)
    for rounds, fidelity in ((2, 626 / 740), (0, 0.7), (1, 25 / 34)):
        plan = parts(bench.network, [], [4], purify=[rounds])
        bench.apply("n0", "main", plan["n0"])
        assert pairs_per_s(bench, 0.05) == 0
        bench.apply("n1", "main", plan["n1"])
        assert run_for(bench, 0.05).counts.chains["main"].fidelity == pytest.approx(fidelity, abs=1e-6)


def test_no_memory_is_overdrawn_or_sticks_when_nodes_switch_at_any_moment():
    network, random = line([10, 25, 15], coherence_s=0.02, fidelity=0.9, swap_success=0.9), Random(1)
    emulator = Emulator(network, seed=1)
    bench, held = Bench(network, emulator), {}
    plans = [
        parts(network, [1, 2], [3, 3, 3], purify=[2, 2, 2]),
        parts(network, [2, 1], [4, 2, 4], purify=[2, 1, 0], cutoff_s=0.002),
        parts(network, [2, 1], [2, 4, 2], purify=[1, 1, 1], asap=True),
        parts(network, [1, 2], [1, 1, 1]),
    ]
    for _ in range(150):
        plan = random.choice(plans)
        for node in random.sample(list(plan), len(plan)):
            bench.apply(node, "main", part := plan[node])
            held[node] = {side.link: side.memories for side in (part.left, part.right) if side}
            bench.advance(bench.now + random.expovariate(500))
            for name, quotas in held.items():
                for use in emulator.memory_use(name):
                    assert use.attempting + len(use.ages_s) <= quotas[use.link]
                    assert max(use.ages_s, default=0) <= 0.02 + 1e-9
    fresh = pairs_per_s(running(network, plans[2]), 2)
    assert bench.measure("main", plans[2], 2).delivered / 2 == pytest.approx(fresh, rel=0.2)


@pytest.mark.parametrize(
    ("can", "memories", "reason"),
    [
        (BOTH, 3, None),
        (BOTH, 2, "link n0-n1 needs 3 memories for its rounds, not 2"),
        (["asap"], 3, "this node cannot purify"),
        (["purify"], 3, "this node cannot swap as soon as possible"),
    ],
)
def test_a_node_refuses_what_it_lacks_the_software_or_the_memories_for(can, memories, reason):
    network = line([20, 20], can=can)
    part = parts(network, [1], [memories, 1], purify=[2, 0], asap=True)["n1"]
    assert running(network, {}).refuse("n1", "main", part) == reason
