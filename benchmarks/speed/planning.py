"""How fast the engine plans, beside the paper's algorithms as printed, and how it bears size."""

import math
import multiprocessing
import random
import resource
import sys
import time
from functools import partial
from statistics import mean, median

from benchmarks.report import best_time, duration, print_table
from benchmarks.speed import baseline as paper
from voraswap_engine import Chain, TooLargeError, allocate, find_order, score

EXAMPLE_1 = Chain([100, 200, 300, 400], 0.2, 0.5)
SEEDS = range(5)
EXTREMES = {
    "0.001 attempts a slot": (1e-3, 0.2),
    "10⁹ attempts at 10⁻⁷": (1e9, 1e-7),
    "10⁵ pairs a slot": (5e5, 0.2),
}


def chain_of(links, seed=0, *, pairs=20, memories=2):
    """Links of about so many pairs a slot when each has half of a node's memories."""
    draw = random.Random(seed)
    capacity = [round(5 * pairs * draw.uniform(0.7, 1.3)) * 2 / memories for _ in range(links)]
    return Chain(capacity, 0.2, 0.5)


def once(work):
    start = time.thread_time()
    result = work()
    return time.thread_time() - start, result


def times(search, links, **size):
    """The best time on each of several chains."""
    return [best_time(partial(search, chain_of(links, seed, **size)), 0.05, 2) for seed in SEEDS]


def printed_voraswap(chain):
    """The printed algorithm's time. A baseline that gives another answer would be no baseline."""
    spent, (_, printed) = once(lambda: paper.voraswap(chain))
    if not math.isclose(printed, find_order(chain, "voraswap").score, rel_tol=1e-9):
        sys.exit(f"The printed VoraSwap and the engine's disagree on {chain}.")
    return spent


def ratio(value):
    rounded = f"{value:.2g}"
    return f"{float(rounded):,g}"


def speed_rows():
    def row(case, ours, baseline=None):
        """The printed algorithms would take from hours to ages on the larger searches, so those have none."""
        beside = (duration(baseline), ratio(baseline / median(ours))) if baseline else ("not run", "-")
        return case, duration(median(ours)), duration(max(ours)), *beside

    def printed_normal(links):
        return best_time(lambda: paper.voraswap(chain_of(links), paper.NORMAL), 0.1, 2)

    exact = partial(find_order, strategy="voraswap")
    normal = partial(exact, method="normal")
    example = [best_time(lambda: exact(EXAMPLE_1), 0.2)]
    yield row("VoraSwap, exact, the paper's Example 1", example, printed_voraswap(EXAMPLE_1))
    yield row("VoraSwap, exact, 5 links", times(exact, 5), printed_voraswap(chain_of(5)))
    for links in (5, 1000):
        yield row(f"VoraSwap, normal, {links} links", times(normal, links), printed_normal(links))
    for links in (5, 16, 64):
        yield row(f"optimal order, {links} links", times(find_order, links))
    for case, links, memories, options in (
        ("optimal order and allocation", 5, 6, {}),
        ("optimal order and allocation", 8, 16, {}),
        ("VoraSwap, exact, and climbed allocation", 16, 1000, {"strategy": "voraswap"}),
        ("VoraSwap, normal, and climbed allocation", 16, 1000, {"strategy": "voraswap", "method": "normal"}),
    ):
        ours = times(partial(allocate, memories=memories, **options), links, memories=memories)
        yield row(f"{case}, {links} links of {memories} memories", ours)


def growth_row(label, chain, optimal=True):
    searches = [("voraswap", "normal"), ("voraswap", "exact")] + [("optimal", "exact")] * optimal
    cells = [duration(best_time(partial(find_order, chain, *search), 0.05, 2)) for search in searches]
    return label, *cells, *["not run"] * (not optimal)


def extreme(call, capacity, success):
    """Runs in a process of its own, so that no cache is warm and the peak memory is this call's."""
    shares = [1, 1.2, 0.8, 1.1, 0.9, 1, 1.3, 0.7]
    chain = Chain([capacity * share for share in shares], success, 0.5)
    calls = {
        "score": lambda: score(chain, range(1, chain.links)),
        "find_order": lambda: find_order(chain).score,
        "allocate": lambda: allocate(Chain([each / 3 for each in chain.capacity], success, 0.5), 6).score,
    }
    try:
        spent, result = once(calls[call])
    except TooLargeError:
        return "refused", "", ""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{result:.4g}", duration(spent), f"{peak / 1e6:.0f} MB"


def extreme_rows():
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        for case, link in EXTREMES.items():
            for call in ("score", "find_order", "allocate"):
                yield case, f"`{call}`", *pool.apply(extreme, (call, *link))


def climb_rows():
    """Sizes with too many allocations to try them all, but few enough for a proof."""
    for links, memories in ((5, 60), (8, 40), (10, 30), (11, 24), (12, 24), (13, 20), (14, 20), (16, 16)):
        gaps = []
        for seed in range(12):
            chain = chain_of(links, seed, memories=memories)
            best = allocate(chain, memories)
            if best.optimal:
                gaps.append(max(1 - allocate(chain, memories, strategy="voraswap").score / best.score, 0))
        yield f"{links} links of {memories} memories", len(gaps), f"{mean(gaps):.2%}", f"{max(gaps):.2%}"


if __name__ == "__main__":
    print_table("Speed", ["case", "median", "slowest", "baseline", "ratio"], speed_rows())
    searches = ["VoraSwap, normal", "VoraSwap, exact", "optimal order"]
    by_links = (growth_row(links, chain_of(links), links <= 64) for links in (4, 16, 64, 250, 1000, 4000))
    print_table("Growth with links", ["links", *searches], by_links)
    by_pairs = (growth_row(f"{10**power:,}", chain_of(8, pairs=10**power)) for power in range(6))
    print_table("Growth with capacity, at 8 links", ["pairs a slot", *searches], by_pairs)
    print_table("Extremes, at 8 links", ["links of", "call", "score", "time", "peak memory"], extreme_rows())
    print_table("The climb's gap to the optimum", ["size", "chains proved", "mean", "worst"], climb_rows())
