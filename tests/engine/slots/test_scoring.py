import itertools
import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binom

from voraswap_engine import Chain, TooLargeError, balanced_order, score, tree

EXAMPLE_1 = Chain([100, 200, 300, 400], 0.2, 0.5)
EXAMPLE_2 = Chain([100, 101, 101, 100], 0.2, 0.5)


def fold(spans, order, swap):
    """Swap neighbouring spans in this order, as the paper's Algorithm 1 does."""
    spans, waiting = list(spans), sorted(order)
    for repeater in order:
        at = waiting.index(repeater)
        spans[at : at + 2] = [swap(spans[at], spans[at + 1], waiting.pop(at))]
    return spans[0]


def literal_score(chain, order):
    """The paper's formula for p_k(x, z), term by term."""

    def term(k, n, p):
        return math.comb(n, k) * p**k * (1 - p) ** (n - k)

    def link(capacity, p):
        whole, extra = int(capacity), capacity % 1 * p
        return np.convolve([term(k, whole, p) for k in range(whole + 1)], [1 - extra, extra]).tolist()

    def swap(left, right, repeater):
        q = chain.swap_success[repeater - 1]
        return [
            sum(
                left[i] * right[j] * term(k, min(i, j), q)
                for i in range(k, len(left))
                for j in range(k, len(right))
            )
            for k in range(min(len(left), len(right)))
        ]

    return sum(k * p for k, p in enumerate(fold(map(link, chain.capacity, chain.success), order, swap)))


def dense_score(chain, order):
    """The same on SciPy's binomials over every count, which reaches thousands of whole attempts."""

    def swap(left, right, repeater):
        counts = np.arange(min(len(left), len(right)))
        at_least = [np.cumsum(side[::-1])[::-1][counts] for side in (left, right)]
        lowest = -np.diff(at_least[0] * at_least[1], append=0)
        return binom.pmf(counts[:, None], counts, chain.swap_success[repeater - 1]) @ lowest

    links = [binom.pmf(np.arange(c + 1), c, p) for c, p in zip(chain.capacity, chain.success, strict=True)]
    mass = fold(links, order, swap)
    return mass @ np.arange(len(mass))


def awkward_chain(rng):
    links = rng.randint(1, 6)
    chain = Chain(
        [rng.choice([0, 0.001, 1, 4, 4, rng.uniform(0, 14), rng.uniform(0, 14)]) for _ in range(links)],
        [rng.choice([1, 1e-7, 0.5, rng.random(), rng.random()]) for _ in range(links)],
        [rng.choice([0, 1, 0.5, 0.5, rng.random(), rng.random()]) for _ in range(links - 1)],
    )
    return chain, rng.sample(range(1, links), links - 1)


@pytest.mark.parametrize(
    ("chain", "order", "expected"),
    [
        (EXAMPLE_1, [3, 2, 1], 7.162749),
        (EXAMPLE_1, [1, 3, 2], 4.998983),
        (EXAMPLE_1, [3, 1, 2], 4.998983),
        (EXAMPLE_1, [2, 3, 1], 4.973663),
        (EXAMPLE_1, [2, 1, 3], 4.419023),
        (EXAMPLE_1, [1, 2, 3], 2.499589),
        (EXAMPLE_2, [1, 3, 2], 3.716548),
        (EXAMPLE_2, [2, 1, 3], 2.23852),
        (EXAMPLE_2, [1, 2, 3], 2.227036),
        (EXAMPLE_2, [3, 2, 1], 2.227036),
    ],
)
def test_the_papers_examples_score_as_published(chain, order, expected):
    assert round(score(chain, order), 6) == expected
    assert score(chain, order, "tail") == pytest.approx(expected, rel=1e-4)
    assert score(chain, order, "normal") == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("chain", "order", "expected"), [(EXAMPLE_1, [3, 2, 1], 7.100653), (EXAMPLE_2, [1, 3, 2], 3.703848)]
)
def test_the_normal_method_gives_swap_ns_values(chain, order, expected):
    assert round(score(chain, order, "normal"), 6) == expected


def test_the_fast_swap_equals_the_papers_formula():
    rng = random.Random(1)
    for _ in range(400):
        chain, order = awkward_chain(rng)
        assert score(chain, order) == pytest.approx(literal_score(chain, order), rel=1e-11, abs=0)


def test_windows_of_mass_equal_whole_distributions():
    rng = random.Random(2)
    for _ in range(25):
        size = rng.choice([150, 400, 900])
        chain = Chain(
            [round(size * rng.uniform(0.9, 1.1)) for _ in range(4)],
            rng.choice([0.1, 0.5, 0.6, 0.99, 1]),
            [rng.choice([1e-4, 0.5, 0.9, 0.999, 1]) for _ in range(3)],
        )
        order = rng.sample([1, 2, 3], 3)
        assert score(chain, order) == pytest.approx(dense_score(chain, order), rel=1e-10, abs=0)


def test_a_mirrored_chain_scores_the_same_and_more_capacity_never_less():
    rng = random.Random(3)
    for _ in range(200):
        chain, order = awkward_chain(rng)
        mirror = Chain(chain.capacity[::-1], chain.success[::-1], chain.swap_success[::-1])
        more = Chain([c + rng.random() for c in chain.capacity], chain.success, chain.swap_success)
        expected = score(chain, order)
        assert score(mirror, [chain.links - r for r in order]) == pytest.approx(expected, rel=1e-12, abs=0)
        assert score(more, order) >= expected * (1 - 1e-12)


@pytest.mark.parametrize("links", [2, 4, 5, 6, 8, 12, 16, 32])
def test_tail_is_within_a_thousandth_and_normal_within_three_percent(links):
    # Equal links just past the threshold of the fallback are SWAP-N's worst case.
    order = balanced_order(links)
    for pairs, success, swap in itertools.product(np.geomspace(2, 400, 60), [0.001, 0.4, 0.9], [0.3, 0.6, 1]):
        chain = Chain([pairs / success] * links, success, swap)
        exact = score(chain, order)
        if exact > 0.01:
            assert score(chain, order, "tail") == pytest.approx(exact, rel=0.001)
            assert score(chain, order, "normal") == pytest.approx(exact, rel=0.03)


def test_a_larger_epsilon_drops_more_of_the_tail():
    scores = [score(EXAMPLE_2, [1, 3, 2], "tail", epsilon=epsilon) for epsilon in (0.3, 0.03, 0)]
    assert scores[0] < scores[1] < scores[2] == score(EXAMPLE_2, [1, 3, 2])


@pytest.mark.parametrize("method", ["exact", "tail", "normal"])
def test_extreme_links_get_right_answers(method):
    counts = np.arange(300)
    poisson_like = 0.5 * (binom.sf(counts, 10**9, 1e-7) ** 2).sum()
    assert score(Chain([1e9, 1e9], 1e-7, 0.5), [1], method) == pytest.approx(poisson_like, rel=1e-4)
    faint = score(Chain([0.001] * 8, 0.2, 0.5), balanced_order(8), method)
    assert faint == pytest.approx(0.0002**8 * 0.5**7, rel=1e-9, abs=0)
    assert score(Chain([50, 60, 70], 1, 1), [1, 2], method) == 50
    assert score(Chain([100, 100, 100], [0.5, 0, 0.5], 0.5), [1, 2], method) == 0


def test_exact_and_normal_agree_at_a_hundred_thousand_pairs():
    chain = Chain([5e5] * 4, 0.2, 0.5)
    assert score(chain, [1, 3, 2]) == pytest.approx(score(chain, [1, 3, 2], "normal"), rel=1e-5)


def test_a_size_beyond_the_exact_method_is_refused_and_normal_takes_it():
    chain = Chain([1e13, 1e13, 10], 0.2, 0.5)
    with pytest.raises(TooLargeError, match='method "normal"'):
        score(chain, [1, 2])
    assert score(chain, [1, 2], "normal") == pytest.approx(1, rel=1e-4)


def test_threads_get_the_same_scores():
    chains = [Chain([100, 200, 300], 0.2, swap / 400) for swap in range(400)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda c: score(c, [2, 1]), chains)) == [score(c, [2, 1]) for c in chains]


def test_a_single_number_stands_for_every_link_or_repeater():
    assert Chain(np.array([3, 3]), np.float64(0.5), 1) == Chain(3, [0.5, 0.5], [1]) == Chain(3, 0.5, [1])
    assert Chain(3, 0.5, 0.5).swap_success == ()


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Chain([1, math.nan], 0.2, 0.5), r"capacity\[1\]"),
        (lambda: Chain([1, math.inf], 0.2, 0.5), r"capacity\[1\]"),
        (lambda: Chain(-1, 0.2, 0.5), "capacity"),
        (lambda: Chain("12", 0.2, 0.5), "capacity"),
        (lambda: Chain([], 0.2, 0.5), "capacity"),
        (lambda: Chain([1, 2], [0.2], 0.5), "^success"),
        (lambda: Chain([1, 2], 1.2, 0.5), "^success"),
        (lambda: Chain([1, 2], 0.2, [0.5, 0.5]), "swap_success"),
        (lambda: Chain([1, 2], 0.2, None), "swap_success"),
        (lambda: score(EXAMPLE_1, [1, 2]), "order"),
        (lambda: score(EXAMPLE_1, [1, 2, 2]), "order"),
        (lambda: score(EXAMPLE_1, [0, 1, 2]), "order"),
        (lambda: score(EXAMPLE_1, [1, 2.5, 3]), "order"),
        (lambda: score(EXAMPLE_1, 1), "order"),
        (lambda: score(EXAMPLE_1, [1, 2, 3], "fast"), "method"),
        (lambda: score(EXAMPLE_1, [1, 2, 3], "tail", epsilon=1), "epsilon"),
        (lambda: score([1, 2], [1]), "chain"),
        (lambda: tree([1, 3]), "order"),
        (lambda: balanced_order(0), "links"),
    ],
)
def test_a_bad_argument_is_named(call, named):
    with pytest.raises(ValueError, match=named):
        call()
