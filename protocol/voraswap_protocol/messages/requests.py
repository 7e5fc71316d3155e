"""An application's wish for a chain, and the agent's answer."""

from typing import Annotated, Literal

from pydantic import Field

from voraswap_protocol.messages.payloads import LabMessage, Message
from voraswap_protocol.values import Amount, Fidelity, Listed, Name, Objective, Time, Weight


class Request(LabMessage):
    """A wish for a chain. An empty payload withdraws it."""

    ends: Annotated[Listed[Name], Field(min_length=2, max_length=2)]
    """The two nodes that are to share pairs."""
    objective: Objective = "pairs"
    """What the plan maximises: pairs or secret key, each per second."""
    min_fidelity: Fidelity | None = None
    """The least mean fidelity of the pairs."""
    min_pairs_per_s: Amount | None = None
    """The least rate."""
    weight: Weight = 1
    """How much the chain counts against the others."""
    until: Time | None = None
    """When it ends, in Unix seconds."""


class Answer(Message):
    """What has become of a request."""

    state: Literal["accepted", "rejected", "ended"]
    reason: str = ""
    """Why, for a person. A rejection says what could be had."""
    request: Request | None = None
    """The request that this answers. One that could not be read has none."""
    kept: bool = True
    """False while an accepted request does not get what it was promised."""
    pairs_per_s: Amount | None = None
    """The forecast rate of an accepted request, or the most that a rejected one could have."""
    fidelity: Amount | None = None
    """The same for its fidelity."""
    time: Time | None = None
    """When the agent said so, in Unix seconds."""
