import random

import pytest

from voraswap_engine import Chain, allocate


@pytest.mark.parametrize("seed", range(6))
def test_the_climb_ends_near_the_optimum_where_the_balanced_tree_is_lopsided(seed):
    draw = random.Random(seed)
    chain = Chain([draw.uniform(6, 11) for _ in range(11)], 0.2, 0.5)
    best = allocate(chain, 24)
    assert best.optimal
    assert allocate(chain, 24, strategy="voraswap").score >= 0.98 * best.score
