"""What the state machine of faults has found, cut down to the steps that matter."""

import pytest

from tests.rigs.faults.machine import Faults
from tests.rigs.meshes import detours, hand_over, started
from voraswap_agent import parse_network


def with_links(tables, *pairs):
    return tables | {"links": [{"between": list(pair), "length_km": 10} for pair in pairs]}


def test_a_request_that_a_broker_brings_back_after_its_time_is_cleared():
    lab, _ = started(detours())
    lab.ask(until=lab.now + 3)
    lab.run(1)
    saved = lab.save_broker()
    lab.run(12)
    lab.restart_broker(saved)
    lab.run(70)
    assert lab.answer() is None and lab.held("chains/app/request") is None


def test_a_withdrawal_that_is_not_retained_clears_a_request_that_had_no_answer_yet():
    lab, agent = started(detours())
    lab.kill(agent, will=False)
    lab.start_agent("later")
    lab.ask()
    lab.run(1.2)
    lab.withdraw(retain=False)
    lab.run(70)
    assert lab.holders("app") == [] and lab.held("chains/app/request") is None


def test_a_request_is_answered_though_its_group_is_renamed_during_the_search():
    lab, _ = started(tables := with_links(detours(), "at", "tb"))
    lab.job_s = 0.3
    lab.ask(ends=("t", "b"))
    lab.run(0.1)
    hand_over(lab, "reload", with_links(tables, "tb"))
    lab.run(6)
    assert lab.answer()


def test_the_routes_of_a_group_that_has_left_the_file_are_cleared():
    lab, _ = started(tables := with_links(detours(), "at", "tb"))
    hand_over(lab, "reload", with_links(tables, "at", "tb", "xy"))
    lab.run(3)
    assert lab.held("groups/x/routes")
    hand_over(lab, "reload", tables)
    lab.run(15)
    assert lab.held("groups/x/routes") is None


def test_a_request_stops_though_the_broker_goes_back_to_just_before_its_withdrawal():
    faults = Faults()
    faults.start("crossed", "best", chains=[], agents=1, released="", job_s=0)
    faults.request("app", "ab", "much", lasts_s=None, then=0)
    faults.link_fails_or_returns("u-b", then=0.4)
    faults.broker_restarts(with_its_save=False, then=0.4)
    faults.withdraw(0, retain=False, then=0)
    faults.broker_saves()
    faults.node_stalls("a", "hung", then=12.0)
    faults.broker_restarts(with_its_save=True, then=12.0)
    faults.teardown()
    assert faults.world.holders("app") == []


def test_a_chain_takes_the_memories_that_ended_requests_have_freed():
    faults = Faults()
    faults.start("crossed", "best", chains=[], agents=1, released="", job_s=0.3)
    faults.edit_file(("limits", ("u-v", 1)), "restart", then=1.2)
    faults.edit_file(("links", "a-t"), "reload", then=1.2)
    faults.edit_file(("chains", "tv"), "restart", then=0)
    faults.request("app", "ab", "anything", lasts_s=None, then=4.0)
    faults.node_has_at_most("v", 2, then=0.1)
    faults.link_loses_light("a-t", 15, then=12.0)
    faults.node_has_at_most("a", 2, then=1.2)
    faults.change_request(0, "anything", lasts_s=None, then=0.1)
    faults.teardown()
    assert faults.world.plan("tv")["memories"] == [7, 1]


@pytest.mark.parametrize("withdrawals", [1, 2])
@pytest.mark.parametrize("steps", range(0, 24, 3))
def test_a_request_close_behind_a_withdrawal_is_not_cleared(withdrawals, steps):
    lab, _ = started(detours())
    lab.ask()
    lab.withdraw(settle=False)
    for _ in range(steps):
        if lab.queue:
            lab.step()
    if withdrawals == 2:
        lab.withdraw(settle=False)
    lab.ask()
    lab.run(8)
    assert lab.answer()["state"] == "accepted" and lab.held("chains/app/request") and lab.works("app")


def test_a_standby_whose_new_file_renames_the_group_goes_on_standing_by():
    lab, _ = started(tables := with_links(detours(chains=["ab"]), "at", "tb"))
    standby = lab.start_agent("next")
    lab.run(3)
    lab.reload(parse_network(with_links(tables, "at", "tb", "At")), standby)
    lab.run(5)
    assert all("/agents/" in one.topic for one in standby.published)
