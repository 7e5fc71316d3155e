"""Network files for tests and benchmarks."""

import json
from itertools import pairwise

from voraswap_protocol.network_file import parse_network

SIX_NODE_KM = [32, 18, 35, 16, 24]


def route_of(links):
    return ["alice", *(f"r{number}" for number in range(1, links)), "bob"]


def chain_text(lengths=SIX_NODE_KM, *, memories=6, coherence_s=0.01, swap_success=0.5, pins=None, **agent):
    """A file with one chain, "main", from alice over r1, r2, … to bob. Other keywords go into [agent]."""
    route = route_of(len(lengths))
    tables = [
        ("[defaults]", {"memories": memories, "coherence_s": coherence_s, "swap_success": swap_success})
    ]
    for ends, length_km in zip(pairwise(route), lengths, strict=True):
        tables.append(("[[links]]", {"between": ends, "length_km": length_km}))
    tables += [("[chains.main]", {"route": route, **(pins or {})}), ("[agent]", agent)]
    return "".join(
        f"{heading}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for heading, keys in tables
    )


def noisy_text(can=("purify",), **pins):
    """Three links that give key only if they purify."""
    text = chain_text([20, 25, 20], memories=8, coherence_s=1, pins={"objective": "key", **pins})
    return text.replace("[defaults]", f"[defaults]\nfidelity = 0.93\ncan = {json.dumps(can)}")


def sure_swaps_text(can=("asap",), **pins):
    """Seven links on which swapping as soon as possible beats every order."""
    text = chain_text([20] * 7, memories=2, coherence_s=0.1, swap_success=1, pins=pins)
    return text.replace("[defaults]", f"[defaults]\ncan = {json.dumps(can)}")


def chain_network(*args, **keywords):
    return parse_network(chain_text(*args, **keywords))


def many_chains_text(chains, **agent):
    """Separate six-node chains c0, c1, …, whose nodes are c0n0 to c0n5 and whose links are c0l0 to c0l4."""
    text = "[defaults]\nmemories = 6\ncoherence_s = 0.01\n"
    for chain in range(chains):
        route = [f"c{chain}n{node}" for node in range(6)]
        for link, length_km in enumerate(SIX_NODE_KM):
            between = json.dumps(route[link : link + 2])
            text += f'[[links]]\nid = "c{chain}l{link}"\nbetween = {between}\nlength_km = {length_km}\n'
        text += f"[chains.c{chain}]\nroute = {json.dumps(route)}\n"
    return text + "[agent]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in agent.items())
