"""Where each chain runs, as that follows from the parts that its nodes have at this moment."""

from itertools import pairwise
from typing import NamedTuple

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.network import Network, Route
from voraswap_testbed.fit import LEFT, RIGHT, is_on, is_wired, sides_of


class Wire(NamedTuple):
    """One chain's use of one link. It carries photons only while the parts at both ends name it."""

    chain: str
    link: str
    left: str
    right: str

    def end(self, direction: int) -> str:
        return self.left if direction == LEFT else self.right


def wires_of(route: Route) -> list[Wire]:
    return [
        Wire(route.name, link, *ends) for link, ends in zip(route.links, pairwise(route.nodes), strict=True)
    ]


class Wiring:
    """Without `any_route`, a side that leaves the file's route counts as miswired."""

    def __init__(self, network: Network, *, any_route: bool) -> None:
        self._network = network
        self._any_route = any_route
        # All three are by chain and then by node.
        self._parts: dict[str, dict[str, Part]] = {}
        self._routes: dict[str, dict[str, Route]] = {}
        self._in_file: dict[str, dict[str, dict[int, Wire]]] = {}
        for chain, route in network.chains.items():
            at = self._in_file[chain] = {node: {} for node in route.nodes}
            for wire in wires_of(route):
                at[wire.left][RIGHT] = at[wire.right][LEFT] = wire

    def part(self, node: str, chain: str) -> Part | None:
        return self._parts.get(chain, {}).get(node)

    def route(self, node: str, chain: str) -> Route:
        """As far as it can be traced from a node that has a part. During a move, nodes' routes differ."""
        return self._routes[chain][node]

    def has(self, chain: str) -> bool:
        """Whether the chain is the file's, or any node runs it."""
        return chain in self._parts or chain in self._in_file

    def set_part(self, node: str, chain: str, part: Part | None) -> list[str]:
        """Gives the nodes that ran the chain, and now find it on another route."""
        ways = self._ways(node, chain)
        parts, routes = self._parts.setdefault(chain, {}), self._routes.setdefault(chain, {})
        if part is None or part.stopped:
            parts.pop(node, None)
            routes.pop(node, None)
        else:
            parts[node] = part
        moved = []
        if self._ways(node, chain) != ways:
            traced = {other: self._trace(other, chain) for other in routes}
            moved = [other for other in routes if traced[other] != routes[other]]
            routes.update(traced)
        if node in parts and node not in routes:
            routes[node] = self._trace(node, chain)
        if not parts:
            del self._parts[chain], self._routes[chain]
        return moved

    def sides(self, node: str, chain: str) -> dict[tuple[Wire, int], Side]:
        """Those that the node runs, by wire and direction. One with a wrong link gets no photons."""
        return {
            (Wire(chain, side.link, *(node, side.neighbor)[::direction]), direction): side
            for direction, side in sides_of(self.part(node, chain)).items()
            if (
                is_wired(self._network, node, side)
                if self._any_route
                else is_on(self._network.chains.get(chain), node, direction, side)
            )
        }

    def _ways(self, node: str, chain: str) -> dict[int, Wire]:
        """How the chain goes on from a node. Until the node has a part, the file's route stands in."""
        named = {direction: wire for wire, direction in self.sides(node, chain)}
        return named or self._in_file.get(chain, {}).get(node, {})

    def _trace(self, node: str, chain: str) -> Route:
        nodes: list[str] = [node]
        links: list[str] = []
        for direction in (LEFT, RIGHT):
            nodes.reverse()
            links.reverse()
            # Parts of two routes can close a ring.
            while (wire := self._ways(nodes[-1], chain).get(direction)) and wire.end(direction) not in nodes:
                nodes.append(wire.end(direction))
                links.append(wire.link)
        return Route(chain, tuple(nodes), tuple(links))
