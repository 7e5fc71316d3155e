"""Meshes, for tests and benchmarks."""

import json
import random
from itertools import combinations
from math import dist, isqrt

import networkx

from tests.rigs.unreliable import LaggingNode, UnreliableLab
from voraswap_agent import parse_network


def grid(draw, nodes):
    """Rows and columns, with fibres of 8–60 km."""
    rows = max(count for count in range(1, isqrt(nodes) + 1) if nodes % count == 0)
    graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(rows, nodes // rows))
    return networkx.Graph((one, other, {"km": draw.uniform(8, 60)}) for one, other in graph.edges)


def scattered(draw, nodes):
    """Nodes in a square, each joined to some three near ones. That leaves bridges which many chains cross."""
    places = [(draw.random(), draw.random()) for _ in range(nodes)]
    near = sorted(
        (dist(places[one], places[other]), one, other) for one, other in combinations(range(nodes), 2)
    )
    graph = networkx.minimum_spanning_tree(
        networkx.Graph((*ends, {"weight": far}) for far, *ends in near[: 40 * nodes])
    )
    for far, one, other in near:
        if graph.number_of_edges() < 1.6 * nodes and max(graph.degree[one], graph.degree[other]) < 5:
            graph.add_edge(one, other, weight=far)
    longest = max(far for *_, far in graph.edges(data="weight"))
    return networkx.Graph(
        (*ends, {"km": max(60 * far / longest, 8)}) for *ends, far in graph.edges(data="weight")
    )


def mesh_tables(seed, nodes=24, chains=10, *, shape=grid, hops=(3, 5), memories=16, **defaults):
    draw = random.Random(seed)
    graph = shape(draw, nodes)
    pairs = [
        (one, other)
        for one in range(nodes)
        for other, apart in networkx.single_source_shortest_path_length(graph, one, hops[1]).items()
        if one < other and apart >= hops[0]
    ]
    return {
        "defaults": {"memories": memories, "coherence_s": 0.1, **defaults},
        "links": [
            {"between": [f"n{node}" for node in sorted(ends)], "length_km": round(km, 1)}
            for *ends, km in sorted(graph.edges(data="km"))
        ],
        "chains": {
            f"c{number}": {"ends": [f"n{one}", f"n{other}"]}
            for number, (one, other) in enumerate(draw.sample(pairs, min(chains, len(pairs))))
        },
    }


def ladder(**agent):
    """Chain ab has a short way over t, and a longer one round by u and v, where chain uv runs."""
    fibres = [("a", "t", 20), ("t", "b", 20), ("a", "u", 20), ("u", "v", 20), ("v", "b", 20)]
    return {
        "defaults": {"memories": 8, "coherence_s": 0.1},
        "links": [{"between": ends, "length_km": km} for *ends, km in fibres],
        "chains": {"ab": {"ends": ["a", "b"]}, "uv": {"route": ["u", "v"]}},
        "agent": agent,
    }


def detours(sharing="best", chains=(), **defaults):
    """From a to b there is a short way over t, a longer one over u, and the longest over v."""
    ways = {"t": 10, "u": 20, "v": 25}
    return {
        "defaults": {"memories": 8, "coherence_s": 0.1, **defaults},
        "links": [
            {"between": ends, "length_km": km}
            for via, km in ways.items()
            for ends in (["a", via], [via, "b"])
        ],
        "chains": {name: {"ends": list(name)} for name in chains},
        "agent": {"requests": True, "sharing": sharing},
    }


HANDOVERS = ("reload", "restart", "takeover")


def hand_over(lab, how, tables):
    """Bring a file into force: by a reload, by a restart, or by a standby that is reloaded and takes over."""
    (leader,), network = lab.agents, parse_network(tables)
    if how == "takeover":
        standby = lab.start_agent(f"{leader.name}-next")
        lab.run(2)
    lab.network = network
    for name in network.nodes.keys() - lab.nodes.keys():
        lab.nodes[name] = LaggingNode(lab, name, released=False)
    if how == "reload":
        lab.reload(network)
    elif how == "restart":
        lab.kill(leader)
        lab.start_agent(f"{leader.name}-next")
    else:
        lab.reload(network, standby)
        lab.run(2)
        lab.kill(leader)
    lab.settle()


def started(tables):
    lab = UnreliableLab(parse_network(tables))
    agent = lab.start_agent()
    lab.run(4)
    return lab, agent


def toml_of(tables):
    def table(heading, keys):
        return f"{heading}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())

    plain = (table(f"[{name}]", tables[name]) for name in ("defaults", "agent") if name in tables)
    chains = (table(f"[chains.{name}]", keys) for name, keys in tables["chains"].items())
    return "".join([*plain, *(table("[[links]]", link) for link in tables["links"]), *chains])
