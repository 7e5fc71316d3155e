"""A CSV with one link a row, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from voraswap_agent.library.topologies.lengths import is_length_key
from voraswap_agent.library.topologies.names import cleaned
from voraswap_agent.library.topologies.survey import Edge, Note, Survey, is_blank, plain_key
from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.units import LENGTH

_END_WORDS = (
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("origin", "destination"),
    ("start", "end"),
    ("a", "b"),
    ("a", "z"),
    ("u", "v"),
    ("1", "2"),
)
_FILLERS = {"node", "site", "city", "name", "id", "end", "endpoint"}
_FIGURES = ("id", "fidelity", "success", "loss_db", "error_x", "error_z")
_AXES = {"lat": "latitude", "latitude": "latitude"} | dict.fromkeys(
    ("lon", "lng", "long", "longitude"), "longitude"
)
_NUMBER = re.compile(r"[-+]?\.?\d[\d.,]*(e[-+]?\d+)?\s*[a-z]*", re.IGNORECASE)
_NO_HEADER = (
    "is not GML, GraphML or JSON, and as a CSV it has no header that names a link's two ends. "
    "Start it with the line: source,target,length_km"
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Header(NamedTuple):
    line: int
    keys: list[str]
    ends: tuple[int, int]
    words: tuple[str, str] = ("1", "2")
    """What marks the columns of each end, as in source_lat or lat1."""


def read_link_rows(text: str) -> Survey:
    header, rows = _table(text)
    notes = [] if header.line else [Note("There is no header, so the columns are taken as: end, end, length")]
    header, rows = _with_units(header, rows)
    places = _place_columns(header)
    own = [at for at, key in enumerate(header.keys) if key and at not in places and at not in header.ends]
    nodes: dict[Hashable, dict[str, Any]] = {}
    edges, skipped = [], []
    for line, written in rows:
        cells = written + [""] * (len(header.keys) - len(written))
        one, other = (cleaned(cells[at], None) for at in header.ends)
        if line == header.line or [plain_key(cell) for cell in cells] == header.keys:
            continue
        is_remark = not (one and other) and len(written) - written.count("") == 1
        is_total = not (one and other) and plain_key(one + other) in ("total", "sum", "grand_total")
        if line < header.line or is_remark or is_total or (cells[0].startswith("#") and not other):
            skipped.append(str(line))
            continue
        if not (one and other):
            raise InputError(f"line {line}: one end of the link is missing. Name both.")
        if len(cells) > len(header.keys):
            raise InputError(
                f"line {line}: has {len(cells)} cells, but there are {len(header.keys)} columns. "
                "Put quotes round a name or a number that has a comma."
            )
        for side, name in enumerate((one, other)):
            node = nodes.setdefault(name, {})
            for at, (of, axis) in places.items():
                if of == side and not is_blank(cells[at]) and node.setdefault(axis, cells[at]) != cells[at]:
                    raise InputError(
                        f"line {line}: {quoted(name)} has another {axis} on an earlier line. Make them equal."
                    )
        attributes = {"link_id" if header.keys[at] == "id" else header.keys[at]: cells[at] for at in own}
        edges.append(Edge((one, other), attributes, f"line {line}"))
    if skipped:
        notes.append(Note("Lines that hold no link were skipped", tuple(skipped)))
    return Survey("a CSV of links", nodes, edges, directed=True, notes=notes)


def _table(text: str) -> tuple[_Header, list[_Row]]:
    """The separator is the first with which some row is a header, or else with which all rows are links."""
    readings = [list(_rows(text, separator)) for separator in "\t;,| "]
    for rows in readings:
        for row in rows[:50]:
            if header := _header(row):
                return header, rows
    for rows in readings:
        links = [row for row in rows if not row.cells[0].startswith("#")]
        if links and all(len(cells) == 3 and _NUMBER.fullmatch(cells[2]) for _, cells in links):
            return _Header(0, ["source", "target", "length"], (0, 1)), links
    raise InputError(_NO_HEADER)


def _with_units(header: _Header, rows: list[_Row]) -> tuple[_Header, list[_Row]]:
    """A row of units under the header joins the names of the lengths' columns."""
    below = next((row for row in rows if row.line > header.line), _Row(0, []))
    keys = list(header.keys)
    for at, (key, unit) in enumerate(zip(header.keys, map(plain_key, below.cells), strict=False)):
        if is_length_key(key) and unit in LENGTH:
            keys[at] = key if unit in key.split("_") else f"{key}_{unit}"
            if not is_length_key(keys[at]):
                raise InputError(
                    f"line {below.line}: the column {key} cannot be in {unit}. Give it one unit."
                )
            return header._replace(keys=keys), [row for row in rows if row is not below]
    return header, rows


def _rows(text: str, separator: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Look for a quote that is not closed.") from None


def _header(row: _Row) -> _Header | None:
    keys = [plain_key(cell) for cell in row.cells]
    if any(_NUMBER.fullmatch(cell) for cell in row.cells):
        return None
    if len(set(filter(is_length_key, keys))) < len(list(filter(is_length_key, keys))):
        raise InputError(f"line {row.line}: two columns of lengths have the same name. Remove one.")
    stems = ["_".join(word for word in key.split("_") if word not in _FILLERS) or key for key in keys]
    for words in _END_WORDS:
        # Words that merely stand in a title do not make it a header.
        if set(words) <= set(stems) and (len(keys) == 2 or any(map(_is_figure, keys))):
            return _Header(row.line, keys, (stems.index(words[0]), stems.index(words[1])), words)
    others = [at for at, key in enumerate(keys) if key and not is_length_key(key)]
    if len(others) == 2 and any(map(is_length_key, keys[2:])):
        return _Header(row.line, keys, (others[0], others[1]))
    return None


def _is_figure(key: str) -> bool:
    return is_length_key(key) or bool(_AXES.keys() & key.split("_")) or key in _FIGURES


def _place_columns(header: _Header) -> dict[int, tuple[int, str]]:
    """The columns such as source_lat and lon2, each with its end and its axis."""
    columns = {}
    for at, key in enumerate(header.keys):
        words = set(key.split("_"))
        for side, marks in enumerate(zip(header.words, *_END_WORDS, strict=True)):
            axes = [_AXES[word] for word in words if word in _AXES]
            if axes and words & set(marks):
                columns[at] = (side, axes[0])
    return columns
