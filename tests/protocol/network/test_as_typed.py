"""Network files as people type them: with units, in other formats, and with keys that do nothing."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from tests.rigs.networks import chain_text
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network, read_network
from voraswap_protocol.schemas import documents
from voraswap_testbed import read_scenario

GOOD = chain_text([32, 18])
WITH_UNITS = """
defaults = {{memories = 6, coherence_s = {}, t2_s = {}, detector_efficiency = {}, fidelity = {}}}
links = [
  {{between = ["a", "b"], length_km = {}, attempt_rate_hz = {}}},
  {{between = ["b", "c"], length_km = 5, attenuation_db_per_km = {}}},
]
chains.main = {{route = ["a", "b", "c"], cutoffs_s = [{}]}}
agent = {{min_gain = {}, stale_after_s = {}}}
"""
TYPED = ["9 ms", "2.5e4µs", "95%", "99.1 %", "500 m", "20 kHz", "0.0003 dB / m", "3ms", "150%", "2 min"]
BARE = [0.009, 0.025, 0.95, 0.991, 0.5, 20000, 0.3, 0.003, 1.5, 120]


def on_link(line, text=GOOD):
    return text.replace("length_km = 18", f"length_km = 18\n{line}")


def in_defaults(line, text=GOOD):
    return text.replace("[defaults]", f"[defaults]\n{line}")


def refusal(text):
    with pytest.raises(InputError) as failure:
        parse_network(text)
    return str(failure.value)


def test_values_with_units_are_exactly_the_bare_numbers():
    typed = WITH_UNITS.format(*(f'"{value}"' for value in TYPED))
    assert parse_network(typed) == parse_network(WITH_UNITS.format(*BARE))


def test_the_schema_takes_the_units_of_each_keys_own_kind():
    schema = jsonschema.Draft202012Validator(json.loads(documents()["network-file.json"]))
    text = WITH_UNITS.format(*(f'"{value.replace(" / ", "/")}"' for value in TYPED))
    schema.validate(tomllib.loads(text))
    assert not schema.is_valid(tomllib.loads(text.replace("500 m", "500 ms")))


def test_a_scenario_takes_units_and_headings_in_any_case(tmp_path):
    change = '[[{}]]\nat_s = "500 ms"\nlink = "r1-bob"\nextra_loss_db = "{} dB"\n'
    path = tmp_path / "trouble.toml"
    path.write_text(change.format("changes", 1) + change.format("Changes", 2) + change.format("changes", 3))
    changes = read_scenario(path, parse_network(GOOD))
    assert [(change.at_s, change.extra_loss_db) for change in changes] == [(0.5, 1), (0.5, 2), (0.5, 3)]


def test_links_under_headings_of_two_cases_are_all_links():
    assert parse_network(GOOD.replace("[[links]]", "[[Links]]", 1)) == parse_network(GOOD)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (in_defaults("coherence_ms = 10"), "Write coherence_s = 0.01"),
        (in_defaults("coherenceTimeMs = 10"), "Write coherence_s = 0.01"),
        (in_defaults('"T1 (µs)" = 250'), "Write t1_s = 0.00025"),
        (in_defaults("coherence_ms = true"), "coherence_s? Mind the unit."),
        (on_link("distance_m = 500"), "Write length_km = 0.5"),
        (on_link("attempt_rate_MHz = 0.2"), "Write attempt_rate_hz = 200000"),
        (on_link("rate_kHz = 20"), "Write attempt_rate_hz = 20000"),
        (on_link("attenuation_db_per_m = 0.0002"), "Write attenuation_db_per_km = 0.2"),
        (on_link("attenuation_db = 3"), "attenuation_db_per_km? Mind the unit."),
        (on_link("success_percent = 0.5"), "Write success = 0.005"),
        (chain_text([32, 18], pins={"cutoffs_ms": [3]}), "Write cutoffs_s = [0.003]"),
        (in_defaults('t2_s = "10 Ms"'), 'defaults.t2_s: the unit "Ms" is unknown. Use one of s, ms, us'),
        (in_defaults('t2_s = "10 km"'), 'the unit "km" is unknown'),
        (in_defaults('t2_s = "1,5 ms"'), "with a point"),
        (in_defaults('t2_s = "1e999 ms"'), "defaults.t2_s: "),
        (in_defaults("t2_s = 10 ms"), 'needs quotes: t2_s = "10 ms"'),
        (on_link('success = "150%"'), "at most 100%"),
        (GOOD.replace('"r1"', '"r1 "', 1), '"r1 " has a trailing space'),
        (GOOD.replace('"alice"', '" alice"', 1), '" alice" has a leading space'),
        (GOOD + '[nodes."r1 "]\nmemories = 4', '"r1 " has a trailing space'),
        (json.dumps(tomllib.loads(GOOD)), "looks like JSON"),
        (json.dumps(tomllib.loads(GOOD)["links"], indent=2), "looks like JSON"),
        ("# lab\nlinks:\n  - between: [a, b]\n    length_km: 3\n", "looks like YAML"),
        ("from,to,km\na,b,3\n", "looks like CSV"),
        ("sep=;\nfrom;to;km\na;b;3,5\n", "looks like CSV"),
        (GOOD.replace("length_km =", "length_km:"), "is not valid TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_slip_is_told_its_cure(text, cure):
    assert cure in refusal(text)


def test_a_success_in_the_defaults_still_wins_and_names_what_it_overrides():
    network = parse_network(in_defaults("success = 0.1", on_link("detector_efficiency = 0.2")))
    assert network.links["r1-bob"].success == 0.1
    (warning,) = network.warnings
    assert warning.startswith("links[1].detector_efficiency: is ignored, as success under [defaults]")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (on_link("success = 0.1\nmemory_efficiency = 0.5"), "links[1].memory_efficiency: is ignored"),
        (in_defaults("success = 0.1\nmemory_efficiency = 0.5"), "defaults.memory_efficiency: is ignored"),
        (GOOD + "[nodes.bob]\nswap_success = 0.9", "nodes.bob.swap_success: is ignored"),
        (chain_text([0.002, 0.002]), "assumed to be 20 MHz"),
        (GOOD.replace('"r1"', '"r1 "'), '"r1 " has a trailing space'),
    ],
    ids=lambda value: value[-30:],
)
def test_a_doubtful_file_opens_with_one_warning(text, words):
    (warning,) = parse_network(text).warnings
    assert words in warning


def test_keys_that_count_bring_no_warning():
    assert not parse_network(in_defaults("memory_efficiency = 0.5", on_link("success = 0.1"))).warnings
    assert not parse_network(in_defaults("attempt_rate_hz = 5e6", chain_text([0.002]))).warnings
    for path in (Path(__file__).parents[3] / "examples").glob("*.toml"):
        assert "scenario" in path.name or not read_network(path).warnings
