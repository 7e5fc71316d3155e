from math import exp

import pytest

from tests.testbed.chains import line, parts, run_for
from voraswap_protocol.errors import InputError
from voraswap_testbed import Bench, Change
from voraswap_testbed.sequence import Sequence


def delivered(network, plan, seconds, scenario=(), **options):
    return Bench(network, Sequence(network, **options), scenario).measure("main", plan, seconds)


def test_short_case_decay_times_convert_exactly():
    network = line([100], success=0.5, t2_s=0.01, t1_s=0.04, fidelity=0.97)
    counts = delivered(network, parts(network, [], [1]), 0.03)
    means = [total / counts.delivered for total in (counts.sum_x, counts.sum_y, counts.sum_z)]
    assert means == pytest.approx([0.96 * exp(-0.001 / 0.01)] * 2 + [0.96 * exp(-0.001 / 0.04)])


def test_a_swap_has_the_fidelity_that_the_scenario_gives_its_links_and_its_node():
    network = line([20, 20], success=0.5, t2_s=1e6, swap_success=1)
    scenario = [Change(at_s=0, link="n0-n1", fidelity=0.4), Change(at_s=0, node="n1", swap_fidelity=0.85)]
    counts = delivered(network, parts(network, [1], [1, 1]), 0.02, scenario)
    assert counts.fidelity == pytest.approx((1 + 3 * 0.2 * 0.8) / 4)


@pytest.mark.parametrize("keys", [{"measures": "true"}, {"error_x": 0.05, "error_z": 0}])
def test_what_it_cannot_follow_is_refused(keys):
    with pytest.raises(InputError, match=f"{min(keys)}.*use the emulator"):
        Sequence(line([20, 20], success=0.5, **keys))


def test_a_repeaters_drop_frees_the_end_that_would_wait_much_longer():
    network = line([20, 20], success=0.5, coherence_s=1)
    bench = Bench(network, Sequence(network), [Change(at_s=0, link="n1-n2", up=False)])
    counts = bench.measure("main", parts(network, [1], [1, 1], cutoffs_s=[0.001]), 0.04)
    assert 10 < counts.expired < 30


def test_a_pair_does_not_keep_the_short_cut_off_of_the_repeater_that_made_it():
    network = line([20, 20, 20], success=0.5, coherence_s=1, swap_success=1)
    bench = Bench(network, Sequence(network), [Change(at_s=0, link="n2-n3", up=False)])
    bench.measure("main", parts(network, [1, 2], [1, 1, 1], cutoffs_s=[0.001, 0.5]), 0.02)
    assert run_for(bench, 0.02).counts.links["n0-n1"].attempts == 0


def test_a_link_keeps_to_a_slow_attempt_rate():
    network = line([20], attempt_rate_hz=500)
    bench = Bench(network, Sequence(network))
    bench.measure("main", parts(network, [], [1]), 0.01)
    assert run_for(bench, 0.1).links["n0-n1"].attempts == pytest.approx(50, abs=1)


def test_the_papers_protocols_run_beside_the_others_and_give_no_fidelity():
    network = line([20], success=0.5)
    benches = [Bench(network, Sequence(network, barrett_kok=papers)) for papers in (True, False)]
    papers, default = (bench.measure("main", parts(network, [], [1]), 0.02) for bench in benches)
    assert papers.delivered > 0 and papers.fidelity is None and default.fidelity > 0.9
