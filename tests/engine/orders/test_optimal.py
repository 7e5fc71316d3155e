"""The optimal search, against searches that try everything."""

import itertools
import random

import pytest

from tests.engine.orders.test_strategies import chain_of_150_km
from voraswap_engine import Chain, TooLargeError, allocate, find_order, score


def awkward(draw, links, scale=None):
    """Capacities that are tiny, fractional or equal, and now and then a probability of 0 or 1."""
    scale = scale or draw.choice([1e-3, 0.3, 3, 30, 150])
    capacity = [
        scale * draw.choice([1, 1, draw.uniform(0.8, 1.2), 10 ** draw.uniform(-1, 1)]) for _ in range(links)
    ]

    def chances(count):
        usual = draw.choice([0.2, 0.5, 1])
        return [draw.choices([usual, draw.uniform(0.05, 1), 1, 0], [20, 20, 3, 0.3])[0] for _ in range(count)]

    return Chain(capacity, chances(links), chances(links - 1))


def given(chain, memories):
    capacity = [each * count for each, count in zip(chain.capacity, memories, strict=True)]
    return Chain(capacity, chain.success, chain.swap_success)


def mirrored(chain):
    return Chain(chain.capacity[::-1], chain.success[::-1], chain.swap_success[::-1])


def same(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("links", range(1, 9))
def test_the_optimum_equals_exhaustive_search(links):
    draw = random.Random(links)
    for _ in range(60):
        chain = awkward(draw, links)
        best = find_order(chain, "exhaustive").score
        # With one memory a link, allocate runs the programme even where find_order would try every tree.
        for found in (find_order(chain), allocate(chain, 2, max_memories=1)):
            assert found.optimal
            assert found.score == same(best)
            assert score(chain, found.order) == same(best)


@pytest.mark.parametrize("scale", [1e-9, 1500, 20_000])
def test_the_optimum_equals_exhaustive_search_at_the_extremes(scale):
    draw = random.Random(1)
    for _ in range(12):
        chain = awkward(draw, 6, scale)
        found = find_order(chain)
        assert found.optimal
        assert score(chain, found.order) == same(find_order(chain, "exhaustive").score)


@pytest.mark.parametrize("links", range(1, 6))
def test_the_best_allocation_equals_exhaustive_search(links):
    draw = random.Random(links)
    for _ in range(60):
        chain = awkward(draw, links)
        nodes = [draw.choice([6, draw.randint(2, 6)]) for _ in range(links + 1)]
        caps = [draw.choice([None, None, draw.randint(1, 4)]) for _ in range(links)]
        order = draw.choice([None, None, draw.sample(range(1, links), links - 1)])
        found = allocate(chain, nodes, max_memories=caps, order=order)
        assert found.optimal
        assert found.score == same(
            allocate(chain, nodes, strategy="exhaustive", max_memories=caps, order=order).score
        )
        assert score(given(chain, found.memories), found.order) == same(found.score)
        assert order in (None, found.order)
        assert all(1 <= count <= (cap or count) for count, cap in zip(found.memories, caps, strict=True))
        sides = itertools.pairwise([0, *found.memories, 0])
        assert all(sum(both) <= most for both, most in zip(sides, nodes, strict=True))


def test_a_mirrored_chain_scores_the_same_and_more_capacity_never_less():
    draw = random.Random(2)
    for _ in range(40):
        chain = awkward(draw, links := draw.randint(6, 12))
        more = given(chain, [draw.choice([1, 1, 1.5]) for _ in range(links)])
        for best in (find_order, lambda chain: allocate(chain, 5)):
            found = best(chain)
            assert best(chain) == found
            assert best(mirrored(chain)).score == same(found.score)
            assert best(more).score >= found.score * (1 - 1e-9)


def test_it_beats_voraswap_on_the_chain_with_a_bottleneck_in_the_middle():
    chain = chain_of_150_km(5, "mid-bottleneck")
    assert round(find_order(chain).score, 4) == 4.8727
    assert round(find_order(chain, "voraswap").score, 4) == 3.7799


def test_scores_of_ten_to_the_minus_thirty_still_rank():
    chain = Chain([1, 1, 1, 1, 40, 40], [1e-7] * 4 + [0.5] * 2, 0.1)
    found = find_order(chain)
    scores = [score(chain, order) for order in itertools.permutations(range(1, 6))]
    assert found.score == same(max(scores))
    assert min(scores) * 2 < found.score < 1e-30


@pytest.mark.parametrize("work", [0, 0.001, 0.01, 0.05])
def test_a_small_budget_keeps_the_best_found_and_claims_no_proof(work):
    chain = Chain([20 + 7 * (link * 5 % 9) for link in range(12)], 0.1, 0.5)
    start = allocate(chain, 40, strategy="voraswap", work=0)
    found = allocate(chain, 40, work=work, start=(start.order, start.memories))
    assert not found.optimal
    assert found.score == same(score(given(chain, found.memories), found.order))
    assert found.score > start.score if work >= 0.01 else found.score >= start.score


@pytest.mark.parametrize("method", ["tail", "normal"])
def test_an_approximate_method_comes_close_and_proves_nothing(method):
    draw = random.Random(3)
    for scale in (30, 300, 30_000):
        chain = Chain([scale * draw.uniform(1, 3) for _ in range(8)], 0.3, 0.6)
        found = find_order(chain, method=method)
        assert not found.optimal
        assert score(chain, found.order) == pytest.approx(find_order(chain).score, rel=0.03)


@pytest.mark.parametrize(
    "call",
    [lambda: find_order(Chain([100] * 1000, 0.2, 0.9)), lambda: allocate(Chain([9] * 16, 0.2, 0.5), 1000)],
)
def test_a_proof_that_would_take_minutes_is_refused(call):
    with pytest.raises(TooLargeError, match='Use strategy "voraswap"'):
        call()


@pytest.mark.parametrize("start", [([1, 2], [4, 4, 1]), ([1, 1], [3, 3, 3]), ([1, 2], [3, 3]), 5, ()])
def test_a_start_that_breaks_the_limits_is_refused(start):
    with pytest.raises(ValueError, match=r"start|order"):
        allocate(Chain([9] * 3, 0.2, 0.5), 6, start=start)


def test_a_single_link_gets_every_memory_whatever_the_start():
    assert allocate(Chain([30], 0.5, []), 6, start=([], [1])).memories == [6]


@pytest.mark.parametrize("strategy", ["optimal", "exhaustive"])
def test_a_score_that_underflows_proves_nothing(strategy):
    chain = Chain([1, 2, 3, 4], 1e-90, 0.5)
    assert not find_order(chain, strategy).optimal
    assert not allocate(chain, 6, strategy=strategy).optimal


def test_a_search_that_gives_up_still_improves_on_its_start():
    draw = random.Random(1)
    chain = Chain([2000, 2000, *(draw.uniform(20, 300) for _ in range(38))], 0.2, 0.9)
    start = allocate(chain, 6, strategy="voraswap", work=0)
    assert allocate(chain, 6, work=5, start=(start.order, start.memories)).score > start.score * 1.005
