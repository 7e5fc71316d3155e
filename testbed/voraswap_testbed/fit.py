"""Whether a node's part of a plan fits the hardware that the node really has."""

from collections import deque

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.network import Network, Route

LEFT, RIGHT = -1, 1

KEEPS_ROUTES = "this backend runs only the routes that its file writes out"


def sides_of(part: Part | None) -> dict[int, Side]:
    """Those that the part has, by direction."""
    sides = ((LEFT, part.left), (RIGHT, part.right)) if part else ()
    return {direction: side for direction, side in sides if side}


def is_wired(network: Network, node: str, side: Side) -> bool:
    """Whether the side's link joins the node to the side's neighbour."""
    link = network.links.get(side.link)
    return link is not None and {*link.between} == {node, side.neighbor}


def is_on(route: Route | None, node: str, direction: int, side: Side) -> bool:
    """Whether the side names the link and the neighbour that lie that way along the route."""
    if route is None or node not in route.nodes:
        return False
    here = route.nodes.index(node)
    there = here + direction
    return (
        0 <= there < len(route.nodes)
        and route.nodes[there] == side.neighbor
        and route.links[min(here, there)] == side.link
    )


class Inspector:
    """Judges parts by the topology, as a node is never told a chain's whole route."""

    def __init__(self, network: Network, *, any_route: bool) -> None:
        self._network = network
        self._any_route = any_route
        self._neighbors: dict[str, list[str]] = {node: [] for node in network.nodes}
        for link in network.links.values():
            for one, other in (link.between, link.between[::-1]):
                self._neighbors[one].append(other)

    def why_it_cannot_run(self, node: str, chain: str, part: Part, available: int) -> str | None:
        """Why the node cannot run this part on `available` memories, or None if it can."""
        network, sides = self._network, sides_of(part)
        for direction, side in sides.items():
            word = "left" if direction == LEFT else "right"
            if not is_wired(network, node, side):
                return f"{node} has no link {side.link} to {side.neighbor} on its {word}"
            if not self._leads_to_partner(node, side):
                return f"partner {side.partner} is not to the {word} of {node}"
            if not (self._any_route or is_on(network.chains.get(chain), node, direction, side)):
                return f'chain "{chain}" does not leave {node} by link {side.link}, and {KEEPS_ROUTES}'
            if side.measures and not (network.nodes[node].measures and len(sides) == 1):
                return f"{node} does not measure at once on link {side.link}"
            if side.measures and side.purify:
                return f"link {side.link} cannot be purified, as {node} measures at once"
            if side.memories <= side.purify:
                needed = side.purify + 1
                return f"link {side.link} needs {needed} memories for its rounds, not {side.memories}"
            limit = network.links[side.link].max_memories
            if limit is not None and side.memories > limit:
                return f"link {side.link} takes at most {limit} memories, not {side.memories}"
        if part.left and part.right:
            ways = [{side.neighbor, side.partner} for side in sides.values()]
            if both := ways[0] & ways[1]:
                return f"{min(both)} cannot be both to the left and to the right of {node}"
        if part.memories > available:
            return f"the plan needs {part.memories} memories, and {node} has {available} for it"
        return None

    def _leads_to_partner(self, node: str, side: Side) -> bool:
        """Whether any route goes on from the neighbour to the partner, without coming back."""
        seen, waiting = {node, side.neighbor}, deque([side.neighbor])
        while waiting:
            if (here := waiting.popleft()) == side.partner:
                return True
            onward = {*self._neighbors[here]} - seen
            seen |= onward
            waiting += onward
        return False
