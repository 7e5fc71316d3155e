"""A link's fidelity, a node's decay times and a chain's own tests, fed with messages as they are sent."""

from dataclasses import replace

import numpy as np
import pytest

from tests.rigs.networks import chain_text
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.quality import Quality
from voraswap_agent.core.estimate.significance import Significance
from voraswap_protocol.messages import ChainTelemetry, LinkTelemetry, NodeTelemetry, Plan
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.noise import error_rates

LINK, NODE = "alice-r1", "r1"


def counts(random, **bases):
    """x=(tests, error rate) gives tests_x and errors_x."""
    drawn = {}
    for basis, (tests, rate) in bases.items():
        drawn |= {f"tests_{basis}": tests, f"errors_{basis}": int(random.binomial(tests, rate))}
    return drawn


class Feed:
    """The estimates of a chain of two links, whose file has these lines under [defaults]."""

    def __init__(self, defaults="coherence_s = 0.1\nfidelity = 0.99", seed=1):
        self.estimates = Estimates(
            parse_network(chain_text([10, 10]).replace("coherence_s = 0.01", defaults))
        )
        self.random = np.random.default_rng(seed)
        self.now = 0.0

    def link(self, **fields):
        self.now += 0.25
        return self.estimates.links[LINK].add(LinkTelemetry(**fields), self.now)

    def node(self, **fields):
        self.now += 0.25
        return self.estimates.nodes[NODE].add(NodeTelemetry(**fields), self.now)

    def test(self, windows, fidelity, tests=50):
        basis = (tests, (1 - fidelity) / 1.5)
        return [self.link(**counts(self.random, x=basis, z=basis)) for _ in range(windows)]

    @property
    def figures(self):
        return self.estimates.figures(self.estimates.file.chain("main"))

    @property
    def fidelity(self):
        return self.figures["link_fidelity"][0]

    @property
    def errors(self):
        return error_rates(self.fidelity, self.figures["link_bias"][0])

    @property
    def times(self):
        return tuple(self.figures[name][1] for name in ("coherence_s", "t2_s", "t1_s"))


@pytest.mark.parametrize("in_file", [1, 0.999, 0.6])
def test_the_files_fidelity_is_a_weak_prior_even_if_it_is_perfect(in_file):
    feed = Feed(f"coherence_s = 0.1\nfidelity = {in_file}")
    assert feed.link(tests_x=5000, errors_x=200, tests_z=5000, errors_z=200) is Significance.MOVED
    assert feed.fidelity == pytest.approx(0.94, abs=0.002)


def test_a_perfect_link_stays_perfect_and_asks_for_no_plan():
    feed = Feed("coherence_s = 0.1")
    assert Significance.MOVED not in feed.test(300, 1.0)
    assert feed.fidelity == 1
    assert 0 < feed.figures.errors["link_fidelity", 0] < 1e-3


def test_a_link_that_errs_a_little_more_often_than_not_counts_as_pure_noise():
    feed = Feed()
    feed.link(tests_x=1000, errors_x=550)
    assert feed.fidelity == 0.25


@pytest.mark.parametrize("tests", [2, 10, 1000])
def test_a_basis_that_is_counted_the_wrong_way_round_is_not_used_until_it_is_mended(tests):
    feed = Feed("coherence_s = 0.1\nfidelity = 0.94")
    for _ in range(100):
        feed.link(**counts(feed.random, x=(tests, 0.04), z=(tests, 0.96)))
        assert feed.fidelity > 0.88
    assert feed.estimates.links[LINK].inverted == {"z": pytest.approx(0.96, abs=0.05)}
    feed.test(30, 0.94, tests)
    assert not feed.estimates.links[LINK].inverted
    assert feed.fidelity == pytest.approx(0.94, abs=0.03)


def test_stated_errors_take_the_place_of_a_fidelity_unless_they_are_inverted():
    feed = Feed()
    assert feed.link(error_x=0.05, error_z=0) is Significance.MOVED
    assert feed.link(error_x=0.05, error_z=0.98) is Significance.NONE
    assert feed.errors == pytest.approx((0.05, 0))
    assert feed.estimates.links[LINK].inverted == {"z": 0.98}


@pytest.mark.parametrize("tests", [3, 50])
def test_werner_links_never_look_biased_even_as_their_noise_jumps(tests):
    for seed in range(8):
        feed = Feed(seed=seed)
        for fidelity in [0.99] * 60 + [0.93] * 30:
            feed.test(5, fidelity, tests)
            assert feed.figures["link_bias"][0] == 0


def test_the_only_basis_of_a_biased_link_that_is_tested_leaves_the_other_as_it_was():
    feed = Feed("coherence_s = 0.1\nerror_x = 0.04\nerror_z = 0")
    for _ in range(50):
        feed.link(tests_z=1000, errors_z=10)
    assert feed.errors == pytest.approx((0.04, 0.01), abs=0.002)


def test_a_swap_time_may_come_and_go():
    feed = Feed()
    for swap_s in (0, 3e-4, 0):
        for _ in range(8):
            feed.node(swap_s=swap_s)
        assert feed.figures["swap_s"] == (swap_s,)


def test_one_error_among_a_few_tests_moves_nothing():
    assert Feed().link(tests_z=2, errors_z=1) < Significance.MOVED


def test_the_error_is_the_standard_error_of_the_fidelity():
    misses = []
    for seed in range(60):
        feed = Feed(seed=seed)
        feed.test(20, 0.97)
        misses.append((feed.fidelity - 0.97) / (feed.fidelity * feed.figures.errors["link_fidelity", 0]))
    assert 0.75 < np.sqrt(np.mean(np.square(misses))) < 1.35


def test_twice_the_infidelity_is_a_move_and_steady_counts_are_not():
    feed = Feed()
    assert feed.test(400, 0.99).count(Significance.MOVED) <= 1
    assert Significance.MOVED in feed.test(120, 0.98)
    assert feed.fidelity == pytest.approx(0.98, abs=0.004)


def test_one_window_is_enough_for_a_large_step():
    feed = Feed()
    feed.test(200, 0.99)
    assert feed.test(1, 0.8, tests=500) == [Significance.MOVED]
    assert feed.fidelity == pytest.approx(0.8, abs=0.06)


def test_unlike_bases_are_each_estimated_by_itself_however_they_are_sent():
    feed, news = Feed(), []
    for _ in range(100):
        news.append(feed.link(**counts(feed.random, x=(100, 0.06))))
        news.append(feed.link(**counts(feed.random, z=(2000, 0.01))))
    assert feed.fidelity == pytest.approx(1 - 0.06 - 0.01 / 2, abs=0.004)
    assert feed.errors == pytest.approx((0.06, 0.01), abs=0.004)
    assert news[100:].count(Significance.MOVED) <= 1


def test_a_basis_that_is_no_longer_tested_lets_go():
    feed = Feed()
    feed.test(20, 0.99, tests=1000)
    for _ in range(260):
        feed.link(tests_z=1000, errors_z=40)
    assert feed.fidelity == pytest.approx(0.94)


def test_a_stated_fidelity_counts_until_tests_come():
    feed = Feed()
    assert (feed.link(fidelity=0.98), feed.fidelity) == (Significance.MOVED, 0.98)
    feed.link(fidelity=0.98, tests_x=10_000, errors_x=400)
    assert feed.fidelity == pytest.approx(0.94, abs=0.001)


@pytest.mark.parametrize(
    ("name", "mean", "scatter", "later"),
    [("t2_s", 0.1, 0.01, 0.03), ("t1_s", 1.0, 0.1, 0.3), ("swap_fidelity", 0.98, 0.002, 0.95)],
)
def test_scattered_reports_hold_still_and_a_jump_counts_at_once(name, mean, scatter, later):
    feed = Feed("t2_s = 0.1")
    news = [feed.node(**{name: feed.random.normal(mean, scatter)}) for _ in range(400)]
    position = 0 if name == "swap_fidelity" else 1
    assert sum(map(bool, news)) <= 5
    assert feed.figures[name][position] == pytest.approx(mean, abs=scatter)
    assert feed.figures.errors[name, position] > 0
    assert feed.node(**{name: later})
    assert feed.figures[name][position] == later


def test_a_slow_drift_under_scatter_is_followed():
    feed = Feed()
    for t2_s in np.linspace(0.1, 0.05, 400):
        feed.node(t2_s=t2_s * feed.random.normal(1, 0.05))
    assert feed.times[1] == pytest.approx(0.05, rel=0.1)


def test_times_that_the_file_left_out_follow_until_they_are_reported():
    feed = Feed("coherence_s = 0.1")
    feed.node(coherence_s=0.2)
    assert feed.times == (0.2, 0.2, 0.2)
    assert 1 not in feed.figures.from_file["t1_s"]
    assert (feed.node(t2_s=0.05), feed.times) == (Significance.MOVED, (0.2, 0.05, 0.05))
    feed.node(t1_s=1, coherence_s=0.4)
    assert feed.times == (0.4, 0.05, 1)


def test_coherence_follows_a_t2_that_the_file_gave_in_its_place():
    feed = Feed("t2_s = 0.1")
    assert (feed.node(t2_s=0.05), feed.times) == (Significance.HEALTH, (0.05, 0.05, 0.05))
    feed.node(coherence_s=0.3)
    assert (feed.node(t2_s=0.02), feed.times) == (Significance.MOVED, (0.3, 0.02, 0.02))


@pytest.mark.parametrize(
    ("reports", "times"),
    [
        ([{"t2_s": 1.0}], (0.1, 1.0, 0.5)),
        ([{"t1_s": 0.01}], (0.1, 0.02, 0.01)),
        ([{"coherence_s": 1.0}], (1.0, 0.4, 0.2)),
        ([{"t1_s": 0.1}, {"t2_s": 1.0}], (0.1, 0.2, 0.1)),
        ([{"t1_s": 0.01}, {"t1_s": 1.0}], (0.1, 0.1, 1.0)),
    ],
)
def test_t1_is_never_under_half_of_t2_and_a_report_beats_the_file(reports, times):
    feed = Feed("coherence_s = 0.1\nt1_s = 0.2")
    for report in reports:
        feed.node(**report)
    assert feed.times == times


def test_a_reload_keeps_what_was_stated_and_counts_afresh_where_the_figure_changed():
    tested, stated = Feed(), Feed()
    tested.test(10, 0.9)
    stated.link(fidelity=0.9)
    network = stated.estimates.file
    edited = replace(network, links={**network.links, LINK: replace(network.links[LINK], fidelity=0.97)})
    for feed in (tested, stated):
        feed.estimates.reload(edited)
    assert (tested.fidelity, stated.fidelity) == (0.97, 0.9)


def judged(windows, *, forecast=0.88, floor=0.85, quality=None, start=1.0, **bases):
    """A chain's quality after so many windows, and whether it ever showed either trouble."""
    plan = Plan.model_construct(state="active", time=0.0, min_fidelity=floor)
    quality, random, ever = quality or Quality(), np.random.default_rng(1), set()
    for now in start + 0.25 * np.arange(windows):
        quality.add(ChainTelemetry(window_s=0.25, **counts(random, **bases)), plan, forecast, now)
        ever |= {name for name in ("off_forecast", "below_floor") if getattr(quality, name)(now)}
    return quality, ever


def test_a_chain_that_is_as_forecast_and_right_at_its_floor_has_no_trouble():
    quality, ever = judged(2000, floor=0.88, x=(2, 0.11), z=(2, 0.02))
    assert not ever
    measured = quality.fidelity(500)
    assert measured.value == pytest.approx(0.88, abs=3 * measured.error)
    assert measured.error < 0.01
    assert quality.fidelity(600) is None


@pytest.mark.parametrize(
    ("x", "z", "troubles"),
    [
        (0.12, 0.02, set()),
        (0.05, 0.02, {"off_forecast"}),
        (0.2, 0.02, {"off_forecast", "below_floor"}),
    ],
)
def test_many_tests_must_differ_by_more_than_the_forecasts_own_error(x, z, troubles):
    assert judged(40, x=(5000, x), z=(5000, z))[1] == troubles


@pytest.mark.parametrize(("rate", "troubles"), [(0.01, set()), (0.3, {"off_forecast", "below_floor"})])
def test_one_basis_can_only_show_that_the_fidelity_is_too_low(rate, troubles):
    quality, ever = judged(40, z=(500, rate))
    assert (ever, quality.fidelity(10)) == (troubles, None)


def test_tests_from_before_the_forecast_changed_are_not_held_against_it():
    quality, _ = judged(400, x=(5, 0.11), z=(5, 0.02))
    assert not judged(100, quality=quality, start=101, forecast=0.93, x=(5, 0.06), z=(5, 0.02))[1]
