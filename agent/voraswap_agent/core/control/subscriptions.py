"""The topics of plans, instructions and statuses that an agent listens to."""

from collections.abc import Collection, Iterable, Mapping

from voraswap_agent.core.control.chains import Chains
from voraswap_agent.core.routing.placements import Placements
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Topics

_OF_A_NODE = (Kind.INSTRUCTION, Kind.NODE_STATUS)


def control_filters(
    chains: Chains, placements: Placements, topics: Topics, *, requests: bool, plans_only: bool
) -> list[str]:
    """The routes come first, as they say which requests have become chains."""
    network, exact = placements.network, chains.exact_topics
    # A wildcard also finds the routes that a group has left under an earlier name.
    filters = [topics.of(Kind.ROUTES, group) for group in (placements.served if exact else [None])]
    if requests:
        filters += map(topics.of, (Kind.PLAN, *(() if plans_only else (Kind.REQUEST, Kind.ANSWER))))
    # Requests come and go too quickly for filters of their own, unless the broker leaves no choice.
    own = {name: chain for name, chain in chains.steered.items() if exact or name in placements.file.chains}
    filters += (topics.of(Kind.PLAN, chain) for chain in own)
    if plans_only:
        return filters
    followed = [*(chain.statuses for chain in own.values()), *chains.others.leaving()]
    nodes_of = {one.chain: sorted({*one.nodes, *one.known_nodes()}) for one in followed}
    if exact:
        filters += _exact_topics(topics, network, nodes_of)
    else:
        ours = {node for chain in chains.steered.values() for node in chain.route.nodes}
        ours |= {node for node, group in network.groups.items() if group in placements.served}
        nodes = (node for node in network.nodes if node in ours or node not in network.links_at)
        filters += _narrow_filters(topics, nodes_of, nodes)
    return [*filters, topics.of(Kind.AGENT_STATUS)]


def _narrow_filters(topics: Topics, chains: Collection[str], nodes: Iterable[str]) -> list[str]:
    """One for each chain and node, as a broker drops retained messages when a filter matches many.

    A chain's show the nodes that have left its route, and a node's the other chains that hold its memories.
    """
    return [
        *(topics.of(kind, None, chain) for kind in _OF_A_NODE for chain in chains),
        *(topics.of(kind, node) for node in nodes for kind in _OF_A_NODE),
    ]


def _exact_topics(topics: Topics, network: Network, nodes_of: Mapping[str, Iterable[str]]) -> list[str]:
    """The same without wildcards, as far as the names are known: these chains', and their neighbours'."""
    pairs = {(node, chain): None for chain, nodes in nodes_of.items() for node in nodes}
    ours = {node for node, _ in pairs}
    pairs |= {
        (node, name): None for name, route in network.chains.items() for node in route.nodes if node in ours
    }
    return [topics.of(kind, node, chain) for node, chain in pairs for kind in _OF_A_NODE]
