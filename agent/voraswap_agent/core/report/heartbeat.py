"""What an agent says every second, of itself and of the chains that it leads."""

from collections.abc import Container

from voraswap_agent.core.report import troubles
from voraswap_agent.core.report.views import AgentView
from voraswap_protocol.messages import AgentStatus
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES


def heartbeat(
    agent: AgentView, served: list[str], claims: Container[str], *, lagging: bool, now: float
) -> bytes:
    outlooks = {name: chain.current_outlook(now) for name, chain in agent.chains.items() if chain.leading}
    status = AgentStatus(
        online=True,
        lagging=lagging,
        pairs_per_s={name: outlook.pairs_per_s for name, outlook in outlooks.items()},
        fidelity={name: round(one.fidelity, 5) for name, one in outlooks.items() if one.fidelity is not None},
        key_bits_per_s={name: float(f"{one.key_bits_per_s:.5g}") for name, one in outlooks.items()},
        time=now,
        chains=served,
        leading=[name for name in agent.chains if name in claims],
        troubles={name: troubles.abridged(found) for name, found in agent.troubles.items() if name in claims},
    )
    payload = status.encode()
    if len(payload) > MAX_MESSAGE_BYTES:
        # An agent that cannot read its own beat stands by. The log still has every trouble.
        return status.model_copy(update={"troubles": {}, "fidelity": {}, "key_bits_per_s": {}}).encode()
    return payload
