"""An application's wish for a chain, and the agent's answer."""

from typing import Annotated, Literal

from pydantic import Field
from pydantic_core import from_json, to_json

from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.messages.payloads import (
    LabMessage,
    Message,
    key_letters,
    with_readable_nans,
    without_padding,
)
from voraswap_protocol.values import Amount, Fidelity, Listed, Name, Objective, Time, Weight


class Request(LabMessage):
    """A wish for a chain. An empty payload withdraws it. One with an unknown field is rejected."""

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

    @classmethod
    def _tidied(cls, payload: bytes) -> bytes:
        """An unknown key may be a condition, and to accept the rest would seem to promise that too."""
        try:
            sent = from_json(with_readable_nans(without_padding(payload)))
        except ValueError:
            sent = None
        if not isinstance(sent, dict):
            return without_padding(payload)
        spellings = {key_letters(field): field for field in cls.model_fields}
        fields = {}
        for key, value in sent.items():
            if (field := spellings.get(key_letters(key))) is None:
                cure = nearest("min_pairs_per_s" if "rate" in key.lower() else key, cls.model_fields)
                raise InputError(f"{quoted(key)} is no field of a request. {cure}")
            if field in fields:
                raise InputError(f"{field}: is given twice, once as {quoted(key)}. Remove one.")
            if value is not None:
                fields[field] = value
        return to_json(fields)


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
    delivered_pairs_per_s: Amount | None = Field(default=None, exclude_if=lambda rate: rate is None)
    """What the chain was delivering, if it reports that."""
    time: Time | None = None
    """When the agent said so, in Unix seconds."""
