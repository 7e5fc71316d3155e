"""An offer goes out before its plan's forecast is made, but only a whole plan becomes active."""

import pytest

from tests.rigs.networks import chain_network
from tests.rigs.virtual import Lab
from voraswap_agent.core.plan.planner import make_plan
from voraswap_protocol.messages import Plan

OF_THE_ROLLOUT = {"version", "time", "reason"}


@pytest.fixture
def lab():
    """Every node is ready for an offer whose draft has yet to be finished."""
    lab = Lab(chain_network())
    agent = lab.start_agent()
    lab.run(2)
    agent.held_drafts = []
    lab.lose("r1-r2", 10)
    lab.run(0.5)
    return lab


def offered(lab):
    return (lab.held("nodes/bob/instructions/main")["next"] or {}).get("version")


def finish(lab, job, result=None):
    lab.agents[0].finish(job, result)
    lab.settle()


def test_a_draft_is_offered_and_becomes_active_once_it_is_whole(lab):
    (job,), version = lab.agents[0].held_drafts, offered(lab)
    assert lab.held("nodes/bob/status/main")["ready"] == version > lab.plan()["version"]
    finish(lab, job)
    plan, expected = Plan.model_validate(lab.plan()), make_plan(job.conditions, job.settings)
    assert plan.version == version and "r1-r2" in plan.reason
    assert plan.model_dump(exclude=OF_THE_ROLLOUT) == expected.model_dump(exclude=OF_THE_ROLLOUT)
    lab.assert_in_step()


def test_an_offer_that_cannot_be_finished_is_withdrawn_and_made_again(lab):
    agent, running = lab.agents[0], lab.plan()["version"]
    (job,), agent.held_drafts = agent.held_drafts, None
    finish(lab, job, MemoryError())
    assert (offered(lab), lab.plan()["version"]) == (None, running)
    lab.run(6)
    assert lab.plan()["version"] > running and lab.plan()["pairs_per_s"] > 0


def test_finishing_a_draft_that_was_replaced_changes_nothing(lab):
    running = lab.plan()["version"]
    lab.lose("r3-r4", 20)
    lab.run(2)
    first, second = lab.agents[0].held_drafts
    finish(lab, first)
    assert lab.plan()["version"] == running
    finish(lab, second)
    assert lab.plan()["success"] == list(second.conditions["success"])
    lab.assert_in_step()


def test_a_draft_is_made_whole_at_once_if_the_running_plan_has_become_unfit_meanwhile():
    lab = Lab(chain_network())
    agent = lab.start_agent()
    lab.run(2)
    agent.held_jobs, used = [], lab.plan()["memories"][0]
    lab.lose("r1-r2", 10)
    (job,) = agent.held_jobs
    wanted = job.run().plan.memories
    assert wanted[0] < used
    lab.send("nodes/alice/telemetry", {"memories": wanted[0]})
    finish(lab, job)
    plan = lab.plan()
    assert plan["memories"] == wanted
    assert plan["pairs_per_s"] and plan["fidelity_loss"] and plan["voraswap"]
