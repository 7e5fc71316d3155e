import itertools
import random

import pytest

from voraswap_engine import Chain, TooLargeError, allocate, find_order, score, tree


def fibres(lengths_km, slot_s):
    success = [0.5 * 0.95**4 * 10 ** (-0.02 * km) for km in lengths_km]
    return Chain([4e4 / km * slot_s for km in lengths_km], success, 0.5)


def given(chain, memories):
    capacity = [each * count for each, count in zip(chain.capacity, memories, strict=True)]
    return Chain(capacity, chain.success, chain.swap_success)


def fits(memories, nodes, caps):
    loads = map(sum, itertools.pairwise([0, *memories, 0]))
    return all(load <= most for load, most in zip(loads, nodes, strict=True)) and all(
        1 <= count <= (cap or count) for count, cap in zip(memories, caps, strict=True)
    )


def random_case(rng, links, most):
    chain = Chain([rng.uniform(0.5, 9) for _ in range(links)], 0.3, rng.uniform(0.4, 1))
    nodes = [rng.randint(2 if 0 < node < links else 1, most) for node in range(links + 1)]
    return chain, nodes, [rng.choice([None, None, rng.randint(1, most)]) for _ in range(links)]


@pytest.mark.parametrize(
    ("slot_s", "expected"),
    [(0.00375, 0.091395), (0.00875, 0.427328), (0.01875, 1.244774), (0.09875, 8.591957)],
)
def test_the_six_node_chain_gets_its_best_plan(slot_s, expected):
    chain = fibres([32, 18, 35, 16, 24], slot_s)
    for strategy, method in [("voraswap", "exact"), ("voraswap", "normal"), ("exhaustive", "exact")]:
        best = allocate(chain, 6, strategy=strategy, method=method, work=0.05)
        assert best.memories == [4, 2, 4, 2, 4]
        assert set(tree(best.order)) == set(tree([4, 1, 3, 2]))
        assert round(score(given(chain, best.memories), best.order), 6) == expected
        assert best.optimal == (strategy == "exhaustive")


def test_the_longer_of_two_links_gets_more_memories():
    assert allocate(fibres([32, 18], 0.0095), [6, 6, 6]).memories == [4, 2]


def test_no_allocation_beats_a_proved_one():
    rng = random.Random(1)
    for links in [1, 2, 3, 4] * 12:
        chain, nodes, caps = random_case(rng, links, 6)
        order = rng.sample(range(1, links), links - 1)
        every = [
            given(chain, m) for m in itertools.product(range(1, 7), repeat=links) if fits(m, nodes, caps)
        ]
        pinned = allocate(chain, nodes, max_memories=caps, order=order)
        free = allocate(chain, nodes, max_memories=caps, strategy="exhaustive")
        assert (pinned.order, pinned.optimal, free.optimal) == (order, True, True)
        assert pinned.score == pytest.approx(max(score(each, order) for each in every))
        assert free.score == pytest.approx(max(find_order(each, "exhaustive").score for each in every))


@pytest.mark.parametrize("work", [0, 0.002, 0.02])
def test_any_budget_gives_a_repeatable_plan_within_the_limits(work):
    rng = random.Random(2)
    for links in [1, 2, 3, 5, 9, 17] * 2:
        chain, nodes, caps = random_case(rng, links, rng.choice([3, 12, 200]))
        best = allocate(chain, nodes, max_memories=caps, work=work)
        assert fits(best.memories, nodes, caps)
        assert best.score == pytest.approx(score(given(chain, best.memories), best.order))
        assert best == allocate(chain, nodes, max_memories=caps, work=work)


def test_the_climb_comes_close_to_trying_every_allocation():
    rng = random.Random(3)
    for _ in range(5):
        chain = fibres([rng.uniform(10, 35) for _ in range(5)], 0.002)
        climbed = allocate(chain, 30, order=[1, 4, 3, 2], strategy="voraswap", work=0.02)
        proved = allocate(chain, 30, order=[1, 4, 3, 2], strategy="voraswap", work=10)
        assert (climbed.optimal, proved.optimal) == (False, True)
        assert climbed.score >= 0.98 * proved.score


def test_the_climb_finds_trees_that_voraswap_misses():
    rng = random.Random(4)
    for _ in range(4):
        chain = fibres([rng.uniform(10, 35) for _ in range(6)], 0.02)
        optimum = allocate(chain, 12, strategy="exhaustive").score
        assert allocate(chain, 12, strategy="voraswap", work=0.03).score >= 0.98 * optimum


def test_the_climb_improves_on_its_start_with_a_thousand_memories():
    chain = fibres([10 + 7 * link % 25 for link in range(16)], 0.0002)
    assert (
        allocate(chain, 1000, strategy="voraswap").score
        > 1.03 * allocate(chain, 1000, strategy="voraswap", work=0).score
    )


def test_a_dead_chain_still_shares_its_memories_evenly():
    assert allocate(Chain([5, 5, 5], 0, 0.5), 6).memories == [3, 3, 3]


def test_an_exhaustive_allocation_that_would_take_minutes_is_refused():
    with pytest.raises(TooLargeError, match='strategy "optimal"'):
        allocate(Chain([1] * 8, 0.02, 0.5), 1000, strategy="exhaustive")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"memories": [6, 1, 6]}, "memories of repeater 1"),
        ({"memories": [6, 6]}, "memories.*each node"),
        ({"memories": 2.5}, "memories"),
        ({"memories": 6, "max_memories": [0, None]}, "max_memories"),
        ({"memories": 6, "order": [2]}, "order"),
        ({"memories": 6, "work": -1}, "work"),
        ({"memories": 6, "strategy": "best"}, "strategy"),
    ],
)
def test_a_bad_argument_is_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        allocate(Chain([1, 2], 0.2, 0.5), **arguments)
