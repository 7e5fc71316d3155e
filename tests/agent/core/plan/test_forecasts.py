"""The forecast against the emulator, its caveats, and the warning when deliveries stray from it."""

import numpy as np
import pytest

from benchmarks.quality.emulated import emulate
from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_protocol.network_file import parse_network


@pytest.mark.parametrize("coherence_s", [0.005, 0.01, 0.02, 0.1])
def test_the_forecast_holds_from_short_to_long_coherence(coherence_s):
    plan = plan_from_file(network := chain_network(coherence_s=coherence_s), "main")
    assert plan.pairs_per_s == pytest.approx(emulate(network, plan, 1, 1000).pairs_per_s, rel=0.12)


def test_a_pinned_slot_does_not_change_the_forecast_of_the_same_plan():
    free, pinned = (plan_from_file(chain_network(pins=pins), "main") for pins in ({}, {"slot_s": 0.1}))
    assert (pinned.memories, pinned.slot_s) == (free.memories, 0.1)
    assert pinned.pairs_per_s == pytest.approx(free.pairs_per_s)


@pytest.mark.parametrize(
    ("text", "caveat"),
    [
        (chain_text(coherence_s=0.0025), "under 3 round trips"),
        (chain_text([10] * 12, coherence_s=0.1), "over 10 links"),
        (chain_text(memories=200), "over 25 memories"),
        (chain_text(swap_success=0.1), "under 0.3"),
        (chain_text().replace("[defaults]", "[defaults]\nattempt_rate_hz = 1e6"), "wait for heralds"),
    ],
    ids=lambda value: value[:20],
)
def test_a_plan_says_where_its_forecast_is_untested(text, caveat):
    assert caveat in " ".join(plan_from_file(parse_network(text), "main").caveats)


def test_an_ordinary_plan_has_no_caveat():
    assert (
        plan_from_file(
            parse_network(chain_text(coherence_s=0.1).replace("[defaults]", "[defaults]\nfidelity = 0.99")),
            "main",
        ).caveats
        == []
    )


def deliver(lab, agent, share, seconds):
    """Report noisy deliveries at this share of the forecast. Returns the kinds of trouble seen meanwhile."""
    draw, kinds = np.random.default_rng(1), set()
    for _ in range(2 * seconds):
        lab.run(0.5)
        delivered = int(draw.poisson(share * lab.plan()["pairs_per_s"] / 2))
        lab.send("chains/main/telemetry", {"window_s": 0.5, "delivered": delivered})
        kinds |= {trouble.kind for trouble in agent.controller.troubles.get("main", ())}
    return kinds


@pytest.mark.parametrize(("share", "warned"), [(1, False), (0.93, False), (0.6, True), (0, True), (2, True)])
def test_deliveries_that_stay_off_the_forecast_are_a_trouble_until_they_return(share, warned):
    lab = Lab(chain_network())
    agent = lab.start_agent()
    assert ("off_forecast" in deliver(lab, agent, share, 20)) == warned
    deliver(lab, agent, 1, 30)
    assert [trouble.kind for trouble in agent.controller.troubles["main"]] == ["not_entangled"]


def test_a_brief_dip_and_a_chain_too_slow_to_judge_are_no_trouble():
    lab = Lab(chain_network(coherence_s=0.1))
    agent = lab.start_agent()
    assert not deliver(lab, agent, 1, 10) | deliver(lab, agent, 0, 2) | deliver(lab, agent, 1, 10)
    slow = Lab(chain_network(swap_success=0.05))
    assert deliver(slow, slow.start_agent(), 0, 10) == {"not_entangled"}
