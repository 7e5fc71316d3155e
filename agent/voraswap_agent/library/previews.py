"""Arranging that a person did not ask for, and so must not keep them waiting."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from voraswap_agent.library.arranging import Arranged, Planned, arrange_best
from voraswap_protocol.network import Network

_MOST_CHAINS, _MOST_LINKS = 12, 60
# Sizes bound the work, so that the answer is the same everywhere. The clock is for figures that defeat them.
_LONGEST_S = 10.0


def sharers(network: Network) -> list[str]:
    """The chains that share a node with another."""
    return [
        name
        for name, route in network.chains.items()
        if any(network.links_at[node] > route.links_at(node) for node in network.storing(route))
    ]


def arrange_briefly(
    network: Network, even: Planned | None = None, *, patient: bool = True
) -> Arranged | None:
    """None if that would take long."""
    links = sum(len(route.links) for route in network.chains.values())
    if len(network.chains) > _MOST_CHAINS or links > _MOST_LINKS:
        return None
    deadline = time.monotonic() + _LONGEST_S

    def watch(done: float) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    try:
        return arrange_best(network, watch, even=even, patient=patient)
    except TimeoutError:
        return None


def what_best_would_gain(even: Planned) -> Arranged | None:
    """For a file with even shares. In a large one, a few neighbours divide what the others leave them."""
    network = even.network
    if found := arrange_briefly(network, even) if len(network.chains) <= _MOST_CHAINS else None:
        return found
    sample = _neighbours(network)
    return (
        arrange_briefly(_only(network, sample), patient=False)
        if 1 < len(sample) < len(network.chains)
        else None
    )


def _neighbours(network: Network) -> list[str]:
    waiting = {name: network.chains[name] for name in sharers(network)}
    sample, reached, room = list[str](), set[str](), _MOST_LINKS
    while len(sample) < _MOST_CHAINS:
        fitting = [route for route in waiting.values() if len(route.links) <= room]
        if not fitting:
            break
        route = waiting.pop(max(fitting, key=lambda route: len(reached.intersection(route.nodes))).name)
        sample.append(route.name)
        reached.update(route.nodes)
        room -= len(route.links)
    return sample


def _only(network: Network, names: Sequence[str]) -> Network:
    at_node, on_link = Counter[str](), Counter[str]()
    for name, route in network.chains.items():
        if name not in names:
            shares = network.shares_of(route)
            at_node.update(
                dict(zip(route.nodes, shares.nodes, strict=True)) if network.storing(route) else {}
            )
            on_link.update({link: most or 0 for link, most in zip(route.links, shares.links, strict=True)})
    return replace(
        network,
        nodes={
            name: replace(node, memories=node.memories - at_node[name])
            for name, node in network.nodes.items()
        },
        links={
            name: replace(link, max_memories=link.max_memories and link.max_memories - on_link[name])
            for name, link in network.links.items()
        },
        chains={name: network.chains[name] for name in names},
        sources=(),
    )
