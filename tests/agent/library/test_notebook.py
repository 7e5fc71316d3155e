"""What a notebook can call."""

import json
import tomllib
from dataclasses import asdict

import numpy as np
import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_network, chain_text, many_chains_text
from voraswap_agent import parse_network, plan_network, read_network, simulate


def test_plans_are_those_that_the_command_prints(six_node_file):
    plans = plan_network(read_network(str(six_node_file)))
    assert plans["main"].model_dump(mode="json") == json.loads(
        voraswap("plan", six_node_file, "--json").stdout
    )


def test_a_simulation_is_the_one_that_the_command_runs(six_node_file):
    done = voraswap(
        "simulate", six_node_file, "--seconds", 2, "--memories", "3,3,3,3,3", "--seed", 4, "--json"
    )
    result = simulate(read_network(six_node_file), 2, memories=np.full(5, 3), seed=4)
    assert asdict(result) == json.loads(done.stdout) and result.delivered > 20


def test_a_dict_with_tuples_and_numpy_values_is_the_same_network_as_its_text():
    tables = tomllib.loads(chain_text([32, 18]))
    tables["defaults"]["memories"] = np.int64(6)
    tables["links"] = tuple({**link, "length_km": np.float32(link["length_km"])} for link in tables["links"])
    tables["chains"]["main"]["route"] = np.array(tables["chains"]["main"]["route"])
    assert parse_network(tables) == parse_network(chain_text([32, 18]))


def test_a_plan_prints_in_a_few_plain_lines():
    shown = repr(plan_network(chain_network([32, 18]))["main"])
    assert shown.startswith("Chain main: ") and "pairs/s forecast" in shown
    assert "4 on alice-r1, 2 on r1-bob" in shown and len(shown.splitlines()) < 12


def test_short_cut_offs_trade_pairs_for_fidelity_and_key():
    network = parse_network(chain_text(coherence_s=0.1).replace("coherence_s", "fidelity = 0.99\nt2_s"))
    cutoffs_s = [0.0019, 0.005, 0.0034, 0.0019]
    many, good = simulate(network, 3), simulate(network, 10, cutoffs=np.array(cutoffs_s))
    assert good.cutoffs_s == cutoffs_s and good.pairs_per_s < many.pairs_per_s and many.key_bits_per_s == 0
    assert good.fidelity == pytest.approx(0.88, abs=0.005)
    assert good.key_bits_per_s == pytest.approx(6.5, rel=0.2)
    assert "not entangled" not in repr(many) and "not entangled" in repr(simulate(chain_network(), 1))


def test_a_cut_off_that_no_herald_could_meet_is_blamed_on_its_flag(six_node_file):
    done = voraswap("simulate", six_node_file, "--cutoffs", "0.0001,0.005,0.005,0.005")
    assert done.returncode == 2 and done.stderr.startswith('--cutoffs: "r1" would drop every pair')


def test_nodes_on_no_route_are_in_the_network_with_or_without_figures():
    spare = '[[links]]\nbetween = ["bob", "carol"]\nlength_km = 5\n'
    assert parse_network(spare + chain_text()).nodes["carol"].memories == 6
    own = chain_text([10]).replace("[defaults]", "[nodes.bob]\nmemories = 2\ncoherence_s = 1\n[nodes.alice]")
    assert parse_network(spare + own).nodes["carol"].memories == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: parse_network({"links": [{"between": ["a", "b"], "length": 3}]}), "Did you mean length_km"),
        (lambda: parse_network("lab.toml"), "read it with read_network"),
        (lambda: parse_network(7), "should be a table"),
        (lambda: plan_network("lab.toml"), "network: .* read_network"),
        (lambda: plan_network(chain_network(), "mian"), "chain: .* Did you mean main"),
        (lambda: simulate(parse_network(many_chains_text(2)), order="asap"), "chain: is needed"),
        (lambda: simulate(chain_network(), "10"), "seconds: should be"),
        (lambda: simulate(chain_network(), memories=3), "memories: should be a list"),
        (lambda: simulate(chain_network(), memories=[2.5] * 5), "memories: should be whole"),
        (lambda: simulate(chain_network(), cutoffs=0.002), "cutoffs: should be a list"),
        (lambda: simulate(chain_network(), cutoffs=[0.002]), "cutoffs: give one time"),
        (lambda: simulate(chain_network(), cutoffs=[float("nan")] * 4), "cutoffs: should be times"),
        (lambda: simulate(chain_network(), order=["r1"]), "order: should name each repeater"),
        (lambda: simulate(chain_network(), backend="mqns"), "backend: should be"),
    ],
)
def test_a_wrong_argument_is_named_with_its_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
