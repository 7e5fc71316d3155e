"""SeQUeNCe's topology files. Their distances are metres, and their attenuations decibels a metre."""

from collections import defaultdict
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from voraswap_agent.library.topologies.survey import Attributes, Edge, Note, Survey
from voraswap_protocol.errors import InputError, complaint, nearest, place, quoted
from voraswap_protocol.units import scaled
from voraswap_protocol.values import Amount


class _Entry(BaseModel):
    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)


class _Node(_Entry):
    name: str
    type: str = ""
    memo_size: int | None = None


class _Fibre(_Entry):
    distance: Amount
    attenuation: Amount | None = None


class _Connection(_Fibre):
    node1: str
    node2: str


class _Channel(_Fibre):
    source: str
    destination: str


class _File(_Entry):
    nodes: list[_Node]
    qconnections: list[_Connection] = []
    qchannels: list[_Channel] = []


def read_sequence(document: dict[str, Any]) -> Survey:
    try:
        file = _File.model_validate(document)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"{place(error['loc'])}: {complaint(error)}") from None
    stations = {node.name for node in file.nodes if node.type == "BSMNode"}
    nodes: dict[Hashable, Attributes] = {
        node.name: (node.model_extra or {}) | {"memories": node.memo_size or None}
        for node in file.nodes
        if node.name not in stations
    }
    edges = [_edge(fibre.node1, fibre.node2, fibre) for fibre in file.qconnections]
    arms: dict[str, list[_Channel]] = defaultdict(list)
    for channel in file.qchannels:
        if channel.destination in stations:
            arms[channel.destination].append(channel)
        else:
            edges.append(_edge(channel.source, channel.destination, channel))
    for station, channels in arms.items():
        if len(channels) != 2:
            raise InputError(
                f"qchannels: {len(channels)} end at the BSM node {quoted(station)}. Give it exactly two."
            )
        edges.append(_edge(channels[0].source, channels[1].source, *channels))
    for end in (str(end) for edge in edges for end in edge.ends if end not in nodes):
        raise InputError(f"a link ends at {quoted(end)}, which is no router. {nearest(end, map(str, nodes))}")
    notes = [
        Note(text, tuple(names))
        for text, names in (
            ("Each BSM node became one link, as long as its two channels together", arms),
            ("BSM nodes without channels are left out", sorted(stations - arms.keys())),
            ("Sections that were not read", file.model_extra or ()),
        )
        if names
    ]
    # Only a channel from router to router has a direction.
    directed = any(channel.destination not in stations for channel in file.qchannels)
    return Survey("SeQUeNCe's JSON", nodes, edges, directed, notes)


def _edge(one: str, other: str, *fibres: _Fibre) -> Edge:
    metres = sum(fibre.distance for fibre in fibres)
    attributes = {"distance_m": metres}
    losses_db = [fibre.attenuation * fibre.distance for fibre in fibres if fibre.attenuation is not None]
    if metres and len(losses_db) == len(fibres):
        attributes["attenuation_db_per_km"] = scaled(float(f"{sum(losses_db) / metres:.6g}"), Fraction(1000))
    return Edge((one, other), attributes)
