"""Links and nodes that fail, flap or fall silent, and plans that the file pins: in virtual time."""

import json

import pytest

from tests.agent.core.rollout.test_rollout import degrade, offer, running, troubles
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.cli.views.status import show_status, status_of
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.network_file import parse_network

PINS = {"order": ["r4", "r3", "r2", "r1"], "memories": [3, 3, 2, 3, 1]}


def started(network=None):
    lab = Lab(network or chain_network())
    agent = lab.start_agent()
    lab.run(2)
    return lab, agent


def stopped(lab):
    return {node.running().stopped for node in lab.nodes.values()}


def finish_jobs(lab, agent):
    jobs, agent.held_jobs = agent.held_jobs, None
    for job in jobs:
        agent.finish(job)
    lab.settle()


@pytest.mark.parametrize(
    ("topic", "bad", "good"),
    [
        ("links/r1-r2", {"up": False}, {"up": True}),
        ("links/r1-r2", {"up": False}, {"attempts": 10, "successes": 1}),
        ("nodes/r2", {"up": False}, {"up": True}),
        ("nodes/r2", {"memories": 1}, {"memories": 6}),
        ("nodes/r2", {"coherence_s": 0.001}, {"coherence_s": 0.01}),
    ],
)
def test_a_chain_halts_at_once_and_resumes_by_itself_whoever_refuses(topic, bad, good):
    lab, _ = started()
    name = topic.partition("/")[2]
    lab.nodes["r3"].refusal = "never"
    lab.send(f"{topic}/telemetry", bad)
    assert (stopped(lab), lab.plan()["state"], lab.plan()["down"]) == ({True}, "halted", [name])
    lab.run(1.2)
    assert list(troubles(lab, "halted")) == [name]
    lab.send(f"{topic}/telemetry", good)
    assert stopped(lab) == {False}
    lab.run(1.2)
    assert not troubles(lab, "halted")


def test_a_chain_stays_halted_until_the_last_fault_is_over():
    lab, _ = started()
    for topic, up in [("links/r1-r2", False), ("nodes/r4", False), ("links/r1-r2", True)]:
        lab.send(f"{topic}/telemetry", {"up": up})
    lab.run(2)
    assert (stopped(lab), lab.plan()["down"]) == ({True}, ["r4"])


def test_lost_coherence_shortens_the_cut_off_at_once_whatever_the_gain():
    lab, _ = started(chain_network(min_gain=10, min_interval_s=100))
    lab.send("nodes/r2/telemetry", {"coherence_s": 0.005})
    assert lab.nodes["r4"].running().cutoff_s == pytest.approx(0.004375)
    assert "r2: coherence_s fell" in lab.plan()["reason"]


@pytest.mark.parametrize("job_in_flight", [False, True])
def test_lost_memories_get_a_plan_that_fits_and_the_misfit_is_never_sent_again(job_in_flight):
    lab, agent = started()
    lab.nodes["r3"].refusal = "never"
    degrade(lab)
    assert offer(lab)
    agent.held_jobs = []
    if job_in_flight:
        degrade(lab, "r3-r4")
    agent.published.clear()
    lab.send("nodes/r2/telemetry", {"memories": 3})
    lab.run(2)
    finish_jobs(lab, agent)
    assert running(lab) == {lab.plan()["version"]}
    assert 2 <= lab.nodes["r2"].running().memories <= 3
    sent = [json.loads(message.payload) for message in agent.published if "/instructions/" in message.topic]
    assert {instruction["active"]["version"] for instruction in sent} == running(lab)


def test_a_misfit_is_stopped_when_planning_hangs():
    lab, agent = started()
    agent.held_jobs = []
    lab.send("nodes/r2/telemetry", {"memories": 3})
    lab.run(5.2)
    assert stopped(lab) == {True}
    finish_jobs(lab, agent)
    assert 2 <= lab.nodes["r2"].running().memories <= 3


@pytest.mark.parametrize("failed_first", [False, True])
def test_a_failed_planner_stops_only_a_misfit_and_is_tried_again(failed_first):
    lab, agent = started()
    agent.held_jobs = []
    degrade(lab) if failed_first else lab.send("nodes/r2/telemetry", {"memories": 3})
    agent.finish(agent.held_jobs.pop(), MemoryError("full"))
    lab.run(1.2)
    assert stopped(lab) == {not failed_first}
    assert "full" in troubles(lab, "planner_failed")["main"]
    lab.send("nodes/r2/telemetry", {"memories": 3})
    assert stopped(lab) == {True}
    finish_jobs(lab, agent)
    lab.run(6)
    assert 2 <= lab.nodes["r2"].running().memories <= 3


def test_a_chain_resumes_when_a_job_from_before_the_halt_ends():
    lab, agent = started()
    agent.held_jobs = []
    degrade(lab)
    for up in (False, True):
        lab.send("links/r2-r3/telemetry", {"up": up})
    assert stopped(lab) == {True}
    finish_jobs(lab, agent)
    assert stopped(lab) == {False}


def test_a_late_job_does_not_cut_a_hold_short():
    lab, agent = started()
    for up in (False, True, False, True):
        lab.send("links/r2-r3/telemetry", {"up": up})
    agent.held_jobs = []
    lab.run(1.2)
    assert agent.held_jobs
    for up in (False, True):
        lab.send("links/r2-r3/telemetry", {"up": up})
    finish_jobs(lab, agent)
    assert stopped(lab) == {True}
    lab.run(1.2)
    assert stopped(lab) == {False}


@pytest.mark.parametrize("half_period_s", [0.1, 1.5, 5])
@pytest.mark.parametrize(
    ("topic", "field", "values"), [("links/r1-r2", "up", (False, True)), ("nodes/r2", "memories", (3, 6))]
)
def test_flapping_makes_no_storm_and_the_best_plan_returns(topic, field, values, half_period_s):
    lab, agent = started()
    best = lab.plan()["memories"]
    for _ in range(round(60 / half_period_s)):
        for value in values:
            lab.send(f"{topic}/telemetry", {field: value})
            assert value is values[1] or lab.nodes["r2"].running().memories <= value
            lab.run(half_period_s)
    # The slowest flap is followed change by change, which makes one plan in five seconds.
    assert len(agent.plans) <= 25
    lab.run(17)
    assert lab.plan()["memories"] == best


def test_chains_share_a_nodes_loss_and_only_those_on_a_dead_link_halt():
    lab, _ = started(parse_network(chain_text(memories=12) + '[chains.side]\nroute = ["r1", "r2", "r3"]\n'))
    lab.send("nodes/r2/telemetry", {"memories": 5})
    assert [lab.nodes["r2"].running(chain).memories for chain in ("main", "side")] == [2, 2]
    side = lab.plan("side")
    lab.send("links/r4-bob/telemetry", {"up": False})
    assert (lab.plan()["state"], lab.plan("side")) == ("halted", side)
    lab.send("nodes/r2/telemetry", {"up": False})
    assert lab.plan("side")["state"] == "halted"


def test_a_link_that_falls_silent_is_stale_and_its_chain_keeps_running():
    lab, _ = started()
    degrade(lab)
    plan = lab.plan()
    lab.run(9)
    assert not troubles(lab, "stale")
    lab.run(2.2)
    assert (list(troubles(lab, "stale")), lab.plan()) == (["r1-r2"], plan)
    degrade(lab)
    assert not troubles(lab, "stale")


def test_the_status_command_shows_every_kind_of_trouble_however_many_there_are(capsys):
    lab, _ = started(chain_network([20] * 9, coherence_s=0.05))
    for node in lab.nodes.values():
        node.silent = True
    lab.send("nodes/r7/telemetry", {"memories": 4})
    degrade(lab, loss_db=15)
    lab.run(12)
    survey = Survey(lab.topics)
    for topic, payload in lab.retained.items():
        survey.receive(topic, payload, False)
    show_status(status_of(survey), lab.topics.prefix)
    shown = capsys.readouterr().out
    for words in ("Chain main: stalled", "r1 does not answer", "r1 is out of step", "r1-r2 is stale"):
        assert words in shown


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("pinned", [["order"], ["memories"], ["order", "memories"]])
def test_what_the_file_pins_stays_and_the_rest_is_planned(pinned, refine):
    lab, agent = started(chain_network(pins={key: PINS[key] for key in pinned}, refine=refine))
    for link, loss_db in [("r1-r2", 15), ("r3-r4", 40), ("r1-r2", 0), ("r3-r4", 0)]:
        degrade(lab, link, loss_db)
    assert all(getattr(plan, key) == PINS[key] for plan in agent.plans for key in pinned)
    assert (len(agent.plans) == 1) == (len(pinned) == 2)


def test_pinned_memories_give_way_to_a_loss_and_return_whatever_the_gain():
    lab, _ = started(chain_network(pins=PINS, min_gain=10))
    lab.send("nodes/r1/telemetry", {"memories": 3})
    assert (lab.nodes["r1"].running().memories, lab.plan()["order"]) == (3, PINS["order"])
    lab.send("nodes/r1/telemetry", {"memories": 6})
    lab.run(2)
    assert lab.plan()["memories"] == PINS["memories"]


def test_an_offer_that_no_longer_fits_is_withdrawn_at_once():
    lab, agent = started()
    lab.nodes["r3"].silent = True
    old = running(lab)
    degrade(lab, "r4-bob", 20)
    held = lab.held("nodes/bob/instructions/main")
    in_use = held["active"]["left"]["memories"]
    assert held["next"]["left"]["memories"] > in_use
    agent.held_jobs = []
    lab.send("nodes/bob/telemetry", {"memories": in_use})
    assert (offer(lab), running(lab)) == (None, old)


def test_a_link_that_blips_now_and_then_resumes_every_time():
    lab, _ = started()
    for _ in range(8):
        for up in (False, True):
            lab.send("links/r1-r2/telemetry", {"up": up})
        assert lab.plan()["state"] == "active"
        lab.run(10)


def test_a_late_window_does_not_end_a_halt():
    lab, _ = started()
    lab.send("links/r1-r2/telemetry", {"time": 100, "up": False})
    lab.send("links/r1-r2/telemetry", {"time": 99.9, "attempts": 2000, "successes": 360})
    assert lab.plan()["state"] == "halted"
    lab.send("links/r1-r2/telemetry", {"time": 101, "attempts": 2000, "successes": 360})
    assert lab.plan()["state"] == "active"


def test_one_low_coherence_report_is_undone_by_steady_ones():
    lab, _ = started()
    for reports, state in (([0.0015], "active"), ([0.0012], "halted"), ([0.0015] * 3, "active")):
        for coherence_s in reports:
            lab.send("nodes/r2/telemetry", {"coherence_s": coherence_s})
        lab.run(2)
        assert lab.plan()["state"] == state


@pytest.mark.parametrize("wild", [(600, 10**5), (0, 10**9)])
def test_a_wild_window_on_a_weak_link_is_soon_forgotten(wild):
    lab, agent = started()
    windows = [(int(number % 5 == 0), 100) for number in range(400)]
    for successes, attempts in [*windows, wild, *windows[1:4]]:
        lab.send("links/r1-r2/telemetry", {"attempts": attempts, "successes": successes})
    assert agent.controller.estimates.links["r1-r2"]["success"].value == pytest.approx(0.002, rel=0.15)
