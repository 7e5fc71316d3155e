"""From a network file's tables to a Network, with every default filled in."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

from voraswap_protocol.errors import InputError, nearest, place, quoted, stray_space
from voraswap_protocol.files import Table
from voraswap_protocol.network.chains import Route
from voraswap_protocol.network.checks import check_chain
from voraswap_protocol.network.doubts import doubts
from voraswap_protocol.network.network import Network
from voraswap_protocol.network.settings import check_settings
from voraswap_protocol.network.tables import (
    ChainTable,
    DefaultsTable,
    LinkTable,
    NetworkFile,
    NodeTable,
    repeated,
)
from voraswap_protocol.network.topology import LIGHT_KM_PER_S, Link, Node
from voraswap_protocol.sources.source import checked_sources
from voraswap_protocol.values import (
    MAX_CHAINS,
    MAX_NAME_CHARACTERS,
    MAX_NAMES_BYTES,
    MAX_RATE_HZ,
    MAX_SECONDS,
    check_decay_times,
)


def build_network(file: NetworkFile) -> Network:
    if len(file.chains) > MAX_CHAINS:
        raise InputError(
            f"chains: {len(file.chains):,} are over the limit of {MAX_CHAINS:,}. Split the file."
        )
    _check_names(list(file.chains), "chains: their names")
    links = _links(file)
    joining: dict[frozenset[str], list[str]] = {}
    for link in links.values():
        joining.setdefault(frozenset(link.between), []).append(link.id)
    linked = dict.fromkeys(node for link in links.values() for node in link.between)
    for name in file.nodes:
        if name not in linked:
            raise InputError(f"{place(['nodes', name])}: no link ends at this node. {nearest(name, linked)}")
    chains = {name: _route(name, table, joining, linked) for name, table in file.chains.items()}
    routed = dict.fromkeys(node for route in chains.values() for node in route.nodes)
    nodes = {name: _node(name, file, routed=name in routed) for name in routed | linked}
    network = Network(nodes, links, chains, file.agent)
    for route in chains.values():
        _check_names(
            route.nodes + route.links, f"{place(['chains', route.name])}: its nodes' and links' names"
        )
        check_chain(network, route)
    check_settings(file.agent)
    names = {"link": network.link_names, "node": network.nodes, "chain": network.chains}
    sources = checked_sources(file.sources, names)
    return replace(network, sources=sources, warnings=tuple(doubts(file, network)))


Filled = TypeVar("Filled", bound=Table)


def _with_defaults(table: Filled, defaults: DefaultsTable) -> Filled:
    missing = defaults.model_fields_set & type(table).model_fields.keys() - table.model_fields_set
    update: dict[str, Any] = {key: getattr(defaults, key) for key in missing}
    return table.model_copy(update=update)


def _node(name: str, file: NetworkFile, *, routed: bool) -> Node:
    table = _with_defaults(file.nodes.get(name, NodeTable()), file.defaults)
    coherence_s = table.coherence_s or table.t2_s
    if routed and (table.memories is None or coherence_s is None):
        key, other = ("memories", "") if table.memories is None else ("coherence_s", " Or give t2_s.")
        raise InputError(
            f"{place(['nodes', name, key])}: is missing. Set it there, or under [defaults].{other}"
        )
    node = Node(
        name,
        table.memories or 0,
        coherence_s or MAX_SECONDS,
        table.swap_success,
        table.t2_s or 0.0,
        table.t1_s or 0.0,
        table.swap_fidelity,
        ("coherence_s",) if table.t2_s and not table.coherence_s else (),
        tuple(sorted(set(table.can))),
    )
    try:
        check_decay_times(node.t2_s if coherence_s else None, node.t1_s)
    except ValueError as error:
        own = name in file.nodes and file.nodes[name].model_fields_set & {"t1_s", "t2_s", "coherence_s"}
        raise InputError(f"{place(['nodes', name] if own else ['defaults'])}.{error}") from None
    return node


def _links(file: NetworkFile) -> dict[str, Link]:
    links: dict[str, Link] = {}
    for index, written in enumerate(file.links):
        table = _with_defaults(written, file.defaults)
        first, second = table.between
        name = table.id or f"{first}-{second}"
        if first == second:
            raise InputError(f"links[{index}].between: both ends are {quoted(first)}. Name two nodes.")
        if name in links:
            raise InputError(f"links[{index}].id: two links have the id {quoted(name)}. Give one another id.")
        if len(name) > MAX_NAME_CHARACTERS:
            raise InputError(f"links[{index}].id: the nodes' names make too long an id. Give a short one.")
        links[name] = Link(
            name,
            (first, second),
            table.length_km,
            _success(table),
            _rate(table, index),
            table.max_memories,
            table.fidelity,
        )
    return links


def _success(table: LinkTable) -> float:
    """Double-heralded generation: ½ (memory_efficiency × detector_efficiency)² × 10^(−loss in dB / 10)."""
    if table.success is not None:
        return table.success
    efficiency = table.memory_efficiency * table.detector_efficiency
    return float(0.5 * efficiency**2 * 10 ** (-table.attenuation_db_per_km * table.length_km / 10))


def _rate(table: LinkTable, index: int) -> float:
    """A double-heralded attempt takes about five flights over the link."""
    if table.attempt_rate_hz is not None:
        return table.attempt_rate_hz
    if 5 * table.length_km * MAX_RATE_HZ < LIGHT_KM_PER_S:
        raise InputError(
            f"links[{index}].length_km: {table.length_km:g} km gives no attempt rate. "
            "Give the real length, or set attempt_rate_hz."
        )
    return LIGHT_KM_PER_S / (5 * table.length_km)


def _route(
    name: str, table: ChainTable, joining: Mapping[frozenset[str], list[str]], linked: Mapping[str, None]
) -> Route:
    where = place(["chains", name, "route"])
    for node in table.route:
        if node not in linked:
            cure = "" if node.strip() in map(str.strip, linked) else "Add one. "
            raise InputError(f"{where}: no link ends at {quoted(node)}. {cure}{nearest(node, linked)}")
    if twice := repeated(table.route):
        raise InputError(f"{where}: passes {quoted(twice)} twice. Name each node once.")
    links = []
    for first, second in pairwise(table.route):
        found = joining.get(frozenset((first, second)), [])
        ends = f"{quoted(first)} and {quoted(second)}"
        if not found:
            cure = _misspelt_end((first, second), joining) or "Add a [[links]] table between them."
            raise InputError(f"{where}: no link joins {ends}. {cure}")
        if len(found) > 1:
            raise InputError(f"{where}: {len(found)} links join {ends}. Keep the one that the chain uses.")
        links.append(found[0])
    return Route(
        name,
        tuple(table.route),
        tuple(links),
        table.slot_s,
        None if table.order is None else tuple(table.order),
        None if table.memories is None else tuple(table.memories),
        None if table.cutoffs_s is None else tuple(table.cutoffs_s),
        table.objective,
        table.min_fidelity,
        None if table.purify is None else tuple(table.purify),
        table.asap,
    )


def _misspelt_end(ends: tuple[str, str], joining: Mapping[frozenset[str], list[str]]) -> str | None:
    """The cure where a link would join these nodes but for a stray space or a capital."""
    for others, links in joining.items():
        if {name.strip().casefold() for name in others} == {name.strip().casefold() for name in ends}:
            odd = sorted(others.symmetric_difference(ends))
            why = " ".join(filter(None, map(stray_space, odd))) or "Upper and lower case differ."
            written = " and ".join(map(quoted, sorted(others.difference(ends))))
            return f"The link {quoted(links[0])} ends at {written}. {why} Write each name one way."
    return None


def _check_names(names: Sequence[str], which: str) -> None:
    size = len(json.dumps(names, ensure_ascii=False).encode()) - len('"", ') * len(names)
    if size > MAX_NAMES_BYTES:
        raise InputError(f"{which} take {size:,} bytes, over the limit of {MAX_NAMES_BYTES:,}. Shorten them.")
