from pathlib import Path

import pytest

from tests.rigs.networks import chain_network, chain_text
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network, read_network

EXAMPLES = Path(__file__).parents[3] / "examples"
GOOD = chain_text([32, 18])
SECOND_LINK = '[[links]]\nbetween = ["r1", "bob"]\nlength_km = 5\n'

WRONG = {
    "unknown key": (GOOD.replace("length_km = 18", "length = 18"), "links[1].length: ", "mean length_km?"),
    "unknown table": (GOOD.replace("[defaults]", "[default]"), "default: unknown key", "mean defaults?"),
    "unknown setting": (chain_text(min_gian=0.1), "agent.min_gian: ", "mean min_gain?"),
    "missing link": (GOOD + '[chains.b]\nroute = ["alice", "bob"]', "chains.b.route: ", "Add a [[links]]"),
    "unknown node": (GOOD + '[chains.b]\nroute = ["alise", "r1"]', "chains.b.route: ", "mean alice?"),
    "loop": (GOOD + '[chains.b]\nroute = ["r1", "bob", "r1"]', "chains.b.route: ", "each node once"),
    "stray node": (GOOD + "[nodes.R1]\nmemories = 4", "nodes.R1: ", "mean r1?"),
    "one memory": (GOOD + "[nodes.r1]\nmemories = 1", "nodes.r1.memories: ", "at least 2"),
    "no memories": (GOOD.replace("memories = 6", ""), "nodes.alice.memories: ", "under [defaults]"),
    "true memories": (chain_text(memories=True), "defaults.memories: ", "a number, not true"),
    "percentage": (chain_text(swap_success=50), "defaults.swap_success: ", "write 0.5"),
    "negative chance": (chain_text(swap_success=-0.1), "defaults.swap_success: ", "between 0 and 1"),
    "nan": (GOOD + "[nodes.r1]\nswap_success = nan", "nodes.r1.swap_success: ", "between 0 and 1"),
    "too long": (chain_text(coherence_s=0.001), '"main" cannot work', "1.25 ms", "Shorten the route"),
    "negative length": (chain_text([32, -1]), "links[1].length_km: ", "not -1"),
    "no length": (chain_text([32, 0]), "links[1].length_km: ", "set attempt_rate_hz"),
    "same id": (GOOD + SECOND_LINK + 'id = "alice-r1"', "links[2].id: ", "another id"),
    "link elsewhere": (chain_text([9], pins={"links": ["r1"]}), "chains.main.links: ", "does not join"),
    "route and ends": (chain_text([9], pins={"ends": ["alice", "bob"]}), "chains.main.ends: ", "Keep one"),
    "short order": (chain_text(pins={"order": ["r1"]}), "chains.main.order: ", "r1, r2, r3, r4"),
    "over budget": (chain_text([9, 9], pins={"memories": [4, 4]}), "chains.main.memories: ", "it has 6"),
    "decimal comma": (GOOD.replace("0.01", "0,01"), "line 3", "with a point"),
    "unit": (GOOD.replace("= 32", "= 32 km"), "not valid TOML", "needs quotes"),
    "wildcard prefix": (chain_text(prefix="lab/#"), "agent.prefix: ", "such as voraswap/v1"),
    "web broker": (chain_text(broker="http://127.0.0.1"), "agent.broker: ", "mqtt://HOST:PORT"),
    "empty": ("", "links: is missing"),
    "terminal escape": ('"\\u001b[2J" = 1\n' + GOOD, "\\x1b[2J: unknown key"),
}


@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_file_gets_one_line_with_the_place_and_the_cure(kind):
    text, *words = WRONG[kind]
    with pytest.raises(InputError) as failure:
        parse_network(text, "lab.toml")
    message = str(failure.value)
    assert message.startswith("lab.toml: ") and message.isprintable()
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(("name", "length_km"), [("three-node", 50), ("six-node", 125)])
def test_the_examples_are_read(name, length_km):
    network = read_network(EXAMPLES / f"{name}.toml")
    assert network.length_km(network.chain("main")) == length_km


def test_a_links_figures_follow_from_its_length():
    link = chain_network([50]).links["alice-bob"]
    assert link.success == pytest.approx(0.0407253125)
    assert link.attempt_rate_hz == 800


def test_a_tables_own_figure_beats_the_defaults():
    text = GOOD.replace("[defaults]", "[defaults]\nsuccess = 0.3").replace("= 18", "= 18\nsuccess = 0.1")
    network = parse_network(text + "[nodes.r1]\nmemories = 9")
    assert [link.success for link in network.links.values()] == [0.3, 0.1]
    assert [node.memories for node in network.nodes.values()] == [6, 9, 6]


def test_chains_share_a_node_by_their_links_there_in_either_direction():
    network = parse_network(GOOD + '[chains.back]\nroute = ["bob", "r1"]')
    assert network.chain("back").links == ("r1-bob",)
    assert [network.node_share(route, "r1", 6) for route in network.chains.values()] == [4, 2]


def test_names_are_compared_in_nfc():
    text = GOOD.replace('"bob"', '"Zoe\u0308"', 1).replace('"bob"', '"Zo\u00eb"')
    assert parse_network(text).chain("main").nodes[-1] == "Zo\u00eb"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_is_read_however_an_editor_saved_it(tmp_path, encoding):
    text = GOOD.replace("bob", "Zürich")
    path = tmp_path / "lab.toml"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_network(path) == parse_network(text)


def test_text_copied_from_a_web_page_is_read_and_its_names_are_kept():
    clean = GOOD.replace("bob", "lab\xa02")
    assert parse_network("```toml\n" + clean.replace(" = ", "\xa0=\xa0") + "```\n") == parse_network(clean)
    assert "lab\xa02" in parse_network(clean).nodes


def test_one_windows_1252_byte_spoils_no_other_name(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_bytes(b"# 20 \xb0C\n" + GOOD.replace("bob", "Zürich").encode())
    assert "Zürich" in read_network(path).nodes


PAST_A_LIMIT = {
    "bytes": ("#" * 4_000_001, "over the limit of 4,000,000 bytes"),
    "lists": ("a = " + "[" * 5000, "nested too deeply"),
    "dotted key": ("a." * 500_000 + "a = 1", "nested too deeply"),
    "digits": (GOOD.replace('"bob"', "0x" + "f" * 5000), "thousands of digits"),
    "links": (chain_text([0.1] * 1001), "chains.main.route: has 1,001 links, over the limit of 1,000"),
    "memories": (chain_text(memories=1_000_001), "defaults.memories: .* 1000000"),
    "name": (GOOD.replace("bob", "b" * 201), "at most 200 characters"),
    "names": (chain_text([0.1] * 500).replace('"r', '"' + "é" * 50), "chains.main: .* limit of 100,000"),
    "chains": (GOOD + "".join(f"[chains.{n}]\nroute = [1, 2]\n" for n in range(10_000)), "limit of 10,000"),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_told_which(tmp_path, limit):
    text, words = PAST_A_LIMIT[limit]
    path = tmp_path / "lab.toml"
    path.write_text(text, "utf-8")
    with pytest.raises(InputError, match=words):
        read_network(path)
