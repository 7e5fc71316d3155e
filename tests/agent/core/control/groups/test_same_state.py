"""A restart, a reload, a takeover and a broker that brings back old state all come to the same state."""

import gc
from types import FunctionType, ModuleType

import pytest

from tests.rigs.meshes import HANDOVERS, detours, hand_over, started

pytestmark = pytest.mark.parametrize("sharing", ["best", "even"])


def with_chain(tables, chain):
    """Chain ab is the file's, and any other is requested."""
    return tables | {"chains": {"ab": {"ends": ["a", "b"]}} if chain == "ab" else {}}


def running(tables, chain):
    lab, _ = started(with_chain(tables, chain))
    if chain != "ab":
        lab.ask(chain)
    lab.run(6)
    return lab


def routes_topics(lab):
    return [topic.split("/")[-2] for topic in lab.retained if topic.endswith("/routes")]


@pytest.mark.parametrize("how", HANDOVERS)
@pytest.mark.parametrize("chain", ["ab", "app"])
def test_a_new_limit_on_a_link_is_obeyed(sharing, chain, how):
    lab = running(tables := with_chain(detours(sharing), chain), chain)
    assert lab.plan(chain)["memories"] == [4, 4]
    for link in tables["links"][::2]:
        link["max_memories"] = 2
    hand_over(lab, how, tables)
    lab.run(10)
    assert lab.works(chain) and lab.nodes["a"].running(chain).memories <= 2


@pytest.mark.parametrize("how", HANDOVERS)
@pytest.mark.parametrize("chain", ["ab", "app"])
def test_more_memories_give_what_they_give_a_fresh_start(sharing, chain, how):
    lab = running(detours(sharing), chain)
    hand_over(lab, how, larger := with_chain(detours(sharing, memories=32), chain))
    lab.run(15)
    fresh = running(larger, chain).delivers(chain)
    assert lab.delivers(chain) * (1 + lab.network.agent.min_gain) >= fresh > 0


@pytest.mark.parametrize("how", HANDOVERS)
@pytest.mark.parametrize("chain", ["ab", "app"])
def test_a_node_that_renames_the_group_changes_nothing_else(sharing, chain, how):
    lab = running(tables := with_chain(detours(sharing), chain), chain)
    lab.say("links/a-t", up=False)
    lab.run(5)
    hand_over(lab, how, tables | {"links": [*tables["links"], {"between": ["A", "v"], "length_km": 10}]})
    for _ in range(15):
        lab.run(1)
        assert lab.works(chain), lab.plan(chain)["route"]
    assert routes_topics(lab) == ["A"]


@pytest.mark.parametrize("how", HANDOVERS)
def test_a_group_that_gets_its_old_name_back_does_not_get_its_old_state_back(sharing, how):
    lab = running(tables := detours(sharing, ["ab"]), "ab")
    lab.say("links/a-t", up=False)
    lab.run(5)
    hand_over(lab, how, tables | {"links": [*tables["links"], {"between": ["A", "v"], "length_km": 10}]})
    lab.say("links/a-t", up=True)
    lab.run(15)
    hand_over(lab, how, tables)
    lab.run(15)
    assert lab.plan("ab")["route"] == ["a", "t", "b"] and lab.works("ab")
    assert routes_topics(lab) == ["a"] and not lab.held("groups/a/routes")["down"]


@pytest.mark.parametrize("standby", [False, True])
def test_a_request_outlasts_a_broker_that_goes_back_to_before_it_and_ends_on_time(sharing, standby):
    lab, _ = started(detours(sharing))
    if standby:
        lab.start_agent("later")
    saved = lab.save_broker()
    lab.ask(until=lab.now + 20)
    lab.run(3)
    lab.restart_broker(saved)
    lab.run(10)
    assert lab.works("app") and lab.answer() and lab.answer()["state"] == "accepted"
    lab.run(20)
    assert lab.holders("app") == [] and lab.plan("app") is None


def test_a_request_that_a_broker_brings_back_stays_withdrawn(sharing):
    lab = running(detours(sharing), "app")
    saved = lab.save_broker()
    lab.withdraw()
    lab.run(10)
    lab.restart_broker(saved)
    lab.run(15)
    assert lab.holders("app") == [] and not any("/app" in topic for topic in lab.retained)


def test_a_change_outlasts_a_broker_that_goes_back_to_before_it(sharing):
    lab = running(detours(sharing), "app")
    saved = lab.save_broker()
    lab.ask(min_pairs_per_s=60)
    lab.run(3)
    lab.restart_broker(saved)
    lab.run(15)
    assert lab.works("app") and lab.answer()["request"]["min_pairs_per_s"] == 60


def test_a_broker_that_goes_back_does_not_put_a_chain_onto_a_link_that_is_down(sharing):
    lab = running(detours(sharing), "ab")
    saved = lab.save_broker()
    lab.say("links/a-t", up=False)
    lab.run(5)
    lab.restart_broker(saved)
    for _ in range(10):
        lab.run(1)
        assert lab.works("ab")
    assert lab.held("groups/a/routes")["chains"]["ab"]["route"] == ["a", "u", "b"]


@pytest.mark.parametrize("written", ["older", "empty", "no chains", "unreadable"])
def test_routes_that_someone_overwrote_are_published_again(sharing, written):
    lab = running(detours(sharing), "ab")
    older = lab.held("groups/a/routes")
    lab.say("links/a-t", up=False)
    lab.run(10)
    chains = lab.held("groups/a/routes")["chains"]
    payloads = {"older": older, "empty": b"", "no chains": {"time": lab.now}, "unreadable": b"[]"}
    lab.send("groups/a/routes", payloads[written], retain=True)
    lab.run(3)
    assert "chains" in lab.held("groups/a/routes") and lab.held("groups/a/routes")["chains"] == chains


def texts_held_by(root):
    """Every string that can be reached from an object, other than through code."""
    seen, waiting, texts = {id(root)}, [root], set()
    while waiting:
        one = waiting.pop()
        if isinstance(one, str):
            texts.add(one)
        elif not isinstance(one, type | ModuleType | FunctionType):
            # The collector does not list a dictionary's keys if they are all strings.
            for other in [*gc.get_referents(one), *(one if isinstance(one, dict) else ())]:
                if id(other) not in seen:
                    seen.add(id(other))
                    waiting.append(other)
    return texts


@pytest.mark.parametrize("role", ["leader", "standby"])
def test_an_agent_forgets_the_names_of_requests_that_are_long_over(sharing, role):
    lab, leader = started(detours(sharing))
    agent = {"leader": leader, "standby": lab.start_agent("later")}[role]
    for number in range(40):
        lab.ask(f"passing{number}", ("a", "b" if number < 3 else "nowhere"))
    assert any("passing" in text for text in texts_held_by(agent.controller))
    lab.run(2)
    for number in range(40):
        lab.withdraw(f"passing{number}")
    lab.run(150)
    assert [text for text in texts_held_by(agent.controller) if "passing" in text] == []


@pytest.mark.parametrize("failing", ["the reroute", "a request"])
def test_one_exception_in_a_job_does_not_delay_a_reroute(sharing, failing):
    lab = running(detours(sharing), "ab")
    (agent,) = lab.agents
    agent.held_jobs = []
    if failing == "a request":
        lab.ask(ends=("u", "v"))
    else:
        lab.say("links/a-t", up=False)
    jobs, agent.held_jobs = agent.held_jobs, None
    assert jobs
    for job in jobs:
        agent.finish(job, RuntimeError("once"))
    lab.say("links/a-t", up=False)
    lab.run(1)
    assert lab.works("ab")
