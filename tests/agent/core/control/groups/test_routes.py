"""Routes and shares through a whole agent, in virtual time. The lab holds every node to its memories."""

import json

import pytest

from tests.rigs.meshes import ladder, started
from tests.rigs.unreliable import UnreliableLab
from voraswap_agent import parse_network

TOP, ROUND = ["a", "t", "b"], ["a", "u", "v", "b"]


def route(lab, chain="ab"):
    return lab.plan(chain)["route"]


def link(lab, name, **fields):
    lab.send(f"links/{name}/telemetry", fields)


def kinds(agent, chain):
    return {trouble.kind for trouble in agent.controller.troubles.get(chain, ())}


@pytest.mark.parametrize("sharing", ["best", "even"])
@pytest.mark.parametrize("topic", ["links/a-t", "nodes/t"])
def test_a_chain_goes_round_what_is_down_at_once_and_comes_back_once_that_has_stayed_up(topic, sharing):
    lab, _ = started(ladder(sharing=sharing))
    assert route(lab) == TOP
    lab.send(f"{topic}/telemetry", {"up": False})
    assert route(lab) == ROUND and lab.runs("ab") and lab.runs("uv")
    assert lab.plan("ab")["reason"].endswith(f"{topic.replace('s/', ' ')} is down")
    lab.send(f"{topic}/telemetry", {"up": True})
    lab.run(2)
    assert route(lab) == ROUND
    lab.run(6)
    assert route(lab) == TOP and lab.runs("ab")
    assert lab.nodes["u"].running("ab") is None and lab.nodes["u"].running("uv").memories == 8


def test_a_dead_node_that_never_confirms_holds_up_nothing():
    lab, _ = started(ladder())
    lab.nodes["t"].deaf = True
    lab.send("nodes/t/telemetry", {"up": False})
    assert route(lab) == ROUND and lab.runs("ab")


def test_a_move_is_offered_to_the_nodes_that_join_and_never_stops_the_chain():
    tables = ladder()
    tables["chains"]["uv"]["memories"] = [2]
    lab, agent = started(tables)
    lab.nodes["v"].refusal = "not now"
    lab.lose("a-t", 20)
    lab.run(3)
    offered = lab.held("nodes/v/instructions/ab")
    assert offered["active"] is None and offered["next"]["right"]["neighbor"] == "b"
    assert route(lab) == TOP and lab.runs("ab")
    lab.nodes["v"].refusal = None
    lab.run(3)
    assert route(lab) == ROUND and lab.runs("ab") and lab.nodes["t"].running("ab") is None
    assert all(plan.state == "active" for plan in agent.plans)


def test_a_move_that_a_node_goes_on_refusing_is_given_up():
    lab, _ = started(ladder())
    lab.nodes["v"].refusal = "never"
    lab.lose("a-t", 20)
    lab.run(12)
    assert lab.held("groups/a/routes")["chains"]["ab"]["route"] == route(lab) == TOP
    assert lab.held("nodes/a/instructions/ab")["next"] is None and lab.runs("ab")


def test_a_small_loss_moves_nothing():
    lab, _ = started(ladder())
    lab.lose("a-t", 1.5)
    lab.run(10)
    assert route(lab) == TOP


def test_a_link_that_was_left_for_its_loss_is_tried_again_ever_more_seldom_and_kept_once_repaired():
    lab, _ = started(ladder())
    tries = []
    for second in range(400):
        if route(lab) == TOP:
            lab.lose("a-t", 15 if second < 150 else 0)
            tries.append(second)
        lab.run(1)
    firsts = [second for second in tries if second - 1 not in tries]
    assert len(firsts) in (2, 3, 4) and firsts[1] > 20
    assert sum(second < 150 for second in tries) < 15 and route(lab) == TOP


def test_a_flapping_link_moves_a_chain_once():
    lab, agent = started(ladder())
    before = len(agent.plans)
    for turn in range(60):
        link(lab, "a-t", up=bool(turn % 2))
        lab.run(1)
    assert route(lab) == ROUND and len(agent.plans) - before < 7


def test_a_chain_with_no_way_round_halts_and_resumes_without_moving_the_others():
    lab, _ = started(ladder())
    link(lab, "a-u", up=False)
    lab.run(3)
    other = lab.plan("uv")
    link(lab, "a-t", up=False)
    lab.run(3)
    assert lab.plan("ab")["down"] == ["a-t"]
    link(lab, "a-u", up=True)
    assert route(lab) == ROUND and lab.runs("ab") and other["state"] == "active"


@pytest.mark.parametrize("standby", [False, True])
def test_another_agent_takes_over_and_changes_nothing(standby):
    lab, agent = started(ladder())
    if standby:
        lab.start_agent("later")
    link(lab, "a-t", up=False)
    lab.run(6)
    before = {topic: payload for topic, payload in lab.retained.items() if "/agents/" not in topic}
    lab.kill(agent)
    other = lab.agents[0] if standby else lab.start_agent("later")
    lab.run(15)
    assert lab.held("agents/later/status")["leading_groups"] == ["a"] and not other.plans
    assert {topic: lab.retained[topic] for topic in before} == before
    link(lab, "a-t", up=True)
    lab.run(8)
    assert route(lab) == TOP


def test_one_agent_leads_a_whole_group_and_groups_spread():
    tables = ladder()
    tables["links"].append({"between": ["x", "y"], "length_km": 9})
    tables["chains"]["xy"] = {"ends": ["x", "y"]}
    lab = UnreliableLab(parse_network(tables))
    for name, chain in [("one", "uv"), ("two", "ab"), ("three", "xy")]:
        lab.start_agent(name, chains=[chain])
    lab.run(3)
    assert [lab.held(f"agents/{name}/status")["leading"] for name in ("one", "two", "three")] == [
        ["ab", "uv"],
        [],
        ["xy"],
    ]


def test_a_hub_with_memories_for_one_chain_runs_one_and_the_other_when_that_has_gone():
    tables = {
        "defaults": {"memories": 2, "coherence_s": 0.1},
        "links": [{"between": [node, "hub"], "length_km": 20} for node in "abcd"],
        "chains": {"ab": {"ends": ["a", "b"]}, "cd": {"ends": ["c", "d"]}},
    }
    lab, agent = started(tables)
    (running,) = filter(lab.runs, tables["chains"])
    del tables["chains"][running]
    (waiting,) = tables["chains"]
    assert kinds(agent, waiting) == {"held_up"} and "no route has memories" in lab.plan(waiting)["reason"]
    lab.reload(parse_network(tables))
    lab.run(2)
    assert lab.runs(waiting)


def test_a_node_that_loses_memories_is_shared_again_and_so_when_they_come_back():
    tables = ladder()
    tables["chains"]["at"] = {"route": ["a", "t"]}
    lab, _ = started(tables)
    lab.send("nodes/a/telemetry", {"memories": 2})
    assert [lab.nodes["a"].running(chain).memories for chain in ("ab", "at")] == [1, 1]
    lab.send("nodes/a/telemetry", {"memories": 8})
    lab.run(6)
    assert sum(lab.nodes["a"].running(chain).memories for chain in ("ab", "at")) >= 6


def test_a_parallel_fibre_takes_over():
    links = [{"between": ["a", "b"], "length_km": km} for km in (30, 20)]
    lab, _ = started(
        {"defaults": {"memories": 2, "t2_s": 1}, "links": links, "chains": {"ab": {"ends": ["a", "b"]}}}
    )
    assert lab.plan("ab")["links"] == ["a-b-2"]
    link(lab, "a-b-2", up=False)
    assert lab.plan("ab")["links"] == ["a-b"] and lab.runs("ab")


def test_a_broker_that_forgets_everything_gets_the_routes_again():
    lab, agent = started(ladder())
    link(lab, "a-t", up=False)
    lab.run(5)
    chains, plans = lab.held("groups/a/routes")["chains"], len(agent.plans)
    lab.restart_broker()
    lab.run(3)
    assert lab.held("groups/a/routes")["chains"] == chains and len(agent.plans) == plans


def test_a_file_can_change_to_the_best_sharing_and_back():
    tables = ladder(sharing="even") | {
        "chains": {"ab": {"route": ROUND, "weight": 9}, "uv": {"route": ["u", "v"]}}
    }
    lab, _ = started(tables)
    even = lab.nodes["u"].running("ab").memories
    lab.reload(parse_network(tables | {"agent": {"sharing": "best"}}))
    lab.run(5)
    assert lab.nodes["u"].running("ab").memories > even
    lab.reload(parse_network(tables))
    lab.run(5)
    assert lab.nodes["u"].running("ab").memories == even and lab.held("groups/a/routes") is None


@pytest.mark.parametrize("sharing", ["best", "even"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_file_can_gain_a_chain_and_lose_a_link_that_is_in_use(restart, sharing):
    tables = ladder(sharing=sharing)
    lab, agent = started(tables)
    tables["chains"]["tv"] = {"ends": ["t", "v"]}
    del tables["links"][0]
    if restart:
        lab.kill(agent)
        lab.start_agent("later", parse_network(tables))
    else:
        lab.reload(parse_network(tables))
    lab.run(6)
    assert route(lab) == ROUND and all(map(lab.runs, tables["chains"]))


@pytest.mark.parametrize("limit", ["max_memories", "pinned"])
def test_with_even_shares_a_reroute_crowds_out_no_other_chain(limit):
    tables = ladder(sharing="even")
    if limit == "pinned":
        tables["chains"]["uv"]["memories"] = [8]
    else:
        tables["links"][3]["max_memories"] = 1
    tables["links"] += [{"between": [end, "w"], "length_km": 40} for end in "ab"]
    lab, _ = started(tables)
    other = lab.plan("uv")
    link(lab, "a-t", up=False)
    assert route(lab) == ["a", "w", "b"] and lab.runs("ab")
    link(lab, "a-w", up=False)
    lab.run(3)
    assert not lab.runs("ab") and lab.plan("uv") == other


def test_two_chains_whose_shortest_link_has_one_memory_both_come_to_run():
    tables = ladder()
    tables["links"][0]["max_memories"] = 1
    tables["chains"]["twin"] = {"ends": ["a", "b"]}
    lab, _ = started(tables)
    assert sorted([route(lab), route(lab, "twin")]) == [TOP, ROUND] and all(map(lab.runs, tables["chains"]))


def test_links_that_fail_together_are_gone_round_in_one_move():
    tables = ladder()
    tables["links"] += [{"between": ["a", "t"], "length_km": 21}]
    lab, agent = started(tables)
    before = len(agent.published)
    for name in ("a-t", "t-b"):
        lab.send(f"links/{name}/telemetry", {"up": False}, settle=False)
    lab.settle()
    told = [json.loads(one.payload) for one in agent.published[before:] if one.topic.endswith("/routes")]
    assert {tuple(one["chains"]["ab"]["links"]) for one in told} == {("a-t", "t-b"), ("a-u", "u-v", "v-b")}


def test_a_chain_that_has_lost_its_route_does_not_take_the_place_of_one_that_runs():
    tables = ladder()
    tables["links"][3]["max_memories"] = 1
    tables["links"][0]["max_memories"] = 2
    lab, _ = started(tables)
    link(lab, "t-b", up=False)
    lab.run(3)
    assert lab.runs("uv") and not lab.runs("ab")


@pytest.mark.parametrize("leader", [False, True])
def test_a_dry_run_frees_the_nodes_that_a_chain_has_left(leader):
    lab = UnreliableLab(parse_network(ladder()))
    if leader:
        lab.start_agent()
    dry = lab.start_agent("dry", watching=True)
    for up in (True, False, True):
        link(lab, "a-t", up=up)
        lab.run(7)
    assert dry.controller.chains["uv"].rollout.active.memories == [8] and not kinds(dry, "uv")


def test_the_same_fault_is_gone_round_at_once_each_time():
    lab, _ = started(ladder())
    for _ in range(2):
        link(lab, "a-t", up=False)
        assert route(lab) == ROUND and lab.runs("ab")
        link(lab, "a-t", up=True)
        lab.run(30)
        assert route(lab) == TOP


def test_two_chains_that_each_want_the_other_s_memories_change_places_without_a_stop():
    ends = {"ab": ["a", "b"], "cd": ["c", "d"]}
    fibres = [[end, hub] for hub in "tu" for end in "abcd"]
    tables = {
        "defaults": {"memories": 8, "coherence_s": 0.1},
        "nodes": {end: {"swap_success": 0.01} for end in "abcd"},
        "links": [{"between": between, "length_km": 20} for between in fibres],
        "chains": {name: {"ends": pair} for name, pair in ends.items()},
    }
    lab, agent = started(tables)
    hubs, seen = {name: route(lab, name)[1] for name in ends}, len(agent.plans)
    for _ in range(60):
        for name in ends:
            for end in ends[name]:
                lab.lose(f"{end}-{hubs[name]}", 15 * (end in "ac"), settle=False)
        lab.run(1)
    assert [route(lab, name)[1] for name in ends] == [hubs["cd"], hubs["ab"]]
    assert all(plan.state == "active" for plan in agent.plans[seen:])
