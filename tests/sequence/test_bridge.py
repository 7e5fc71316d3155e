import json
from random import Random

import pytest
import structlog

from tests.rigs.commands import voraswap
from tests.testbed.chains import line, parts, run_for
from voraswap_protocol.errors import InputError
from voraswap_testbed import Bench, Change
from voraswap_testbed.sequence import Sequence


def started(network, plan, scenario=(), **options):
    backend = Sequence(network, scenario=scenario, **options)
    bench = Bench(network, backend, scenario)
    for node, part in plan.items():
        bench.apply(node, "main", part)
    return bench, backend


def test_a_link_succeeds_and_attempts_as_the_file_says():
    network = line([30])
    bench, _ = started(network, parts(network, [], [4]))
    counts, link = run_for(bench, 0.4).counts, network.links["n0-n1"]
    made = counts.links["n0-n1"]
    assert made.successes / made.attempts == pytest.approx(link.success, rel=0.2)
    assert made.attempts / made.memory_seconds == pytest.approx(link.attempt_rate_hz, rel=0.05)
    assert counts.chains["main"].delivered == pytest.approx(made.successes, abs=1)


@pytest.mark.parametrize(("order", "first", "last"), [([1, 2], "n1", "n2"), ([2, 1], "n2", "n1")])
def test_short_case_repeaters_swap_in_the_plans_order(order, first, last):
    network = line([10, 10, 10], memories=2)
    bench, _ = started(network, parts(network, order, [1, 1, 1]))
    counts = run_for(bench, 0.08).counts
    assert counts.nodes[first].swaps > counts.nodes[first].swap_successes >= counts.nodes[last].swaps
    assert counts.chains["main"].delivered == pytest.approx(counts.nodes[last].swap_successes, abs=1)
    assert counts.chains["main"].delivered > 1


def test_without_an_order_either_repeater_may_swap_first():
    network = line([10, 10, 10], memories=2)
    bench, _ = started(network, parts(network, [1, 2], [1, 1, 1]), swap_asap=True)
    counts = run_for(bench, 0.1).counts
    assert counts.nodes["n1"].swaps > counts.nodes["n2"].swap_successes
    assert counts.nodes["n2"].swaps > counts.nodes["n1"].swap_successes
    assert counts.chains["main"].delivered > 1


def test_short_case_parts_with_asap_run_as_swap_asap_does():
    network, plan = line([10, 10, 10], memories=2), ([1, 2], [1, 1, 1])
    by_part = run_for(started(network, parts(network, *plan, asap=True))[0], 0.03).counts
    assert by_part == run_for(started(network, parts(network, *plan), swap_asap=True)[0], 0.03).counts
    assert by_part != run_for(started(network, parts(network, *plan))[0], 0.03).counts


def test_short_case_no_node_lists_purify_and_a_part_with_it_is_an_error():
    network = line([10], can=["purify", "asap"])
    bench, part = started(network, {})[0], parts(network, [], [2], purify=[1])["n0"]
    assert (bench.can("n0"), bench.refuse("n0", "main", part)) == ({"asap"}, "this node cannot purify")
    with pytest.raises(InputError, match="Link n0-n1: the plan purifies it"):
        bench.apply("n0", "main", part)


@pytest.mark.parametrize("swap_asap", [False, True])
def test_short_case_no_memory_sticks_when_nodes_switch_at_any_moment(swap_asap):
    network, random = line([10, 25, 15], memories=4, coherence_s=0.004, swap_success=0.9), Random(1)
    bench, backend = started(network, {}, swap_asap=swap_asap)
    plans = [
        parts(network, [1, 2], [3, 1, 3]),
        parts(network, [2, 1], [1, 3, 1], cutoff_s=0.0006),
        parts(network, [2, 1], [2, 2, 2]),
        dict.fromkeys(network.nodes),
        parts(network, [1, 2], [2, 2, 2], asap=True),
    ]
    for _ in range(200):
        node = random.choice(list(network.nodes))
        bench.apply(node, "main", random.choice(plans)[node])
        bench.advance(bench.now + random.uniform(0, 0.001))
    assert bench.measure("main", plans[2], 0.04).delivered > 1
    assert all(map(backend.busy_memories, ["n1", "n2"]))
    bench.measure("main", plans[3], 0.008)
    assert not any(map(backend.busy_memories, network.nodes))


@pytest.mark.parametrize("subject", [{"link": "n1-n2"}, {"node": "n2"}])
def test_pairs_expire_while_something_is_down_and_flow_when_it_is_back(subject):
    network = line([15, 15], memories=2, swap_success=1)
    scenario = [Change(at_s=0, up=False, **subject), Change(at_s=0.04, up=True, **subject)]
    bench, _ = started(network, parts(network, [1], [1, 1]), scenario)
    down = run_for(bench, 0.04).counts.chains["main"]
    assert down.delivered == 0 < down.expired
    assert run_for(bench, 0.04).counts.chains["main"].delivered


def test_a_scenario_may_add_memories():
    network = line([30], memories=1)
    scenario = [Change(at_s=0.01, node=node, memories=3) for node in network.nodes]
    bench, backend = started(network, parts(network, [], [3]), scenario)
    assert backend.busy_memories("n0") == 1
    bench.advance(0.02)
    assert backend.busy_memories("n0") == 3


def test_chains_on_one_link_share_its_nodes_memories():
    network = line([20], more='[chains.back]\nroute = ["n1", "n0"]\n', memories=4)
    bench, backend = started(network, {})
    for chain in network.chains:
        for node, part in parts(network, [], [3], chain).items():
            bench.apply(node, chain, part)
    assert all(chain.delivered for chain in run_for(bench, 0.03).chains.values())
    assert backend.busy_memories("n0") == 4


def test_a_seed_decides_a_run():
    network = line([20, 20])
    plan = parts(network, [1], [2, 2])
    one, same, other = (run_for(started(network, plan, seed=seed)[0], 0.02).counts for seed in (1, 1, 2))
    assert one == same != other


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (line([20], success=0.8), "Link n0-n1: success is 0.8"),
        (line([0.0001]), "Link n0-n1: length_km"),
        (line([20], memories=5000), "Node n0: memories is 5,000"),
    ],
)
def test_what_sequence_cannot_build_is_refused_by_name(network, words):
    with pytest.raises(InputError, match=words):
        Sequence(network)


def test_an_attempt_rate_that_sequence_will_not_follow_is_warned_of():
    with structlog.testing.capture_logs() as logs:
        Sequence(line([20]))
        Sequence(line([20], attempt_rate_hz=50))
        Sequence(line([20], attempt_rate_hz=5000))
    assert [(entry["link"], entry["about_hz"]) for entry in logs] == [("n0-n1", 2500)]


def test_simulate_runs_the_files_plan_on_sequence(six_node_file):
    done = voraswap("simulate", six_node_file, "--backend", "sequence", "--seconds", 0.15, "--json")
    result = json.loads(done.stdout)
    assert (result["backend"], result["memories"]) == ("sequence", [4, 2, 4, 2, 4])
    assert result["delivered"] > 0
