"""What the live page shows, as plain data for JSON. docs/page.md describes every key."""

from typing import Any

from voraswap_agent.core.controller import Controller
from voraswap_agent.core.history import ChainHistory, History
from voraswap_agent.core.parts import parts
from voraswap_agent.core.plan import slowest_first
from voraswap_agent.core.ratio import Ratio
from voraswap_agent.core.steering import Steering
from voraswap_protocol.messages import Plan, Trouble

Json = dict[str, Any]

_WORST_FIRST = ("halted", "trouble", "waiting", "healthy")


def overview(controller: Controller, history: History, now: float) -> list[Json]:
    """One row a chain: the troubled ones first, and otherwise in the file's order."""
    rows = [_row(controller, chain, history.chains[name], now) for name, chain in controller.chains.items()]
    return sorted(rows, key=lambda row: _WORST_FIRST.index(row["health"]))


def chain_state(controller: Controller, history: History, name: str, now: float) -> Json:
    chain, past = controller.chains[name], history.chains[name]
    plan, offer = chain.rollout.active, _offer(chain)
    # After a reload the plan can be for another route, for a moment. It cannot be drawn on this one.
    fits = plan and (tuple(plan.route), tuple(plan.links)) == (chain.route.nodes, chain.route.links)
    drawn = plan if plan and fits and plan.state == "active" else None
    word = chain.leader_word(now)
    return {
        **_row(controller, chain, past, now),
        "leader": controller.leadership.agent_id if chain.leading else word and word.agent_id,
        "troubles": [trouble.model_dump() for trouble in _troubles(controller, chain, now)],
        "delivered": past.delivered and past.delivered._asdict(),
        "version": plan and plan.version,
        "offer": offer,
        "cutoff_s": plan and plan.cutoff_s,
        "caveats": plan.caveats if plan else [],
        "nodes": [_node(controller, chain, node, offer) for node in chain.route.nodes],
        "links": _links(controller, chain, drawn, now),
        "swaps": _swaps(drawn) if drawn else [],
        "plans": [earlier._asdict() for earlier in past.plans],
        "samples": [
            [round(sample.time, 2), sample.pairs, round(sample.seconds, 6), float(f"{sample.forecast:.4g}")]
            for sample in past.samples()
        ][::-1],
    }


def _row(controller: Controller, chain: Steering, past: ChainHistory, now: float) -> Json:
    plan, troubles = chain.rollout.active, _troubles(controller, chain, now)
    if plan and plan.state == "halted":
        health, summary = "halted", plan.reason
    elif troubles:
        health, summary = "trouble", troubles[0].detail
    elif not (chain.leading or chain.leader_word(now)):
        health, summary = "waiting", "no agent is known to lead it"
    elif plan is None:
        health, summary = "waiting", "it has no plan yet"
    elif not _heard(controller, chain):
        health, summary = "waiting", "nothing has been heard from its links or nodes"
    else:
        health, summary = "healthy", ""
    return {
        "name": chain.route.name,
        "health": health,
        "summary": summary,
        "leading": chain.leading,
        "ends": [chain.route.nodes[0], chain.route.nodes[-1]],
        "forecast_pairs_per_s": chain.current_forecast(now),
        "delivered_pairs_per_s": past.delivered and past.delivered.pairs_per_s,
    }


def _heard(controller: Controller, chain: Steering) -> bool:
    estimates, route = controller.estimates, chain.route
    return bool(
        chain.roster.statuses
        or chain.delivery.heard_at
        or any(estimates.links[link].heard_at for link in route.links)
        or any(estimates.nodes[node].heard_at for node in route.nodes)
    )


def _troubles(controller: Controller, chain: Steering, now: float) -> list[Trouble]:
    """A standby repeats what the leader says."""
    name = chain.route.name
    if chain.leading:
        return controller.troubles.get(name, [])
    word = chain.leader_word(now)
    return word.status.troubles.get(name, []) if word else []


def _offer(chain: Steering) -> int | None:
    if chain.leading:
        return chain.rollout.offer.version if chain.rollout.offer else None
    return chain.roster.offered


def _node(controller: Controller, chain: Steering, name: str, offer: int | None) -> Json:
    estimate, plan = controller.estimates.nodes[name], chain.rollout.active
    step = chain.roster.step(name, plan.version if plan else None, offer)
    status = chain.roster.statuses.get(name)
    return {
        "name": name,
        "up": estimate.up,
        "memories": int(estimate.node_memories.value),
        "coherence_s": estimate.coherence_s.value,
        "swap_success": _estimate(estimate.swap_success) if chain.route.links_at(name) == 2 else None,
        "step": step,
        "refusal": status.refused.reason if step == "refused" and status and status.refused else None,
    }


def _links(controller: Controller, chain: Steering, plan: Plan | None, now: float) -> list[Json]:
    links: list[Json] = []
    for position, name in enumerate(chain.route.links):
        link, estimate = controller.network.links[name], controller.estimates.links[name]
        memories = plan.memories[position] if plan and plan.memories else None
        silent_s = None if estimate.heard_at is None else now - estimate.heard_at
        links.append(
            {
                "name": name,
                "length_km": link.length_km,
                "up": estimate.up,
                "silent_s": silent_s,
                "stale": estimate.is_stale(now, controller.network.agent.stale_after_s),
                "memories": memories,
                "success": _estimate(estimate.success),
                "success_in_file": link.success,
                "attempt_rate_hz": _estimate(estimate.attempt_rate_hz),
                "pairs_per_s": memories
                and memories * estimate.attempt_rate_hz.value * estimate.success.value,
                "bottleneck": False,
            }
        )
    if plan and len(links) > 1:
        links[slowest_first(plan, [link["pairs_per_s"] for link in links])[0]]["bottleneck"] = True
    return links


def _estimate(ratio: Ratio) -> Json:
    """The error is one standard error. A figure that only the file gives has none."""
    return {"value": ratio.value, "error": ratio.value * ratio.error if ratio.measured else None}


def _swaps(plan: Plan) -> list[Json]:
    found = parts(plan)
    return [
        {"repeater": node, "rank": part.rank, "left": part.left.partner, "right": part.right.partner}
        for node in plan.order or ()
        if (part := found[node]).left and part.right
    ]
