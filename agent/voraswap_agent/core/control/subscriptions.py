"""The topics of plans, instructions and statuses that an agent listens to."""

from collections.abc import Collection, Iterable, Mapping

from voraswap_agent.core.control.roster import Roster
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Topics

_OF_A_NODE = (Kind.INSTRUCTION, Kind.NODE_STATUS)


def control_filters(roster: Roster, topics: Topics, *, plans_only: bool) -> list[str]:
    groups, network = roster.groups, roster.groups.layout.network
    # Requests come and go too quickly for filters of their own, unless the broker leaves no choice.
    own = {
        name: chain
        for name, chain in roster.chains.items()
        if groups.exact_topics or name in groups.layout.file.chains
    }
    plans = [*groups.filters(), *(topics.of(Kind.PLAN, chain) for chain in own)]
    if plans_only:
        return plans
    followed = [*(chain.statuses for chain in own.values()), *roster.neighbours.leaving()]
    nodes_of = {one.chain: sorted({*one.nodes, *one.known_nodes()}) for one in followed}
    if groups.exact_topics:
        rollouts = _exact_topics(topics, network, nodes_of)
    else:
        ours = {node for chain in roster.chains.values() for node in chain.route.nodes}
        ours |= {node for node, group in network.groups.items() if group in groups.served}
        nodes = (node for node in network.nodes if node in ours or node not in network.links_at)
        rollouts = _narrow_filters(topics, nodes_of, nodes)
    return [*plans, *rollouts, topics.of(Kind.AGENT_STATUS)]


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
