"""Every message, as a model. Unknown fields are ignored, so that either side can be newer."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from voraswap_protocol.errors import InputError
from voraswap_protocol.payloads import LabMessage, Message
from voraswap_protocol.values import (
    Amount,
    Count,
    Duration,
    Listed,
    Memories,
    Name,
    Probability,
    Rate,
    ReportedVersion,
    Seconds,
    SomeMemories,
    Time,
    Version,
)

MAX_REASON_CHARACTERS = 300

_KEPT_AT_A_STOP = {
    *("chain", "version", "time", "route", "links", "down", "from_file"),
    *("success", "attempt_rate_hz", "swap_success", "node_memories", "coherence_s"),
}


def _at_most(part: int | None, whole: int | None, names: tuple[str, str]) -> None:
    if part is not None and whole is not None and part > whole:
        raise ValueError(f"{names[0]}: {part} is more than {names[1]}, {whole}. Count both over one window.")


class Telemetry(LabMessage):
    """Counts over the window that ends at `time`. Senders give what they have."""

    time: Time | None = None
    """The end of the window: Unix seconds or RFC 3339. It tells duplicates apart."""
    window_s: Seconds | None = None
    """The window's length, in seconds."""

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        message = super().decode(payload)
        if not message.model_fields_set:
            raise InputError(f"has no known field. Send some of {', '.join(cls.model_fields)}.")
        return message

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class LinkTelemetry(Telemetry):
    """What a link's controller measured."""

    attempts: Count | None = None
    """Attempts at a pair, over all the link's memories."""
    successes: Count | None = None
    """Attempts that made a pair."""
    memory_seconds: Amount | None = None
    """The time that the link's memories spent attempting, summed, in seconds."""
    up: bool | None = None
    """False halts the link's chains, until the link reports true or a success."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _at_most(self.successes, self.attempts, ("successes", "attempts"))
        return self


class NodeTelemetry(Telemetry):
    """What a node measured."""

    swaps: Count | None = None
    """Swaps that the node tried."""
    swap_successes: Count | None = None
    """Swaps that succeeded."""
    memories: Memories | None = None
    """The node's working memories, for all chains together."""
    coherence_s: Duration | None = None
    """How long its memories hold a pair, in seconds."""
    up: bool | None = None
    """False halts the node's chains, until the node reports true or a success."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _at_most(self.swap_successes, self.swaps, ("swap_successes", "swaps"))
        return self


class ChainTelemetry(Telemetry):
    """What arrived at the last node of a route."""

    delivered: Count | None = None
    """End-to-end pairs."""


class Side(Message):
    """What a node does on one of its two links."""

    link: Name
    """The link's id."""
    neighbor: Name
    """The node at the link's other end."""
    memories: SomeMemories
    """The memories that the node gives to this link."""
    partner: Name
    """The node with which a pair on this side must be shared before it is swapped or delivered."""


class Part(Message):
    """One node's part of one version of a plan. With neither side, it is a stop."""

    version: Version
    """The plan's version. A later plan has a higher one."""
    rank: Count | None = None
    """The repeater's level in the swap tree, from 0. An end node has none."""
    cutoff_s: Duration | None = None
    """The age, in seconds, at which a pair is dropped, counted from its oldest part."""
    left: Side | None = None
    """The side towards the route's first node."""
    right: Side | None = None
    """The side towards the route's last node."""

    @property
    def memories(self) -> int:
        """The memories that this part needs."""
        return sum(side.memories for side in (self.left, self.right) if side)

    @property
    def stopped(self) -> bool:
        return self.left is None and self.right is None


class Instruction(Message):
    """All that a node should be doing for one chain. An empty payload is a stop."""

    chain: Name
    node: Name
    active: Part | None
    """What to run now."""
    next: Part | None = None
    """An offer: answer ready or refused, and do not run it yet."""


class Refusal(Message):
    version: ReportedVersion
    """The offer that the node will not run."""
    reason: str = ""
    """Why, for a person."""

    @field_validator("reason", mode="before")
    @classmethod
    def _brief(cls, reason: object) -> object:
        return "" if reason is None else str(reason)[:MAX_REASON_CHARACTERS]


class NodeStatus(LabMessage):
    """A node's answer to every instruction."""

    active: ReportedVersion | None = None
    """The version that the node runs."""
    ready: ReportedVersion | None = None
    """The offer that it can run."""
    refused: Refusal | None = None
    """The offer that it cannot run."""
    time: Time | None = None
    """When the node said so. With it, a delayed `ready` cannot undo a later refusal."""


class Trouble(Message):
    """Something about a chain that a person should look at."""

    kind: str
    """halted, stalled, out_of_step, stale, off_forecast or planner_failed. Later releases may add more."""
    name: str
    """The node, link or chain concerned."""
    detail: str
    """A sentence for a person."""


class AgentStatus(Message):
    """An agent's heartbeat, every second, and its will."""

    online: bool
    time: Time | None = None
    """When the agent said so, in Unix seconds."""
    chains: Listed[Name] = Field(default_factory=list)
    """The chains that it serves."""
    leading: Listed[Name] = Field(default_factory=list)
    """Those that it leads."""
    lagging: bool = False
    """Its own beats came back late a moment ago, so any other agent goes before it."""
    troubles: dict[Name, Listed[Trouble]] = Field(default_factory=dict)
    """The troubles of the chains that it leads."""
    pairs_per_s: dict[Name, Amount] = Field(default_factory=dict)
    """Their active plans' forecasts on the latest estimates."""


class Baseline(Message):
    """Another way to run the chain, scored on the same figures as the plan."""

    order: Listed[Name]
    memories: Listed[SomeMemories]
    score: Amount


class Plan(Message):
    """A chain's active plan, and the figures that it was made from."""

    chain: Name
    version: Version
    time: Time
    """When it became active, in Unix seconds."""
    state: Literal["active", "halted"]
    reason: str = ""
    """What changed, for a person."""
    route: Listed[Name]
    links: Listed[Name] = Field(default_factory=list)
    """The ids of the links along the route."""
    down: Listed[Name] = Field(default_factory=list)
    """The links and nodes that keep a halted chain from running."""
    order: Listed[Name] | None = None
    """The repeaters in the sequence in which they swap. A halted plan has none."""
    memories: Listed[SomeMemories] | None = None
    """Each link's memories."""
    cutoff_s: Duration | None = None
    """The age at which a pair is dropped, in seconds."""
    slot_s: Duration | None = None
    """The model's time step, in seconds."""
    capacity: Listed[Amount] = Field(default_factory=list)
    """Each link's attempts per slot, over all its memories."""
    success: Listed[Probability] = Field(default_factory=list)
    """Each link's chance that an attempt makes a pair."""
    swap_success: Listed[Probability] = Field(default_factory=list)
    """Each repeater's chance that a swap succeeds."""
    attempt_rate_hz: Listed[Rate] = Field(default_factory=list)
    """Each link's attempts per second of one memory."""
    node_memories: Listed[Memories] = Field(default_factory=list)
    """Each node's working memories, for all chains together."""
    coherence_s: Listed[Duration] = Field(default_factory=list)
    """Each node's coherence time, in seconds."""
    from_file: dict[str, Listed[Count]] = Field(default_factory=dict)
    """For each list of figures, the positions that telemetry has not measured."""
    score: Amount = 0
    """Expected end-to-end pairs per slot, exact for these figures."""
    pairs_per_s: Amount = 0
    """The forecast."""
    caveats: Listed[str] = Field(default_factory=list)
    """Each way in which the forecast is outside its tested range, as a sentence."""
    pinned: Listed[str] = Field(default_factory=list)
    """What the network file pins: order, memories, both or neither."""
    optimal: bool = False
    """Whether the plan is proved best for these figures."""
    voraswap: Baseline | None = None
    """The plan that the paper's algorithm finds."""
    balanced: Baseline | None = None
    """The balanced tree, with each node's memories split evenly."""

    def stopped(self, reason: str) -> "Plan":
        """The halted plan that takes this one's place. It keeps the figures, for whoever starts again."""
        return Plan(**self.model_dump(include=_KEPT_AT_A_STOP), state="halted", reason=reason)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.route) < 2 or len(set(self.route)) < len(self.route):
            raise ValueError("route: should name two or more nodes, each once.")
        if self.links and len(self.links) != len(self.route) - 1:
            raise ValueError("links: should name each link of the route.")
        if self.state == "active":
            if self.order is None or sorted(self.order) != sorted(self.route[1:-1]):
                raise ValueError("order: should name each repeater of the route once.")
            if self.memories is None or len(self.memories) != len(self.route) - 1:
                raise ValueError("memories: should hold one count for each link of the route.")
        return self
