"""What choosing routes and shares gains on the emulator, and how near it comes to trying everything."""

from dataclasses import replace
from itertools import product
from math import exp, inf, log
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.quality.emulated import emulate
from benchmarks.report import print_table
from tests.rigs.meshes import grid, mesh_tables, scattered
from voraswap_agent import parse_network, plan_network
from voraswap_agent.core.routing.rating import Rater, exactly
from voraswap_agent.library.arranging import arrange_best
from voraswap_protocol.network.paths import Paths, by_length

UNSEEN_SEEDS = range(1000, 1010)
SMALL_SEEDS = range(2000, 2020)
PAIRS = 500


def rates(network, seed):
    """Forecast and emulated, for each chain that runs. Each has memories of its own, so each runs alone."""
    found = {}
    for name, plan in plan_network(network).items():
        if plan.state == "active":
            alone = replace(network, chains={"main": replace(network.chains[name], name="main")}, shares={})
            found[name] = plan.pairs_per_s, emulate(alone, plan, seed, PAIRS).pairs_per_s
    return found


def mesh_row(seed, shape):
    """Over the chains that even shares can run at all."""
    network = parse_network(mesh_tables(seed, shape=shape))
    fixed = replace(
        network, chains={name: replace(route, roams=False) for name, route in network.chains.items()}
    )
    best = arrange_best(network)
    even, shared, routed = (
        rates(one, seed)
        for one in (fixed.with_settings(sharing="even"), fixed.with_settings(sharing="best"), best.network)
    )
    names = [name for name in even if name in shared and name in routed]
    gains = [geometric_mean(ours[name][1] / even[name][1] for name in names) for ours in (shared, routed)]
    borne_out = geometric_mean(emulated / forecast for forecast, emulated in routed.values())
    of_bound = None if best.left_to_gain is None else 1 / (1 + best.left_to_gain)
    return *gains, of_bound, of_bound and borne_out * of_bound


def mesh_rows(shape):
    columns = [
        list(filter(None, column))
        for column in zip(*(mesh_row(seed, shape) for seed in UNSEEN_SEEDS), strict=True)
    ]
    for name, pick in (("geometric mean", geometric_mean), ("worst", min), ("best", max)):
        figures = list(map(pick, columns))
        yield (
            shape.__name__,
            name,
            *(f"{gain:.2f}" for gain in figures[:2]),
            *(f"{share:.1%}" for share in figures[2:]),
        )


def best_of_all(network):
    """The highest mean logarithm of the values: every route, every allocation, and the planner's order."""
    paths, nodes = Paths(network.links.values(), by_length, bool), list(network.nodes)
    capacity = np.array([node.memories for node in network.nodes.values()])
    best = {tuple(capacity * 0): 0.0}
    for route in network.chains.values():
        options = {}
        for along, links in paths.between(*route.ends):
            rater = Rater(network, replace(route, nodes=along, links=links))
            for memories in product(range(1, capacity.max() + 1), repeat=len(links)):
                uses = dict(zip(along, exactly(memories).nodes, strict=True))
                if ((used := np.array([uses.get(node, 0) for node in nodes])) <= capacity).all():
                    value = log(rater.rating(exactly(memories)).value)
                    options[tuple(used)] = max(value, options.get(tuple(used), -inf))
        uses, values, before, best = np.array(list(options)), np.array(list(options.values())), best, {}
        for held, total in before.items():
            fit = (uses + held <= capacity).all(axis=1)
            for used, value in zip(
                map(tuple, (uses[fit] + held).tolist()), values[fit].tolist(), strict=True
            ):
                best[used] = max(best.get(used, -inf), total + value)
    return max(best.values(), default=-inf) / len(network.chains)


def small_share(seed):
    network = parse_network(mesh_tables(seed, 6, 3, hops=(2, 3), memories=5 + seed % 2))
    ours = fmean(log(plan.pairs_per_s) for plan in plan_network(network).values())
    return exp(ours - best_of_all(network))


if __name__ == "__main__":
    headings = [
        "meshes",
        "",
        "best shares",
        "best routes and shares",
        "forecast of the programme's",
        "emulated of it",
    ]
    rows = (row for shape in (grid, scattered) for row in mesh_rows(shape))
    print_table("Emulated rates over those of even shares on the shortest routes", headings, rows)
    shares = list(map(small_share, SMALL_SEEDS))
    row = len(shares), f"{fmean(shares):.1%}", f"{min(shares):.1%}"
    print_table(
        "6 nodes and 3 chains: the plan's share of the best there is", ["meshes", "mean", "worst"], [row]
    )
