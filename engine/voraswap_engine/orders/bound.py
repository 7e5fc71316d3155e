"""A quick proof that an allocation cannot reach a score, under any order and by any method."""

from collections.abc import Sequence
from math import ceil, log

from voraswap_engine.slots.chain import Chain

# The normal method's rounding can lift a score over the bound, by up to 4.1%.
_MARGIN = 1.05
_DEEPEST = 50  # a float tells no smaller fractions of a tree apart


def may_reach(chain: Chain, memories: Sequence[int], score: float) -> bool:
    """No score is above any link's mean × q^depth, where q is the best swap success.

    So the score limits each link's depth in the tree. A link at depth d takes up 2⁻ᵈ of the tree's width,
    from a multiple of that, and a tree exists only if all the links fit side by side.
    """
    if not score:
        return True
    chance, taken = max(chain.swap_success, default=1.0), 0.0
    for capacity, success, count in zip(chain.capacity, chain.success, memories, strict=True):
        spare = _MARGIN * capacity * success * count / score
        if spare < 1:
            return False
        if 0 < chance < 1 and (depth := log(spare) / -log(chance)) < _DEEPEST:
            places = 2 ** int(depth)
            taken = (ceil(taken * places) + 1) / places
    return taken <= 1
