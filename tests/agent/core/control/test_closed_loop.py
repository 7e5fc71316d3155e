"""The agent's core with the emulator in the loop, where each plan shapes the next telemetry."""

import pytest

from tests.rigs.networks import chain_network, chain_text
from tests.rigs.tracking import Truth, closed_loop
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Change


@pytest.mark.parametrize(
    "pins",
    [
        None,
        {"order": ["r1", "r2", "r3", "r4"], "memories": [1, 1, 1, 1, 1]},
        {"order": ["r1", "r3", "r2", "r4"], "memories": [3, 3, 3, 3, 3]},
        {"order": ["r4", "r3", "r2", "r1"], "memories": [1, 5, 1, 5, 1]},
    ],
)
@pytest.mark.parametrize("coherence_s", [0.01, 1])
def test_the_attempt_rate_is_found_under_any_plan_though_the_file_is_wrong(pins, coherence_s):
    text = chain_text(pins=pins, coherence_s=coherence_s)
    wrong = parse_network(text.replace("[defaults]\n", "[defaults]\nattempt_rate_hz = 5000\n"))
    lab = parse_network(text)
    estimates = closed_loop(wrong, 10, seed=1, lab=lab).controller.estimates
    for name, link in lab.links.items():
        assert estimates.links[name]["attempt_rate_hz"].value == pytest.approx(link.attempt_rate_hz, rel=0.05)


@pytest.mark.parametrize("memory_seconds", [True, False])
@pytest.mark.parametrize(("coherence_s", "loss_db"), [(0.01, 0), (0.01, 6), (0.1, 3)])
def test_the_plan_does_not_oscillate_on_steady_links(coherence_s, loss_db, memory_seconds):
    network = chain_network(coherence_s=coherence_s)
    scenario = [Change(at_s=0, link="r1-r2", extra_loss_db=loss_db)]
    tracker = closed_loop(network, 60, seed=2, scenario=scenario, memory_seconds=memory_seconds)
    assert tracker.changes(after_s=20) <= 1
    assert tracker.changes() <= 2
    assert Truth(network, [0, loss_db, 0, 0, 0]).share(tracker.plans[-1]) > 0.97
    for name, link in network.links.items():
        rate = tracker.controller.estimates.links[name]["attempt_rate_hz"].value
        assert rate == pytest.approx(link.attempt_rate_hz, rel=0.05)


def test_a_step_in_the_emulator_gets_its_plan_within_a_second_and_a_half():
    network = chain_network()
    tracker = closed_loop(network, 21.5, seed=3, scenario=[Change(at_s=20, link="r1-r2", extra_loss_db=6)])
    assert tracker.plans[-1].time > 20
    assert "link r1-r2: success fell" in tracker.plans[-1].reason
    assert Truth(network, [0, 6, 0, 0, 0]).share(tracker.plans[-1]) > 0.97
