"""`init --hardware` and `--can`, and the examples that hold the presets."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from voraswap_agent import parse_network, plan_network, read_network
from voraswap_agent.cli.main import app
from voraswap_protocol.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"


def written(flags):
    return CliRunner().invoke(app, ["init", "-", *flags.split()], catch_exceptions=False).stdout


@pytest.mark.parametrize(("hardware", "name"), [("nv", "nv-centres"), ("ion", "trapped-ions")])
def test_the_examples_are_what_init_writes_and_deliver_entangled_pairs(hardware, name):
    path = EXAMPLES / f"{name}.toml"
    assert path.read_text(encoding="utf-8") == written(f"--hardware {hardware}")
    assert plan_network(read_network(path))["main"].fidelity > 0.5


@pytest.mark.parametrize("memories", [1, 2, 7])
@pytest.mark.parametrize(("hardware", "pairs_per_s"), [("nv", 6), ("ion", 182)])
def test_one_link_gives_the_published_rate_however_many_memories_share_it(hardware, pairs_per_s, memories):
    network = parse_network(written(f"--hardware {hardware} --lengths 2m --memories {memories}"))
    assert plan_network(network)["main"].pairs_per_s == pytest.approx(pairs_per_s, rel=0.01)


@pytest.mark.parametrize(("hardware", "success"), [("nv", 3.3e-5 / 10**0.5), ("ion", 2.18e-5)])
def test_a_long_link_loses_photons_and_waits_for_heralds(hardware, success):
    link = parse_network(written(f"--hardware {hardware} --lengths 50")).links["alice-bob"]
    assert link.success == pytest.approx(success, rel=0.01)
    assert link.attempt_rate_hz == pytest.approx(2000, rel=0.03)


@pytest.mark.parametrize("coherence_s", [0.01, 1e4])
def test_flags_override_a_preset_and_its_credit(coherence_s):
    text = written(f"--hardware NV --memories 6 --coherence {coherence_s} --fidelity 0.9 --attempt-rate 1kHz")
    network = parse_network(text)
    assert {(node.memories, node.t2_s) for node in network.nodes.values()} == {(6, coherence_s)}
    assert {(link.fidelity, link.attempt_rate_hz) for link in network.links.values()} == {(0.9, 1000)}
    assert "Measured" not in text and "(Pompili 2021)" not in text


@pytest.mark.parametrize(
    ("flags", "can"),
    [
        ("--hardware ion", set()),
        ("--lengths 9 --can asap", {"asap"}),
        ("--hardware nv --can Purify,asap", {"purify", "asap"}),
    ],
)
def test_nodes_can_only_what_the_flag_says(flags, can):
    assert set(parse_network(written(flags)).nodes["bob"].can) == can


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "^--lengths: is missing"),
        ("--lengths 9 --can purfy", "^--can: .*purify"),
        ("--hardware ion --memories 0", "^--memories: "),
        ("--hardware ion --lengths -5", "^--lengths: "),
        ("--hardware ion --lengths nan", "^--lengths: "),
    ],
)
def test_a_bad_flag_is_named(flags, words):
    with pytest.raises(InputError, match=words):
        written(flags)
