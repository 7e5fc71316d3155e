"""Agents and brokers that restart, in virtual time."""

import pytest

from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_protocol.network_file import parse_network

# Refinement changes nothing here, and hundreds of labs are started.
NETWORK = chain_network(refine=False)
SHORTER = chain_network([32, 18, 35, 16], refine=False)
LEAVER = "nodes/r4/instructions/main"


def running_lab(network=NETWORK):
    lab = Lab(network)
    agent = lab.start_agent("first")
    lab.run(2)
    return lab, agent


def degraded_lab():
    lab, agent = running_lab()
    lab.lose("r1-r2", 6)
    lab.send("nodes/r3/telemetry", {"memories": 5})
    lab.run(3)
    assert lab.plan()["memories"] != agent.plans[0].memories
    return lab, agent


def restart(lab, agent, network=None, *, will=True):
    lab.kill(agent, will=will)
    agent = lab.start_agent(f"{agent.controller.leadership.agent_id}-again", network)
    lab.run(7)
    return agent


def switches(lab):
    return {name: len(node.history) for name, node in lab.nodes.items()}


def interrupted(change, network=NETWORK):
    """The same change again and again, each time one message further on, until it has none left."""
    for count in range(1000):
        lab, agent = running_lab(network)
        agent = change(lab, agent) or agent
        for _ in range(count):
            lab.step()
        last = not lab.queue
        yield lab, agent
        if last:
            assert count > len(lab.nodes)
            return


def better_plan(lab, agent):
    lab.lose("r1-r2", 6, settle=False)


def halt(lab, agent):
    lab.send("links/r2-r3/telemetry", {"up": False}, settle=False)


def fewer_memories(lab, agent):
    lab.send("nodes/r2/telemetry", {"memories": 3}, settle=False)


def shorter_route(lab, agent):
    lab.kill(agent)
    return lab.start_agent("second", SHORTER, settle=False)


@pytest.mark.parametrize("will", [True, False])
@pytest.mark.parametrize("change", [better_plan, halt, fewer_memories])
def test_a_kill_after_any_message_of_a_change_is_finished_or_withdrawn(change, will):
    outcomes = set()
    for lab, agent in interrupted(change):
        published = lab.plan()
        restart(lab, agent, will=will)
        assert lab.plan() == published
        lab.assert_in_step()
        outcomes.add(published["reason"])
    assert len(outcomes) == 2


def test_a_kill_after_any_message_of_a_change_of_route_still_stops_the_node_that_left():
    for lab, agent in interrupted(shorter_route):
        restart(lab, agent, SHORTER)
        lab.assert_in_step()
        assert "r4" not in lab.plan()["route"]
        assert (lab.nodes["r4"].running(), lab.held(LEAVER)) == (None, None)


@pytest.mark.parametrize("change", [better_plan, halt, fewer_memories])
def test_a_broker_that_forgets_everything_after_any_message_is_restored(change):
    finished = None
    for lab, _ in reversed(list(interrupted(change))):
        lab.restart_broker()
        change(lab, None)
        lab.run(4)
        lab.assert_in_step()
        finished = finished or lab.plan()
        assert (lab.plan()["state"], lab.plan()["memories"]) == (finished["state"], finished["memories"])


def test_a_withdrawn_offer_is_made_again_once_telemetry_calls_for_it():
    lab, agent = running_lab()
    lab.nodes["r2"].silent = True
    lab.lose("r1-r2", 6)
    offer = lab.held("nodes/r1/instructions/main")["next"]
    restart(lab, agent)
    lab.nodes["r2"].connect()
    lab.lose("r1-r2", 6)
    lab.run(1)
    lab.assert_in_step()
    assert lab.nodes["r1"].running().right.memories == offer["right"]["memories"]
    assert lab.plan()["version"] > offer["version"]


@pytest.mark.parametrize("will", [True, False])
def test_a_restart_carries_on_from_the_plans_estimates_and_sends_the_nodes_nothing(will):
    lab, agent = degraded_lab()
    plan = lab.plan()
    agent = restart(lab, agent, will=will)
    lab.lose("r1-r2", 6)
    lab.run(30)
    assert agent.controller.chains["main"].leading
    assert all("/agents/" in message.topic for message in agent.published)
    assert lab.plan() == plan
    lab.lose("r3-r4", 10)
    lab.run(1)
    assert lab.plan()["version"] > plan["version"]
    assert lab.plan()["node_memories"] == plan["node_memories"]


def test_a_halt_outlasts_a_restart_and_ends_when_the_link_is_up():
    lab, agent = running_lab()
    halt(lab, agent)
    lab.run(1)
    restart(lab, agent)
    assert lab.plan()["down"] == ["r2-r3"]
    lab.send("links/r2-r3/telemetry", {"up": True})
    lab.run(1)
    assert lab.plan()["state"] == "active"
    lab.assert_in_step()


def test_a_broker_restart_gets_the_same_plan_back_and_no_node_switches():
    lab, _ = degraded_lab()
    plan, before, topics = lab.plan(), switches(lab), set(lab.retained)
    lab.restart_broker()
    lab.run(2)
    assert (lab.plan(), switches(lab), set(lab.retained)) == (plan, before, topics)


@pytest.mark.parametrize("back_s", [5, 3600, 10**9])
@pytest.mark.parametrize("nodes_late", [False, True])
def test_statuses_bring_the_versions_up_when_all_is_lost_and_the_clock_has_gone_back(back_s, nodes_late):
    lab, agent = degraded_lab()
    old = lab.plan()["version"]
    lab.kill(agent)
    lab.now -= back_s
    lab.restart_broker()
    if nodes_late:
        lab.retained.clear()
        for node in lab.nodes.values():
            node.silent = True
    lab.start_agent("second")
    for node in lab.nodes.values():
        node.connect()
        lab.run(0.3)
    lab.run(2)
    lab.assert_in_step()
    assert lab.plan()["version"] > old


@pytest.mark.parametrize("back_s", [8, 3600])
def test_rollouts_go_on_after_a_restart_with_the_clock_gone_back(back_s):
    lab, agent = degraded_lab()
    old = lab.plan()
    lab.now -= back_s
    restart(lab, agent, will=False)
    assert lab.plan() == old
    lab.lose("r3-r4", 10)
    lab.run(2)
    lab.assert_in_step()
    assert lab.plan()["version"] > old["version"]


@pytest.mark.parametrize("broker_forgets", [False, True])
def test_the_stop_for_a_node_that_left_the_route_stays_until_it_answers(broker_forgets):
    lab, agent = running_lab()
    leaver = lab.nodes.pop("r4")
    agent = restart(lab, restart(lab, agent, SHORTER), SHORTER)
    assert (lab.held(LEAVER)["active"]["left"], lab.held(LEAVER)["active"]["right"]) == (None, None)
    if broker_forgets:
        lab.restart_broker()
    lab.nodes["r4"] = leaver
    leaver.connect()
    lab.run(3)
    assert leaver.history[1].stopped
    assert lab.held(LEAVER) is None
    agent.published.clear()
    lab.run(5)
    assert all("/agents/" in message.topic for message in agent.published)


def test_a_node_that_left_the_route_can_join_it_again():
    lab, agent = running_lab()
    restart(lab, restart(lab, agent, SHORTER), NETWORK)
    assert "r4" in lab.plan()["route"]
    lab.assert_in_step()


@pytest.mark.parametrize(
    ("edited", "field", "wanted"),
    [
        (chain_text(memories=4), "node_memories", [4] * 6),
        (chain_text(memories=10), "node_memories", [10] * 6),
        (chain_text(coherence_s=0.005), "coherence_s", [0.005] * 6),
        (chain_text(swap_success=0.9), "swap_success", [0.9] * 4),
        (chain_text(pins={"order": ["r4", "r3", "r2", "r1"]}), "order", ["r4", "r3", "r2", "r1"]),
        (chain_text(pins={"memories": [1, 2, 3, 2, 1]}), "memories", [1, 2, 3, 2, 1]),
        (chain_text(pins={"slot_s": 0.004}), "slot_s", 0.004),
        (chain_text().replace("[[links]]", '[[links]]\nid = "new"', 1), "links", None),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_an_edit_to_the_file_counts_at_the_next_start_and_measurements_stay(edited, field, wanted):
    lab, agent = running_lab()
    lab.lose("r1-r2", 6)
    lab.run(2)
    measured, network = lab.plan()["success"][1], parse_network(edited)
    agent = restart(lab, agent, network)
    plan = lab.plan()
    assert plan[field] == (wanted or list(network.links))
    assert plan["success"][1] == pytest.approx(measured)
    lab.assert_in_step()
    restart(lab, agent, network)
    assert lab.plan() == plan


def test_a_route_that_is_turned_round_keeps_each_links_estimate():
    lab, agent = degraded_lab()
    before = lab.plan()
    restart(lab, agent, chain_network(pins={"route": before["route"][::-1]}))
    assert lab.plan()["success"] == pytest.approx(before["success"][::-1])
    lab.assert_in_step()


def test_a_chain_that_is_taken_out_of_the_file_is_left_running():
    lab, agent = running_lab(parse_network(chain_text() + '[chains.side]\nroute = ["r1", "r2", "r3"]\n'))
    plans = lab.plan(), lab.plan("side")
    for node in lab.nodes.values():
        node.refusal = "its other memories are in use"
    restart(lab, agent, NETWORK)
    # Its memories look free to the agent, but the other chain gets them only if the nodes agree.
    assert lab.held("nodes/r2/instructions/main")["next"]
    assert (lab.plan(), lab.plan("side")) == plans
    lab.assert_in_step("side")
