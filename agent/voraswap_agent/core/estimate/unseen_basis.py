"""What a chain's tests cannot show: they measure X and Z, and the fidelity needs Y too."""

from voraswap_protocol.messages import Plan


def y_over_x(plan: Plan) -> float:
    """⟨YY⟩ / ⟨XX⟩ of a plan's pairs, by the sizes of the two.

    Fresh pairs have x = y, and swaps and memories wear both alike. Only purification sets them apart, and a
    swap multiplies its pairs' correlators. So this is the product of the purified links' own ratios.
    """
    ratio = 1.0
    for rounds, (error_x, error_z) in zip(plan.purify, plan.link_errors(), strict=False):
        x = y = 1 - 2 * error_x
        z = 1 - 2 * error_z
        for _ in range(rounds):
            # DEJMPS on two like pairs.
            x, y, z = (one / (1 + y * y) for one in (x * x + z * z, 2 * x * z, 2 * y))
        if x > 0:
            ratio *= y / x
    return ratio
