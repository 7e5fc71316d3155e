"""The network file is read again while the agent runs, in virtual time."""

from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_protocol.network_file import parse_network

ONE = chain_text(memories=12)
SIDE = '[[links]]\nbetween = ["x", "y"]\nlength_km = 9\n[chains.side]\nroute = ["x", "y"]\n'


def reload(lab, text, *agents):
    lab.reload(parse_network(text), *agents)
    lab.run(4)


def started(text, *names):
    lab = Lab(parse_network(ONE + SIDE))
    agents = [lab.start_agent(name, parse_network(text)) for name in names]
    lab.run(2)
    return lab, *agents


def test_a_chain_that_did_not_change_keeps_its_estimates_and_plan_while_another_comes_and_goes():
    lab, agent = started(ONE, "a")
    lab.lose("r1-r2", 10)
    plan = lab.plan()
    reload(lab, ONE + SIDE, agent)
    assert lab.nodes["x"].running("side").memories == 12
    reload(lab, ONE, agent)
    assert lab.nodes["x"].history[-2].stopped and lab.nodes["x"].running("side") is None
    assert agent.plans[-1].reason == "it left the network file"
    assert lab.plan() == plan
    assert agent.controller.estimates.links["r1-r2"]["success"].value == plan["success"][1] < 0.02


def test_a_chain_that_left_one_file_runs_on_under_the_agent_that_still_has_it():
    lab, first, _ = started(ONE + SIDE, "a", "b")
    plan = lab.plan("side")
    reload(lab, ONE, first)
    assert (lab.plan("side"), lab.held("agents/b/status")["leading"]) == (plan, ["side"])


def test_a_chain_that_left_both_files_at_once_is_stopped():
    lab, *agents = started(ONE + SIDE, "a", "b")
    reload(lab, ONE, *agents)
    assert lab.nodes["x"].history[-2].stopped and lab.nodes["x"].running("side") is None


def test_new_figures_pins_and_routes_take_effect():
    lab, agent = started(ONE, "a")
    reload(lab, chain_text(memories=4), agent)
    assert lab.nodes["r2"].running().memories == 4
    reload(lab, chain_text(memories=4, pins={"order": ["r1", "r2", "r3", "r4"]}), agent)
    assert lab.plan()["order"] == ["r1", "r2", "r3", "r4"]
    reload(lab, chain_text([32, 18], memories=4), agent)
    assert lab.plan()["route"] == ["alice", "r1", "bob"]
    assert lab.nodes["r3"].running() is None


def test_new_settings_apply_and_what_is_down_stays_down():
    lab = Lab(chain_network())
    agent = lab.start_agent()
    reload(lab, chain_text(min_gain=100), agent)
    lab.lose("r1-r2", 10)
    assert len(agent.plans) == 1
    lab.send("nodes/r2/telemetry", {"up": False})
    reload(lab, chain_text(memories=8), agent)
    assert lab.plan()["down"] == ["r2"]


def test_a_new_file_does_not_overdraw_a_node_that_has_reported_fewer_memories():
    lab, agent = started(ONE, "a")
    lab.send("nodes/r2/telemetry", {"memories": 3})
    reload(lab, chain_text(memories=20, swap_success=0.6), agent)
    assert (lab.nodes["r2"].running().memories, lab.plan()["swap_success"]) == (3, [0.6] * 4)


def test_a_pin_that_is_lifted_is_named_as_the_reason():
    lab, agent = started(chain_text(pins={"memories": [3] * 5}), "a")
    lab.send("nodes/r2/telemetry", {"swaps": 100, "swap_successes": 55})
    reload(lab, chain_text(), agent)
    assert lab.plan()["reason"] == "no longer pinned: memories"
