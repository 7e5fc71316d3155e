"""The phases of a chain and of a rollout, in virtual time, and their drawing in the manual."""

import re
from pathlib import Path

from tests.rigs.networks import chain_network
from tests.rigs.virtual import Lab
from voraswap_agent.core.control import phases as chain_phases
from voraswap_agent.core.rollout import phases as rollout_phases
from voraswap_agent.core.routing.requests import State

PAGE = (Path(__file__).parents[4] / "docs/how-it-works/architecture.md").read_text()


def test_the_architecture_page_draws_exactly_the_tables():
    chain, rollout = (
        set(re.findall(r"(\w+) --> (\w+): (\w+)", drawing))
        for drawing in re.findall(r"```mermaid\n(.*?)```", PAGE, re.DOTALL)
    )

    def arrows(table):
        return {(phase.name, then.name, trigger.name) for (phase, trigger), then in table.items()}

    always = {
        ("any_leading_phase", then.name, trigger.name) for trigger, then in chain_phases.WHILE_LEADING.items()
    }
    assert chain == arrows(chain_phases.TRANSITIONS) | always
    assert rollout == arrows(rollout_phases.TRANSITIONS)
    for module in (chain_phases, rollout_phases):
        for word in (*module.Phase, *module.Trigger):
            assert f"| `{word.name}` | {word.value} |" in PAGE


def test_a_chain_goes_through_its_phases_as_its_nodes_fail_and_return():
    lab = Lab(chain_network())
    agent = lab.start_agent(settle=False)
    chain, agent.held_jobs = agent.controller.chains["main"], []
    seen = [chain.phase.name]

    def then(step):
        step()
        lab.settle()
        seen.append(chain.phase.name)

    def finish_planning():
        while not agent.held_jobs:
            lab.run(0.1)
        agent.finish(agent.held_jobs.pop())

    then(lab.settle)
    then(finish_planning)
    then(lambda: lab.send("nodes/r2/telemetry", {"memories": 3}))
    then(finish_planning)
    then(lambda: lab.send("links/r1-r2/telemetry", {"up": False}))
    then(lambda: lab.send("links/r1-r2/telemetry", {"up": True}))
    then(finish_planning)
    then(lambda: agent.controller.disconnected(lab.now))
    assert (
        " ".join(seen)
        == "STANDING_BY STARTING RUNNING REPLANNING RUNNING HALTED RESUMING RUNNING STANDING_BY"
    )


def test_a_rollout_offers_until_its_last_node_is_ready():
    lab = Lab(chain_network())
    rollout = lab.start_agent().controller.chains["main"].rollout
    lab.run(2)
    lab.nodes["r3"].silent = True
    lab.lose("r1-r2", 10)
    lab.run(1)
    assert rollout.phase.name == "OFFERING"
    lab.nodes["r3"].connect()
    lab.run(0.1)
    assert rollout.phase.name == "SETTLED"


def test_the_architecture_page_lists_the_states_of_a_request():
    assert all(f"| `{state.name}` | {state.value} |" in PAGE for state in State)
