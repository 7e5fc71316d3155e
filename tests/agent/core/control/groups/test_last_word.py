"""An application's last word stands, however its messages cross the agent's."""

import pytest

from tests.rigs.meshes import HANDOVERS, detours, hand_over, started

pytestmark = pytest.mark.parametrize("sharing", ["best", "even"])

REFUSED_CHANGES = [{"ends": ("u", "b")}, {"min_pairs_per_s": 1e5}, {"wieght": 2}]
FLOOR = 0.96
"""With a t2_s of 10 ms, the plan for the most pairs is under it."""


def serving(sharing, **fields):
    lab, _ = started(detours(sharing))
    assert lab.ask(**fields)["state"] == "accepted"
    lab.run(3)
    return lab


def left_on_the_broker(lab):
    return sorted(topic for topic in lab.retained if "app" in topic.split("/"))


@pytest.mark.parametrize("change", REFUSED_CHANGES, ids=str)
def test_a_withdrawal_just_behind_a_refused_change_ends_the_request(sharing, change):
    lab = serving(sharing)
    lab.ask(**change, settle=False)
    lab.withdraw()
    lab.run(10)
    assert lab.holders("app") == [] and left_on_the_broker(lab) == []


@pytest.mark.parametrize("how", [None, *HANDOVERS])
@pytest.mark.parametrize("change", REFUSED_CHANGES, ids=str)
def test_a_valid_change_just_behind_a_refused_one_is_taken(sharing, change, how):
    lab = serving(sharing, min_pairs_per_s=10)
    lab.ask(**change, settle=False)
    lab.ask(min_pairs_per_s=60)
    if how:
        hand_over(lab, how, detours(sharing))
    lab.run(10)
    assert lab.held("chains/app/request")["min_pairs_per_s"] == 60
    assert (lab.answer()["state"], lab.answer()["request"]["min_pairs_per_s"]) == ("accepted", 60)
    assert lab.works("app")


@pytest.mark.parametrize("how", HANDOVERS)
@pytest.mark.parametrize("after_s", [0, 2, 10])
def test_a_withdrawal_that_was_not_retained_holds_for_the_next_agent(sharing, how, after_s):
    lab = serving(sharing)
    lab.withdraw(retain=False)
    assert lab.answer()["state"] == "ended"
    lab.run(after_s)
    hand_over(lab, how, detours(sharing))
    lab.run(15)
    assert lab.holders("app") == [] and left_on_the_broker(lab) == []


@pytest.mark.parametrize(
    "change", [{}, {"min_pairs_per_s": 20}, {"min_pairs_per_s": None}, {"min_fidelity": 0.6}], ids=str
)
def test_a_change_that_asks_for_no_more_is_accepted_during_an_outage(sharing, change):
    lab, _ = started(detours(sharing))
    promised = {"min_pairs_per_s": 50, "min_fidelity": 0.7}
    assert lab.ask(**promised, until=lab.now + 5)["state"] == "accepted"
    lab.run(2)
    lab.say("nodes/b", up=False)
    until = round(lab.now) + 100
    lab.ask(**promised | change, until=until)
    lab.run(1)
    lab.say("nodes/b", up=True)
    lab.run(15)
    assert lab.works("app") and lab.answer()["request"]["until"] == until


@pytest.mark.parametrize("how", HANDOVERS)
def test_a_request_whose_link_leaves_the_file_runs_as_well_as_it_can(sharing, how):
    lab, _ = started(tables := detours(sharing))
    most = lab.ask("probe", min_pairs_per_s=1e5)["pairs_per_s"]
    assert lab.ask(min_pairs_per_s=0.9 * most)["state"] == "accepted"
    hand_over(lab, how, tables | {"links": tables["links"][1:]})
    lab.run(70)
    assert lab.answer() and (lab.answer()["state"], lab.answer()["kept"]) == ("accepted", False)
    assert lab.works("app") and lab.plan("app")["route"] == ["a", "u", "b"]
    hand_over(lab, how, tables)
    lab.run(20)
    assert lab.works("app") and lab.answer()["kept"]


@pytest.mark.parametrize("how", HANDOVERS)
def test_a_request_whose_ends_no_fibre_joins_any_more_waits_for_one(sharing, how):
    lab, tables = serving(sharing), detours(sharing)
    apart = [link for link in tables["links"] if link["between"] in (["a", "t"], ["u", "b"], ["v", "b"])]
    hand_over(lab, how, tables | {"links": apart})
    lab.run(70)
    assert lab.answer() and (lab.answer()["state"], lab.answer()["kept"]) == ("accepted", False)
    hand_over(lab, how, tables)
    lab.run(20)
    assert lab.works("app") and lab.answer()["kept"]


@pytest.mark.parametrize("how", HANDOVERS)
def test_a_request_ends_when_one_of_its_ends_leaves_the_file(sharing, how):
    lab, tables = serving(sharing), detours(sharing)
    hand_over(lab, how, tables | {"links": [link for link in tables["links"] if "b" not in link["between"]]})
    lab.run(3)
    assert lab.answer()["state"] == "ended"
    lab.run(15)
    assert lab.holders("app") == [] and left_on_the_broker(lab) == []


def test_a_plan_that_was_being_made_for_a_withdrawn_request_is_not_given_to_its_namesake(sharing):
    lab, agent = started(detours(sharing, t2_s=0.01))
    agent.held_jobs = []
    lab.ask()
    while not lab.answer():
        agent.finish(agent.held_jobs.pop(0))
        lab.settle()
    late, agent.held_jobs = agent.held_jobs, []
    lab.withdraw()
    lab.ask(min_fidelity=FLOOR)
    while lab.answer()["state"] != "accepted":
        agent.finish(agent.held_jobs.pop(0))
        lab.settle()
    late, agent.held_jobs = [*late, *agent.held_jobs], None
    for job in late:
        agent.finish(job)
    lab.run(5)
    ran = [plan for plan in agent.plans if plan.state == "active"]
    assert ran and all(plan.fidelity >= FLOOR for plan in ran)


def test_a_request_is_judged_on_the_memories_that_are_left_when_its_search_ends(sharing):
    lab, _ = started(detours(sharing))
    most = lab.ask("probe", min_pairs_per_s=1e5)["pairs_per_s"]
    lab.job_s = 0.5
    lab.ask(min_pairs_per_s=0.9 * most)
    lab.send("nodes/a/telemetry", {"memories": 1})
    lab.run(5)
    assert lab.answer()["state"] == "rejected"
