"""Damage is named in the log, the heartbeat and `status`, and noise is not: in virtual time."""

import re

import numpy as np
import pytest

from tests.agent.core.report.test_state import Watched
from tests.rigs.networks import chain_network
from tests.rigs.virtual import Lab
from voraswap_agent.cli.views.status import show_status, status_of
from voraswap_agent.core.report.troubles import abridged
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.messages import Trouble

LINK, NODE = "links/r1-r2/telemetry", "nodes/r2/telemetry"


def started(network=None):
    lab = Lab(network or chain_network([20, 30, 20]))
    lab.start_agent()
    lab.run(2)
    return lab


def troubles(lab):
    found = lab.held("agents/agent/status")["troubles"].get("main", [])
    return {(one["kind"], one["name"]): one["detail"] for one in found}


def report(lab, seconds, topic, **fields):
    for _ in range(seconds):
        lab.send(topic, fields)
        lab.run(1)


def lose(lab, seconds, loss_db):
    for _ in range(seconds):
        lab.lose("r1-r2", loss_db, attempts=10_000)
        lab.run(1)


def warned(lab):
    return [note.fields["kind"] for note in lab.agents[0].notes if note.event == "Trouble"]


def status_text(lab, capsys):
    survey = Survey(lab.topics)
    for topic, payload in lab.retained.items():
        survey.receive(topic, payload, False)
    show_status(status_of(survey), "")
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("topic", "good", "bad", "kind"),
    [
        (LINK, {"attempts": 5000, "successes": 600}, {"attempts": 5000, "successes": 0}, "dead_link"),
        (LINK, {"attempts": 5000, "successes": 600}, {"attempts": 5000, "successes": 100}, "weak_link"),
        (LINK, {"attempts": 5000, "successes": 600}, {"attempts": 0, "successes": 0}, "dead_link"),
        (LINK, {"attempts": 3000, "memory_seconds": 1}, {"attempts": 60, "memory_seconds": 1}, "weak_link"),
        (NODE, {"swaps": 200, "swap_successes": 100}, {"swaps": 200, "swap_successes": 0}, "dead_swaps"),
        (NODE, {"swaps": 200, "swap_successes": 100}, {"swaps": 200, "swap_successes": 20}, "weak_swaps"),
    ],
)
def test_a_damaged_part_is_named_once_until_it_is_mended(topic, good, bad, kind):
    lab, name = started(), topic.split("/")[1]
    report(lab, 5, topic, **good)
    assert not troubles(lab)
    report(lab, 14, topic, **bad)
    assert name in troubles(lab)[kind, name]
    report(lab, 3, topic, **good)
    assert (troubles(lab), warned(lab).count(kind)) == ({}, 1)


def test_a_plan_that_is_still_the_best_is_said_to_be(capsys):
    lab = started(chain_network([12.5, 41, 7, 22], memories=4, coherence_s=0.02))
    plan = lab.plan()
    lose(lab, 6, 9)
    report(lab, 2, "chains/main/telemetry", window_s=1, delivered=5)
    assert lab.plan()["version"] == plan["version"]
    assert warned(lab) == ["weak_link", "slowed", "not_entangled"]
    text = status_text(lab, capsys)
    assert float(re.search(r"r1-r2 (\S+) dB", text)[1]) == pytest.approx(9, abs=0.2)
    assert f"fell from {plan['pairs_per_s']:.3g} to 5." in text
    for words in ("still the best", "alice-r1 not measured", "delivered 5 pairs/s"):
        assert words in text


def test_a_link_that_hovers_at_the_limit_is_one_trouble():
    lab = started()
    for loss_db in (4, 2.5, 3.5, 2.5, 4):
        lose(lab, 6, loss_db)
    assert warned(lab).count("weak_link") == 1


def test_one_wild_window_is_no_trouble():
    lab = started()
    for seconds, loss_db in ((10, 0), (1, 100), (8, 0)):
        lose(lab, seconds, loss_db)
    assert warned(lab) == []


@pytest.mark.parametrize(("hits", "scatter"), [(0.3, 0), (3, 0), (300, 0.3)])
def test_healthy_links_and_swaps_with_few_or_scattered_counts_are_no_trouble(hits, scatter):
    lab, random = started(), np.random.default_rng(1)
    for _ in range(200):
        for name, link in lab.network.links.items():
            attempts = round(hits / link.success)
            made = int(random.binomial(attempts, link.success * random.lognormal(0, scatter)))
            lab.send(f"links/{name}/telemetry", {"attempts": attempts, "successes": made})
        lab.send(NODE, {"swaps": 2, "swap_successes": int(random.binomial(2, 0.5))})
        lab.run(1)
    assert warned(lab) == []


def test_a_link_that_rests_under_a_stop_is_not_dead_and_a_down_node_is_not_in_step(capsys):
    lab = started()
    lab.send(NODE, {"up": False})
    report(lab, 15, LINK, attempts=0, successes=0)
    assert re.search(r"in step: alice, r1, bob\n  down.*: r2", status_text(lab, capsys))
    lab.send(NODE, {"up": True})
    report(lab, 4, LINK, attempts=0, successes=0)
    assert warned(lab) == ["halted"]


def test_a_chain_is_not_healthy_until_each_node_is_heard():
    watched = Watched(lab := Lab(chain_network([20, 30, 20]), nodes=False))
    lab.lose("r1-r2", 0)
    assert watched.run(2)["health"] == "waiting"
    for node in ("alice", "r1", "bob"):
        lab.send(f"nodes/{node}/status/main", {"active": lab.plan()["version"]})
    assert "node r2" in watched.run(1)["summary"]
    lab.send(NODE, {"up": True})
    assert watched.run(1)["health"] == "healthy"


def test_the_delivered_rate_does_not_reach_back_past_damage():
    lab = started()
    for delivered, seconds in ((40, 10), (0, 8)):
        report(lab, seconds, "chains/main/telemetry", window_s=1, delivered=delivered)
    assert lab.held("agents/agent/status")["delivered_pairs_per_s"] == {"main": 0}


def test_a_heartbeat_keeps_one_trouble_a_chain_when_all_are_damaged():
    some = [Trouble(kind=kind, name="a", detail="") for kind in ("dead_link", "weak_link", "weak_link")]
    assert abridged({"c": some}) == {"c": some}
    assert set(map(len, abridged({f"c{n}": some for n in range(200)}).values())) == {2}
    assert set(map(len, abridged({f"c{n}": some for n in range(1100)}).values())) == {1}
