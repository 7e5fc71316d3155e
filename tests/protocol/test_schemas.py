import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from tests.rigs.brokers import Observer, wait_for
from tests.rigs.commands import Running
from tests.rigs.networks import chain_text
from voraswap_protocol.schemas import documents
from voraswap_protocol.topics import Kind, Topics

ROOT = Path(__file__).parents[2]
SCHEMAS = ROOT / "docs/schemas"


def validator(name):
    schema = json.loads((SCHEMAS / f"{name}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schemas_are_those_of_the_models():
    published = {path.name: path.read_text(encoding="utf-8") for path in SCHEMAS.iterdir()}
    made = documents()
    stale = [name for name in {*published, *made} if published.get(name) != made.get(name)]
    assert not stale, "run: make docs"


def test_the_example_networks_fit_their_schema():
    files = [tomllib.loads(path.read_text()) for path in (ROOT / "examples").rglob("*.toml")]
    networks = [file for file in files if "chains" in file]
    assert len(networks) >= 2
    for network in networks:
        validator("network-file").validate(network)


def test_all_that_an_agent_and_its_nodes_say_fits_the_schemas_and_asyncapi(embedded_url, six_node_file):
    six_node_file.write_text(chain_text(requests=True))

    def heard():
        return [(Topics("p").parse(f"p/{topic}").kind, payload) for topic, payload in list(observer.heard)]

    with (
        Observer(embedded_url) as observer,
        Running("run", six_node_file, "--broker", embedded_url, "--http", "off"),
        Running("emulate", six_node_file, "--broker", embedded_url),
    ):
        observer.publish("chains/app/request", {"ends": ["alice", "r2"], "until": "2999-01-01"}, retain=True)
        observer.publish("chains/greedy/request", {"ends": ["r1", "r3"], "min_pairs_per_s": 1e9}, retain=True)
        for name in ("app", "greedy"):
            observer.wait(f"chains/{name}/answer", timeout_s=60)
        wait_for(lambda: {kind for kind, _ in heard()} == set(Kind), 60)
    api = json.loads((SCHEMAS / "asyncapi.json").read_text())
    for kind in Kind:
        name = kind.name.lower()
        channel = api["channels"][name]
        assert channel["address"] == f"voraswap/v1/{kind.value}"
        in_api = Draft202012Validator(
            channel["messages"][name]["payload"] | {"components": api["components"]}
        )
        alone = validator(name.replace("_", "-"))
        for payload in [payload for other, payload in heard() if other is kind and payload is not None][:20]:
            alone.validate(payload)
            in_api.validate(payload)


@pytest.mark.parametrize(
    ("name", "wrong", "place"),
    [
        ("link-telemetry", {"attempts": -1}, "$.attempts"),
        ("request", {"ends": ["a"]}, "$.ends"),
        ("answer", {"state": "maybe"}, "$.state"),
        ("routes", {"time": 1, "chains": {"c": {"route": ["a", "b"]}}}, "$.chains.c"),
        ("node-status", {"refused": {"reason": "no version"}}, "$.refused"),
        ("instruction", {"chain": "main", "node": "r1", "active": {"version": "new"}}, "$.active"),
        ("network-file", {"defaults": {"swap_success": 50}}, "$.defaults.swap_success"),
        ("network-file", {"defaults": {"memorys": 5}}, "$.defaults"),
    ],
)
def test_a_schema_finds_the_wrong_field(name, wrong, place):
    assert place in [error.json_path for error in validator(name).iter_errors(wrong)]
