"""The text that `init --from` writes."""

import json
import math
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from voraswap_agent.cli.commands.planning.init_text import TEMPLATE, checked, hardware_parts, line
from voraswap_agent.cli.commands.planning.presets import Figure, Preset
from voraswap_agent.library.topologies.reading import read_topology
from voraswap_agent.library.topologies.survey import Note
from voraswap_agent.library.topologies.tidying import Fibre, Topology
from voraswap_protocol.errors import InputError
from voraswap_protocol.files import MAX_FILE_BYTES, parse_tables
from voraswap_protocol.network.tables import ChainTable
from voraswap_protocol.network.topology import ASSUMED_HZ_KM, DOUBTFUL_RATE_HZ

_REQUESTS = """\
# Applications may ask for chains. While this is on, the file needs no chain of its own.
requests = true
"""
_CHAIN = """
# A chain delivers pairs between its two ends, and the agent chooses its route.
# To add this one, remove the # from its lines. objective is "pairs", or secret "key".
# [chains.main]
# ends = {ends}
# objective = "{objective}"
"""
_LENGTH_COMMENTS = {"file": "", "places": "  # the great circle", "assumed": "  # assumed"}
_SHORT_KM = ASSUMED_HZ_KM / DOUBTFUL_RATE_HZ
_LOSS_KEYS = {"attenuation_db_per_km", "memory_efficiency", "detector_efficiency"}
_NOISE_KEYS = {"fidelity", "error_x", "error_z"}


class Flags(NamedTuple):
    length_unit: str | None
    lengths_km: list[float]
    rates_hz: list[float]
    overridden: set[str]
    """The keys that a flag sets for all nodes and links."""
    min_fidelity: float | None


def topology_text(
    source: Path, flags: Flags, figures: dict[str, Figure], preset: Preset | None, **fields: str
) -> tuple[str, list[Note]]:
    """The file for a topology, and what to tell the user. `fields` are as for one chain."""
    _check(flags)
    topology = read_topology(source, flags.length_unit, next(iter(flags.lengths_km), None))
    replaced = flags.overridden | ({"attempt_rate_hz"} if flags.rates_hz else set())
    replaced |= _LOSS_KEYS | {"success", "attempt_rate_hz"} if preset else set()
    replaced |= {"t1_s", "t2_s"} if "coherence_s" in replaced else set()
    replaced |= _NOISE_KEYS if replaced & _NOISE_KEYS else set()
    nodes = {name: _without(keys, replaced) for name, keys in topology.nodes.items()}
    tables, short = [], []
    for fibre in topology.fibres:
        keys = _without(fibre.figures, replaced)
        if preset:
            memories = max(nodes[end].get("memories", figures["memories"].value) for end in fibre.between)
            keys["success"] = preset.success_over(fibre.length_km, keys.pop("loss_db", None))
            keys["attempt_rate_hz"] = preset.attempt_rate_over(fibre.length_km, int(memories))
        if flags.rates_hz:
            keys["attempt_rate_hz"] = flags.rates_hz[0]
        if fibre.length_km < _SHORT_KM and "attempt_rate_hz" not in keys:
            keys["attempt_rate_hz"] = DOUBTFUL_RATE_HZ
            short.append(fibre.id)
        tables.append(_link_table(fibre, keys))
    notes = _notes(source, topology, replaced, short)

    # Any node may become a repeater, so none gets the T2 of an end.
    parts = hardware_parts(figures, preset and preset._replace(end_t2_s=None), own_rates=bool(flags.rates_hz))
    parts["heading"] = "".join(map(_comment, notes)) + "\n" + parts["heading"]
    parts["nodes"] = "# A node's own figures go in its table. Its latitude and longitude are for the map.\n"
    parts["nodes"] += "\n".join(
        f"[nodes.{_toml(name)}]\n{_lines(keys)}" for name, keys in nodes.items()
    ).rstrip()
    text = TEMPLATE.format(
        **parts,
        can=fields["can"],
        links="\n".join(tables).rstrip(),
        first_link="-".join(topology.fibres[0].between),
        chain="",
        requests=_REQUESTS,
    )
    text += _CHAIN.format(ends=_toml(_near_ends(topology.fibres)), objective=fields["objective"])
    if flags.min_fidelity is not None:
        text += f"# {fields['min_fidelity']}\n"
    if len(text.encode()) > MAX_FILE_BYTES:
        raise InputError(
            f"--from: the network file would be over {MAX_FILE_BYTES:,} bytes. Split the topology."
        )
    return checked(text), notes


def _check(flags: Flags) -> None:
    if len(flags.lengths_km) > 1 or not all(0 <= km < math.inf for km in flags.lengths_km):
        raise InputError("--lengths: with --from, give one length from 0 up, for the links that have none.")
    if len(flags.rates_hz) > 1:
        raise InputError("--attempt-rate: with --from, give one rate for all links.")
    # The chain is only a comment, so opening the file would not check it.
    parse_tables({"min_fidelity": flags.min_fidelity}, "--min-fidelity", ChainTable)


def _notes(source: Path, topology: Topology, replaced: set[str], short: list[str]) -> list[Note]:
    size = (
        f"{len(topology.nodes):,} nodes and {len(topology.fibres):,} link{'s' * (len(topology.fibres) > 1)}"
    )
    notes = [Note(f"Read {source.name} as {topology.format}: {size}"), *topology.notes]
    tables = [*topology.nodes.values(), *(fibre.figures for fibre in topology.fibres)]
    if lost := sorted(replaced & {key for table in tables for key in table}):
        notes.append(Note("Flags take the place of the topology's own figures for", tuple(lost)))
    if short:
        text = (
            f"Links under {_SHORT_KM * 1000:g} m, as between nodes at one place, are assumed to make "
            f"{DOUBTFUL_RATE_HZ:,.0f} attempts a second. Set their attempt_rate_hz to your hardware's"
        )
        notes.append(Note(text, tuple(short), warns=True))
    return sorted(notes, key=lambda note: note.warns)


def _near_ends(fibres: list[Fibre]) -> list[str]:
    """The ends of the shortest route through one repeater, as that is the likeliest to work."""
    neighbours: dict[str, dict[str, float]] = defaultdict(dict)
    for fibre in sorted(fibres, key=lambda fibre: fibre.length_km):
        for one, other in (fibre.between, fibre.between[::-1]):
            neighbours[one].setdefault(other, fibre.length_km)
    nearest = [list(around.items())[:2] for around in neighbours.values() if len(around) > 1]
    if not nearest:
        return list(fibres[0].between)
    return [end for end, _ in min(nearest, key=lambda pair: pair[0][1] + pair[1][1])]


def _link_table(fibre: Fibre, keys: dict[str, float]) -> str:
    own_id = "" if fibre.id == "-".join(fibre.between) else f"id = {_toml(fibre.id)}\n"
    length = line("length_km", Figure(fibre.length_km)) + _LENGTH_COMMENTS[fibre.length_from]
    return f"[[links]]\nbetween = {_toml(fibre.between)}\n{own_id}{length}\n{_lines(keys)}"


def _without(keys: dict[str, float], replaced: set[str]) -> dict[str, float]:
    return {key: value for key, value in keys.items() if key not in replaced}


def _lines(keys: dict[str, float]) -> str:
    return "".join(f"{line(key, Figure(value))}\n" for key, value in keys.items())


def _comment(note: Note) -> str:
    return (
        textwrap.fill(
            note.sentence(), 110, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
        )
        + "\n"
    )


def _toml(names: object) -> str:
    """JSON's text is TOML's too, as names hold only printable characters."""
    return json.dumps(names, ensure_ascii=False)
