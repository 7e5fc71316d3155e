"""From what a file says to nodes and links that a network file can hold, with a note for each change."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any, Literal

import networkx

from voraswap_agent.library.topologies.lengths import UNIT_KEYS, Lengths, detour, given_lengths
from voraswap_agent.library.topologies.names import LONGEST_NODE_NAME, cleaned, distinct
from voraswap_agent.library.topologies.places import PLACE_KEYS, Places, read_places
from voraswap_agent.library.topologies.survey import Attributes, Edge, Note, Survey, given, plain_key
from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.files import Table, parse_tables
from voraswap_protocol.network.link_keys import check_clashes
from voraswap_protocol.network.tables import LinkTable, NodeTable
from voraswap_protocol.noise import check_both_errors

_NAME_KEYS = ("name", "label")
"""Where a node has both, its label is often only the id under which networkx wrote it."""
_LINK_FIGURES = [key for key in LinkTable.model_fields if key not in ("between", "length_km", "id")]
_NODE_FIGURES = [key for key in NodeTable.model_fields if key not in ("can", *PLACE_KEYS)]
_LONG_KM = 100
_MOST_DETOUR = 3


@dataclass(frozen=True)
class Fibre:
    between: tuple[str, str]
    length_km: float
    length_from: Literal["file", "places", "assumed"]
    figures: dict[str, float]
    """The network file's own keys, where the topology has them."""
    id: str = ""


@dataclass(frozen=True)
class Topology:
    format: str
    nodes: dict[str, dict[str, float]]
    """Each node's keys for the network file, such as latitude."""
    fibres: list[Fibre]
    notes: list[Note]


def tidied(survey: Survey, unit: str | None, unknown_km: float | None) -> Topology:
    edges = [edge for edge in survey.edges if edge.ends[0] != edge.ends[1]]
    if not edges:
        raise InputError("has no link between two nodes. Add one, or name another file.")
    labels = {node: _label(node, attributes) for node, attributes in survey.nodes.items()}
    ends = {end for edge in edges for end in edge.ends}
    linked = [node for node in survey.nodes if node in ends]
    names = dict(zip(linked, distinct([cleaned(labels[n]) or "node" for n in linked], " "), strict=True))

    places = read_places(survey)
    lengths = given_lengths(edges, _straight_km(edges, places), unit, has_fallback=unknown_km is not None)
    ratio = detour(lengths.km, _straight_km(edges, places))
    if places.from_pos and ratio and not 1 / _MOST_DETOUR < ratio < _MOST_DETOUR:
        places, ratio = Places({}, are_drawn=True), None
    listed = _fibres(edges, names, lengths, _straight_km(edges, places), unknown_km)
    fibres, both_ways = _one_way(listed) if survey.directed else (listed, [])
    ids = distinct([fibre.id or "-".join(fibre.between) for fibre in fibres], "-")
    fibres = [replace(fibre, id=name) for fibre, name in zip(fibres, ids, strict=True)]

    nodes = {
        name: (places.of[node]._asdict() if node in places.of else {})
        | _figures(survey.nodes[node], _NODE_FIGURES, NodeTable, f"node {quoted(name)}")
        for node, name in names.items()
    }
    notes = [*_length_notes(fibres, lengths, ratio, guessed=unknown_km is None), *survey.notes]
    if places.from_pos:
        notes.append(Note("Each node's pos was read as longitude, then latitude"))
    if places.are_drawn:
        notes.append(Note("The nodes' coordinates are not degrees on the Earth, so they are left out"))
    lists = {
        "Nodes with no usable latitude and longitude": [
            name for node, name in names.items() if places.of and node not in places.of
        ],
        "Nodes without a link are left out": [
            cleaned(label) for node, label in labels.items() if node not in ends
        ],
        "Links from a node to itself are left out, at": [
            cleaned(labels[edge.ends[0]]) for edge in survey.edges if edge.ends[0] == edge.ends[1]
        ],
        f"Nodes were renamed where a name was repeated, invisible in part or over {LONGEST_NODE_NAME} "
        "characters long": [
            f"{labels[node][:300]} is now {name}" for node, name in names.items() if name != labels[node]
        ],
        "Links listed in both directions became one fibre each, with the greater length": both_ways,
        "Repeated links are kept as parallel fibres": _parallel(fibres),
        "Keys of nodes that were not read": _unread(
            survey.nodes.values(), [*_NAME_KEYS, *PLACE_KEYS, *_NODE_FIGURES]
        ),
        "Keys of links that were not read": _unread(
            (edge.attributes for edge in edges), [*lengths.keys, *UNIT_KEYS, *_LINK_FIGURES, "link_id"]
        ),
    }
    notes += [Note(text, tuple(listed)) for text, listed in lists.items() if listed]
    return Topology(survey.format, nodes, fibres, [*notes, *_parts(fibres)])


def _label(node: Hashable, attributes: Attributes) -> str:
    keys = given(attributes)
    return str(next((keys[key] for key in _NAME_KEYS if key in keys), node))


def _straight_km(edges: Sequence[Edge], places: Places) -> list[float | None]:
    pairs = ((places.of.get(one), places.of.get(other)) for (one, other), *_ in edges)
    return [round(one.km_to(other), 3) if one and other else None for one, other in pairs]


def _figures(attributes: Attributes, keys: Sequence[str], table: type[Table], where: str) -> dict[str, float]:
    """The attributes that are keys of a network file, checked as they would be there."""
    own = given(attributes)
    if not (found := {key: own[plain_key(key)] for key in keys if plain_key(key) in own}):
        return {}
    for key, value in found.items():
        # Unlike 1,234, these commas cannot mark thousands.
        if re.fullmatch(r"(0,\d+|\d+,(\d{1,2}|\d{4,}))(\D.*)?", str(value)):
            found[key] = value.replace(",", ".")
    needed: dict[str, Any] = {"between": ["a", "b"], "length_km": 1} if table is LinkTable else {}
    checked = parse_tables(found | needed, where, table)
    if isinstance(checked, LinkTable):
        check_clashes(checked, f"{where}: ")
        try:
            check_both_errors(checked.error_x, checked.error_z)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
    return {key: getattr(checked, key) for key in found}


def _fibres(
    edges: Sequence[Edge],
    names: dict[Hashable, str],
    lengths: Lengths,
    straight_km: Sequence[float | None],
    unknown_km: float | None,
) -> list[Fibre]:
    known = [straight if km is None else km for km, straight in zip(lengths.km, straight_km, strict=True)]
    if unknown_km is None:
        if None in known and not any(known):
            raise InputError(
                "gives no lengths, and no latitudes and longitudes. Add length_km to its links, or give "
                "them all one length, as in --lengths 20."
            )
        unknown_km = round(median([km for km in known if km] or [0.0]), 3)
    fibres = []
    for edge, own_km, km in zip(edges, lengths.km, known, strict=True):
        between = (names[edge.ends[0]], names[edge.ends[1]])
        where = edge.where or f"the link {quoted('-'.join(between))}"
        keys = given(edge.attributes)
        fibres.append(
            Fibre(
                between,
                unknown_km if km is None else km,
                "assumed" if km is None else "places" if own_km is None else "file",
                _figures(edge.attributes, _LINK_FIGURES, LinkTable, where),
                cleaned(keys.get("link_id", "")),
            )
        )
    return fibres


def _one_way(listed: Sequence[Fibre]) -> tuple[list[Fibre], list[str]]:
    """Each link that runs against an earlier one is that fibre's other direction, unless their ids differ."""
    fibres: list[Fibre] = []
    unpaired: dict[tuple[str, ...], list[int]] = defaultdict(list)
    both_ways = []
    for fibre in listed:
        if waiting := unpaired[*fibre.between[::-1], fibre.id]:
            at = min(waiting, key=lambda at: abs(fibres[at].length_km - fibre.length_km))
            waiting.remove(at)
            first = fibres[at]
            kept = max(first, fibre, key=lambda one: (one.length_from == "file", one.length_km))
            fibres[at] = replace(kept, between=first.between, figures=fibre.figures | first.figures)
            both_ways.append("-".join(first.between))
        else:
            unpaired[*fibre.between, fibre.id].append(len(fibres))
            fibres.append(fibre)
    return fibres, both_ways


def _parallel(fibres: Sequence[Fibre]) -> list[str]:
    counts = Counter(frozenset(fibre.between) for fibre in fibres)
    return [fibre.id for fibre in fibres if counts[frozenset(fibre.between)] > 1]


def _unread(tables: Iterable[Attributes], read: Sequence[str]) -> list[str]:
    keys = dict.fromkeys(key for table in tables for key in given(table))
    known = {plain_key(key) for key in read}
    return [key[:80] for key in keys if key not in known]


def _length_notes(
    fibres: Sequence[Fibre], lengths: Lengths, ratio: float | None, *, guessed: bool
) -> Iterator[Note]:
    counts = Counter(fibre.length_from for fibre in fibres)
    of_all = f"of {len(fibres):,}"
    if counts["file"]:
        yield Note(f"Lengths: {counts['file']:,} {of_all} are the file's ({lengths.source})")
    if counts["places"]:
        yield Note(
            f"Lengths: {counts['places']:,} {of_all} are great circles, from latitude and longitude. "
            "A real fibre is longer"
        )
    if assumed := [fibre for fibre in fibres if fibre.length_from == "assumed"]:
        why = "the median of the others (--lengths sets another)" if guessed else "as --lengths says"
        yield Note(
            f"Lengths: {len(assumed):,} {of_all} are not given, and an end has no place. They are assumed "
            f"to be {assumed[0].length_km:g} km, {why}",
            tuple(fibre.id for fibre in assumed),
            warns=guessed,
        )
    if ratio and not 0.9 < ratio < _MOST_DETOUR:
        yield Note(
            f"The lengths are about {ratio:.3g} times the distances between the nodes. Check their unit",
            warns=True,
        )
    if long := [fibre for fibre in fibres if fibre.length_km > _LONG_KM]:
        longest = max(long, key=lambda fibre: fibre.length_km)
        yield Note(
            f"Links over {_LONG_KM} km: {len(long):,} {of_all}, up to {longest.length_km:,.0f} km "
            f"({longest.id}). At 0.2 dB/km, every 50 km loses nine photons in ten, so links of hundreds of "
            "kilometres make almost no pairs. Add repeaters along those that you need",
            warns=True,
        )


def _parts(fibres: Sequence[Fibre]) -> Iterator[Note]:
    parts = list(networkx.connected_components(networkx.Graph([fibre.between for fibre in fibres])))
    if len(parts) > 1:
        yield Note(
            f"The network is in {len(parts):,} parts, and no chain can run from one to another",
            tuple(f"{len(part):,} nodes with {min(part)}" for part in parts),
            warns=True,
        )
