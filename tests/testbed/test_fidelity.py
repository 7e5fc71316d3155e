"""The state of the emulator's pairs, against published values, and the tests that a bench reports."""

from math import exp

import pytest

from tests.testbed.chains import line, parts, run_for, running
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Change

LINK = "n0-n1"


def delivered(network, seconds=0.1, **cutoffs):
    links = len(network.links)
    plan = parts(network, range(1, links), [1] * links, **cutoffs)
    return run_for(running(network, plan), seconds).counts.chains["main"]


def lossless(links, length_km=0, **figures):
    sure = {"success": 1, "attempt_rate_hz": 1000, "swap_success": 1, "coherence_s": 1e6}
    return line([length_km] * links, **sure | figures)


def one_link(*scenario, **options):
    network = lossless(1, attempt_rate_hz=20_000, fidelity=0.97)
    return running(network, parts(network, [], [1]), scenario, **options)


def shown_fidelity(report):
    return 1 - 1.5 * (report.errors_x + report.errors_z) / (report.tests_x + report.tests_z)


@pytest.mark.parametrize("figures", [{"fidelity": 0.95}, {"swap_fidelity": 0.903333}])
def test_a_swap_of_two_werner_pairs_gives_the_published_fidelity(figures):
    assert delivered(lossless(2, **figures)).fidelity == pytest.approx(0.903333, abs=1e-6)


def test_key_begins_at_the_published_fidelity():
    below, above = (delivered(lossless(1, fidelity=fidelity)) for fidelity in (0.83495, 0.83497))
    assert below.key_bits == 0 < above.key_bits


def test_both_qubits_decay_during_the_heralds_flight_phase_by_t2_and_energy_by_t1():
    counts = delivered(lossless(1, 100, t2_s=0.01, t1_s=0.04))
    means = [total / counts.delivered for total in (counts.sum_x, counts.sum_y, counts.sum_z)]
    assert means == pytest.approx([exp(-0.001 / 0.01)] * 2 + [exp(-0.001 / 0.04)])


def li_coopmans_elkouss(p, q, x0, decay_steps, cutoff):
    """Steps a pair and fidelity for two links, in closed form (arXiv:2005.04946)."""

    def series(a):
        return a * (1 - a**cutoff) / (1 - a)

    r = 1 - p
    z = 1 + 2 * series(r)
    x = x0**2 * (1 + 2 * series(r * exp(-1 / decay_steps))) / z
    return (1 + 2 * r * (1 - r**cutoff)) / (p**2 * z * q), (1 + 3 * x) / 4


@pytest.mark.parametrize(
    ("case", "published"), [((0.01, 0.5, 0.98, 300, 50), (450.0, 0.91765)), ((0.2, 0.8, 0.95, 10, 3), None)]
)
def test_two_links_with_a_cut_off_follow_the_closed_form(case, published):
    p, q, x0, decay_steps, cutoff = case
    steps, fidelity = li_coopmans_elkouss(*case)
    assert published in (None, (round(steps, 1), round(fidelity, 5)))
    # A step is a second. They decay by the pair, so each qubit's time is twice theirs.
    network = lossless(
        2, success=p, attempt_rate_hz=1, swap_success=q, fidelity=(1 + 3 * x0) / 4, t2_s=2 * decay_steps
    )
    # A pair that is dropped must not start an attempt between steps, so it goes just after its last step.
    counts = delivered(network, 10_000 * steps, cutoffs_s=[cutoff + 1e-7])
    assert counts.delivered == pytest.approx(10_000, rel=0.03)
    assert counts.fidelity == pytest.approx(fidelity, abs=0.004 if published is None else 0.001)


def test_links_test_fresh_pairs_and_chains_test_decayed_ones():
    network = lossless(1, 100, attempt_rate_hz=20_000, fidelity=0.97, t2_s=0.01, t1_s=1e6)
    window = run_for(running(network, parts(network, [], [1])), 1)
    link, chain = window.links[LINK], window.chains["main"]
    assert (link.tests_x + link.tests_z, chain.tests_x + chain.tests_z) == (link.successes, chain.delivered)
    assert link.tests_x == pytest.approx(link.tests_z, rel=0.05)
    assert shown_fidelity(link) == pytest.approx(0.97, abs=0.005)
    assert chain.errors_x / chain.tests_x == pytest.approx((1 - 0.96 * exp(-0.1)) / 2, abs=0.008)
    assert chain.errors_z / chain.tests_z == pytest.approx(0.02, abs=0.005)


def test_testing_a_share_of_the_pairs_changes_no_delivery():
    network = line([20, 20])
    every, tenth, none = (
        run_for(running(network, parts(network, [1], [3, 3]), tested_fraction=share), 2)
        for share in (1, 0.1, 0)
    )
    assert every.counts == tenth.counts == none.counts
    link = tenth.links[LINK]
    assert link.tests_x + link.tests_z == pytest.approx(link.successes / 10, rel=0.2)
    assert b"tests" not in none.links[LINK].encode() + none.chains["main"].encode()


@pytest.mark.parametrize("share", [-0.1, 50, float("nan")])
def test_a_share_that_is_none_is_refused(share):
    with pytest.raises(InputError, match="tested_fraction: should be from 0 to 1"):
        one_link(tested_fraction=share)


def test_fidelity_ramps_on_though_the_loss_changes_and_shows_in_the_tests():
    bench = one_link(
        Change(at_s=0, link=LINK, fidelity=0.77, ramp_s=1), Change(at_s=0.2, link=LINK, extra_loss_db=0)
    )
    for expected in (0.92, 0.82, 0.77):
        window = run_for(bench, 0.5)
        assert window.counts.chains["main"].fidelity == pytest.approx(expected, abs=0.001)
        assert shown_fidelity(window.links[LINK]) == pytest.approx(expected, abs=0.015)


def test_a_time_follows_another_until_it_is_given():
    text = '[defaults]\nmemories = 2\nt2_s = 1\n[[links]]\nbetween = ["a", "b"]\nlength_km = 1\n'
    network = parse_network(text + '[chains.main]\nroute = ["a", "b"]')
    steps = [{"t2_s": 2}, {"coherence_s": 5, "t1_s": 9, "swap_fidelity": 0.9}, {"t2_s": 3}]
    bench = running(network, {}, [Change(at_s=at + 0.5, node="a", **step) for at, step in enumerate(steps)])
    reports = [run_for(bench, 1).nodes["a"] for _ in steps]
    figures = [(one.coherence_s, one.t2_s, one.t1_s, one.swap_fidelity) for one in reports]
    assert figures == [(2, 2, 2, 1), (5, 2, 9, 0.9), (5, 3, 9, 0.9)]


def test_a_change_that_leaves_t1_too_short_is_refused_when_it_is_scheduled():
    bench = one_link(Change(at_s=1, node="n0", t2_s=1, t1_s=1))
    with pytest.raises(InputError, match="t1_s: 1 is under half of t2_s, 3"):
        bench.schedule(Change(at_s=2, node="n0", t2_s=3))
