"""Estimates, fed with messages as a link or node sends them."""

import json
import pickle
from math import sqrt

import numpy as np
import pytest

from tests.rigs.networks import chain_network
from tests.rigs.tracking import Tracker
from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.estimate.significance import Significance
from voraswap_protocol.topics import Kind

LINK = "r1-r2"


class Feed:
    """One estimate of a probability, and a source of windows for it."""

    def __init__(self, seed, prior=0.1):
        self.ratio = RateEstimator(prior, probability=True)
        self.random = np.random.default_rng(seed)
        self.now = 0.0

    def run(self, windows, success, attempts=500, window_s=0.25, scatter=0.0):
        news = []
        for _ in range(windows):
            self.now += window_s
            hits = self.random.binomial(attempts, success * self.random.lognormal(-(scatter**2) / 2, scatter))
            news.append(self.ratio.add(int(hits), attempts, self.now))
        return news


@pytest.fixture
def tracker():
    return Tracker(chain_network())


def estimate(tracker):
    return tracker.controller.estimates.links[LINK]


def test_the_file_is_a_weak_prior():
    ratio = RateEstimator(0.1, probability=True)
    ratio.add(0, 3, 0)
    assert ratio.value == pytest.approx(0.1, rel=0.1)
    ratio.add(200, 1000, 1)
    assert ratio.value == pytest.approx(0.2, rel=0.05)


def test_evidence_is_weighed_and_not_messages():
    whole, pieces = RateEstimator(0.1, probability=True), RateEstimator(0.1, probability=True)
    whole.add(1200, 10_000, 1)
    for number in range(400):
        pieces.add(3, 25, number / 400)
    assert (pieces.value, pieces.error) == pytest.approx((whole.value, whole.error))


@pytest.mark.parametrize("scatter", [0, 0.3])
def test_the_stated_error_is_the_real_one(scatter):
    misses = []
    for seed in range(60):
        feed = Feed(seed)
        feed.run(200, 0.07, scatter=scatter)
        misses.append((feed.ratio.value / 0.07 - 1) / feed.ratio.error)
    assert 0.7 < sqrt(np.mean(np.square(misses))) < 1.3


@pytest.mark.parametrize(("after", "windows"), [(0.025, 4), (0.4, 1), (0.05, 8)])
def test_a_step_lets_go_of_the_past(after, windows):
    for seed in range(10):
        feed = Feed(seed)
        feed.run(300, 0.1)
        assert Significance.MOVED in feed.run(windows, after)
        assert feed.ratio.value == pytest.approx(after, rel=4 / sqrt(500 * after * windows))


def test_drift_is_followed_closely():
    feed, misses = Feed(1), []
    for success in 0.1 * 10 ** (-0.3 - 0.3 * np.sin(np.arange(2400) * 0.25 * 2 * np.pi / 180)):
        feed.run(1, success)
        misses.append(abs(feed.ratio.value / success - 1))
    assert np.mean(misses) < 0.08


@pytest.mark.parametrize("scatter", [0, 0.02, 0.1, 0.3])
def test_windows_of_10_ms_with_thousands_of_successes_are_still_on_noise_and_quick_on_a_step(scatter):
    feed, fast = Feed(2), {"attempts": 50_000, "window_s": 0.01, "scatter": scatter}
    feed.run(1000, 0.08, **fast)
    assert feed.run(6000, 0.08, **fast).count(Significance.MOVED) <= 3
    assert feed.ratio.value == pytest.approx(0.08, rel=0.02)
    feed.run(30, 0.02, **fast)
    assert feed.ratio.value == pytest.approx(0.02, rel=0.2)


def test_windows_of_10_s_that_mostly_hold_no_success_add_up():
    feed = Feed(3, prior=1e-3)
    feed.run(500, 2e-4, attempts=1000, window_s=10)
    assert feed.run(1000, 2e-4, attempts=1000, window_s=10).count(Significance.MOVED) <= 2
    assert feed.ratio.value == pytest.approx(2e-4, rel=0.2)


def test_no_success_at_all_means_a_very_poor_link_that_can_come_back(tracker):
    tracker.report(LINK, attempts=10_000, successes=0)
    assert 0 < estimate(tracker)["success"].value < 3e-4
    for window in range(1, 100):
        tracker.tick(10 * window)
        tracker.report(LINK, attempts=10_000, successes=0)
    assert tracker.plans[-1].state == "active"
    assert tracker.plans[-1].score > 0
    assert tracker.changes() <= 2
    tracker.report(LINK, attempts=10_000, successes=1000)
    assert estimate(tracker)["success"].value == pytest.approx(0.1)


def test_a_link_that_jumps_again_and_again_is_followed_every_time():
    feed = Feed(4)
    for success in [0.05, 0.1] * 300:
        assert feed.run(1, success, attempts=100_000) == [Significance.MOVED]
        assert feed.ratio.value == pytest.approx(success, rel=0.08)


def test_what_an_estimate_keeps_does_not_grow():
    feed = Feed(5, prior=1e-6)
    feed.run(50_000, 1e-6, window_s=0.001)
    assert len(pickle.dumps(feed.ratio)) < 2500


@pytest.mark.parametrize("settled", [0, 1, 3, 200])
@pytest.mark.parametrize(
    "wild",
    [
        (0, 500),
        (500, 500),
        (0, 10**9),
        (10**9, 10**9),
        (2**53, 2**53),
        (12 * 10**7, 10**9),
        (1, 1),
        (90, 10**6),
    ],
)
def test_one_wild_window_is_forgotten_within_a_few(wild, settled):
    for seed in range(10):
        feed = Feed(seed)
        feed.run(settled, 0.1)
        feed.ratio.add(*wild, feed.now)
        feed.run(5, 0.1)
        assert feed.ratio.value == pytest.approx(0.1, rel=0.2)
        feed.run(35, 0.1)
        assert feed.ratio.value == pytest.approx(0.1, rel=0.07)


def test_the_past_comes_back_after_a_wild_window():
    feed = Feed(6)
    feed.run(200, 0.1)
    before = (feed.ratio.value, feed.ratio.error)
    feed.ratio.add(0, 10**6, feed.now)
    assert feed.ratio.value < 1e-5
    feed.run(1, 0.1)
    assert feed.ratio.value == pytest.approx(before[0], rel=0.02)
    assert feed.ratio.error < 1.5 * before[1]


@pytest.mark.parametrize("seconds", [1e-300, 1e-7, 1e8, 1e300])
def test_one_wild_memory_seconds_is_forgotten_within_a_few_windows(tracker, seconds):
    for window, value in enumerate([0.25] * 20 + [seconds] + [0.25] * 3):
        tracker.tick(window / 4)
        tracker.report(LINK, attempts=500, successes=88, memory_seconds=value)
    assert estimate(tracker)["attempt_rate_hz"].value == pytest.approx(2000, rel=0.01)


def test_the_attempt_rate_stays_as_configured_without_memory_seconds(tracker):
    tracker.report(LINK, window_s=100, attempts=50_000, successes=8800)
    assert estimate(tracker)["attempt_rate_hz"].value == tracker.network.links[LINK].attempt_rate_hz


def test_swap_success_is_estimated_from_a_nodes_counts(tracker):
    tracker.hear(Kind.NODE_TELEMETRY, "r2", json.dumps({"swaps": 2000, "swap_successes": 600}).encode())
    figures = tracker.controller.estimates.figures(tracker.network.chain("main"))
    assert figures["swap_success"] == pytest.approx([0.5, 0.3, 0.5, 0.5], rel=0.01)


def test_a_duplicate_counts_once_even_when_it_comes_late(tracker):
    for time in range(50):
        tracker.report(LINK, time=time, attempts=500, successes=80 + time % 9)
    before = (estimate(tracker)["success"].value, estimate(tracker)["success"].error)
    for time in (49, 49, 3):
        tracker.report(LINK, time=time, attempts=500, successes=80 + time % 9)
    assert (estimate(tracker)["success"].value, estimate(tracker)["success"].error) == before
    assert tracker.controller.outcomes["duplicate"] == 3


@pytest.mark.parametrize("jump_s", [-1.7e9, -3600, -1, 0, 3600, 3e9])
def test_a_sender_whose_clock_jumps_is_still_heard(tracker, jump_s):
    for time, successes in ((1.8e9 - 1, 1750), (1.8e9, 1760), (1.8e9 + jump_s, 400), (1.8e9 + 2, 1000)):
        tracker.report(LINK, time=time, attempts=10_000, successes=successes)
        assert estimate(tracker)["success"].value == pytest.approx(successes / 10_000, rel=0.01)


@pytest.mark.parametrize(
    "fields",
    [
        {"successes": 501},
        {"successes": -1},
        {"attempts": -500},
        {"successes": float("nan")},
        {"attempts": float("inf")},
        {"memory_seconds": float("nan")},
        {"memory_seconds": -1},
    ],
)
def test_impossible_counts_are_dropped_and_counted(tracker, fields):
    tracker.report(LINK, **{"attempts": 500, "successes": 10} | fields)
    assert tracker.controller.outcomes["bad"] == 1
    assert estimate(tracker)["success"].value == tracker.network.links[LINK].success
