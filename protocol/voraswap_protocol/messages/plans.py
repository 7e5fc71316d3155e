"""A chain's plan, as people and tools see it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from voraswap_protocol.errors import printable
from voraswap_protocol.figures import FIGURES
from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.values import (
    Amount,
    Count,
    Duration,
    Listed,
    Memories,
    Name,
    Probability,
    Rate,
    SomeMemories,
    Time,
    Version,
)

_KEPT_AT_A_STOP = {"chain", "version", "time", "route", "links", "down", "from_file", *FIGURES}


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

    def __str__(self) -> str:
        """A few lines for a person. `model_dump()` has every field."""
        if self.state == "halted":
            return printable(f"Chain {self.chain}: halted ({self.reason})")
        proved = ", proved optimal" if self.optimal else ""
        links = zip(self.links, self.memories or (), strict=False)
        lines = [
            f"Chain {self.chain}: {self.pairs_per_s:.4g} pairs/s forecast{proved}",
            f"  route       {', '.join(self.route)}",
            f"  swap order  {', '.join(self.order or ()) or 'none: one link needs no swap'}",
            f"  memories    {', '.join(f'{count} on {link}' for link, count in links)}",
        ]
        if self.cutoff_s is not None:
            lines.append(f"  cut-off     {self.cutoff_s * 1000:.4g} ms: an older pair is dropped")
        return "\n".join(map(printable, [*lines, *(f"  ! {caveat}" for caveat in self.caveats)]))

    # A notebook shows the repr of a cell's last value.
    __repr__ = __str__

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
