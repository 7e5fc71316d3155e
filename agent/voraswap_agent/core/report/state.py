"""What the live page shows, as plain data for JSON. docs/reference/page.md describes every key."""

from typing import Any

from voraswap_agent.core.estimate.estimates import Estimator
from voraswap_agent.core.plan.choice import slowest_first
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.report.damage import extra_loss_db
from voraswap_agent.core.report.history import ChainHistory, History
from voraswap_agent.core.report.troubles import is_acute
from voraswap_agent.core.report.views import AgentView, ChainView
from voraswap_protocol.messages import Plan, Trouble

Json = dict[str, Any]

_WORST_FIRST = ("halted", "trouble", "waiting", "healthy")
_NAMED_NODES = 6


def overview(agent: AgentView, history: History, now: float) -> list[Json]:
    """One row a chain: the troubled ones first, and otherwise in the file's order."""
    rows = [_row(agent, chain, history.chains[name], now) for name, chain in agent.chains.items()]

    def rank(row: Json) -> tuple[int, bool]:
        troubles = known_troubles(agent, agent.chains[row["name"]], now)
        return _WORST_FIRST.index(row["health"]), bool(troubles) and not is_acute(troubles)

    return sorted(rows, key=rank)


def chain_state(agent: AgentView, history: History, name: str, now: float) -> Json:
    chain, past = agent.chains[name], history.chains[name]
    plan, drawn, offer = chain.rollout.active, running_plan(chain), _offer(chain)
    cutoffs_s = drawn.repeater_cutoffs_s() if drawn else {}
    measured = chain.delivery.quality.fidelity(now) if drawn else None
    key = past.measured_key(chain, now) if drawn else None
    heartbeat = chain.leader_heartbeat(now)
    return {
        **_row(agent, chain, past, now),
        "leader": agent.agent_id if chain.leading else heartbeat and heartbeat.agent_id,
        "troubles": [trouble.model_dump() for trouble in known_troubles(agent, chain, now)],
        "delivered": past.delivered and past.delivered._asdict(),
        "version": plan and plan.version,
        "offer": offer,
        "cutoff_s": plan and plan.cutoff_s,
        "caveats": plan.caveats if plan else [],
        "calibration": shown_calibration(plan),
        "measured_fidelity": measured and {"value": measured.value, "error": measured.error},
        "measured_key_bits_per_s": key and {"value": key.value, "error": key.error},
        "fidelity_loss": drawn and drawn.fidelity_loss and drawn.fidelity_loss.model_dump(),
        "nodes": [_node(agent, chain, node, offer, cutoffs_s.get(node)) for node in chain.route.nodes],
        "links": _links(agent, chain, drawn, now),
        "swaps": _swaps(drawn) if drawn and not drawn.asap else [],
        "asap": bool(drawn and drawn.asap),
        "plans": [earlier._asdict() for earlier in past.plans],
        "samples": [
            [round(sample.time, 2), sample.pairs, round(sample.seconds, 6), float(f"{sample.forecast:.4g}")]
            for sample in past.samples()
        ][::-1],
        "quality_samples": [
            [round(sample.time, 2), *(one and float(f"{one:.4g}") for one in quality)]
            for sample, quality in zip(past.samples(), past.qualities(), strict=False)
        ][::-1],
    }


def shown_calibration(plan: Plan | None) -> Json | None:
    """Its evidence is only for agents."""
    return plan.calibration.model_dump(exclude={"evidence"}) if plan and plan.calibration else None


def suspects(agent: AgentView) -> set[str]:
    """The nodes that calibration suspects. Chains leave such a node, so it need not be on any route."""
    plans = (chain.rollout.active for chain in agent.chains.values())
    named = {node for plan in plans if plan and plan.calibration for node in plan.calibration.suspects}
    return {node for node in named if node in agent.network.nodes}


def running_plan(chain: ChainView) -> Plan | None:
    """The active plan, unless it is a stop or, for a moment after a reload, is for another route."""
    plan, route = chain.rollout.active, chain.route
    fits = plan and (tuple(plan.route), tuple(plan.links)) == (route.nodes, route.links)
    return plan if plan and fits and plan.state == "active" else None


def _row(agent: AgentView, chain: ChainView, past: ChainHistory, now: float) -> Json:
    plan, troubles = chain.rollout.active, known_troubles(agent, chain, now)
    if plan and plan.state == "halted":
        health, summary = "halted", plan.reason
    elif is_acute(troubles):
        health, summary = "trouble", troubles[0].detail
    elif not (chain.leading or chain.leader_heartbeat(now)):
        health, summary = "waiting", "no agent is known to lead it"
    elif plan is None:
        health, summary = "waiting", "it has no plan yet"
    elif unheard := [node for node in chain.route.nodes if not _heard(agent, chain, node)]:
        health, summary = "waiting", _never_heard(unheard, chain)
    elif troubles:
        health, summary = "trouble", troubles[0].detail
    else:
        health, summary = "healthy", ""
    outlook = chain.current_outlook(now)
    return {
        "name": chain.route.name,
        "health": health,
        "summary": summary,
        "leading": chain.leading,
        "ends": [chain.route.nodes[0], chain.route.nodes[-1]],
        "objective": chain.route.objective,
        "min_fidelity": chain.route.min_fidelity,
        "min_pairs_per_s": chain.route.min_pairs_per_s,
        "forecast_pairs_per_s": outlook.pairs_per_s,
        "forecast_fidelity": outlook.fidelity,
        "forecast_key_bits_per_s": outlook.key_bits_per_s,
        "delivered_pairs_per_s": past.delivered and past.delivered.pairs_per_s,
    }


def _heard(agent: AgentView, chain: ChainView, node: str) -> bool:
    return node in chain.statuses.latest or agent.estimates.nodes[node].heard_at is not None


def _never_heard(nodes: list[str], chain: ChainView) -> str:
    if len(nodes) == len(chain.route.nodes):
        return "nothing has been heard from its nodes, so they may not run the plan"
    if len(nodes) == 1:
        return f"nothing has been heard from node {nodes[0]}, so it may not run the plan"
    more = f" and {len(nodes) - _NAMED_NODES} more" if len(nodes) > _NAMED_NODES else ""
    named = ", ".join(nodes[:_NAMED_NODES]) + more
    return f"nothing has been heard from nodes {named}, so they may not run the plan"


def known_troubles(agent: AgentView, chain: ChainView, now: float) -> list[Trouble]:
    """A standby repeats what the leader says."""
    name = chain.route.name
    if chain.leading:
        return agent.troubles.get(name, [])
    heartbeat = chain.leader_heartbeat(now)
    return heartbeat.status.troubles.get(name, []) if heartbeat else []


def _offer(chain: ChainView) -> int | None:
    if chain.leading:
        return chain.rollout.offer.version if chain.rollout.offer else None
    return chain.statuses.offered


def _node(agent: AgentView, chain: ChainView, name: str, offer: int | None, cutoff_s: float | None) -> Json:
    estimate, plan = agent.estimates.nodes[name], chain.rollout.active
    step = chain.statuses.step(name, plan.version if plan else None, offer)
    status = chain.statuses.latest.get(name)
    swaps = chain.route.links_at(name) == 2
    return {
        "name": name,
        "up": estimate.up,
        "heard": _heard(agent, chain, name),
        "memories": int(estimate["node_memories"].value),
        "coherence_s": estimate["coherence_s"].value,
        "swap_success": _estimate(estimate["swap_success"]) if swaps else None,
        "swap_fidelity": _estimate(estimate["swap_fidelity"]) if swaps else None,
        "t2_s": estimate["t2_s"].value,
        "t1_s": estimate["t1_s"].value,
        "measures": not swaps and agent.network.nodes[name].measures,
        "cutoff_s": cutoff_s,
        "step": step,
        "refusal": status.refused.reason if step == "refused" and status and status.refused else None,
    }


def _links(agent: AgentView, chain: ChainView, plan: Plan | None, now: float) -> list[Json]:
    links: list[Json] = []
    # A link that has just come into use has rightly been silent, which only the leader knows.
    heartbeat = chain.leader_heartbeat(now)
    told = {one.name for one in known_troubles(agent, chain, now) if one.kind == "stale"}
    for position, name in enumerate(chain.route.links):
        link, estimate = agent.network.links[name], agent.estimates.links[name]
        memories = plan.memories[position] if plan and plan.memories else None
        silent_s = None if estimate.heard_at is None else now - estimate.heard_at
        links.append(
            {
                "name": name,
                "length_km": link.length_km,
                "up": estimate.up,
                "silent_s": silent_s,
                "stale": name in told
                if heartbeat
                else estimate.is_stale(now, agent.network.agent.stale_after_s),
                "memories": memories,
                "purify": (plan.purify[position] if plan.purify else 0) if plan else None,
                "success": _estimate(estimate["success"]),
                "success_in_file": link.success,
                "extra_loss_db": extra_loss_db(estimate["success"], link.success),
                "fidelity": _estimate(estimate["link_fidelity"]),
                "attempt_rate_hz": _estimate(estimate["attempt_rate_hz"]),
                "pairs_per_s": memories
                and memories * estimate["attempt_rate_hz"].value * estimate["success"].value,
                "bottleneck": False,
            }
        )
    # The bottleneck follows from the swap tree.
    if plan and not plan.asap and len(links) > 1:
        links[slowest_first(plan, [link["pairs_per_s"] for link in links])[0]]["bottleneck"] = True
    return links


def _estimate(estimator: Estimator) -> Json:
    """The error is one standard error. A figure that only the file gives has none."""
    return {
        "value": estimator.value,
        "error": estimator.value * estimator.error if estimator.measured else None,
    }


def _swaps(plan: Plan) -> list[Json]:
    found = parts(plan)
    return [
        {"repeater": node, "rank": part.rank, "left": part.left.partner, "right": part.right.partner}
        for node in plan.order or ()
        if (part := found[node]).left and part.right
    ]
