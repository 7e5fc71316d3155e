"""The bench follows parts alone: chains take any route, move, come and go."""

from itertools import pairwise
from random import Random

import pytest

from tests.testbed.chains import pairs_per_s, parts, run_for
from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_protocol import Part
from voraswap_protocol.errors import InputError
from voraswap_protocol.network import Route
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Bench, Change, Emulator, emulate

FIBRES = ("at", "tb", "au", "uv", "vb", "ut", "tv")
MESH = parse_network(
    {
        "defaults": {"memories": 8, "coherence_s": 0.02, "success": 0.1, "swap_success": 0.9},
        "links": [{"between": [*ends], "length_km": 20} for ends in FIBRES]
        + [{"id": "spare", "between": ["a", "t"], "length_km": 20, "fidelity": 0.8}],
        "chains": {"main": {"ends": ["a", "b"]}},
    }
)


def along(nodes, chain="main", links=None, random=None):
    """The parts of a plan on these nodes, and the network whose file has that route."""
    links = links or [MESH.link_names.get(f"{a}-{b}", "a-t") for a, b in pairwise(nodes)]
    network = MESH.with_route(Route(chain, tuple(nodes), tuple(links)))
    order = list(range(1, len(links)))
    if random:
        random.shuffle(order)
    return parts(
        network, order, [2] * len(links), chain, asap=bool(random) and random.random() < 0.3
    ), network


def switch(bench, plan, chain="main"):
    for node in MESH.nodes:
        bench.apply(node, chain, plan.get(node))
    return bench


def bench_on(network, *scenario):
    return Bench(network, Emulator(network), scenario)


@pytest.mark.parametrize("nodes", ["auvb", "atuvb", "bta"])
def test_a_chain_that_has_moved_delivers_as_if_the_file_had_that_route(nodes):
    plan, written_out = along(nodes)
    bench = switch(bench_on(MESH), along("atb")[0])
    run_for(bench, 0.1)
    window = run_for(switch(bench, plan), 2)
    expected = pairs_per_s(switch(bench_on(written_out), plan), 2)
    assert window.chains["main"].delivered / 2 == pytest.approx(expected, rel=0.15)
    used = {link for link, report in window.links.items() if report.attempts}
    assert used == set(written_out.chains["main"].links)
    assert all(report.up for report in window.links.values())
    assert bench.last_node("main") == nodes[-1]


def test_a_parallel_fibre_is_used_as_the_scenario_left_it_while_idle():
    bench = bench_on(MESH, Change(at_s=0, link="spare", fidelity=0.7), Change(at_s=0, link="a-t", up=False))
    plan, _ = along("at", "asked", ["spare"])
    assert bench.refuse("a", "asked", plan["a"]) is None
    assert bench.measure("asked", plan, 0.1).fidelity == pytest.approx(0.7, abs=0.02)


def test_nothing_is_delivered_until_the_whole_new_route_runs():
    bench = switch(bench_on(MESH), along("atb")[0])
    run_for(bench, 0.1)
    for node, part in along("auvb")[0].items():
        bench.apply(node, "main", part)
        assert (pairs_per_s(bench, 0.1) > 0) == (node == "v")


def test_a_chain_that_is_not_in_the_file_comes_and_leaves_nothing_behind():
    emulator = Emulator(MESH)
    bench, at_first = Bench(MESH, emulator), [emulator.memory_use(node) for node in MESH.nodes]
    plan, _ = along("uvb", "asked")
    assert pairs_per_s(switch(bench, plan, "asked"), 0.1, "asked") > 0
    bench.advance(0.2)
    last = switch(bench, dict.fromkeys(plan, Part(version=2)), "asked").close_window()
    assert last.links["u-v"].attempts and "asked" not in last.chains
    assert set(run_for(bench, 0.1).counts.chains) == {"main"}
    assert [emulator.memory_use(node) for node in MESH.nodes] == at_first


@pytest.mark.parametrize("seed", range(8))
def test_no_memory_is_overdrawn_or_sticks_however_routes_are_mixed(seed):
    random, emulator = Random(seed), Emulator(MESH, seed=seed)
    bench = Bench(MESH, emulator)
    for _ in range(25):
        chain = random.choice(["main", "asked"])
        plan, _ = along(random.choice(["atb", "auvb", "atuvb", "autvb", "bvtua", "ut"]), chain, random=random)
        for node in random.sample(list(MESH.nodes), random.randint(3, 5)):
            bench.apply(node, chain, plan.get(node))
            bench.advance(bench.now + random.expovariate(500))
            assert sum(use.attempting + len(use.ages_s) for use in emulator.memory_use(node)) <= 8
    switch(switch(bench, {}, "asked"), along("autvb")[0]).close_window()
    assert pairs_per_s(bench, 0.2) > 0
    for link in MESH.links:
        bench.schedule(Change(at_s=0, link=link, extra_loss_db=100))
    run_for(bench, 0.03)
    uses = [use for node in MESH.nodes for use in emulator.memory_use(node) if use.attempting or use.ages_s]
    assert [(use.chain, use.attempting, use.ages_s) for use in uses] == [("main", 2, ())] * 8
    assert not bench.overdrafts


def test_a_part_that_turns_back_on_itself_is_refused():
    part = along("atb")[0]["t"]
    back = part.model_copy(update={"right": part.left.model_copy(update={"link": "spare"})})
    assert bench_on(MESH).refuse("t", "main", back) == "a cannot be both to the left and to the right of t"


async def test_a_backend_with_fixed_routes_says_so():
    backend = Emulator(MESH)
    backend.any_route = False
    bench = Bench(MESH, backend)
    assert "only the routes that its file writes out" in bench.refuse("u", "main", along("auvb")[0]["u"])
    with pytest.raises(InputError, match="Use the emulator, or give every chain a route"):
        async with embedded_broker(port=0) as broker:
            await emulate(bench, broker)
