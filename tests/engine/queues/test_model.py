"""The queue model, against closed forms and the design's simulated chain."""

from math import exp

import pytest
from hypothesis import given
from hypothesis import strategies as st

from voraswap_engine import Forecast, Hardware, balanced_order, forecast
from voraswap_engine.queues.choices import Choice
from voraswap_engine.queues.losses import losses
from voraswap_engine.queues.model import QueueModel

KM = [32, 18, 35, 16, 24]
ORDER, MEMORIES = [4, 1, 3, 2], [4, 2, 4, 2, 4]


def fibres(lengths_km=KM, t2_s=0.1, fidelity=0.99, **more):
    success = [0.5 * 0.95**4 * 10 ** (-0.02 * km) for km in lengths_km]
    rates = [2e5 / (5 * km) for km in lengths_km]
    return Hardware(lengths_km, success=success, attempt_rate_hz=rates, t2_s=t2_s, fidelity=fidelity, **more)


def test_swapping_two_werner_pairs_that_never_decay():
    assert forecast(fibres([10, 10], 1e9, 0.95), [1], 1).fidelity == pytest.approx(0.903333, abs=1e-6)


@pytest.mark.parametrize(("fidelity", "some"), [(0.8349, False), (0.8351, True)])
def test_the_least_werner_fidelity_with_any_key(fidelity, some):
    assert (Forecast(1, *[(4 * fidelity - 1) / 3] * 3).key_bits_per_s > 0) == some


def test_two_links_of_one_memory_match_li_coopmans_and_elkouss():
    """Their tutorial, in steps of a second. Their T is half of ours, and their cut-off is in whole steps."""
    hardware = Hardware([0, 0], success=0.01, attempt_rate_hz=1, t2_s=600, fidelity=0.985)
    found = forecast(hardware, [1], 1, 50.5)
    assert 1 / found.pairs_per_s == pytest.approx(450.0, rel=0.03)
    assert found.fidelity == pytest.approx(0.91765, abs=0.002)


def test_one_link_decays_for_its_heralds_flight_with_each_nodes_own_times():
    found = forecast(Hardware([200], success=0.1, attempt_rate_hz=100, t2_s=[0.01, 0.02], t1_s=1), [], 3)
    assert (found.pairs_per_s, found.x, found.z) == pytest.approx((30, exp(-0.15), exp(-0.002)))


@pytest.mark.parametrize(
    ("t2_s", "cutoffs_s", "rate", "fidelity"),
    [(0.01, None, 53, 0.38), (0.1, None, 68, 0.74), (0.1, [0.0019, 0.005, 0.0034, 0.0019], 33, 0.88)],
)
def test_the_six_node_chain_as_it_was_simulated(t2_s, cutoffs_s, rate, fidelity):
    found = forecast(fibres(t2_s=t2_s), ORDER, MEMORIES, cutoffs_s)
    assert found.pairs_per_s == pytest.approx(rate, rel=0.08)
    assert found.fidelity == pytest.approx(fidelity, abs=0.012)


def test_a_cutoff_shorter_than_its_heralds_leaves_no_pair():
    assert forecast(fibres(), ORDER, MEMORIES, 1e-4).pairs_per_s == 0


@pytest.mark.parametrize("memories", [1000, 1_000_000])
def test_many_memories_come_close_to_the_rate_without_randomness(memories):
    hardware = Hardware([1, 1, 1], success=[0.01, 0.02, 0.004], attempt_rate_hz=1000, t2_s=1)
    assert forecast(hardware, [1, 2], memories).pairs_per_s == pytest.approx(0.5 * 4 * memories, rel=0.03)


def test_a_thousand_links_in_the_deepest_tree_get_a_forecast():
    found = forecast(fibres([1] * 1000, 10, 1, swap_success=1), range(1, 1000), 2)
    assert found.pairs_per_s > 0 and 0.25 < found.fidelity < 1


def test_losses_add_up_and_blame_the_worst_link_and_the_noisy_swap():
    model = QueueModel(fibres(fidelity=[0.99, 0.99, 0.95, 0.99, 0.99], swap_fidelity=[1, 0.98, 1, 1]))
    lost, fidelity = losses(model, Choice(ORDER, MEMORIES)), model.forecast(Choice(ORDER, MEMORIES)).fidelity
    assert sum(lost.links + lost.swaps + lost.waiting) + lost.heralds == pytest.approx(1 - fidelity)
    assert lost.links.index(max(lost.links)) == 2 and [loss > 0 for loss in lost.swaps] == [
        False,
        True,
        False,
        False,
    ]


@given(
    st.lists(st.tuples(st.floats(0, 50), st.floats(-30, 0), st.integers(1, 10**6)), min_size=1, max_size=5),
    st.floats(-1, 12),
    st.floats(-2, 9),
    st.floats(0, 1),
    st.floats(-7, 3),
)
def test_any_figures_give_a_rate_within_the_slowest_links_and_a_real_fidelity(links, rate, t2, swap, cutoff):
    lengths_km, successes, memories = zip(*links, strict=True)
    hardware = Hardware(
        lengths_km,
        success=[10**power for power in successes],
        attempt_rate_hz=10**rate,
        t2_s=10**t2,
        swap_success=swap,
    )
    found = forecast(hardware, balanced_order(len(links)), memories, 10**cutoff)
    slowest = min(10 ** (power + rate) * count for power, count in zip(successes, memories, strict=True))
    assert 0 <= found.pairs_per_s <= slowest * (1 + 1e-9) and 0.25 <= found.fidelity <= 1


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: fibres(fidelity=99), "fidelity"),
        (lambda: fibres(fidelity=0.2), "fidelity"),
        (lambda: fibres(t1_s=0.04), "t1_s"),
        (lambda: fibres([]), "length_km"),
        (lambda: forecast(fibres(), [1, 2], 1), "order"),
        (lambda: forecast(fibres(), ORDER, 0), "memories"),
        (lambda: forecast(fibres(), ORDER, 1, [0.1]), "cutoffs_s"),
        (lambda: forecast(KM, ORDER, 1), "hardware"),
    ],
)
def test_a_bad_argument_is_named(call, argument):
    with pytest.raises(ValueError, match=f"^{argument}"):
        call()
