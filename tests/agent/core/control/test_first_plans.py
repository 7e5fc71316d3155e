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
    assert 47 < plan["pairs_per_s"] < 58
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
    lab, agent = started(chain_network(coherence_s=0.1))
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


def test_a_wrong_name_is_logged_once_with_the_nearest_right_one():
    lab, agent = started(chain_network())
    for _ in range(3):
        lab.send("nodes/R2/telemetry", {"up": False})
    [note] = [note for note in agent.notes if note.level == "warning"]
    assert note.fields["problem"] == 'the network file has no node "R2". Did you mean r2?'


@pytest.mark.parametrize("version", [2**52 + 2**32, 2**53, 10**40])
def test_a_retained_version_that_leaves_no_room_is_ignored_and_mended(version):
    lab, agent = started(chain_network(), nodes=False)
    plan, instruction = lab.plan(), lab.held("nodes/r2/instructions/main")
    lab.send("chains/main/plan", plan | {"version": version}, retain=True)
    lab.send("nodes/r2/instructions/main", instruction | {"active": {"version": version}}, retain=True)
    lab.run(2)
    assert (lab.plan(), lab.held("nodes/r2/instructions/main"), len(agent.plans)) == (plan, instruction, 1)


def test_the_heartbeat_has_the_forecast_on_the_latest_estimates():
    lab, agent = started(chain_network(pins={"order": ["r1", "r4", "r3", "r2"], "memories": [4, 2, 4, 2, 4]}))
    lab.lose("r2-r3", 10)
    lab.run(3)
    assert len(agent.plans) == 1
    assert lab.held("agents/agent/status")["pairs_per_s"]["main"] < lab.plan()["pairs_per_s"] / 3


def test_an_absurdly_fast_link_still_gets_a_plan():
    lab, _ = started(chain_network())
    lab.send("links/r3-r4/telemetry", {"attempts": 10**9, "successes": 10**8, "memory_seconds": 0.01})
    lab.send("nodes/r2/telemetry", {"memories": 2})
    assert lab.nodes["r2"].running().memories == 2


def test_scatter_in_a_reported_coherence_does_not_churn_plans():
    lab, agent = started(chain_network())
    draw = random.Random(1)
    for _ in range(120):
        lab.send("nodes/r2/telemetry", {"coherence_s": draw.gauss(0.008, 0.0004)})
        lab.run(1)
    # The first plan, the fall to 8 ms, and two at most while the lowest report settles.
    assert len(agent.plans) <= 4
