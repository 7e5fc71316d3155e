"""An agent asks for purifying and for asap only of nodes that can, in virtual time."""

import pytest

from benchmarks.quality.emulated import tables_of
from tests.rigs.virtual import Lab
from voraswap_agent import parse_network


def lab_of(fidelity=0.95, links=3, chain=None, **more):
    tables = tables_of(
        [20] * links, [fidelity] * links, **{"memories": 8, "t2_s": 1, "can": ["purify", "asap"], **more}
    )
    tables["chains"]["main"] |= {"objective": "key"} if chain is None else chain
    return Lab(parse_network(tables))


@pytest.mark.parametrize("chain", [None, {"purify": [1, 1, 1]}])
def test_a_released_node_is_relieved_of_purifying_at_once(chain):
    lab = lab_of(chain=chain)
    lab.nodes["r1"].can = []
    agent = lab.start_agent()
    assert lab.plan()["reason"] == "node r1 cannot purify"
    assert lab.plan()["purify"][:2] == [0, 0] and not lab.nodes["r1"].running().needs
    lab.run(10)
    assert not any(any(plan.purify[:2]) for plan in agent.plans[1:])
    lab.assert_in_step()


def test_a_released_repeater_is_relieved_of_asap_at_once():
    lab = lab_of(1, 7, {}, memories=2, swap_success=1)
    lab.start_agent()
    assert lab.plan()["asap"]
    lab.nodes["r3"].can = ["purify"]
    lab.nodes["r3"].connect()
    lab.settle()
    assert (lab.plan()["asap"], lab.plan()["reason"]) == (False, "node r3 cannot swap as soon as possible")


def test_a_node_can_never_do_more_than_the_file_allows():
    lab = lab_of(can=[])
    for node in lab.nodes.values():
        node.can = ["purify", "asap"]
    lab.start_agent()
    lab.run(3)
    assert lab.plan()["purify"] == [0, 0, 0]


def test_rounds_follow_a_links_fidelity_through_the_usual_rollout():
    lab = lab_of(0.995)
    lab.start_agent()
    lab.run(3)
    lab.nodes["bob"].refusal = "not now"
    for fidelity, purifies in [(0.88, True), (0.995, False)]:
        for _ in range(8):
            lab.send("links/r1-r2/telemetry", {"fidelity": fidelity})
            lab.run(0.5)
        if lab.nodes["bob"].refusal:
            assert lab.plan()["purify"] == [0, 0, 0]
            assert lab.held("nodes/r1/instructions/main")["next"]["right"]["purify"]
            lab.nodes["bob"].refusal = None
            lab.run(2)
        assert bool(lab.plan()["purify"][1]) == purifies
    lab.assert_in_step()


@pytest.mark.parametrize("chain", [None, {"purify": [2, 2, 2]}])
def test_a_node_that_loses_memories_gets_fewer_rounds_and_then_gets_them_back(chain):
    lab = lab_of(0.92, chain=chain)
    lab.start_agent()
    lab.run(3)
    before = lab.plan()["purify"]
    lab.send("nodes/r1/telemetry", {"memories": 3})
    assert lab.plan()["state"] == "active" and sum(lab.plan()["purify"][:2]) <= 1 < sum(before[:2])
    lab.send("nodes/r1/telemetry", {"memories": 8})
    lab.run(5)
    assert lab.plan()["purify"] == before


def test_a_restart_changes_nothing():
    lab = lab_of()
    agent = lab.start_agent()
    lab.run(4)
    plan = lab.plan()
    lab.kill(agent)
    lab.start_agent("again")
    lab.run(6)
    assert any(plan["purify"]) and lab.plan() == plan
