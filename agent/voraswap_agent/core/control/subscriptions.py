"""The topics of plans, instructions and statuses that an agent listens to."""

from collections.abc import Collection, Iterable, Mapping

from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Topics

_OF_A_NODE = (Kind.INSTRUCTION, Kind.NODE_STATUS)


def narrow_filters(topics: Topics, chains: Collection[str], nodes: Iterable[str]) -> list[str]:
    """One for each chain and node, as a broker drops retained messages when a filter matches many.

    A chain's show the nodes that have left its route, and a node's the other chains that hold its memories.
    """
    return [
        *(topics.of(kind, None, chain) for kind in _OF_A_NODE for chain in chains),
        *(topics.of(kind, node) for node in nodes for kind in _OF_A_NODE),
    ]


def exact_topics(topics: Topics, network: Network, nodes_of: Mapping[str, Iterable[str]]) -> list[str]:
    """The same without wildcards, as far as the names are known: these chains', and their neighbours'."""
    pairs = {(node, chain): None for chain, nodes in nodes_of.items() for node in nodes}
    ours = {node for node, _ in pairs}
    pairs |= {
        (node, name): None for name, route in network.chains.items() for node in route.nodes if node in ours
    }
    return [topics.of(kind, node, chain) for node, chain in pairs for kind in _OF_A_NODE]
