"""The links and nodes that keep a chain from running, and the plan that stops it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_protocol.messages import Plan
from voraswap_protocol.messages.plans import DownReport

# What a plan without `down_reports` is read as.
_UNSPOKEN = ("telemetry", "unknown")


class Outage(NamedTuple):
    owner: str
    """Whether it is a "link" or a "node". The two may share a name."""
    name: str
    why: str
    """A sentence for a person."""


def outages(conditions: Conditions, estimates: Estimates, needed: Mapping[str, int]) -> list[Outage]:
    """`needed` is the memories that each node must have for all its chains."""
    route = conditions.route
    nodes = {node: Outage("node", node, why) for node, why in conditions.unfit_nodes(needed).items()}
    nodes |= {
        node: _reported("node", node, estimates) for node in route.nodes if not estimates.nodes[node].up
    }
    links = (_reported("link", link, estimates) for link in route.links if not estimates.links[link].up)
    return [*links, *nodes.values()]


def _reported(owner: str, name: str, estimates: Estimates) -> Outage:
    down_by = estimates.of(owner)[name].health.down_by
    silent = ": it has gone silent" * any(witness.by == "silence" for witness in down_by)
    return Outage(owner, name, f"{owner} {name} is down{silent}")


def halted_plan(conditions: Conditions, down: Sequence[Outage], estimates: Estimates) -> Plan:
    """It keeps the figures, and who said what is down, for an agent that restarts meanwhile."""
    blamed = {"down": [outage.name for outage in down], "down_reports": _reports(down, estimates)}
    return Plan.model_validate(
        {**conditions.plan_fields(), "version": 0, "time": 0, "state": "halted", **blamed}
    )


def lists(plan: Plan, down: Sequence[Outage], estimates: Estimates) -> bool:
    """Whether a halted plan still says what is down."""
    if plan.down != [outage.name for outage in down]:
        return False
    reports = _reports(down, estimates)
    if plan.down_reports is None:
        return all(report.by in _UNSPOKEN for report in reports)
    return plan.down_reports == reports


def _reports(down: Sequence[Outage], estimates: Estimates) -> list[DownReport]:
    return [
        DownReport.model_validate({"owner": outage.owner, "name": outage.name, **witness._asdict()})
        for outage in down
        for witness in sorted(estimates.of(outage.owner)[outage.name].health.down_by)
    ]
