"""The baseline: the algorithms of Mai et al. (arXiv:2504.14040) as printed, in plain Python.

One slip is mended: line 17 of Algorithm 4 swaps (s_l, s_r) with (s_r, s_rr). Capacities are whole numbers.
SWAP's binomial terms are worked out before its inner loops, lest the baseline only time big integers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple


class Method(NamedTuple):
    link: Callable
    """From a capacity and a success to what the link yields."""
    swap: Callable
    """From what two spans yield and a swap success to a score and what the longer span yields."""


def binomial(capacity, success):
    capacity = round(capacity)
    return [
        math.comb(capacity, k) * success**k * (1 - success) ** (capacity - k) for k in range(capacity + 1)
    ]


def swap(left, right, swap_success):
    """SWAP, of Algorithm 1. As there, P(0) is left out: no later swap reads it."""
    mass = [0.0] * min(len(left), len(right))
    for k in range(1, len(mass)):
        thinned = [
            math.comb(m, k) * swap_success**k * (1 - swap_success) ** (m - k) if m >= k else 0.0
            for m in range(len(mass))
        ]
        for i in range(k, len(left)):
            total = 0.0
            for j in range(k, len(right)):
                total += right[j] * thinned[min(i, j)]
            mass[k] += left[i] * total
    return sum(k * chance for k, chance in enumerate(mass)), mass


def moments(capacity, success):
    """B2N, of Algorithm 3."""
    return capacity * success, capacity * success * (1 - success)


def swap_normal(left, right, swap_success):
    """SWAP-N, Algorithm 3. The paper leaves open what happens once no binomial fits; here that scores 0."""
    (first, first_variance), (second, second_variance) = left, right
    theta = math.sqrt(first_variance + second_variance)
    if theta == 0:
        return 0.0, (0.0, 0.0)
    delta = (second - first) / theta
    share = math.erfc(-delta / math.sqrt(2)) / 2
    bend = theta * math.exp(-delta * delta / 2) / math.sqrt(2 * math.pi)
    mean = first * share + second * (1 - share) - bend
    square = (first_variance + first**2) * share + (second_variance + second**2) * (1 - share)
    variance = square - (first + second) * bend - mean**2
    if not 0 <= variance < mean:
        return 0.0, (0.0, 0.0)
    result = moments(round(mean**2 / (mean - variance)), swap_success * (1 - variance / mean))
    return result[0], result


EXACT = Method(binomial, swap)
NORMAL = Method(moments, swap_normal)


def _start(chain, method):
    spans = {(x, x + 1): method.link(chain.capacity[x], chain.success[x]) for x in range(chain.links)}
    return list(range(chain.links + 1)), spans


def _swap_at(repeater, path, spans, chain, method):
    """Record what the repeater would make of its two spans now, and return the score."""
    left, right = max(x for x in path if x < repeater), min(x for x in path if x > repeater)
    score, spans[left, right] = method.swap(
        spans[left, repeater], spans[repeater, right], chain.swap_success[repeater - 1]
    )
    return score


def throughput(chain, order, method=EXACT):
    """ENT, Algorithm 1."""
    path, spans = _start(chain, method)
    for repeater in order:
        score = _swap_at(repeater, path, spans, chain, method)
        path.remove(repeater)
    return score


def greedy(chain, method=EXACT):
    """GreedySwap, Algorithm 4."""
    path, spans = _start(chain, method)
    scores = {repeater: _swap_at(repeater, path, spans, chain, method) for repeater in path[1:-1]}
    order = []
    while len(path) > 2:
        repeater = max(path[1:-1], key=scores.get)
        order.append(repeater)
        neighbours = max(x for x in path if x < repeater), min(x for x in path if x > repeater)
        path.remove(repeater)
        for neighbour in neighbours:
            if 0 < neighbour < chain.links:
                scores[neighbour] = _swap_at(neighbour, path, spans, chain, method)
    return order, scores[order[-1]]


def voraswap(chain, method=EXACT):
    """VoraSwap, Algorithm 5."""
    waiting, balanced = list(range(1, chain.links)), []
    while waiting:
        balanced, waiting = balanced + waiting[::2], waiting[1::2]
    by_greed, by_balance = greedy(chain, method), (balanced, throughput(chain, balanced, method))
    return by_greed if by_greed[1] > by_balance[1] else by_balance
