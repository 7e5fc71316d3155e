"""What `voraswap status` says: as JSON, and for a person."""

from datetime import UTC, datetime
from typing import Any

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.plan import choice_line, plain_console, table
from voraswap_agent.core.report.state import shown_calibration
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_agent.daemon.admin.retention import Retention
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import AgentStatus, NodeStatus, Placement, Plan, Request, Trouble

_SHOWN_REQUESTS = 100
_OF_CHAINS = {
    "troubles",
    "pairs_per_s",
    "fidelity",
    "key_bits_per_s",
    "delivered_pairs_per_s",
    "extra_loss_db",
}


def status_of(survey: Survey) -> dict[str, Any]:
    agents = [
        {
            "id": name,
            **status.model_dump(exclude=_OF_CHAINS),
            "online": name in survey.beating,
        }
        for name, status in sorted(survey.agents.items())
    ]
    served = (chain for name in survey.beating for chain in survey.agents[name].chains)
    placements = survey.placements()
    return {
        "agents": agents,
        "chains": [_chain(survey, name, placements.get(name)) for name in sorted({*survey.chains, *served})],
        "requests": [
            _request(survey, name, placements.get(name))
            for name in sorted({*survey.requests, *survey.answers})
        ],
    }


def _request(survey: Survey, name: str, placement: Placement | None) -> dict[str, Any]:
    request, answer = survey.requests.get(name), survey.answers.get(name)
    if placement and placement.request and name in survey.requests and request == placement.passed_over:
        # The broker holds a change that was rejected, or that cannot be read.
        request = placement.request
    if answer and name in survey.requests and answer.request != request:
        # It answers an earlier request of this name.
        answer = None
    if answer and request is None:
        request = answer.request
    is_lost = placement is not None and not placement.retained
    withdrawn = name not in survey.requests and survey.retention is Retention.FULL and not is_lost
    return {
        "name": name,
        "state": "waiting"
        if answer is None
        else "withdrawn"
        if withdrawn and answer.state == "accepted"
        else answer.state,
        "request": request.model_dump() if request else None,
        "answer": answer.model_dump(exclude={"request"}) if answer else None,
    }


def _chain(survey: Survey, name: str, placement: Placement | None) -> dict[str, Any]:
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
        **_measured(name, plan, survey.agents[leader] if leader else AgentStatus(online=False)),
        "calibration": shown_calibration(plan),
        "route": plan.route if plan else placement.route if placement else [],
        "placement": placement.model_dump() if placement else None,
        "offer": offer,
        "troubles": [trouble.model_dump() for trouble in troubles],
        "nodes": [_node(held, node, offer) for node in nodes],
        "plan": plan.model_dump(exclude={"calibration": {"evidence"}}) if plan else None,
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


def _measured(chain: str, plan: Plan | None, leader: AgentStatus) -> dict[str, Any]:
    links, losses = plan.links if plan else [], leader.extra_loss_db.get(chain, [])
    # For a moment after a reload, the plan is for another route.
    known = dict(zip(links, losses, strict=True)) if len(links) == len(losses) else {}
    return {
        "delivered_pairs_per_s": leader.delivered_pairs_per_s.get(chain),
        "links": [{"link": link, "extra_loss_db": known.get(link)} for link in links],
    }


def _losses(links: list[dict[str, Any]], troubles: list[dict[str, Any]]) -> str:
    """A link that makes nothing gives only a lower bound."""
    bound = {trouble["name"]: "at least " for trouble in troubles if trouble["kind"] == "dead_link"}
    if all(link["extra_loss_db"] is None for link in links):
        return "not measured"
    return ", ".join(
        f"{link['link']} not measured"
        if (loss := link["extra_loss_db"]) is None
        else f"{link['link']} {bound.get(link['link'], '')}{loss:+z.1f} dB"
        for link in links
    )


def _node(held: NodeStatuses, node: str, offer: int | None) -> dict[str, Any]:
    status = held.latest.get(node, NodeStatus())
    step = held.step(node, held.plan.version if held.plan else None, offer)
    return {"node": node, "step": step, **status.model_dump(exclude={"time"})}


def _standing(node: dict[str, Any], plan: dict[str, Any]) -> str:
    """What a node last said of its plan is no comfort while it keeps the chain from running."""
    name, reports = node["node"], plan.get("down_reports")
    # A link may have the same name.
    owners = {report["owner"] for report in reports or () if report["name"] == name}
    if "node" in owners:
        return "down"
    if plan.get("down", []).count(name) > len(owners):
        return "down or unfit" if reports is None else "unfit"
    return str(node["step"])


def _route_lines(chain: dict[str, Any]) -> list[str]:
    lines = [f"route {', '.join(chain['route'])}"] if chain["route"] else []
    if chain["placement"]:
        placement = Placement.model_validate(chain["placement"])
        if placement.route != chain["route"]:
            lines.append(f"moving to {', '.join(placement.route)}")
        if placement.reason:
            lines[-1] += f" ({placement.reason})"
        shares = zip(placement.route, placement.shares or (), strict=False)
        listed = ", ".join(f"{share} at {node}" for node, share in shares)
        lines.append(f"shares of memories: {listed or 'even'}")
    return lines


def _wish(request: Request) -> str:
    words = [" to ".join(request.ends)]
    words += ["for key"] if request.objective == "key" else []
    words += [f"at least {request.min_pairs_per_s:g} pairs/s"] if request.min_pairs_per_s else []
    words += [f"fidelity at least {request.min_fidelity:g}"] if request.min_fidelity else []
    words += [f"weight {request.weight:g}"] if request.weight != 1 else []
    if request.until is not None and request.until > 0:
        words.append(f"until {datetime.fromtimestamp(request.until, UTC):%Y-%m-%d %H:%M:%S} UTC")
    return ", ".join(words)


def _show_requests(requests: list[dict[str, Any]]) -> None:
    console = plain_console()
    for one in sorted(requests, key=lambda one: one["state"] != "accepted")[:_SHOWN_REQUESTS]:
        console.print("\n" + printable(f"Request {one['name']}: {one['state']}"), style="bold")
        lines = [_wish(Request.model_validate(one["request"]))] if one["request"] else []
        if one["state"] in ("waiting", "withdrawn"):
            lines.append("no agent has answered that yet")
        else:
            lines.append(f"{'' if one['answer']['kept'] else '! '}{one['answer']['reason']}")
        for line in lines:
            console.print(f"  {printable(line)}")
    if len(requests) > _SHOWN_REQUESTS:
        console.print(f"\n{len(requests) - _SHOWN_REQUESTS:,} more requests are left out. --json lists all.")


def show_status(status: dict[str, Any], prefix: str) -> None:
    console = plain_console()
    if not status["agents"] and not status["chains"] and not status["requests"]:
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
        lines += _route_lines(chain)
        if plan:
            lines.append(f"version {plan.version}: {plan.reason}")
        if plan and plan.state == "active":
            forecast = quality.delivery(chain["pairs_per_s"], chain["fidelity"], chain["key_bits_per_s"])
            lines += [
                choice_line(plan),
                f"forecast {forecast}",
            ]
            lines += quality.details(plan)
        if chain["leader"] and plan and plan.state == "active":
            rate = chain["delivered_pairs_per_s"]
            lines.append("delivered: not reported" if rate is None else f"delivered {rate:g} pairs/s")
        if plan and plan.calibration:
            lines.append(quality.calibration(plan.calibration))
        if chain["leader"] and chain["links"]:
            lines.append(f"loss against the file: {_losses(chain['links'], chain['troubles'])}")
        lines += [warning for warning in (quality.warnings(plan) if plan else ()) if warning not in lines]
        if chain["offer"]:
            lines.append(f"version {chain['offer']} is on offer")
        steps: dict[str, list[str]] = {}
        for node in chain["nodes"]:
            steps.setdefault(_standing(node, chain["plan"] or {}), []).append(node["node"])
        lines += [f"{step}: {', '.join(nodes)}" for step, nodes in steps.items()]
        for line in lines:
            console.print(f"  {printable(line)}")
    _show_requests(status["requests"])
