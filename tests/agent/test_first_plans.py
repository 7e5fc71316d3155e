"""From a network file to instructions, in virtual time."""

import random
from itertools import pairwise

import pytest

from tests.rigs.networks import chain_network, chain_text, route_of
from tests.rigs.virtual import START, Lab
from voraswap_protocol.network_file import parse_network


def started(network, **options):
    lab = Lab(network, **options)
    return lab, lab.start_agent()


def partners(lab, node):
    part = lab.nodes[node].running()
    return part.left.partner, part.right.partner


def test_the_six_node_chain_gets_the_papers_plan():
    lab, _ = started(chain_network())
    plan = lab.plan()
    assert plan["memories"] == [4, 2, 4, 2, 4]
    assert {node: partners(lab, node) for node in ("r1", "r2", "r3", "r4")} == {
        "r1": ("alice", "r2"),
        "r2": ("alice", "bob"),
        "r3": ("r2", "bob"),
        "r4": ("r3", "bob"),
    }
    assert plan["score"] == pytest.approx(0.427328, abs=1e-6)
    assert plan["pairs_per_s"] == pytest.approx(49, rel=0.1)
    assert plan["version"] == START * 1000
    assert lab.nodes["r2"].running().cutoff_s == pytest.approx(0.009375)
    assert [lab.nodes[node].running().rank for node in plan["route"]] == [None, 0, 2, 1, 0, None]


def test_the_three_node_chain_gives_the_long_link_four_memories():
    lab, _ = started(chain_network([32, 18]))
    assert lab.plan()["memories"] == [4, 2]


@pytest.mark.parametrize("links", range(1, 18))
def test_instructions_are_consistent_at_any_length(links):
    draw = random.Random(links)
    memories = draw.randint(2, 12)
    lab, _ = started(
        chain_network([draw.uniform(5, 30) for _ in range(links)], memories=memories, coherence_s=0.05)
    )
    route = route_of(links)
    parts = [lab.nodes[node].running() for node in route]
    for (here, there), (mine, theirs) in zip(pairwise(route), pairwise(parts), strict=True):
        assert (mine.right.link, mine.right.memories) == (theirs.left.link, theirs.left.memories)
        assert (mine.right.neighbor, theirs.left.neighbor) == (there, here)
    assert all(1 <= part.memories <= memories for part in parts)
    assert (parts[0].left, parts[0].right.partner) == (None, "bob")
    assert (parts[-1].right, parts[-1].left.partner) == (None, "alice")
    spans = set(pairwise(route))
    for node in sorted(route[1:-1], key=lambda node: lab.nodes[node].running().rank):
        left, right = partners(lab, node)
        spans.remove((left, node))
        spans.remove((node, right))
        spans.add((left, right))
    assert spans == {("alice", "bob")}


def test_chains_that_share_nodes_stay_within_their_memories_together():
    text = chain_text(memories=9) + '[chains.back]\nroute = ["r3", "r2", "r1"]\n'
    lab, _ = started(parse_network(text.replace("length_km = 18", "length_km = 18\nmax_memories = 3")))
    for name in ("r1", "r2", "r3"):
        assert sum(lab.nodes[name].running(chain).memories for chain in ("main", "back")) <= 9
    assert lab.plan("main")["memories"][1] == lab.plan("back")["memories"][1] == 1
    assert lab.nodes["r2"].running("back").left.link == "r2-r3"


def test_a_degraded_link_gets_a_new_plan_through_an_offer():
    lab, agent = started(chain_network())
    first = lab.plan()
    lab.run(2)
    lab.nodes["r3"].silent = True
    lab.lose("r1-r2", 10)
    offered = lab.held("nodes/r1/instructions/main")
    assert (offered["active"]["version"], lab.plan()) == (first["version"], first)
    lab.nodes["r3"].silent = False
    lab.run(1.1)
    plan = lab.plan()
    assert plan["version"] == offered["next"]["version"]
    assert plan["memories"][1] > first["memories"][1]
    assert plan["reason"] == "link r1-r2: success fell from 0.18 to 0.018"
    assert {node.running().version for node in lab.nodes.values()} == {plan["version"]}
    assert len(agent.plans) == 2


def test_nodes_that_never_answered_are_not_waited_for():
    lab, agent = started(chain_network(), nodes=False)
    lab.run(2)
    lab.lose("r1-r2", 10)
    assert len(agent.plans) == 2
    assert lab.held("nodes/r1/instructions/main")["active"]["version"] == agent.plans[1].version


@pytest.mark.parametrize(
    "payload",
    [b"junk", b"[]", b"\xff", {"attempts": 5, "successes": 9}, {"attempts": -1}, b'{"memory_seconds": NaN}'],
)
def test_a_bad_message_is_logged_and_changes_nothing(payload):
    lab, agent = started(chain_network())
    lab.run(2)
    lab.send("links/r1-r2/telemetry", payload)
    lab.run(2)
    assert len(agent.plans) == 1
    assert agent.controller.estimates.links["r1-r2"].heard_at is None
    assert [note.fields["topic"] for note in agent.notes if note.level == "warning"] == [
        "voraswap/v1/links/r1-r2/telemetry"
    ]


def test_retained_telemetry_is_not_counted():
    lab = Lab(chain_network())
    lab.lose("r1-r2", 10, retain=True)
    agent = lab.start_agent()
    lab.run(2)
    assert [plan.memories for plan in agent.plans] == [[4, 2, 4, 2, 4]]
