"""Chains come and go through one hub, and no node is ever over its memories."""

import random

import pytest

from tests.rigs.unreliable import UnreliableLab
from tests.rigs.virtual import Lab
from voraswap_protocol.network_file import parse_network

ROUTES = {
    "A": [["a", "hub", "b"], ["a", "hub", "c", "b"]],
    "B": [["c", "hub", "d"], ["c", "b"]],
    "C": [["a", "hub", "d"], ["b", "c", "hub"]],
}


def network_of(**routes):
    links = [{"between": [node, "hub"], "length_km": 20} for node in "bcd"]
    links += [
        {"between": ["a", "hub"], "length_km": 20, "max_memories": 4},
        {"between": ["b", "c"], "length_km": 9},
    ]
    return parse_network(
        {
            "defaults": {"memories": 8, "coherence_s": 0.1},
            "links": links,
            "chains": {name: {"route": ROUTES[name][way]} for name, way in routes.items()},
            "agent": {"refine": False},
        }
    )


def started(released=(), **routes):
    lab = UnreliableLab(network_of(**routes), released=released)
    agent = lab.start_agent()
    lab.run(2)
    return lab, agent


def kinds(agent, chain):
    return [(trouble.kind, trouble.name) for trouble in agent.controller.troubles.get(chain, ())]


def test_a_new_chain_waits_until_the_hub_has_confirmed_that_the_old_one_shrank():
    lab, agent = started(A=0)
    hub = lab.nodes["hub"]
    hub.slow = True
    lab.reload(network_of(A=0, B=0))
    lab.run(3)
    assert lab.plan("B") is None
    assert kinds(agent, "B") == [("held_up", "hub")]
    assert "chain A" in agent.controller.troubles["B"][0].detail
    hub.recover()
    lab.run(1)
    assert (hub.running("A").memories, hub.running("B").memories) == (4, 4)
    assert not agent.controller.troubles


def test_nodes_that_never_answer_get_the_smaller_plan_first():
    lab = Lab(network_of(A=0), nodes=False)
    agent = lab.start_agent()
    lab.run(2)
    del agent.published[:]
    lab.reload(network_of(B=0, A=0))
    lab.run(1)
    assert [one.topic[-1] for one in agent.published if "/hub/instructions/" in one.topic] == ["A", "B"]


@pytest.mark.parametrize("released", [(), ["hub"]])
def test_a_restarted_agent_counts_the_version_that_a_slow_node_still_runs(released):
    lab, agent = started(released, A=0)
    lab.nodes["hub"].deaf = True
    lab.reload(network_of(A=0, B=0))
    lab.run(1)
    lab.kill(agent)
    lab.start_agent("again", network_of(A=0, B=0))
    lab.run(3)
    assert lab.plan("B") is None
    lab.nodes["hub"].recover()
    lab.run(2)
    assert lab.runs("A") and lab.runs("B")


def test_a_chain_that_outlived_its_agent_keeps_its_memories_and_the_trouble_gives_the_cure():
    lab, agent = started(A=0)
    lab.kill(agent)
    agent = lab.start_agent("again", network_of(B=0))
    lab.run(3)
    assert lab.runs("A") and lab.plan("B") is None
    assert "voraswap stop" in agent.controller.troubles["B"][0].detail


@pytest.mark.parametrize("restart", [False, True])
def test_a_lost_stop_is_repeated_and_then_nothing_is_left(restart):
    lab, agent = started(A=0)
    before = {topic for topic in lab.retained if "/agents/" not in topic}
    lab.reload(network_of(A=0, B=0))
    lab.run(3)
    lab.nodes["d"].deaf = True
    lab.reload(network_of(A=0))
    lab.run(6)
    assert not lab.nodes["d"].running("B").stopped
    if restart:
        lab.kill(agent)
        lab.start_agent("again")
    lab.nodes["d"].recover()
    lab.run(5)
    assert lab.nodes["d"].running("B") is None
    assert {topic for topic in lab.retained if "/agents/" not in topic} == before
    assert lab.nodes["hub"].running("A").memories == 8


def test_a_chain_whose_nodes_never_answered_leaves_nothing_either():
    lab = Lab(network_of(A=0), nodes=False)
    lab.start_agent()
    lab.run(2)
    before = set(lab.retained)
    for routes in [{"A": 0, "B": 0}, {"A": 0, "C": 1}, {"A": 0}]:
        lab.reload(network_of(**routes))
        lab.run(1)
    lab.run(3)
    assert set(lab.retained) == before


def test_on_a_broker_without_retained_wildcards_a_late_node_still_gets_its_plan():
    lab = Lab(network_of(A=0))
    lab.nodes["hub"].silent = True
    agent = lab.start_agent()
    agent.controller.use_exact_topics()
    assert [wanted for wanted in agent.controller.control_filters() if "+" in wanted] == [
        "voraswap/v1/agents/+/status"
    ]
    lab.run(2)
    lab.nodes["hub"].silent = False
    lab.run(3)
    lab.assert_in_step("A")


@pytest.mark.parametrize("seed", range(25))
def test_no_node_is_over_its_memories_whatever_happens(seed):
    """The lab sums over all chains whenever a node switches."""
    draw, routes = random.Random(seed), {"A": 0}
    lab, agent = started(["hub", "c"] if seed % 2 else (), **routes)
    for step in range(40):
        node = draw.choice([*lab.nodes.values(), lab.nodes["hub"]])
        match draw.choice(["reload", "reload", "slow", "deaf", "recover", "one", "loss", "flap", "restart"]):
            case "reload":
                routes = {name: draw.randrange(2) for name in draw.sample(sorted(ROUTES), draw.randint(1, 3))}
                lab.reload(network_of(**routes))
            case "slow" | "deaf" as fault:
                setattr(node, fault, True)
            case "recover":
                node.recover()
            case "one" if node.inbox:
                node.obey_one()
            case "loss":
                lab.lose(draw.choice(list(lab.network.links)), draw.choice([0, 10]), settle=False)
            case "flap":
                for up in (False, True):
                    lab.send(f"nodes/{node.name}/telemetry", {"up": up}, settle=False)
            case "restart":
                lab.run(0.2)
                lab.kill(agent)
                agent = lab.start_agent(f"agent{step}", network_of(**routes))
        for _ in range(min(draw.randrange(30), len(lab.queue))):
            lab.step()
        lab.run(draw.choice([0, 0, 0.1, 1.1]))
    for node in lab.nodes.values():
        node.recover()
        lab.send(f"nodes/{node.name}/telemetry", {"up": True})
    lab.run(20)
    assert all(map(lab.runs, routes)), agent.controller.troubles
    assert {topic[-1] for topic in lab.retained if "/nodes/" in topic} == set(routes)
    assert lab.peaks["hub"] == 8


def test_a_chain_that_is_being_ended_is_not_said_to_need_ending():
    lab, agent = started(A=0)
    lab.nodes["hub"].deaf = True
    lab.reload(network_of(B=0))
    lab.run(3)
    assert "See that the node answers" in agent.controller.troubles["B"][0].detail


def test_a_chain_makes_way_for_one_that_only_the_nodes_remember():
    lab = Lab(network_of(A=0))
    lab.kill(lab.start_agent())
    lab.retained.clear()
    for node in lab.nodes.values():
        node.silent = True
    agent = lab.start_agent(network=network_of(B=0))
    lab.run(1)
    for node in lab.nodes.values():
        node.connect()
    lab.run(3)
    assert sum(lab.nodes["hub"].running(chain).memories for chain in "AB") <= 8
    assert "voraswap stop" in agent.controller.troubles["B"][0].detail
