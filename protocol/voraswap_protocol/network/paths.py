"""The shortest routes between two nodes."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from voraswap_protocol.network.topology import Link

Path = tuple[tuple[str, ...], tuple[str, ...]]
"""Nodes, and the links between them."""


class Paths:
    def __init__(
        self, links: Iterable[Link], cost: Callable[[Link], float], may_swap: Callable[[str], bool]
    ) -> None:
        # It takes a tenth of a second, which files that give every route need not wait for.
        import networkx

        self._networkx, self._graph, self._may_swap = networkx, networkx.Graph(), may_swap
        for link in links:
            first, second = link.between
            if self._graph.has_edge(first, second):
                # A second fibre gets a point of its own halfway, as a graph has one edge between two nodes.
                self._graph.add_edge(first, (link.id,), cost=cost(link), link=link.id)
                self._graph.add_edge((link.id,), second, cost=0, link=None)
            else:
                self._graph.add_edge(first, second, cost=cost(link), link=link.id)

    def between(self, first: str, last: str) -> Iterator[Path]:
        """Every route, the cheapest first. Each further one takes longer to find."""
        graph = self._graph
        if first not in graph or last not in graph:
            return

        def cost(one: object, other: object, edge: dict[str, float]) -> float | None:
            for node in (one, other):
                if isinstance(node, str) and node != first and node != last and not self._may_swap(node):
                    return None
            return edge["cost"]

        try:
            for points in self._networkx.shortest_simple_paths(graph, first, last, weight=cost):
                links = (graph[one][other]["link"] for one, other in pairwise(points))
                yield tuple(point for point in points if isinstance(point, str)), tuple(filter(None, links))
        except self._networkx.NetworkXNoPath:
            return


def by_length(link: Link) -> float:
    """Of two routes as long, that with fewer links is the shorter."""
    return link.length_km + 1e-6
