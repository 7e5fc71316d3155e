"""`init --from`: each format, and what real files hold."""

import json
import re

import pytest
from typer.testing import CliRunner

from voraswap_agent import parse_network, plan_network
from voraswap_agent.cli.main import app
from voraswap_protocol.errors import InputError

HEADER = "source,target,length_km\n"
GML = """# A ring that was never closed.
graph [
  node [ id 0 label "Z&#252;rich" Latitude 47.0 Longitude 8.0 ]
  node [ id 1 label "São Paulo" Latitude 47.1 Longitude 8.0 ]
  node [ id 2 label "São Paulo" Latitude 47.1 Longitude 8.0 ]
  node [ id 3 label "3" name "Nowhere" ]
  node [ id 4 label "Alone" Latitude 1 Longitude 1 ]
  edge [ source 0 target 1 ] edge [ source 0 target 1 ] edge [ source 1 target 2 ]
  edge [ source 2 target 3 ] edge [ source 3 target 3 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d" for="edge" attr.name="Length (m)" attr.type="double"><default>5000</default></key>
  <graph edgedefault="directed">
    <node id="a"/><node id="b"/><node id="c"/>
    <edge id="e" source="a" target="b"><data key="d">12000</data></edge>
    <edge id="e" source="b" target="a"><data key="d">12500</data></edge>
    <edge id="e" source="b" target="c"/><edge id="e" source="b" target="c"/>
  </graph>
</graphml>"""
SEQUENCE = {
    "nodes": [
        *({"name": name, "type": "QuantumRouter", "memo_size": 10} for name in "abc"),
        {"name": "middle", "type": "BSMNode"},
    ],
    "qconnections": [{"node1": "a", "node2": "b", "distance": 20000, "attenuation": 0.0003}],
    "qchannels": [
        {"source": "b", "destination": "middle", "distance": 4000, "attenuation": 0.0002},
        {"source": "c", "destination": "middle", "distance": 5000, "attenuation": 0.0002},
    ],
}


@pytest.fixture
def convert(tmp_path):
    def converted(content, flags="", to="-"):
        source = tmp_path / "topology"
        source.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        words = ["init", str(to), "--from", str(source), *flags.split()]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return converted


def lengths(result):
    return {link.id: link.length_km for link in parse_network(result.stdout).links.values()}


def with_chain(text):
    before, chain = text.split("# [chains.main]")
    return parse_network(f"{before}[chains.main]{re.sub('(?m)^# ', '', chain)}")


def two_places(pos, **link):
    nodes = [{"id": name, "pos": place} for name, place in zip("ab", pos, strict=True)]
    return {"nodes": nodes, "links": [{"source": "a", "target": "b", **link}]}


def test_an_untidy_gml_opens_and_every_change_is_told_twice(convert):
    result = convert(GML)
    assert lengths(result) == {
        "Zürich-São Paulo": 11.12,
        "Zürich-São Paulo-2": 11.12,
        "São Paulo-São Paulo 2": 0,
        "São Paulo 2-Nowhere": 11.12,
    }
    network = parse_network(result.stdout)
    assert (network.nodes["Zürich"].latitude, network.nodes["Zürich"].longitude) == (47, 8)
    assert (network.chains, network.warnings) == ({}, ())
    for told in ("great circles", "assumed", "left out: Alone", "at: Nowhere", "São Paulo 2", "parallel"):
        assert told in result.stderr
        assert told in result.stdout
    assert plan_network(with_chain(result.stdout))["main"].pairs_per_s > 0


def test_two_directions_are_one_fibre_and_a_repeat_is_another(convert):
    assert lengths(convert(GRAPHML)) == {"a-b": 12.5, "b-c": 5, "b-c-2": 5}


def test_sequence_gives_metres_memories_and_loss_through_its_bsm_nodes(convert):
    result = convert(SEQUENCE)
    assert lengths(result) == {"a-b": 20, "b-c": 9}
    network = parse_network(result.stdout)
    assert network.links["a-b"].success == pytest.approx(0.5 * 0.95**4 * 10**-0.6)
    assert {node.memories for node in network.nodes.values()} == {10}


def test_flags_take_the_place_of_the_topologys_figures(convert):
    flags = "--hardware nv --memories 4 --fidelity 0.9 --can asap --objective key --min-fidelity 0.6"
    result = convert(SEQUENCE, flags)
    network = with_chain(result.stdout)
    assert (network.nodes["b"].memories, network.nodes["b"].can) == (4, ("asap",))
    assert network.links["a-b"].fidelity == 0.9
    assert network.links["a-b"].success == pytest.approx(3.3e-5 * 10**-0.2, rel=0.01)
    assert (network.chains["main"].objective, network.chains["main"].min_fidelity) == ("key", 0.6)
    assert "own figures for: attenuation_db_per_km, memories" in result.stderr


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (HEADER + "a,b,1234.5\n", ""),
        (HEADER + 'a,b,"1,234.5"\n', ""),
        ("\ufeffOur fibres\r\n\r\nFrom;To;Length (km)\r\n a ; b ;1.234,5\r\nTotal;;1.234,5\r\n", ""),
        ("distance_m\tNode A\tNode B\n1234500\ta\tb\n", ""),
        ("von,nach,length\na,b,1234.5 km\n", ""),
        ("src,dst,length,unit\na,b,1234500,m\n", ""),
        ("source,target,length\n,,[m]\na\0,b,1234500\n", ""),
        ("source;target;km;fidelity\na;b;1234,5;0,98\n", ""),
        ("source,target,weight\na,b,1\n", "--lengths 1234.5"),
        ("a b 1234500\n", "--length-unit m"),
        (HEADER + "a,b,1234.5\nb,a,1234.5\n", ""),
        (HEADER + "a,b,1234.5\n", "--length-unit m"),
        ("source,target\na,b\n", "--lengths 1234.5"),
        (two_places([[0, 40], [0, 50]], dist=1234.5), ""),
        (two_places([[0, 40], [0, 50]], length=1234500), ""),
    ],
)
def test_a_length_is_the_same_however_it_is_written_and_a_long_one_is_warned_of(convert, content, flags):
    result = convert(content, flags)
    assert lengths(result) == {"a-b": 1234.5}
    assert "! Links over 100 km: 1 of 1" in result.stderr


def test_a_csv_may_give_places_ids_and_figures(convert):
    result = convert("id,from,to,lat1,lon1,lat2,lon2,fidelity\nnorth,a,b,47,8,47.1,8,95%\n")
    assert lengths(result) == {"north": 11.12}
    assert parse_network(result.stdout).links["north"].fidelity == 0.95


@pytest.mark.parametrize("pos", [[[300, 500], [400, 700]], [[0.1, 0.2], [-1, 0.5]], [[10, 20], [30, 40]]])
def test_positions_in_a_drawing_are_no_places(convert, pos):
    assert parse_network(convert(two_places(pos, length_km=5)).stdout).nodes["a"].latitude is None


def test_any_name_stays_text_and_stays_distinct(convert):
    names = ['say "hi" \\ {now}', "x" * 500, "x" * 501, "two\nlines\x1b", "a/+#", "é", "e\u0301", "🛰", "a-b"]
    document = {
        "nodes": [{"id": at, "name": name} for at, name in enumerate(names)],
        "edges": [{"source": at, "target": at + 1, "km": 5} for at in (0, 1, 2, 3, 5, 6, 7)],
    }
    result = convert(document)
    kept = {names[0], "x" * 80, "x" * 80 + " 2", "two lines", "a/+#", "é", "é 2", "🛰", "a-b"}
    assert set(parse_network(result.stdout).nodes) == kept
    assert "in 2 parts" in result.stderr
    assert "\x1b" not in result.output


@pytest.mark.parametrize(
    ("content", "flags", "error"),
    [
        ("source,target,length\na,b,20\n", "", "unit of length cannot be told.*--length-unit"),
        (two_places([[0, 40], [0, 50]], dist=691), "", "--length-unit"),
        ("source,target\na,b\n", "", "gives no lengths.*--lengths"),
        (HEADER + 'a,b,"1,234"\n', "", "line 2: length_km.*decimals or thousands"),
        (HEADER + "a,b,12,5\n", "", "line 2: has 4 cells"),
        (HEADER + "a,b,-3\n", "", "line 2.*is no length"),
        (HEADER + "a,,3\n", "", "line 2: one end"),
        (HEADER, "", "has no link"),
        ("a,b,km,fidelity\nx,y,3,7\n", "", "line 2: fidelity"),
        ("some prose, and no more", "", "source,target,length_km"),
        ("", "", "is empty"),
        (GML[:-9], "", "cannot be read as GML"),
        (GRAPHML[:-9], "", "cannot be read as GraphML"),
        ('{"nodes": [', "", "not valid JSON"),
        ({"nodes": 3, "links": [4]}, "", "cannot be read as node-link JSON"),
        (SEQUENCE | {"qchannels": SEQUENCE["qchannels"][:1]}, "", "Give it exactly two"),
        (SEQUENCE | {"qconnections": [{"node1": "a"}]}, "", r"qconnections\[0\].distance: is missing"),
        (SEQUENCE, "--lengths 1,2", "^--lengths"),
        (SEQUENCE, "--memories 0", "^--memories"),
        (SEQUENCE, "--min-fidelity 7", "^--min-fidelity"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_cure(convert, content, flags, error):
    with pytest.raises(InputError, match=error):
        convert(content, flags)


def test_a_file_is_replaced_only_by_force_and_the_topology_never(convert, tmp_path):
    file = tmp_path / "network.toml"
    file.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        convert(GML, to=file)
    assert file.read_text() == "mine"
    assert "Read topology as GML: 4 nodes and 4 links" in convert(GML, "--force", to=file).stdout
    with pytest.raises(InputError, match="is the topology itself"):
        convert(GML, "--force", to=tmp_path / "topology")


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ("[nodes.a]\nlatitude = 91\nlongitude = 0", "nodes.a.latitude"),
        ("[nodes.a]\nlatitude = 0\nlongitude = -181", "nodes.a.longitude"),
        ("[nodes.a]\nlatitude = 1", "nodes.a.longitude: is missing"),
        ("latitude = 1", "defaults.latitude: unknown key"),
    ],
)
def test_a_place_is_a_whole_pair_of_degrees_and_belongs_to_one_node(table, error):
    start = 'agent.requests = true\nlinks = [{between = ["a", "b"], length_km = 1}]\n'
    with pytest.raises(InputError, match=error):
        parse_network(f"{start}[defaults]\nmemories = 2\ncoherence_s = 1\n{table}")
