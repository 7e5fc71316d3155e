"""What the page's map shows, as plain data for JSON. docs/reference/page.md describes every key."""

from collections import Counter
from collections.abc import Container
from heapq import nsmallest

from voraswap_agent.core.report.damage import extra_loss_db, was_weak
from voraswap_agent.core.report.history import History
from voraswap_agent.core.report.places import places
from voraswap_agent.core.report.state import Json, known_troubles, suspects
from voraswap_agent.core.report.views import AgentView, ChainView
from voraswap_agent.core.routing.requests import Requests
from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.network import Network

REQUEST_STATES = ("broken", "accepted", "waiting", "rejected", "ended")
"""An accepted request is broken while it does not get what it was promised."""

_LISTED_REQUESTS = 100
# The gravest comes last.
_OF_LINKS = {"stale": "silent", "noisy_link": "noisy", "weak_link": "weak", "dead_link": "dead"}
_OF_NODES = {"noisy_node": "noisy", "weak_swaps": "weak", "dead_swaps": "dead"}


def map_layout(file: Network) -> Json:
    """The part that only a reload changes. It can take a second, and reads nothing that moves."""
    at = places(file)
    return {
        "on_earth": any(node.latitude is not None for node in file.nodes.values()),
        "nodes": [
            {"name": name, "x": at[name][0], "y": at[name][1], "memories": node.memories}
            for name, node in file.nodes.items()
        ],
        "links": [
            {"name": name, "between": link.between, "length_km": link.length_km}
            for name, link in file.links.items()
        ],
    }


def map_state(agent: AgentView, history: History, requests: Requests, now: float) -> Json:
    """Links and nodes are listed only where something is amiss, which keeps a large map small."""
    found = {
        (one.kind, one.name) for chain in agent.chains.values() for one in known_troubles(agent, chain, now)
    }
    links, nodes = (
        {name: word for kind, word in words.items() for its, name in sorted(found) if its == kind}
        for words in (_OF_LINKS, _OF_NODES)
    )
    states = request_states(requests)
    return {
        "routes": [_route(agent, chain) for chain in agent.chains.values()],
        "links": _links(agent, links),
        "nodes": _nodes(agent, dict.fromkeys(suspects(agent), "suspect") | nodes),
        "reroutes": [one._asdict() for one in history.reroutes],
        "takes_requests": agent.network.agent.requests,
        "request_counts": Counter(states.values()),
        "requests": _requests(requests, states, agent.chains),
    }


def request_states(requests: Requests) -> dict[str, str]:
    held = ((name, one) for name, one in requests.records.items() if one.answer or one.word)
    return {name: _state(one.answer) if one.answer else "waiting" for name, one in held}


def _state(answer: Answer) -> str:
    return "broken" if answer.state == "accepted" and not answer.kept else answer.state


def _route(agent: AgentView, chain: ChainView) -> Json:
    """Where the chain runs, which during a move is not yet where it is to run."""
    route, plan = chain.route, chain.rollout.active
    running = plan if plan and plan.state == "active" and plan.memories else None
    nodes, links = (running.route, running.links) if running else (route.nodes, route.links)
    on_links = [0, *(running.memories if running and running.memories else [0] * len(links)), 0]
    moving = tuple(links) != route.links
    return {
        "name": route.name,
        "running": running is not None,
        "nodes": nodes,
        "links": links,
        "memories": [
            0 if running and node in running.measures else on_links[at] + on_links[at + 1]
            for at, node in enumerate(nodes)
        ],
        "moving_to": {"nodes": route.nodes, "links": route.links} if moving else None,
    }


def _links(agent: AgentView, troubled: dict[str, str]) -> list[Json]:
    network, amiss = agent.network, []
    for name, link in network.links.items():
        estimate = agent.estimates.links[name]
        health = troubled.get(name) if estimate.up else "down"
        if not health and name not in network.chains_on and was_weak(estimate["success"], link.success):
            health = "weak"
        if health:
            loss = extra_loss_db(estimate["success"], link.success)
            amiss.append({"name": name, "health": health, "extra_loss_db": loss and round(loss, 1)})
    return amiss


def _nodes(agent: AgentView, troubled: dict[str, str]) -> list[Json]:
    amiss = []
    for name, node in agent.network.nodes.items():
        health = troubled.get(name) if agent.estimates.nodes[name].up else "down"
        memories = agent.estimates.memories(name)
        if health or memories != node.memories:
            amiss.append({"name": name, "health": health, "memories": memories})
    return amiss


def _requests(requests: Requests, states: dict[str, str], served: Container[str]) -> list[Json]:
    """The open ones first, so that a flood of rejections hides none of them, and then the newest."""

    def rank(name: str) -> tuple[bool, int, float]:
        answer = requests.records[name].answer
        return name not in served, REQUEST_STATES.index(states[name]), -((answer and answer.time) or 0)

    rows = []
    for name in nsmallest(_LISTED_REQUESTS, states, key=rank):
        answer = requests.records[name].answer
        asked = answer.request if answer else requests.records[name].word
        rows.append(
            {
                "name": name,
                "state": states[name],
                "request": asked.model_dump() if isinstance(asked, Request) else None,
                "answer": answer and answer.model_dump(exclude={"request"}),
            }
        )
    return rows
