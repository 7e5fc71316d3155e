"""What a message can turn out to be."""

from typing import Literal, NamedTuple

from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import (
    AgentStatus,
    Answer,
    GroupRoutes,
    Instruction,
    NodeStatus,
    Plan,
    Request,
    Telemetry,
)
from voraswap_protocol.sources.source import Source
from voraswap_protocol.topics import Address


class TelemetryHeard(NamedTuple):
    owner: str
    """Whether it is about a "link", a "node" or a "chain"."""
    name: str
    """As the network file has it, whichever of a link's names the sender used."""
    telemetry: Telemetry
    source: Source | None = None
    sender: str = ""
    """The source that translated it, if any, and the lab's id for its sender."""
    retained: bool = False
    """If so it is of any age, and only its `up` counts."""
    unpaired: tuple[tuple[str, str], ...] = ()
    """The counts that came without their partners, each with a sentence that says so."""


class StatusHeard(NamedTuple):
    """Here and below, None stands for an empty payload, which clears a retained message."""

    chain: str
    node: str
    status: NodeStatus | None


class InstructionHeard(NamedTuple):
    chain: str
    node: str
    instruction: Instruction | None


class PlanHeard(NamedTuple):
    chain: str
    plan: Plan | None


class AgentHeard(NamedTuple):
    agent_id: str
    status: AgentStatus | None


class RoutesHeard(NamedTuple):
    group: str
    routes: GroupRoutes | None
    retained: bool = False


class RequestHeard(NamedTuple):
    chain: str
    word: Request | InputError | None
    """One that cannot be read is answered too."""
    retained: bool = False
    topic: str = ""
    """As its sender spelt it."""


class AnswerHeard(NamedTuple):
    chain: str
    answer: Answer | None
    retained: bool = False
    topic: str = ""


class UnknownName(NamedTuple):
    """Telemetry about a link, node or chain that the network file does not have."""

    owner: str
    name: str


class Ignored(NamedTuple):
    why: Literal["retained", "unknown", "unmatched"]


class BadMessage(NamedTuple):
    topic: str
    error: InputError
    address: Address | None
    """What the message was about, where that is known."""


Event = (
    TelemetryHeard
    | StatusHeard
    | InstructionHeard
    | PlanHeard
    | AgentHeard
    | RoutesHeard
    | RequestHeard
    | AnswerHeard
    | UnknownName
    | Ignored
    | BadMessage
)
