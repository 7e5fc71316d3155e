"""The links and nodes that keep a chain from running, and the plan that stops it."""

from collections.abc import Sequence
from typing import NamedTuple

from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_protocol.messages import Plan


class Outage(NamedTuple):
    owner: str
    """Whether it is a "link" or a "node". The two may share a name."""
    name: str
    why: str
    """A sentence for a person."""


def outages(conditions: Conditions, estimates: Estimates) -> list[Outage]:
    route = conditions.route
    nodes = conditions.unfit_nodes(estimates.network.links_at)
    nodes |= {node: f"node {node} is down" for node in route.nodes if not estimates.nodes[node].up}
    return [
        *(
            Outage("link", link, f"link {link} is down")
            for link in route.links
            if not estimates.links[link].up
        ),
        *(Outage("node", node, why) for node, why in nodes.items()),
    ]


def halted_plan(conditions: Conditions, down: Sequence[Outage]) -> Plan:
    """It keeps the figures, for an agent that restarts meanwhile."""
    names = [outage.name for outage in down]
    return Plan.model_validate(
        {**conditions.plan_fields(), "version": 0, "time": 0, "state": "halted", "down": names}
    )


def lists(plan: Plan, down: Sequence[Outage]) -> bool:
    """Whether a halted plan still says what is down."""
    return plan.down == [outage.name for outage in down]
