"""What an agent says every second, of itself and of the chains that it leads."""

from collections.abc import Iterator

from voraswap_agent.core.report import troubles
from voraswap_agent.core.report.damage import extra_loss_db
from voraswap_agent.core.report.history import History
from voraswap_agent.core.report.views import AgentView
from voraswap_protocol.messages import AgentStatus
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES

_SPARED_IN_TURN = (("extra_loss_db", "delivered_pairs_per_s"), ("troubles", "fidelity", "key_bits_per_s"))


def heartbeat(agent: AgentView, recent: History, claims: AgentStatus, now: float) -> bytes:
    """`claims` says what the agent serves and leads."""
    outlooks = {name: chain.current_outlook(now) for name, chain in agent.chains.items() if chain.leading}
    delivered = {name: rate for name in outlooks if (rate := recent.chains[name].delivered)}
    status = AgentStatus(
        **claims.model_dump(exclude_unset=True),
        pairs_per_s={name: outlook.pairs_per_s for name, outlook in outlooks.items()},
        fidelity={name: round(one.fidelity, 5) for name, one in outlooks.items() if one.fidelity is not None},
        key_bits_per_s={name: float(f"{one.key_bits_per_s:.5g}") for name, one in outlooks.items()},
        delivered_pairs_per_s={name: float(f"{one.pairs_per_s:.3g}") for name, one in delivered.items()},
        extra_loss_db=dict(_losses(agent)),
        troubles=troubles.abridged(
            {name: found for name in claims.leading if (found := agent.troubles.get(name))}
        ),
    )
    payload = status.encode()
    for fields in _SPARED_IN_TURN:
        if len(payload) > MAX_MESSAGE_BYTES:
            # An agent that cannot read its own beat stands by. The log still has every trouble.
            status = status.model_copy(update={field: {} for field in fields})
            payload = status.encode()
    return payload


def _losses(agent: AgentView) -> Iterator[tuple[str, list[float | None]]]:
    """Lists along the route, as the links' names would triple their size."""
    known, in_file = agent.estimates.links, agent.network.links
    for name, chain in agent.chains.items():
        if chain.leading:
            losses = [extra_loss_db(known[one]["success"], in_file[one].success) for one in chain.route.links]
            if any(loss is not None for loss in losses):
                yield name, [loss and round(loss, 1) + 0.0 for loss in losses]
