import itertools
import random

import pytest

from voraswap_engine import Chain, Swap, TooLargeError, balanced_order, find_order, score, tree


def chain_of_150_km(repeaters, lengths):
    links = range(repeaters + 1)
    weights = {
        "uniform": [1 for _ in links],
        "increasing": [2 * link + 1 for link in links],
        "mid-bottleneck": [1.2 if abs(link - repeaters / 2) < 1 else 1 for link in links],
    }[lengths]
    km = [150 * weight / sum(weights) for weight in weights]
    return Chain([25 * 4e4 / x * 0.0085 for x in km], [0.5 * 0.95**4 * 10 ** (-0.02 * x) for x in km], 0.5)


@pytest.mark.parametrize("method", ["exact", "tail", "normal"])
@pytest.mark.parametrize(
    ("capacity", "greedy", "voraswap"),
    [([100, 200, 300, 400], [3, 2, 1], [3, 2, 1]), ([100, 101, 101, 100], [2, 1, 3], [1, 3, 2])],
)
def test_the_papers_examples_get_its_orders(capacity, greedy, voraswap, method):
    chain = Chain(capacity, 0.2, 0.5)
    assert find_order(chain, "greedy", method).order == greedy
    found = find_order(chain, "voraswap", method)
    assert (found.order, found.optimal) == (voraswap, False)
    assert found.score == score(chain, voraswap, method)


@pytest.mark.parametrize(
    ("repeaters", "lengths", "voraswap", "optimum", "order"),
    [
        (3, "uniform", 2.874, 2.874, [1, 3, 2]),
        (3, "increasing", 1.0947, 1.0947, [1, 2, 3]),
        (3, "mid-bottleneck", 2.4949, 2.4949, [1, 3, 2]),
        (4, "uniform", 3.2179, 3.2179, [1, 4, 3, 2]),
        (4, "increasing", 2.0818, 2.0818, [1, 2, 3, 4]),
        (4, "mid-bottleneck", 3.4722, 3.4722, [1, 4, 3, 2]),
        (5, "uniform", 4.464, 4.464, [1, 3, 5, 4, 2]),
        (5, "increasing", 3.0029, 3.0029, [1, 2, 3, 4, 5]),
        (5, "mid-bottleneck", 3.7799, 4.8727, [1, 2, 5, 4, 3]),
    ],
)
def test_chains_of_150_km_score_as_an_independent_implementation(
    repeaters, lengths, voraswap, optimum, order
):
    chain = chain_of_150_km(repeaters, lengths)
    assert round(find_order(chain, "voraswap").score, 4) == voraswap
    assert round(find_order(chain).score, 4) == optimum
    assert round(find_order(chain, "exhaustive").score, 4) == round(score(chain, order), 4) == optimum


@pytest.mark.parametrize("scale", [1e-6, 1, 30])
def test_exhaustive_search_finds_the_best_permutation(scale):
    rng = random.Random(1)
    for links in [1, 2, 3, 4, 5, 6] * 3:
        capacity = [scale * rng.uniform(1, 9) for _ in range(links)]
        chain = Chain(capacity, 0.3, [rng.uniform(0.2, 1) for _ in range(links - 1)])
        best = max(score(chain, order) for order in itertools.permutations(range(1, links)))
        found = find_order(chain, "exhaustive")
        assert found.optimal
        assert found.score == score(chain, found.order) == pytest.approx(best, rel=1e-10, abs=0)


def test_an_approximate_search_proves_nothing():
    assert not find_order(Chain([100] * 4, 0.2, 0.5), "exhaustive", "normal").optimal


def test_greedy_ties_go_to_the_lowest_repeater():
    assert find_order(Chain([100] * 6, 0.2, 0.5), "greedy").order[:3] == [1, 3, 5]
    assert find_order(Chain([100] * 4, 0, 0.5), "greedy").order == [1, 2, 3]


def test_tiny_scores_still_rank_orders():
    chain = Chain([1e-30, 100, 200, 300], 0.01, 0.5)
    assert find_order(chain, "voraswap").score > score(chain, balanced_order(4)) > 0


def test_a_thousand_links_get_one_tree():
    chain = Chain([100 + link % 37 for link in range(1000)], 0.2, 0.5)
    root = tree(find_order(chain, "voraswap", "normal").order)[-1]
    assert (root.left, root.right) == (0, 1000)
    assert tree(range(1, 1000))[-1] == Swap(999, 0, 1000, 998)


def test_the_balanced_tree_takes_every_other_waiting_repeater():
    assert [balanced_order(links) for links in (1, 2, 5)] == [[], [1], [1, 3, 2, 4]]


def test_a_tree_gives_partners_and_ranks():
    assert tree([4, 1, 3, 2]) == [Swap(4, 3, 5, 0), Swap(1, 0, 2, 0), Swap(3, 2, 5, 1), Swap(2, 0, 5, 2)]


@pytest.mark.parametrize("capacity", [[100] * 20, [5e5] * 12])
def test_an_exhaustive_search_that_would_take_minutes_is_refused(capacity):
    with pytest.raises(TooLargeError, match='strategy "optimal"'):
        find_order(Chain(capacity, 0.2, 0.5), "exhaustive")


def test_an_unknown_strategy_is_told_the_known_ones():
    with pytest.raises(ValueError, match=r"strategy must be one of .*greedy"):
        find_order(Chain([1, 2], 0.2, 0.5), "fastest")
