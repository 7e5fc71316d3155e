"""Several agents on one broker, in virtual time."""

from random import Random

import pytest

from tests.agent.core.control.test_restarts import NETWORK, better_plan, interrupted, switches
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.control.leadership import Leadership
from voraswap_protocol.messages import AgentStatus
from voraswap_protocol.network_file import parse_network


def leaders(lab, chain="main"):
    """The agents that would act if they heard something now."""
    awake = (agent.controller for agent in lab.agents if agent.backlog is None)
    return [one.leadership.agent_id for one in awake if chain in one.chains and one.chains[chain].leading]


def steered(agent):
    return [message for message in agent.published if "/agents/" not in message.topic]


def lab_with(*names):
    lab = Lab(NETWORK)
    agents = [lab.start_agent(name) for name in names]
    lab.run(2)
    return lab, *agents


def test_a_leader_stays_when_an_agent_with_a_lower_id_joins_and_the_standby_steers_nothing():
    lab, leader, standby = lab_with("b", "a")
    lab.lose("r1-r2", 6)
    lab.run(10)
    assert leaders(lab) == ["b"]
    assert (len(leader.plans), steered(standby), standby.jobs_run) == (2, [], 0)


@pytest.mark.parametrize("names", ["ab", "ba", "cab"])
def test_agents_that_start_at_once_settle_on_one_leader_and_one_plan(names):
    lab = Lab(NETWORK)
    for name in names:
        lab.start_agent(name, settle=False)
    lab.run(3)
    assert len(leaders(lab)) == 1
    lab.assert_in_step()
    assert set(switches(lab).values()) == {1}


@pytest.mark.parametrize("fault", ["kill", "power cut", "freeze"])
def test_the_standby_with_the_lowest_id_takes_over_within_five_seconds_and_changes_nothing(fault):
    lab, leader, *standbys = lab_with("b", "d", "c")
    plan = lab.plan()
    if fault == "freeze":
        leader.backlog = []
    else:
        lab.kill(leader, will=fault == "kill")
    lab.run(0.1 if fault == "kill" else 3.2)
    assert leaders(lab) == ["c"]
    lab.run(10)
    assert (lab.plan(), [steered(agent) for agent in standbys]) == (plan, [[], []])
    assert lab.held("agents/b/status") is None


def test_a_standby_acts_at_once_on_what_it_heard_while_the_leader_was_frozen():
    lab, leader, _ = lab_with("a", "b")
    leader.backlog = []
    lab.lose("r1-r2", 6)
    lab.run(5)
    assert "link r1-r2: success fell" in lab.plan()["reason"]
    lab.assert_in_step()


@pytest.mark.parametrize("name", ["a", "z"])
def test_a_leader_frozen_after_any_message_of_a_rollout_wakes_and_undoes_nothing(name):
    def with_standby(lab, agent):
        lab.start_agent(name)
        lab.run(1)
        better_plan(lab, agent)

    for lab, leader in interrupted(with_standby, chain_network([20, 20, 20])):
        leader.backlog, leader.held_jobs = [], []
        jobs = [item for item in lab.queue if item[0] is leader]
        for item in jobs:
            lab.queue.remove(item)
        lab.run(5)
        lab.lose("alice-r1", 15)
        lab.run(2)
        plan, before = lab.plan(), steered(leader)
        assert plan["success"][0] < 0.01
        for _, job in jobs:
            leader.finish(job)
        leader.wake()
        lab.run(6)
        assert (leaders(lab), lab.plan(), steered(leader)) == ([name], plan, before)
        lab.assert_in_step()


def test_a_lone_agent_that_wakes_leads_again():
    lab, agent = lab_with("a")
    agent.backlog = []
    lab.run(20)
    lab.lose("r1-r2", 6)
    agent.wake()
    lab.run(2)
    assert "r1-r2" in lab.plan()["reason"]
    lab.assert_in_step()


def test_instructions_that_a_cut_off_leader_sent_arrive_late_and_are_mended():
    lab, old, _ = lab_with("a", "b")
    late = steered(old)
    lab.kill(old, will=False)
    lab.lose("r1-r2", 6)
    lab.run(6)
    plan, before = lab.plan(), switches(lab)
    lab.queue.extend(late)
    lab.run(1.2)
    assert (lab.plan(), switches(lab)) == (plan, before)
    lab.assert_in_step()


def test_each_chain_has_its_own_leader_and_only_its_own_standbys():
    lab = Lab(parse_network(chain_text() + '[chains.side]\nroute = ["r1", "r2", "r3"]\n'))
    lab.start_agent("b", chains=["main"])
    second = lab.start_agent("c", chains=["side"])
    lab.start_agent("d")
    lab.run(2)
    assert (leaders(lab), leaders(lab, "side")) == (["b"], ["c"])
    lab.kill(second)
    assert (leaders(lab), leaders(lab, "side")) == (["b"], ["d"])
    assert all(sum(f.running.memories for f in node.followers.values()) <= 6 for node in lab.nodes.values())


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_faults_ends_with_one_leader_and_the_nodes_in_step(seed):
    random = Random(seed)
    lab, *_ = lab_with("m", "n")
    for number in range(25):
        lab.lose(random.choice(list(NETWORK.links)), random.choice([0, 8]), settle=False)
        for _ in range(random.randrange(40)):
            if lab.queue:
                lab.step()
        agent, fault = random.choice(lab.agents), random.choice(["kill", "freeze", "broker", "node"])
        if agent.backlog is not None:
            agent.wake()
        elif fault == "kill":
            lab.kill(agent, will=random.random() < 0.5)
            lab.start_agent(f"{random.random()}-{number}", settle=False)
        elif fault == "freeze":
            agent.backlog = []
        elif fault == "node":
            node = random.choice(list(lab.nodes.values()))
            node.connect() if node.silent else setattr(node, "silent", True)
        elif all(other.backlog is None for other in lab.agents):
            lab.restart_broker()
        lab.run(random.choice([0, 0.5, 2.4, 3, 6]))
    for agent in lab.agents:
        if agent.backlog is not None:
            agent.wake()
    for node in lab.nodes.values():
        node.connect()
    lab.run(8)
    assert len(leaders(lab)) == 1
    lab.assert_in_step()


def test_a_leader_on_a_slow_line_gives_way_to_a_sound_standby_for_good():
    lab, slow, _ = lab_with("a", "z")
    hear, line = slow.hear, []
    slow.hear = lambda topic, payload: line.append((lab.now + 2, topic, payload))
    for tick in range(300):
        lab.run(0.1)
        while line and line[0][0] <= lab.now:
            hear(*line.pop(0)[1:])
        lab.settle()
        assert tick < 50 or leaders(lab) == ["z"]


@pytest.mark.parametrize("round_trip_s", [1.6, 2.8])
@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_slow_line_costs_no_lead_if_no_other_agent_could_do_better(names, round_trip_s):
    lab, *agents = lab_with(*names)
    line = []
    for agent in agents:
        agent.hear = lambda *message, hear=agent.hear: line.append((lab.now + round_trip_s, hear, message))
    for tick in range(300):
        lab.run(0.1)
        while line and line[0][0] <= lab.now:
            _, hear, message = line.pop(0)
            hear(*message)
        lab.settle()
        assert leaders(lab) == ["a"] or (len(names) > 1 and tick < 200)


def test_an_agent_that_gets_no_retained_statuses_hears_the_leader_before_it_claims():
    leadership = Leadership("a", ["main"])
    leadership.listen_before_claiming()
    leadership.stand_by(100)
    for now in (100, 101, 102, 103, 104):
        leadership.hear("a", AgentStatus(online=True, time=now), now)
        if now > 101:
            leadership.hear("b", AgentStatus(online=True, chains=["main"], leading=["main"]), now)
        leadership.elect(now)
        assert not leadership.claims
