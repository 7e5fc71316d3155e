"""From a network file's tables to a Network, with every default filled in."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any, TypeVar

from voraswap_protocol.errors import InputError, nearest, place, quoted
from voraswap_protocol.files import Table
from voraswap_protocol.network.checks import check_chain
from voraswap_protocol.network.doubts import doubts
from voraswap_protocol.network.link_keys import check_clashes, noise_of, success_of
from voraswap_protocol.network.network import Network
from voraswap_protocol.network.routes import RouteReader
from voraswap_protocol.network.settings import check_settings
from voraswap_protocol.network.tables import (
    DefaultsTable,
    LinkTable,
    NetworkFile,
    NodeTable,
)
from voraswap_protocol.network.topology import LIGHT_KM_PER_S, Link, Node
from voraswap_protocol.sources.source import checked_sources
from voraswap_protocol.values import (
    MAX_CHAINS,
    MAX_NAME_CHARACTERS,
    MAX_NAMES_BYTES,
    MAX_RATE_HZ,
    MAX_ROUTED_CHAINS,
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
    reader = RouteReader(links)
    for name in file.nodes:
        if name not in reader.linked:
            raise InputError(
                f"{place(['nodes', name])}: no link ends at this node. {nearest(name, reader.linked)}"
            )
    if not file.chains and not file.agent.requests:
        raise InputError(
            "chains: is missing. Add a [chains.NAME] table, or set requests = true under [agent]."
        )
    routed = dict.fromkeys(
        node for name, table in file.chains.items() for node in reader.named_nodes(name, table)
    )
    anywhere = file.agent.requests or any(table.ends for table in file.chains.values())
    swapping = {node for table in file.chains.values() for node in (table.route or ())[1:-1]}
    nodes = {
        name: _node(name, file, routed=anywhere or name in routed, swaps=name in swapping)
        for name in routed | reader.linked
    }
    chains = {name: reader.route(name, table, nodes) for name, table in file.chains.items()}
    network = Network(nodes, links, chains, file.agent)
    if (
        network.is_arranged
        and len(chains) + file.agent.requests * file.agent.max_requests > MAX_ROUTED_CHAINS
    ):
        raise InputError(
            f"chains: with max_requests they are over the limit of {MAX_ROUTED_CHAINS:,} for a network whose "
            "routes or shares the agent chooses. Split the file, or lower that."
        )
    for route in chains.values():
        _check_names(
            route.nodes + route.links, f"{place(['chains', route.name])}: its nodes' and links' names"
        )
        check_chain(network.alone(route), route)
    check_settings(file.agent)
    names = {"link": network.link_names, "node": network.nodes, "chain": network.chains}
    sources = checked_sources(file.sources, names)
    return replace(network, sources=sources, warnings=tuple(doubts(file, network)))


Filled = TypeVar("Filled", bound=Table)


def _with_defaults(table: Filled, defaults: DefaultsTable) -> Filled:
    missing = defaults.model_fields_set & type(table).model_fields.keys() - table.model_fields_set
    update: dict[str, Any] = {key: getattr(defaults, key) for key in missing}
    return table.model_copy(update=update)


def _node(name: str, file: NetworkFile, *, routed: bool, swaps: bool) -> Node:
    table = _with_defaults(file.nodes.get(name, NodeTable()), file.defaults)
    coherence_s = table.coherence_s or table.t2_s
    only_measures = table.measures and not swaps and (table.memories is None or coherence_s is None)
    if routed and not only_measures and (table.memories is None or coherence_s is None):
        key, other = ("memories", "") if table.memories is None else ("coherence_s", " Or give t2_s.")
        other += " It measures only as an end, and a chain passes through it." * table.measures
        raise InputError(
            f"{place(['nodes', name, key])}: is missing. Set it there, or under [defaults].{other}"
        )
    if (table.latitude is None) != (table.longitude is None):
        key = "latitude" if table.latitude is None else "longitude"
        raise InputError(
            f"{place(['nodes', name, key])}: is missing. Give both latitude and longitude, or neither."
        )
    node = Node(
        name,
        # Without both figures it cannot be a repeater, and no route passes a node that has no memories.
        0 if only_measures else table.memories or 0,
        coherence_s or MAX_SECONDS,
        table.swap_success,
        table.t2_s or 0.0,
        table.t1_s or 0.0,
        table.swap_fidelity,
        ("coherence_s",) if table.t2_s and not table.coherence_s else (),
        tuple(sorted(set(table.can))),
        table.latitude,
        table.longitude,
        table.swap_s,
        table.measures,
    )
    try:
        check_decay_times(node.t2_s if coherence_s else None, node.t1_s)
    except ValueError as error:
        own = name in file.nodes and file.nodes[name].model_fields_set & {"t1_s", "t2_s", "coherence_s"}
        raise InputError(f"{place(['nodes', name] if own else ['defaults'])}.{error}") from None
    return node


def _links(file: NetworkFile) -> dict[str, Link]:
    links: dict[str, Link] = {}
    check_clashes(file.defaults, "defaults.")
    for index, written in enumerate(file.links):
        table, where = _with_defaults(written, file.defaults), f"links[{index}]."
        check_clashes(written, where)
        first, second = table.between
        name = table.id or f"{first}-{second}"
        if first == second:
            raise InputError(f"links[{index}].between: both ends are {quoted(first)}. Name two nodes.")
        if table.id is None and name in links and set(links[name].between) == {first, second}:
            name = next(other for number in count(2) if (other := f"{name}-{number}") not in links)
        if name in links:
            raise InputError(f"links[{index}].id: two links have the id {quoted(name)}. Give one another id.")
        if len(name) > MAX_NAME_CHARACTERS:
            raise InputError(f"links[{index}].id: the nodes' names make too long an id. Give a short one.")
        links[name] = Link(
            name,
            (first, second),
            table.length_km,
            success_of(table, where),
            _rate(table, index),
            table.max_memories,
            *noise_of(written, table, where),
        )
    return links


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


def _check_names(names: Sequence[str], which: str) -> None:
    size = len(json.dumps(names, ensure_ascii=False).encode()) - len('"", ') * len(names)
    if size > MAX_NAMES_BYTES:
        raise InputError(f"{which} take {size:,} bytes, over the limit of {MAX_NAMES_BYTES:,}. Shorten them.")
