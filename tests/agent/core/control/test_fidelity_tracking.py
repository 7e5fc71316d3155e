"""When noisy test counts change a plan for usable pairs, and when they must not."""

import numpy as np
import pytest

from tests.rigs.networks import chain_text
from tests.rigs.tracking import Tracker
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Kind

AIMS = [{"objective": "key"}, {"min_fidelity": 0.9}]
STEADY = [0.99] * 3


def tracker_of(aim):
    text = chain_text([20, 25, 15], pins=aim).replace("coherence_s = 0.01", "t2_s = 0.1\nfidelity = 0.99")
    return Tracker(parse_network(text))


def run(tracker, random, seconds, fidelities):
    for _ in range(seconds):
        tracker.draw(random, [0] * 3, window_s=1, fidelities=fidelities)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("aim", AIMS)
def test_steady_noisy_counts_change_no_plan(aim, seed):
    tracker = tracker_of(aim)
    run(tracker, np.random.default_rng(seed), 300, STEADY)
    assert [plan.reason for plan in tracker.plans[1:]] == []


@pytest.mark.parametrize("aim", AIMS)
def test_scattered_decay_times_change_no_plan_once_their_scatter_has_shown(aim):
    tracker, random = tracker_of(aim), np.random.default_rng(1)
    for _ in range(120):
        tracker.tick(tracker.now + 0.5)
        for node in tracker.network.nodes:
            t2_s, t1_s = random.normal(0.1, 0.005, 2)
            report = f'{{"t2_s": {t2_s}, "t1_s": {t1_s}, "swap_fidelity": {1 - abs(random.normal(0, 1e-4))}}}'
            tracker.hear(Kind.NODE_TELEMETRY, node, report.encode())
    assert [plan.reason for plan in tracker.plans if plan.time > 10] == []


def test_a_link_that_grows_noisy_gets_a_new_plan_that_names_it():
    tracker, random = tracker_of({"objective": "key"}), np.random.default_rng(1)
    run(tracker, random, 30, STEADY)
    run(tracker, random, 60, [0.99, 0.91, 0.99])
    first, *later = tracker.plans
    assert later[0].reason.startswith("link r1-r2: fidelity fell")
    assert sum(later[-1].cutoffs_s) < sum(first.cutoffs_s)


def test_a_floor_in_danger_gets_a_new_plan_even_at_a_loss_of_rate():
    tracker, random = tracker_of({"min_fidelity": 0.9}), np.random.default_rng(1)
    run(tracker, random, 30, STEADY)
    run(tracker, random, 120, [0.99, 0.94, 0.99])
    first, last = tracker.plans[0], tracker.plans[-1]
    assert last.pairs_per_s < 0.95 * first.pairs_per_s
    assert last.fidelity >= 0.9
    assert [trouble.kind for trouble in tracker.controller.troubles["main"]] == ["noisy_link"]
