"""The agent's plans beside VoraSwap's."""

import random

import pytest

from tests.rigs.networks import chain_network
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_testbed import Bench, Emulator

BOTTLENECK_KM = [150 * weight / 6.4 for weight in (1, 1, 1.2, 1.2, 1, 1)]


def bottleneck(**agent):
    return chain_network(BOTTLENECK_KM, memories=50, pins={"memories": [25] * 6, "slot_s": 0.0085}, **agent)


def test_a_plan_shows_the_optimum_beside_voraswaps():
    plan = plan_from_file(bottleneck(), "main")
    assert (round(plan.score, 4), round(plan.voraswap.score, 4), plan.optimal) == (4.8727, 3.7799, True)


def test_without_refine_the_plan_is_voraswaps():
    plan = plan_from_file(bottleneck(refine=False), "main")
    assert (plan.order, plan.score, plan.optimal) == (plan.voraswap.order, plan.voraswap.score, False)


def test_the_emulator_agrees_on_the_gain():
    def delivered(network):
        return (
            Bench(network, Emulator(network))
            .measure("main", parts(plan_from_file(network, "main")), 4)
            .delivered
        )

    assert delivered(bottleneck()) > 1.12 * delivered(bottleneck(refine=False))


@pytest.mark.parametrize("budget_s", [0, 0.002, 0.05])
def test_no_budget_makes_a_plan_worse_than_voraswaps(budget_s):
    draw = random.Random(1)
    for links in (3, 7, 12):
        lengths = [draw.uniform(5, 35) for _ in range(links)]
        network = chain_network(
            lengths, memories=draw.randint(4, 40), coherence_s=0.05, plan_budget_s=budget_s
        )
        plan = plan_from_file(network, "main")
        assert plan.score >= plan.voraswap.score
        assert plan == plan_from_file(network, "main")
        assert budget_s or not plan.optimal
