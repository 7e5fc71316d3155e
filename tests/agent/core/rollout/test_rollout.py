"""Offer, wait for ready, activate: in virtual time."""

import pytest

from tests.rigs.networks import chain_network
from tests.rigs.virtual import Lab


@pytest.fixture
def lab():
    lab = Lab(chain_network())
    lab.start_agent()
    lab.run(2)
    return lab


def degrade(lab, link="r1-r2", loss_db=10):
    for _ in range(5):
        lab.lose(link, loss_db)
        lab.run(0.3)


def offer(lab):
    return (lab.held("nodes/r1/instructions/main")["next"] or {}).get("version")


def running(lab):
    return {node.running().version for node in lab.nodes.values()}


def troubles(lab, kind):
    found = lab.held("agents/agent/status")["troubles"].get("main", [])
    return {trouble["name"]: trouble["detail"] for trouble in found if trouble["kind"] == kind}


def held_up(lab, *nodes):
    """Make an offer that waits for these nodes, and return the active version and the offered one."""
    for node in nodes:
        lab.nodes[node].silent = True
    degrade(lab)
    return lab.plan()["version"], offer(lab)


def answer(lab, node, **status):
    lab.send(f"nodes/{node}/status/main", {"active": lab.plan()["version"], **status}, retain=True)


@pytest.mark.parametrize(
    ("fault", "value", "why"),
    [("silent", True, "does not answer"), ("refusal", "cooling", "refuses: cooling")],
)
def test_one_node_stalls_a_rollout_until_it_is_back(lab, fault, value, why):
    old = lab.plan()["version"]
    setattr(lab.nodes["r3"], fault, value)
    degrade(lab)
    assert offer(lab)
    assert not troubles(lab, "stalled")
    lab.run(6)
    assert running(lab) == {old}
    assert troubles(lab, "stalled") == {"r3": f"rollout stalled: node r3 {why}"}
    new = offer(lab)
    setattr(lab.nodes["r3"], fault, None)
    lab.run(2.2)
    assert running(lab) == {new} == {lab.plan()["version"]}
    assert not troubles(lab, "stalled")


def test_newer_offers_replace_a_stalled_one_and_do_not_hide_the_stall(lab):
    lab.nodes["r3"].silent = True
    offers = set()
    degrade(lab, "r3-r4", 12)
    for loss_db in (15, 0, 15, 0):
        degrade(lab, "r1-r2", loss_db)
        offers.add(offer(lab))
    assert len(offers - {None}) == 4
    assert list(troubles(lab, "stalled")) == ["r3"]


def test_an_offer_that_no_longer_pays_is_withdrawn(lab):
    old, new = held_up(lab, "r3")
    degrade(lab, loss_db=0)
    answer(lab, "r3", ready=new)
    assert (offer(lab), running(lab)) == (None, {old})


@pytest.mark.parametrize("early_s", [0, 0.5, 60])
@pytest.mark.parametrize("blank_between", [False, True])
def test_a_ready_that_was_sent_before_a_refusal_does_not_lift_it(lab, early_s, blank_between):
    old, new = held_up(lab, "r3")
    answer(lab, "r3", refused={"version": new}, time=lab.now)
    if blank_between:
        answer(lab, "r3", time=lab.now + 0.1)
    for _ in range(2):
        answer(lab, "r3", ready=new, time=lab.now - early_s)
    lab.run(3)
    assert running(lab) == {old}


def test_a_node_whose_clock_jumped_back_after_a_refusal_can_still_agree(lab):
    old, new = held_up(lab, "r3")
    answer(lab, "r3", refused={"version": new}, time=lab.now + 3600)
    lab.nodes["r3"].silent = False
    lab.run(1.2)
    assert running(lab) == {lab.plan()["version"]} != {old}


def test_a_refusal_counts_whatever_its_time(lab):
    old, new = held_up(lab, "r2", "r3")
    answer(lab, "r3", ready=new, time=lab.now)
    answer(lab, "r3", refused={"version": new}, time=lab.now - 1)
    answer(lab, "r2", ready=new)
    assert lab.plan()["version"] == old


def test_of_statuses_without_a_time_the_latest_counts(lab):
    _, new = held_up(lab, "r3")
    answer(lab, "r3", refused={"version": new})
    answer(lab, "r3", ready=new)
    assert lab.plan()["version"] == new


def test_a_status_for_another_version_changes_nothing(lab):
    old, new = held_up(lab, "r2", "r3")
    answer(lab, "r2", ready=new)
    answer(lab, "r3", refused={"version": new, "reason": "cooling"})
    answer(lab, "r2", refused={"version": new - 1})
    answer(lab, "r3", ready=new - 1)
    lab.run(6)
    assert lab.plan()["version"] == old
    assert troubles(lab, "stalled") == {"r3": "rollout stalled: node r3 refuses: cooling"}
    answer(lab, "r3", ready=new)
    assert lab.plan()["version"] == new


def test_a_node_that_restarts_must_say_ready_again(lab):
    old, new = held_up(lab, "r2", "r3")
    answer(lab, "r2", ready=new)
    answer(lab, "r2", active=None)
    answer(lab, "r3", ready=new)
    assert lab.plan()["version"] == old


def test_clearing_a_dead_nodes_status_ends_the_wait(lab):
    _, new = held_up(lab, "r3")
    lab.send("nodes/r3/status/main", b"", retain=True)
    assert lab.plan()["version"] == new


def test_a_node_on_another_version_is_out_of_step_until_it_follows(lab):
    lab.nodes["r2"].silent = True
    answer(lab, "r2", active=3)
    lab.run(1.2)
    assert "runs version 3" in troubles(lab, "out_of_step")["r2"]
    lab.nodes["r2"].silent = False
    lab.run(2.2)
    assert not troubles(lab, "out_of_step")


def test_a_delayed_status_does_not_put_a_node_out_of_step(lab):
    old, then = lab.plan()["version"], lab.now
    degrade(lab)
    lab.nodes["r2"].silent = True
    answer(lab, "r2", active=old, time=then - 1)
    lab.run(2.2)
    assert running(lab) != {old}
    assert not troubles(lab, "out_of_step")


def test_the_plan_is_issued_again_above_a_higher_version(lab):
    higher = lab.plan()["version"] + 10**9
    answer(lab, "r2", active=higher)
    assert running(lab) == {higher + 1}


def test_only_a_node_that_is_behind_is_sent_to_again_and_once_a_second(lab):
    held_up(lab, "r3")
    published = lab.agents[0].published
    published.clear()
    lab.run(10)
    topics = [message.topic for message in published if "/instructions/" in message.topic]
    assert set(topics) == {"voraswap/v1/nodes/r3/instructions/main"}
    assert 9 <= len(topics) <= 10
