import itertools
import random

import pytest

from voraswap_engine import Chain, score
from voraswap_engine.orders.bound import may_reach


@pytest.mark.parametrize("method", ["exact", "tail", "normal"])
def test_no_score_that_an_order_has_is_ruled_out(method):
    rng = random.Random(1)
    for _ in range(150):
        links, scale = rng.randint(1, 5), 10 ** rng.uniform(-1, 3)
        swaps = [rng.choice([0.5, 1, rng.random()]) for _ in range(links - 1)]
        chain = Chain(
            [scale * rng.uniform(0.1, 3) for _ in range(links)],
            rng.choice([1, 0.9, 0.2]),
            rng.choice([swaps, 0.5]),
        )
        best = max(score(chain, order, method) for order in itertools.permutations(range(1, links)))
        assert may_reach(chain, [1] * links, best)


def test_a_score_is_ruled_out_if_no_tree_has_room_for_the_depths_that_it_needs():
    # The weak link can pass only one swap, which it can do at an end but not in the middle.
    assert may_reach(Chain([10, 100, 100], 1, 0.5), [1, 1, 1], 5)
    assert not may_reach(Chain([100, 10, 100], 1, 0.5), [1, 1, 1], 5)
    assert may_reach(Chain([100, 10, 100], 1, 0.5), [1, 2, 1], 5)
