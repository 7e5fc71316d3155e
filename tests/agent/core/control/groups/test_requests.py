"""Requests through a whole agent, in virtual time."""

import pytest

from tests.rigs.meshes import ladder, started
from voraswap_agent import parse_network


def ask(lab, name="app", ends=("a", "b"), **fields):
    lab.send(f"chains/{name}/request", {"ends": ends, **fields}, retain=True)
    return lab.held(f"chains/{name}/answer")


def lab_of(**agent):
    return started(ladder(requests=True, **agent))


def topics(lab):
    return {topic for topic in lab.retained if "/agents/" not in topic}


@pytest.mark.parametrize("sharing", ["best", "even"])
@pytest.mark.parametrize("ending", ["withdrawn", "time is up"])
def test_a_request_runs_until_it_ends_and_leaves_nothing(ending, sharing):
    lab, _ = lab_of(sharing=sharing)
    before, rate = topics(lab), lab.plan("ab")["pairs_per_s"]
    answer = ask(lab, min_pairs_per_s=50, **({"until": lab.now + 4} if "time" in ending else {}))
    assert answer["state"] == "accepted" and lab.runs("app") and lab.plan("app")["pairs_per_s"] >= 50
    lab.run(3)
    if ending == "withdrawn":
        lab.send("chains/app/request", b"", retain=True)
    lab.run(2.2)
    assert (
        lab.held("chains/app/answer")["state"] == "ended"
        and ending in lab.held("chains/app/answer")["reason"]
    )
    assert not lab.runs("app")
    lab.run(8)
    assert {topic for topic in topics(lab) if "app" in topic} == set() and topics(lab) >= before
    assert lab.plan("ab")["pairs_per_s"] == pytest.approx(rate, rel=0.03)


def test_a_rejection_says_what_could_be_had_and_that_is_then_accepted():
    lab, agent = lab_of()
    plans = len(agent.plans)
    answer = ask(lab, min_pairs_per_s=1e5)
    assert answer["state"] == "rejected" and f"{answer['pairs_per_s']:.3g} pairs/s" in answer["reason"]
    assert len(agent.plans) == plans
    assert ask(lab, min_pairs_per_s=answer["pairs_per_s"])["state"] == "accepted"


def test_a_floor_out_of_reach_is_rejected_with_the_best_fidelity():
    answer = ask(lab_of()[0], min_fidelity=0.9999)
    assert (
        answer["state"] == "rejected"
        and 0.9 < answer["fidelity"] < 0.9999
        and "out of reach" in answer["reason"]
    )


def test_an_accepted_minimum_goes_before_a_new_one():
    lab, _ = lab_of()
    most = ask(lab, "probe", min_pairs_per_s=1e5)["pairs_per_s"]
    assert ask(lab, "first", min_pairs_per_s=0.8 * most)["state"] == "accepted"
    assert ask(lab, "second", min_pairs_per_s=0.8 * most)["state"] == "rejected"
    lab.run(5)
    assert lab.plan("first")["pairs_per_s"] >= 0.8 * most and lab.runs("ab")


@pytest.mark.parametrize(
    ("name", "payload", "cause"),
    [
        ("ab", {"ends": ["u", "v"]}, "cannot replace"),
        ("app", {"ends": ["a", "bb"]}, 'no node "bb"'),
        ("app", {"ends": ["a", "a"]}, "Name two nodes"),
        ("app", {"ends": ["a", "b"], "until": 1.7e9}, "until"),
        ("app", {"ends": ["a", "b"], "min_fidelity": 99}, "min_fidelity"),
        ("app", {"end": ["a", "b"]}, "ends"),
        ("app", b"\xff{", "JSON"),
    ],
)
def test_a_bad_request_is_rejected_with_its_cause_and_later_cleared(name, payload, cause):
    lab, _ = lab_of()
    before = dict(lab.retained)
    lab.send(f"chains/{name}/request", payload, retain=True)
    answer = lab.held(f"chains/{name}/answer")
    assert answer["state"] == "rejected" and cause in answer["reason"]
    lab.run(62)
    assert set(lab.retained) == set(before) and lab.runs("ab")


def test_a_flood_is_held_to_max_requests_and_a_reroute_goes_first():
    lab, agent = lab_of(max_requests=3)
    agent.held_jobs = []
    for number in range(300):
        answer = ask(lab, f"app{number}")
    assert "max_requests is 3" in answer["reason"] and len(agent.held_jobs) == 1
    lab.send("links/a-t/telemetry", {"up": False})
    first, repair = agent.held_jobs
    agent.held_jobs = None
    assert first.abandoned
    agent.finish(repair)
    lab.settle()
    assert "u" in lab.plan("ab")["route"] and lab.runs("ab")
    assert lab.held("chains/app0/answer")["state"] == "accepted"


def test_a_promise_that_damage_breaks_is_a_trouble_and_is_in_the_answer():
    lab, agent = lab_of()
    ask(lab, min_pairs_per_s=0.8 * ask(lab, "probe", min_pairs_per_s=1e5)["pairs_per_s"])
    lab.send("links/a-t/telemetry", {"up": False})
    lab.run(4)
    answer = lab.held("chains/app/answer")
    assert (answer["state"], answer["kept"]) == ("accepted", False) and "under its minimum" in answer[
        "reason"
    ]
    assert [trouble.kind for trouble in agent.controller.troubles["app"]] == ["below_rate"]
    lab.send("links/a-t/telemetry", {"up": True})
    lab.run(12)
    assert lab.held("chains/app/answer")["kept"]


@pytest.mark.parametrize("event", ["restart", "standby", "empty broker"])
def test_requests_outlast(event):
    lab, agent = lab_of()
    if event == "standby":
        lab.start_agent("later")
    ask(lab, min_pairs_per_s=50)
    ask(lab, "greedy", min_pairs_per_s=1e5)
    lab.run(6)
    plan, rejection = lab.plan("app"), lab.held("chains/greedy/answer")
    if event == "empty broker":
        lab.restart_broker()
    else:
        lab.kill(agent)
        if event == "restart":
            lab.start_agent("later")
    lab.run(8)
    assert lab.plan("app") == plan and lab.held("chains/app/answer")["state"] == "accepted"
    assert lab.held("chains/app/answer")["request"]["min_pairs_per_s"] == 50
    assert event == "empty broker" or lab.held("chains/greedy/answer") == rejection
    lab.send("chains/app/request", b"", retain=True)
    lab.run(8)
    assert not any("app" in topic for topic in lab.retained)


@pytest.mark.parametrize("change", ["withdrawn", "requests off"])
def test_a_request_that_ended_while_no_agent_ran_is_ended(change):
    lab, agent = lab_of()
    ask(lab)
    lab.run(3)
    lab.kill(agent)
    if change == "withdrawn":
        lab.send("chains/app/request", b"", retain=True)
    lab.start_agent("later", parse_network(ladder(requests=change == "withdrawn")))
    lab.run(12)
    assert lab.nodes["a"].running("app") is None and lab.plan("app") is None
    assert lab.nodes["a"].running("ab").memories > 3


def test_a_reload_that_turns_requests_off_ends_them():
    lab, _ = lab_of()
    ask(lab)
    lab.reload(parse_network(ladder()))
    lab.run(4)
    assert (
        lab.nodes["a"].running("app") is None
        and "takes no requests" in lab.held("chains/app/answer")["reason"]
    )


def test_a_file_without_chains_serves_requests():
    lab, _ = started(ladder(requests=True) | {"chains": {}})
    assert ask(lab, objective="key")["state"] == "accepted" and lab.plan("app")["key_bits_per_s"] > 0


@pytest.mark.parametrize("standby", [False, True])
@pytest.mark.parametrize("change", [{"ends": ["a", "b"], "min_pairs_per_s": 1e5}, {"ends": ["u", "b"]}, b"{"])
def test_a_change_that_is_rejected_leaves_the_accepted_request_standing(change, standby):
    lab, agent = lab_of()
    if standby:
        lab.start_agent("later")
    ask(lab, min_pairs_per_s=50)
    lab.run(4)
    lab.send("chains/app/request", change, retain=True)
    assert b"rejected" in next(one for one in agent.published[::-1] if one.topic.endswith("/answer")).payload
    if standby:
        lab.kill(agent)
    lab.run(70)
    assert lab.runs("app") and lab.held("chains/app/answer")["request"]["min_pairs_per_s"] == 50
    assert not any(one.topic.endswith("/request") for each in [agent, *lab.agents] for one in each.published)
    assert lab.held("chains/app/answer")["state"] == "accepted"


def test_a_dry_run_frees_the_memories_of_a_request_that_has_ended():
    lab, _ = lab_of()
    dry = lab.start_agent("dry", watching=True)
    ask(lab, until=lab.now + 2)
    lab.run(8)
    assert dry.controller.chains["ab"].rollout.active.memories == [4, 4]
    assert not dry.controller.chains["ab"].held_up
