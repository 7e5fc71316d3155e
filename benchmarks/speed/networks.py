"""How long the first plan of a mesh takes, beside even shares on the shortest routes."""

import resource
import time
from statistics import median

from benchmarks.report import duration, print_table
from tests.rigs.meshes import mesh_tables
from voraswap_agent import parse_network, plan_network


def seconds(network):
    start = time.process_time()
    plan_network(network)
    return time.process_time() - start


def row(nodes, chains, meshes, **goal):
    even, best = [], []
    for seed in range(1000, 1000 + meshes):
        tables = mesh_tables(seed, nodes, chains)
        network = parse_network(
            tables | {"chains": {name: chain | goal for name, chain in tables["chains"].items()}}
        )
        even.append(seconds(network.with_settings(sharing="even")))
        best.append(seconds(network))
    memory = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    size = f"{nodes:,} nodes, {chains} chains{' for key' * bool(goal)}"
    return size, meshes, duration(median(even)), duration(median(best)), duration(max(best)), memory


def rows():
    yield row(24, 10, 5)
    yield row(24, 10, 1, objective="key")
    yield row(100, 50, 2)
    yield row(1000, 500, 1)


if __name__ == "__main__":
    print_table(
        "Planning a mesh, in CPU time",
        ["mesh", "meshes", "even shares", "the best: median", "slowest", "peak memory so far"],
        rows(),
    )
