"""A quick guess of a route's rate, for many allocations at once. It only says which are worth a rating."""

import numpy as np

from voraswap_engine.slots.distribution import Array

# A swap passes a soft minimum of its two streams, which is the sharper the more memories buffer them.
_SHARPNESS, _WITH_MEMORIES = 1.5, 0.45
_MOST_LINKS_FOR_EVERY_ORDER = 9


def guessed_rates(memories: Array, link_rates: Array, swap_success: Array, cutoff_s: float) -> Array:
    """For each row of memories, the pairs per second under its best order."""
    links = memories.shape[1]
    sharpness = _SHARPNESS * memories.mean(axis=1, keepdims=True) ** _WITH_MEMORIES

    def swapped(left: Array, right: Array, chance: Array) -> Array:
        slower, faster = np.minimum(left, right), np.maximum(left, right)
        soft = slower * (1 + (slower / faster) ** sharpness) ** (-1 / sharpness)
        joined: Array = np.maximum(chance * soft * -np.expm1(-(left + right) * cutoff_s), 1e-280)
        return joined

    flows = np.maximum(memories * link_rates, 1e-280)
    if links > _MOST_LINKS_FOR_EVERY_ORDER:
        chances = swap_success
        while (count := flows.shape[1]) > 1:
            joined = swapped(flows[:, : count - 1 : 2], flows[:, 1::2], chances[::2])
            flows, chances = np.hstack([joined, flows[:, count - count % 2 :]]), chances[1::2]
        return flows[:, 0]
    # By the links that a span has, and then by its first link.
    spans = [flows, flows]
    for size in range(2, links + 1):
        count = links - size + 1
        left = np.stack([spans[cut][:, :count] for cut in range(1, size)])
        right = np.stack([spans[size - cut][:, cut : cut + count] for cut in range(1, size)])
        chance = np.stack([swap_success[cut - 1 : cut - 1 + count] for cut in range(1, size)])
        spans.append(swapped(left, right, chance[:, None]).max(axis=0))
    return spans[links][:, 0]
