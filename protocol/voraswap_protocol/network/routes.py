"""From a chain's table to its route. One that gives only its ends starts on the shortest."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

from voraswap_protocol.errors import InputError, nearest, place, quoted, stray_space
from voraswap_protocol.network.chains import Route
from voraswap_protocol.network.paths import Path, Paths, by_length
from voraswap_protocol.network.tables import ChainTable, repeated
from voraswap_protocol.network.topology import Link, Node

_ALONG_A_ROUTE = ("links", "order", "memories", "cutoffs_s", "purify")


class RouteReader:
    def __init__(self, links: Mapping[str, Link]) -> None:
        self._links = links
        self._joining: dict[frozenset[str], list[str]] = {}
        for link in sorted(links.values(), key=by_length):
            self._joining.setdefault(frozenset(link.between), []).append(link.id)
        self.linked = dict.fromkeys(node for link in links.values() for node in link.between)
        """Every node."""
        self._nodes: Mapping[str, Node] = {}

    def named_nodes(self, name: str, table: ChainTable) -> list[str]:
        """The chain's route or its ends."""
        where, nodes = place(["chains", name, "ends" if table.ends else "route"]), table.route or table.ends
        if nodes is None:
            raise InputError(f"{where}: is missing. Give the chain's nodes, or only its two ends as ends.")
        if table.route and table.ends:
            raise InputError(f"{where}: the chain has a route too. Keep one of the two.")
        for node in nodes:
            if node not in self.linked:
                raise InputError(
                    f"{where}: no link ends at {quoted(node)}. Add one. {nearest(node, self.linked)}"
                )
        if twice := repeated(nodes):
            raise InputError(f"{where}: passes {quoted(twice)} twice. Name each node once.")
        return nodes

    def route(self, name: str, table: ChainTable, nodes: Mapping[str, Node]) -> Route:
        self._nodes = nodes
        along, links = self._shortest(name, table) if table.ends else self._given(name, table)
        return Route(
            name,
            along,
            links,
            table.slot_s,
            None if table.order is None else tuple(table.order),
            None if table.memories is None else tuple(table.memories),
            None if table.cutoffs_s is None else tuple(table.cutoffs_s),
            table.objective,
            table.min_fidelity,
            None if table.purify is None else tuple(table.purify),
            table.asap,
            table.weight,
            table.min_pairs_per_s or None,
            roams=bool(table.ends),
        )

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self._links.values(), by_length, lambda node: self._nodes[node].memories > 1)

    def _shortest(self, name: str, table: ChainTable) -> Path:
        for key in _ALONG_A_ROUTE:
            if getattr(table, key) is not None:
                raise InputError(
                    f"{place(['chains', name, key])}: needs a route to go along. Give the chain one in "
                    "place of its ends, or remove this."
                )
        first, last = self.named_nodes(name, table)
        if (path := next(self._paths.between(first, last), None)) is None:
            raise InputError(
                f"{place(['chains', name, 'ends'])}: no route joins {quoted(first)} and {quoted(last)}. "
                "Add links, and give each node between them two memories or more."
            )
        return path

    def _given(self, name: str, table: ChainTable) -> Path:
        nodes, links = table.route or (), []
        if table.links is not None and len(table.links) != len(nodes) - 1:
            raise InputError(
                f"{place(['chains', name, 'links'])}: give the id of each of the {len(nodes) - 1} links."
            )
        for at, (first, second) in enumerate(pairwise(nodes)):
            found, ends = (
                self._joining.get(frozenset((first, second)), []),
                f"{quoted(first)} and {quoted(second)}",
            )
            if not found:
                cure = _misspelt_end((first, second), self._joining) or "Add a [[links]] table between them."
                raise InputError(f"{place(['chains', name, 'route'])}: no link joins {ends}. {cure}")
            links.append(table.links[at] if table.links else found[0])
            if links[-1] not in found:
                raise InputError(
                    f"{place(['chains', name, 'links'])}: {quoted(links[-1])} does not join {ends}. "
                    f"{nearest(links[-1], found)}"
                )
        return tuple(nodes), tuple(links)


def _misspelt_end(ends: tuple[str, str], joining: Mapping[frozenset[str], list[str]]) -> str | None:
    """The cure where a link would join these nodes but for a stray space or a capital."""
    for others, links in joining.items():
        if {name.strip().casefold() for name in others} == {name.strip().casefold() for name in ends}:
            odd = sorted(others.symmetric_difference(ends))
            why = " ".join(filter(None, map(stray_space, odd))) or "Upper and lower case differ."
            written = " and ".join(map(quoted, sorted(others.difference(ends))))
            return f"The link {quoted(links[0])} ends at {written}. {why} Write each name one way."
    return None
