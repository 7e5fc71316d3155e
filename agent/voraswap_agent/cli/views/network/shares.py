"""What one chain gets of a network, and what it lacks, in the same words wherever it is shown."""

from collections import Counter

from voraswap_agent.library.arranging import meets_minimum
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Route


def route_lines(network: Network, route: Route) -> list[str]:
    """Nothing for a chain that has its file's route to itself."""
    storing, given = network.storing(route), zip(route.nodes, network.shares_of(route).nodes, strict=True)
    shares = [share for node, share in given if node in storing]
    has = [network.nodes[node].memories for node in storing]
    if not any(shares) or (not route.roams and list(shares) == has):
        return []
    each = (f"{share} of {total} at {node}" for node, share, total in zip(storing, shares, has, strict=True))
    return [f"route {','.join(route.nodes)}", f"shares {', '.join(each)}"]


def shortfalls(plan: Plan, network: Network) -> list[str]:
    """Sentences that go after the chain's name."""
    route = network.chains[plan.chain]
    if plan.state == "halted":
        return [f"gets no memories, and is halted. {_cure(network, route)}"]
    if meets_minimum(plan, route):
        return []
    cure = "Lower it, or add memories" if network.shares_best else 'Try sharing = "best" under [agent]'
    return [
        f"does not meet its minimum: {plan.pairs_per_s:.4g} pairs/s, with min_pairs_per_s = "
        f"{route.min_pairs_per_s:g}. {cure}."
    ]


def _cure(network: Network, route: Route) -> str:
    """What its route lacks, even if the chains that run there kept only the least that they can."""
    at_node, on_link = Counter[str](), Counter[str]()
    for other in network.chains.values():
        if other is route or any(network.shares_of(other).nodes):
            least = other.memories or [rounds + 1 for rounds in other.purify or [0] * len(other.links)]
            for link, count in zip(other.links, least, strict=True):
                on_link[link] += count
                at_node.update(
                    {end: count for end in network.links[link].between if not network.measures(other, end)}
                )
    lacking = [
        f"{more} more at {node}"
        for node in route.nodes
        if (more := at_node[node] - network.nodes[node].memories) > 0
    ]
    lacking += [
        f"max_memories = {on_link[link]} on {link}"
        for link in route.links
        if on_link[link] > (network.links[link].max_memories or on_link[link])
    ]
    if lacking:
        return f"To run beside the others it needs {' and '.join(lacking)}."
    return "The chains that run need all that its nodes have. Add memories along its route."
