"""GML, GraphML and node-link JSON, through networkx. Each is read as a multigraph, to lose no edge."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import networkx

from voraswap_agent.library.topologies.survey import Edge, Survey
from voraswap_protocol.errors import InputError, printable, quoted

GML_START = re.compile(r"^[^#\"\n]*?\bgraph\s*\[", re.MULTILINE)
_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"


def read_gml(text: str) -> Survey:
    # networkx refuses a repeated edge in a file that does not declare itself a multigraph.
    declared = GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    return _survey("GML", lambda: networkx.parse_gml(declared, label=None))


def read_graphml(text: str) -> Survey:
    def parse() -> Any:
        root = ElementTree.fromstring(text)
        # networkx takes an edge's id for its key, and keeps one edge for each key.
        for number, edge in enumerate(root.iter(f"{_GRAPHML}edge" if "}" in root.tag else "edge")):
            edge.set("id", str(number))
        if "}" not in root.tag:
            root.set("xmlns", _GRAPHML.strip("{}"))
        return networkx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)

    return _survey("GraphML", parse)


def read_node_link(document: dict[str, Any]) -> Survey:
    def parse() -> Any:
        nodes = [node if isinstance(node, dict) else {"id": node} for node in document.get("nodes", [])]
        links = document["edges" if "edges" in document else "links"]
        named = {str(link[end]) for link in links for end in ("source", "target")}
        # D3's links name a node without an id by its name or its position in the list.
        ids = [
            str(node.get("id", node["name"] if str(node.get("name")) in named else at))
            for at, node in enumerate(nodes)
        ]
        if twice := [name for name, count in Counter(ids).items() if count > 1]:
            raise InputError(f"nodes: two have the id {quoted(twice[0])}. Give one another id.")
        if nodes and (unknown := sorted(named - set(ids))):
            raise InputError(f"a link ends at {quoted(unknown[0])}, which is no node's id. Add that node.")
        tables = {
            "directed": document.get("directed", False),
            "nodes": [node | {"id": name} for node, name in zip(nodes, ids, strict=True)],
            "edges": [
                link | {"source": str(link["source"]), "target": str(link["target"]), "key": at}
                for at, link in enumerate(links)
            ],
        }
        return networkx.node_link_graph(tables, multigraph=True, edges="edges")

    return _survey("node-link JSON", parse)


def _survey(form: str, parse: Callable[[], Any]) -> Survey:
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = parse()
    except InputError:
        raise
    # On a damaged file networkx raises whatever its parser met.
    except Exception as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"cannot be read as {form}: {printable(cause[:200])}. Mend that, or export it again."
        ) from None
    node_default, edge_default = (
        default if isinstance(default := graph.graph.get(key), dict) else {}
        for key in ("node_default", "edge_default")
    )
    return Survey(
        form,
        {node: node_default | attributes for node, attributes in graph.nodes(data=True)},
        [Edge((one, other), edge_default | attributes) for one, other, attributes in graph.edges(data=True)],
        graph.is_directed(),
    )
