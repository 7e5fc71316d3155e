"""Reading a topology file. Its content tells its format, whatever its name."""

import json
import re
from pathlib import Path

from voraswap_agent.library.topologies import graphs
from voraswap_agent.library.topologies.link_rows import read_link_rows
from voraswap_agent.library.topologies.sequence_json import read_sequence
from voraswap_agent.library.topologies.survey import Survey
from voraswap_agent.library.topologies.tidying import Topology, tidied
from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.files import read_text
from voraswap_protocol.files.syntax import AS_TOML


def read_topology(path: Path, unit: str | None = None, unknown_km: float | None = None) -> Topology:
    """`unit` is that of lengths which name none, and `unknown_km` the length of links that have none."""
    try:
        text = read_text(path)
    except InputError as error:
        raise InputError(str(error).replace(AS_TOML, "Save it as CSV, or unpack it.")) from None
    try:
        return tidied(_survey(text.lstrip("\ufeff")), unit, unknown_km)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


def _survey(text: str) -> Survey:
    if not text.strip():
        raise InputError("is empty. Name a file of GML, GraphML, JSON or CSV.")
    if text.lstrip().startswith("<"):
        return graphs.read_graphml(text.lstrip())
    if re.match(r"\s*((//|/\*|```).*\s*)?(\{|\[\s*[\[{\]])", text):
        return _json_survey(text)
    return graphs.read_gml(text) if graphs.GML_START.search(text) else read_link_rows(text)


def _json_survey(text: str) -> Survey:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}. Mend that, or export it again.") from None
    if isinstance(document, dict) and document.keys() & {"qconnections", "qchannels"}:
        return read_sequence(document)
    if isinstance(document, dict) and document.keys() & {"edges", "links"}:
        return graphs.read_node_link(document)
    raise InputError(
        "has no links. Node-link JSON lists them under edges or links, and SeQUeNCe's under qconnections "
        "or qchannels."
    )
