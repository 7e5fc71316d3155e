"""Whether a node's part of a plan fits the hardware that the node really has."""

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.network import Network, Route

LEFT, RIGHT = -1, 1


def is_wired(route: Route, node: str, direction: int, side: Side) -> bool:
    """Whether the side names the link and the neighbour that lie that way from the node."""
    here = route.nodes.index(node)
    there = here + direction
    return (
        0 <= there < len(route.nodes)
        and route.nodes[there] == side.neighbor
        and route.links[min(here, there)] == side.link
    )


def hops_to_partner(route: Route, node: str, direction: int, side: Side) -> int | None:
    """The links between the node and its partner, or None if the partner does not lie that way."""
    if side.partner not in route.nodes:
        return None
    hops = (route.nodes.index(side.partner) - route.nodes.index(node)) * direction
    return hops if hops > 0 else None


def why_it_cannot_run(network: Network, node: str, chain: str, part: Part, available: int) -> str | None:
    """Why the node cannot run this part on `available` memories, or None if it can."""
    route = network.chains.get(chain)
    for direction, word, side in ((LEFT, "left", part.left), (RIGHT, "right", part.right)):
        if side is None:
            continue
        if route is None or node not in route.nodes:
            return f'{node} is not on chain "{chain}"'
        if not is_wired(route, node, direction, side):
            return f"{node} has no link {side.link} to {side.neighbor} on its {word}"
        if hops_to_partner(route, node, direction, side) is None:
            return f"partner {side.partner} is not to the {word} of {node}"
        if side.memories <= side.purify:
            return f"link {side.link} needs {side.purify + 1} memories for its rounds, not {side.memories}"
        limit = network.links[side.link].max_memories
        if limit is not None and side.memories > limit:
            return f"link {side.link} takes at most {limit} memories, not {side.memories}"
    if part.memories > available:
        return f"the plan needs {part.memories} memories, and {node} has {available} for it"
    return None
