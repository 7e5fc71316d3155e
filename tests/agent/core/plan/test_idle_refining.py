"""An idle agent goes on searching, until it has the plan that `voraswap plan` prints."""

from tests.rigs.networks import chain_network
from tests.rigs.virtual import Lab
from voraswap_agent import plan_network


def test_an_idle_agent_ends_on_the_plan_of_the_plan_command_and_then_rests():
    lengths = [11, 34, 18, 27, 9, 31, 22, 15, 29, 12]
    network = chain_network(lengths, memories=12, coherence_s=0.1, plan_budget_s=0.001)
    lab, best = Lab(network), plan_network(network)["main"]
    agent = lab.start_agent()
    lab.run(1)
    assert lab.plan()["score"] < best.score
    lab.run(3)
    assert (lab.plan()["order"], lab.plan()["memories"]) == (best.order, best.memories)
    lab.assert_in_step()
    jobs = agent.jobs_run
    lab.run(40)
    assert agent.jobs_run == jobs
