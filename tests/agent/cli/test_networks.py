"""plan, check, simulate and compare on whole networks."""

import json
from math import prod
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from tests.rigs.meshes import ladder, mesh_tables
from voraswap_agent import parse_network, plan_network, simulate
from voraswap_agent.cli.main import app
from voraswap_agent.core.routing.question import Found, Placed
from voraswap_agent.core.routing.rating import exactly
from voraswap_agent.library import arranging
from voraswap_agent.library.advice import advise
from voraswap_agent.library.previews import what_best_would_gain
from voraswap_protocol.messages import Plan

MARKUP = "[b]$x$"


def hub(memories, key="ends", **second):
    """A short chain and a long one cross at the hub."""
    way = (lambda one, other: [one, "hub", other]) if key == "route" else (lambda *ends: list(ends))
    spokes = {"a": 5, "b": 5, "c": 5, "d": 50}
    return {
        "defaults": {"memories": 12, "coherence_s": 0.1},
        "nodes": {"hub": {"memories": memories}},
        "links": [{"between": [end, "hub"], "length_km": km} for end, km in spokes.items()],
        "chains": {"ab": {key: way("a", "b")}, MARKUP: {key: way("c", "d"), **second}},
    }


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {inline(one)}" for key, one in value.items()) + "}"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def run(tmp_path):
    def command(name, tables, *flags):
        path = tmp_path / "lab.toml"
        path.write_text("".join(f"{key} = {inline(value)}\n" for key, value in tables.items()))
        return CliRunner().invoke(app, [name, str(path), *map(str, flags)], catch_exceptions=False).stdout

    return command


def texts(svg):
    return [one.text.strip() for one in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_the_gain_is_that_of_the_plans_over_those_for_even_shares(run):
    tables = mesh_tables(1, 6, 3, hops=(2, 3), memories=8)
    best = [Plan.model_validate_json(line) for line in run("plan", tables, "--json").splitlines()]
    even = plan_network(parse_network(tables | {"agent": {"sharing": "even"}}))
    summary = json.loads(run("plan", tables, "--summary", "--json"))
    gain = prod(plan.pairs_per_s / even[plan.chain].pairs_per_s for plan in best) ** (1 / 3)
    assert summary["gain"] == pytest.approx(gain) and gain > 1
    assert [one["memories"] for one in summary["chains"].values()] == [plan.memories for plan in best]
    assert len(summary["prices"]) == 6


def test_a_search_that_does_worse_than_even_shares_is_overruled(monkeypatch):
    def miserly(question, progress):
        routes = question.network.chains
        return Found({name: Placed(route, exactly((1, 1)), None) for name, route in routes.items()})

    monkeypatch.setattr(arranging, "search_best", miserly)
    assert plan_network(parse_network(hub(12))) == plan_network(parse_network(hub(12, "route")))


def test_a_plan_shows_shares_prices_and_a_minimum_that_is_not_met(run):
    shown = run("plan", hub(12, min_pairs_per_s=1e6))
    assert f"! {MARKUP} does not meet its minimum" in shown and "route c,hub,d" in shown
    assert all(word in shown for word in ("of 12 at hub", "Gain: ", "Left to gain", "Prices"))


def test_every_view_copes_with_a_chain_that_gets_no_memories(run, tmp_path):
    tables, svg = hub(2), tmp_path / "map.svg"
    [off] = [name for name, plan in plan_network(parse_network(tables)).items() if plan.state == "halted"]
    assert "needs 2 more at hub" in run("plan", tables, "--advise", "--plot", svg)
    assert "hub (2/2)" in texts(svg) and any(text.endswith("no memories") for text in texts(svg))
    assert json.loads(run("plan", tables, "--chain", off, "--json", "--advise"))["advice"] == []
    assert len(run("plan", tables, "--format", "mqns").splitlines()) == 1
    assert "gets no memories" in run("check", tables)
    assert "gets no memories" in run("simulate", tables, "--chain", off)
    assert "no memories" in run("simulate", tables, "--seconds", 0.1)
    assert "no memories" in run("compare", tables, "--seconds", 0.1, "--plot", svg)


def test_a_file_of_routes_keeps_even_shares_and_is_told_what_the_best_would_gain(run):
    gain = json.loads(run("plan", hub(6, "route") | {"agent": {"sharing": "best"}}, "--summary", "--json"))[
        "gain"
    ]
    shown = run("plan", hub(6, "route"))
    assert shown.count("3 of 6 at hub") == 2
    assert f'sharing = "best" under [agent] would give {gain:.2f} times' in shown
    assert "sharing" not in run("plan", hub(6, "route"), "--chain", "ab")


def test_in_a_large_file_the_gain_is_worked_out_for_a_few_neighbours():
    tables = hub(60, "route") | {"chains": {f"c{at}": {"route": ["hub", "abcd"[at % 4]]} for at in range(20)}}
    found = what_best_would_gain(arranging.planned(parse_network(tables)))
    assert len(found.best.plans) == 12 and found.network.given_at["hub"] <= 36


def test_a_file_without_chains_is_checked_and_drawn(run, tmp_path):
    tables = ladder(requests=True) | {"chains": {}}
    assert "5 nodes, 5 links and no chain" in run("check", tables)
    assert "no chain" in run("plan", tables, "--plot", tmp_path / "map.svg")
    assert {"a", "t", "b"} <= set(texts(tmp_path / "map.svg"))
    with pytest.raises(ValueError, match="has no chain"):
        simulate(parse_network(tables))


def test_chains_are_simulated_together_and_averaged_by_weight(run):
    tables = hub(12, weight=3)
    result = json.loads(run("simulate", tables, "--seconds", 1, "--json"))
    short, long = (result["chains"][name]["pairs_per_s"] for name in ("ab", MARKUP))
    assert result["geometric_mean"] == pytest.approx((short * long**3) ** 0.25)
    assert long == pytest.approx(plan_network(parse_network(tables))[MARKUP].pairs_per_s, rel=0.3)


def test_one_chain_is_simulated_and_advised_within_its_planned_shares():
    network = arranging.arranged(parse_network(hub(12, weight=4)))
    plan = plan_network(network)[MARKUP]
    assert sum(plan.memories) > 6
    assert (
        simulate(parse_network(hub(12, weight=4)), 0.01, chain=MARKUP, memories=plan.memories).route
        == plan.route
    )
    with pytest.raises(ValueError, match="for this chain"):
        simulate(network, 0.01, chain="ab", memories=[3, 3])
    [more] = [one for one in advise(network, plan) if (one.change, one.at) == ("memory", "hub")]
    assert (more.before, more.after, sum(more.memories)) == (12, 13, sum(plan.memories) + 1)


def test_a_node_that_limits_a_lone_chain_has_the_price_of_what_one_more_memory_gives():
    def rate(memories):
        return plan_network(parse_network(hub(memories) | lone))["ab"].pairs_per_s

    lone = {"chains": {"ab": {"ends": ["a", "b"]}}}
    prices = arranging.arrange_best(parse_network(hub(5) | lone)).prices
    assert prices["hub"] == pytest.approx(rate(6) / rate(5) - 1, rel=0.2) and prices["a"] == 0


def test_compare_sets_three_ways_of_arranging_side_by_side(run):
    tables = ladder() | {"nodes": {"t": {"memories": 2, "swap_success": 0.1}}}
    even, shared, routed = json.loads(run("compare", tables, "--seconds", 1, "--json"))["policies"]
    assert ["".join(one["chains"]["ab"]["route"]) for one in (even, shared, routed)] == ["atb", "atb", "auvb"]
    assert (even["gain"], shared["same_as"]) == (1, "even shares") and routed["gain"] > 1.1
