import random

import pytest

from voraswap_engine import Chain, capped_slot, cutoff, paper_slot, score, three_node_slot


def test_the_papers_slot_and_the_cutoff_allow_for_flight():
    assert paper_slot(0.01, 125) == pytest.approx(0.00875)
    assert cutoff(0.01, 125) == pytest.approx(0.009375)


def test_a_chain_too_long_for_its_coherence_time_cannot_work():
    with pytest.raises(ValueError, match=r"round trip takes 1\.25 ms, but coherence_s is 0\.001"):
        paper_slot(0.001, 125)


def test_three_nodes_wait_for_both_links_or_until_the_cutoff():
    assert three_node_slot(1, [32, 18], [100, 400]) == pytest.approx(1 / 100 + 1 / 400 - 1 / 500)
    assert three_node_slot(0.002, [32, 18], [100, 400]) == pytest.approx(0.00184)
    assert three_node_slot(0.002, [32, 18], [0, 400]) == pytest.approx(0.00184)


def test_the_capped_slot_is_where_the_score_reaches_the_cap():
    rng = random.Random(1)
    capped = 0
    for _ in range(200):
        links, rate, swap = rng.randint(2, 17), 10 ** rng.uniform(2, 9), rng.uniform(0.3, 1)
        chain = Chain([rate * rng.uniform(1, 5) for _ in range(links)], 10 ** rng.uniform(-4, 0), swap)
        memories = [rng.randint(1, 8) for _ in range(links)]
        order, longest = rng.sample(range(1, links), links - 1), 10 ** rng.uniform(-3, 3)
        slot = capped_slot(chain, memories, order, longest)
        capacity = [each * count * slot for each, count in zip(chain.capacity, memories, strict=True)]
        reached = score(Chain(capacity, chain.success, swap), order)
        cap = 1.2 * swap**1.5 * sum(memories) / links
        assert 0 < slot <= longest
        assert reached <= cap if slot == longest else reached == pytest.approx(cap, rel=1e-4)
        capped += slot < longest
    assert 50 < capped < 190


def test_a_single_link_is_capped_by_its_memories_alone():
    assert capped_slot(Chain(1000, 0.1, 0.5), [4], [], 1000) == pytest.approx(1.2 / 100)


@pytest.mark.parametrize(("success", "swap_success"), [(0, 0.5), ([0.5, 0], 0.5), (0.5, 0)])
def test_a_chain_that_yields_nothing_keeps_its_slot(success, swap_success):
    assert capped_slot(Chain([1e9, 1e9], success, swap_success), 3, [1], 1000) == 1000
