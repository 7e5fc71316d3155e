"""What `voraswap status` says: as JSON, and for a person."""

from typing import Any

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.plan import listed, plain_console, table
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import AgentStatus, NodeStatus, Plan, Trouble


def status_of(survey: Survey) -> dict[str, Any]:
    agents = [
        {
            "id": name,
            **status.model_dump(exclude={"troubles", "pairs_per_s", "fidelity", "key_bits_per_s"}),
            "online": name in survey.beating,
        }
        for name, status in sorted(survey.agents.items())
    ]
    served = (chain for name in survey.beating for chain in survey.agents[name].chains)
    return {"agents": agents, "chains": [_chain(survey, name) for name in sorted({*survey.chains, *served})]}


def _chain(survey: Survey, name: str) -> dict[str, Any]:
    held, serving = survey.chains[name], survey.serving(name)
    plan = held.plan
    leader = next((agent for agent in serving if name in survey.agents[agent].leading), None)
    troubles = list(survey.agents[leader].troubles.get(name, ())) if leader else []
    if not serving and plan and plan.state == "active":
        detail = f"no live agent serves it, so it runs its last plan until: voraswap stop {name}"
        troubles.append(Trouble(kind="unserved", name=name, detail=detail))
    offer = held.offered
    if plan is None or plan.state == "halted":
        state = "halted" if plan else "no plan"
    elif any(trouble.kind == "stalled" for trouble in troubles):
        state = "stalled"
    else:
        state = "rolling out" if offer else "active"
    nodes = dict.fromkeys([*(plan.route if plan else ()), *held.instructions])
    return {
        "chain": name,
        "state": state,
        "leader": leader,
        **_forecast(name, plan, survey.agents[leader] if leader else None),
        "offer": offer,
        "troubles": [trouble.model_dump() for trouble in troubles],
        "nodes": [_node(held, node, offer) for node in nodes],
        "plan": plan.model_dump() if plan else None,
    }


def _forecast(chain: str, plan: Plan | None, leader: AgentStatus | None) -> dict[str, float | None]:
    """The leader's forecast is on the latest estimates, and the plan's on those that it was made from."""
    forecast = {
        "pairs_per_s": plan.pairs_per_s if plan else 0,
        "fidelity": plan.fidelity if plan else None,
        "key_bits_per_s": plan.key_bits_per_s if plan else 0,
    }
    if leader is None:
        return forecast
    return {figure: getattr(leader, figure).get(chain, planned) for figure, planned in forecast.items()}


def _node(held: NodeStatuses, node: str, offer: int | None) -> dict[str, Any]:
    status = held.latest.get(node, NodeStatus())
    step = held.step(node, held.plan.version if held.plan else None, offer)
    return {"node": node, "step": step, **status.model_dump(exclude={"time"})}


def show_status(status: dict[str, Any], prefix: str) -> None:
    console = plain_console()
    if not status["agents"] and not status["chains"]:
        console.print(f"No agent or chain under {prefix}. Start one with: voraswap run NETWORK")
        return
    agents = table("agent", "state", "leads", "serves", text_columns=2)
    for agent in status["agents"]:
        state = "online" if agent["online"] else "offline"
        agents.add_row(printable(agent["id"]), state, str(len(agent["leading"])), str(len(agent["chains"])))
    console.print(agents if status["agents"] else "No agent is running.")
    for chain in status["chains"]:
        plan = Plan.model_validate(chain["plan"]) if chain["plan"] else None
        led = f", led by {chain['leader']}" if chain["leader"] else ""
        console.print("\n" + printable(f"Chain {chain['chain']}: {chain['state']}{led}"), style="bold")
        lines = [f"! {trouble['detail']}" for trouble in chain["troubles"]]
        if plan:
            lines.append(f"version {plan.version}: {plan.reason}")
        if plan and plan.state == "active":
            forecast = quality.delivery(chain["pairs_per_s"], chain["fidelity"], chain["key_bits_per_s"])
            lines += [
                f"order {listed(plan.order)}   memories {listed(plan.memories)}",
                f"forecast {forecast}",
            ]
            lines += quality.details(plan)
        lines += [warning for warning in (quality.warnings(plan) if plan else ()) if warning not in lines]
        if chain["offer"]:
            lines.append(f"version {chain['offer']} is on offer")
        for step in dict.fromkeys(node["step"] for node in chain["nodes"]):
            lines.append(
                f"{step}: {', '.join(node['node'] for node in chain['nodes'] if node['step'] == step)}"
            )
        for line in lines:
            console.print(f"  {printable(line)}")
