"""What a node is told to do, and what it answers."""

from operator import not_

from pydantic import Field, field_validator

from voraswap_protocol.messages.payloads import LabMessage, Message
from voraswap_protocol.values import (
    Count,
    Duration,
    Listed,
    Memories,
    Name,
    ReportedVersion,
    Rounds,
    SomeMemories,
    Time,
    Version,
)

MAX_REASON_CHARACTERS = 300


class Side(Message):
    """What a node does on one of its two links."""

    link: Name
    """The link's id."""
    neighbor: Name
    """The node at the link's other end."""
    memories: SomeMemories
    """The memories that the node gives to this link. With `measures`, the attempts that it serves at once."""
    partner: Name
    """The node with which a pair on this side must be shared before it is swapped or delivered."""
    purify: Rounds = Field(default=0, exclude_if=not_)
    """The rounds of DEJMPS that the link's pairs get before that. It is left out at 0."""
    measures: bool = Field(default=False, exclude_if=not_)
    """This end measures each photon at once, and holds no memory. It is left out when false."""


class Part(Message):
    """One node's part of one version of a plan. With neither side, it is a stop."""

    version: Version
    """The plan's version. A later plan has a higher one."""
    rank: Count | None = None
    """The repeater's level in the swap tree, from 0. An end node has none."""
    cutoff_s: Duration | None = None
    """The age, in seconds, at which this node drops a pair, counted from its oldest part."""
    left: Side | None = None
    """The side towards the route's first node."""
    right: Side | None = None
    """The side towards the route's last node."""
    asap: bool = Field(default=False, exclude_if=not_)
    """Swap whenever there is a pair on each side, whoever its partner is. It is left out when false."""

    @property
    def memories(self) -> int:
        """The memories that this part needs."""
        return sum(side.memories for side in (self.left, self.right) if side and not side.measures)

    @property
    def needs(self) -> set[str]:
        """What a node must list under `can` to run it."""
        purifies = any(side and side.purify for side in (self.left, self.right))
        return {feature for feature, needed in (("purify", purifies), ("asap", self.asap)) if needed}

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
    ended: bool = Field(default=False, exclude_if=not_)
    """With a stop: the chain is gone for good, and its topics will be cleared. It is left out otherwise."""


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
    memories: Memories | None = Field(default=None, exclude_if=lambda count: count is None)
    """The memories of the part that it runs. It tells a restarted agent what an older version holds."""
    can: Listed[str] = Field(default_factory=list, exclude_if=not_)
    """Any of purify and asap. The agent asks for neither of a node that does not list it."""
    time: Time | None = None
    """When the node said so. With it, a delayed `ready` cannot undo a later refusal."""
