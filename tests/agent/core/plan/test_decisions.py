"""When the agent plans, and when it changes plan."""

import re
from itertools import pairwise

import numpy as np
import pytest

from tests.rigs.networks import chain_network
from tests.rigs.tracking import WINDOW_S, Tracker, Truth, drift, reaction_s, steps
from tests.rigs.virtual import Lab
from voraswap_agent.core.plan.job import PlanJob

LINK = "r1-r2"
LOSSES_DB = [0, 6, 0, 0, 0]


def settled(**settings):
    """A lab whose links have all been measured, and are as the file says."""
    lab = Lab(chain_network(**settings))
    agent = lab.start_agent()
    lab.run(3)
    for link in lab.network.links:
        lab.lose(link, 0)
    lab.run(3)
    return lab, agent


def test_one_strong_message_changes_the_plan_at_once_and_the_reason_says_why():
    lab, agent = settled()
    lab.lose(LINK, 6)
    assert len(agent.plans) == 2
    assert Truth(lab.network, LOSSES_DB).share(agent.plans[-1]) == pytest.approx(1)
    assert re.fullmatch(r"link r1-r2: success fell from 0\.18 to 0\.04\d", lab.plan()["reason"])


@pytest.mark.parametrize(("margin", "plans"), [(-0.01, 2), (0.01, 1)])
def test_a_plan_must_gain_min_gain(margin, plans):
    network = chain_network()
    gain = 1 / Truth(network, LOSSES_DB).share(Tracker(network).plans[0]) - 1
    lab, agent = settled(min_gain=gain + margin)
    lab.lose(LINK, 6, attempts=10**7)
    lab.run(3)
    assert len(agent.plans) == plans


def test_a_gain_within_its_noise_waits_for_more_evidence():
    tracker = Tracker(chain_network())
    tracker.tick(5)
    tracker.report(LINK, attempts=150, successes=3)
    tracker.tick(10)
    job = PlanJob(tracker.controller.chains["main"].conditions(), tracker.network.agent, (tracker.plans[0],))
    assert job.run().gains[tracker.plans[0].version].ratio > 1.02
    assert (tracker.jobs(after_s=1), tracker.changes()) == (1, 0)
    for window in range(30):
        tracker.tick(10 + window / 4)
        tracker.report(LINK, attempts=150, successes=3)
    assert tracker.changes() == 1


def test_changes_keep_min_interval_apart_and_the_last_word_is_heeded():
    lab, agent = settled(min_interval_s=2)
    for loss_db in [6, 0] * 15 + [6]:
        lab.lose(LINK, loss_db)
        lab.run(0.3)
    lab.run(3)
    gaps = [later.time - earlier.time for earlier, later in pairwise(agent.plans)]
    assert len(gaps) >= 3
    assert min(gaps) >= 2 - 1e-6
    assert Truth(lab.network, LOSSES_DB).share(agent.plans[-1]) == pytest.approx(1)


def test_a_burst_collapses_into_one_job_for_the_newest_state():
    lab, agent = settled()
    agent.held_jobs = []
    for loss_db in [3, 9, 0, 12] * 100 + [6]:
        lab.lose(LINK, loss_db)
    assert len(agent.held_jobs) == 1
    agent.finish(agent.held_jobs.pop())
    assert len(agent.held_jobs) == 1
    agent.finish(agent.held_jobs.pop())
    lab.run(3)
    assert agent.held_jobs == []
    assert len(agent.plans) == 2
    assert lab.plan()["success"][1] == pytest.approx(lab.network.links[LINK].success * 10**-0.6, rel=0.01)


@pytest.mark.parametrize("wild", [{"successes": 0}, {"successes": 10**6}])
def test_a_plan_made_on_one_wild_message_is_soon_put_right(wild):
    random, tracker = np.random.default_rng(1), Tracker(chain_network())
    for window in range(88):
        tracker.draw(random, [0] * 5)
        if window == 80:
            tracker.report("r2-r3", attempts=10**6, **wild)
    assert Truth(tracker.network, [0] * 5).share(tracker.plans[-1]) > 0.98


@pytest.mark.parametrize("scatter", [0, 0.3])
@pytest.mark.parametrize("losses_db", [[0, 0, 0, 0, 0], [0, 3, 0, 0, 0], [0, 4, 1, 4, 2]])
def test_steady_links_bring_few_jobs_and_no_changes(losses_db, scatter):
    random, tracker = np.random.default_rng(2), Tracker(chain_network())
    while tracker.now < 300:
        tracker.draw(random, losses_db, scatter=scatter)
    assert tracker.changes(after_s=30) <= 1
    assert tracker.jobs(after_s=60) / 4 < 5
    assert Truth(tracker.network, losses_db).share(tracker.plans[-1]) > 0.97


def test_a_step_of_6_db_gets_its_plan_within_a_second_and_a_half():
    network = chain_network()
    cases = [(link, *step) for link in network.links for step in ((0, 6), (6, 0))]
    waits = [reaction_s(network, seed, *case) for seed, case in enumerate(cases)]
    needed = [wait for wait in waits if wait is not None]
    assert len(needed) >= 4
    assert max(needed) <= 1.5


@pytest.mark.parametrize("scenario", [steps, drift])
def test_plans_follow_changing_links_better_than_a_fixed_one(scenario):
    random, tracker = np.random.default_rng(3), Tracker(chain_network())
    shares = []
    for window, losses_db in enumerate(scenario(random, np.arange(0, 240, WINDOW_S), 5)):
        tracker.draw(random, losses_db)
        if window % 40 == 20:
            truth = Truth(tracker.network, losses_db)
            shares.append((truth.share(tracker.plans[-1]), truth.share(tracker.plans[0])))
    followed, fixed = np.mean(shares, axis=0)
    assert followed > 0.985 > fixed
    assert tracker.changes() <= 15
