"""A chain's plan, as people and tools see it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from voraswap_protocol.errors import printable
from voraswap_protocol.figures import FIGURES
from voraswap_protocol.messages.calibration import Calibration
from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.noise import error_rates
from voraswap_protocol.values import (
    Amount,
    Bias,
    Count,
    Duration,
    Fidelity,
    Listed,
    Memories,
    Name,
    Objective,
    Probability,
    Rate,
    Rounds,
    Seconds,
    SomeMemories,
    Time,
    Version,
)

_KEPT_AT_A_STOP = {
    "chain",
    "version",
    "time",
    "route",
    "links",
    "down",
    "down_reports",
    "from_file",
    "calibration",
    "objective",
    "min_fidelity",
    "measures",
    *FIGURES,
}


class Baseline(Message):
    """Another way to run the chain, scored on the same figures as the plan."""

    order: Listed[Name]
    memories: Listed[SomeMemories]
    score: Amount


class FidelityLoss(Message):
    """Where a plan loses fidelity. The entries add up to 1 less the plan's fidelity."""

    links: Listed[Amount]
    """To each link's imperfect pairs."""
    swaps: Listed[Amount]
    """To each repeater's imperfect swaps, and to decay during them."""
    waiting: Listed[Amount]
    """To decay while pairs wait for each repeater to swap them."""
    heralds: Amount
    """To decay while the news of new pairs and of swaps is in flight."""


class DownReport(Message):
    """On whose word a link or node is down."""

    owner: Literal["link", "node"]
    name: Name
    by: Literal["telemetry", "source", "silence", "unknown"]
    """voraswap's own telemetry, a source's word, a source's silence, or a plan that did not say."""
    source: str = ""
    """The source's topic, and its `where`."""
    sender: str = ""
    """The lab's id for the link or node."""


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
    down_reports: Listed[DownReport] | None = None
    """Those of them that were reported down. The others are nodes that are up, but unfit for any plan."""
    objective: Objective = "pairs"
    """What the plan maximises: pairs or secret key, each per second."""
    min_fidelity: Fidelity | None = None
    """The floor that the mean fidelity should keep above."""
    order: Listed[Name] | None = None
    """The repeaters in the sequence in which they swap. A halted plan has none."""
    memories: Listed[SomeMemories] | None = None
    """Each link's memories."""
    cutoff_s: Duration | None = None
    """The age at which the two ends drop a pair, in seconds. No repeater's is longer."""
    cutoffs_s: Listed[Duration] = Field(default_factory=list)
    """Each repeater's own cut-off, along the route. Without the list, each has `cutoff_s`."""
    purify: Listed[Rounds] = Field(default_factory=list)
    """Each link's rounds of purification. Without the list, none has any."""
    asap: bool = False
    """Whether repeaters swap as soon as possible. `order` is then the best fixed order, unused."""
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
    link_fidelity: Listed[Fidelity] = Field(default_factory=list)
    """The fidelity of each link's fresh pairs."""
    t2_s: Listed[Duration] = Field(default_factory=list)
    """Each node's time of phase decay, in seconds."""
    t1_s: Listed[Duration] = Field(default_factory=list)
    """Each node's time of energy decay, in seconds."""
    swap_fidelity: Listed[Fidelity] = Field(default_factory=list)
    """The fidelity of each repeater's swaps."""
    swap_s: Listed[Seconds] = Field(default_factory=list)
    """The time that each repeater's swaps take, in seconds."""
    link_bias: Listed[Bias] = Field(default_factory=list)
    """Each link's (error_x − error_z) / (error_x + error_z): 0 for a Werner pair, 1 for phase errors only."""
    measures: Listed[Name] = Field(default_factory=list)
    """The ends that measure at once. They hold no memory, so their three times stand at the longest."""
    from_file: dict[str, Listed[Count]] = Field(default_factory=dict)
    """For each list of figures, the positions that telemetry has not measured."""
    calibration: Calibration | None = None
    """What deliveries and tests have shown. The forecasts include it, and the lists of figures do not."""
    score: Amount = 0
    """Expected end-to-end pairs per slot, exact for these figures."""
    pairs_per_s: Amount = 0
    """The forecast rate."""
    fidelity: Amount | None = None
    """The forecast mean fidelity of the pairs. At 0.5 and below they are not entangled."""
    key_bits_per_s: Amount = 0
    """The forecast secret key: BB84's asymptotic rate, without sifting."""
    fidelity_loss: FidelityLoss | None = None
    caveats: Listed[str] = Field(default_factory=list)
    """What a person should know before trusting the plan or its forecast, each as a sentence."""
    pinned: Listed[str] = Field(default_factory=list)
    """What the network file pins: any of order, memories, cutoffs_s, purify and asap."""
    optimal: bool = False
    """Whether the plan is proved best for these figures."""
    voraswap: Baseline | None = None
    """The plan that the paper's algorithm finds."""
    balanced: Baseline | None = None
    """The balanced tree, with each node's memories split evenly."""

    def stopped(self, reason: str) -> "Plan":
        """The halted plan that takes this one's place. It keeps the figures, for whoever starts again."""
        return Plan(**self.model_dump(include=_KEPT_AT_A_STOP), state="halted", reason=reason)

    def repeater_cutoffs_s(self) -> dict[str, float]:
        """Each repeater's cut-off, by its name, also for a plan that has one for all."""
        repeaters = self.route[1:-1]
        if self.cutoffs_s:
            return dict(zip(repeaters, self.cutoffs_s, strict=True))
        return {} if self.cutoff_s is None else dict.fromkeys(repeaters, self.cutoff_s)

    def link_errors(self) -> list[tuple[float, float]]:
        """Each link's error_x and error_z."""
        biases = self.link_bias or [0.0] * len(self.link_fidelity)
        return list(map(error_rates, self.link_fidelity, biases))

    def __str__(self) -> str:
        """A few lines for a person. `model_dump()` has every field."""
        if self.state == "halted":
            return printable(f"Chain {self.chain}: halted ({self.reason})")
        proved = ", proved optimal" if self.optimal else ""
        links = zip(self.links, self.memories or (), strict=False)
        order = ", ".join(self.order or ()) or "none: one link needs no swap"
        lines = [
            f"Chain {self.chain}: {self.pairs_per_s:.4g} pairs/s forecast{proved}",
            f"  route       {', '.join(self.route)}",
            f"  swap order  {'as soon as possible' if self.asap else order}",
            f"  memories    {', '.join(f'{count} on {link}' for link, count in links)}",
        ]
        if purified := [
            f"{rounds} on {link}" for link, rounds in zip(self.links, self.purify, strict=False) if rounds
        ]:
            lines.append(f"  purifying   {', '.join(purified)} (rounds)")
        if cutoffs := self.repeater_cutoffs_s():
            each = (f"{cutoff_s * 1000:.3g} ms at {node}" for node, cutoff_s in cutoffs.items())
            lines.append(f"  cut-offs    {', '.join(each)}")
        if self.fidelity is not None:
            lines.append(
                f"  fidelity    {self.fidelity:.3f}, and {self.key_bits_per_s:.3g} bit/s of secret key"
            )
        if self.calibration:
            lines.append(f"  calibration {self.calibration.summary}")
        return "\n".join(map(printable, [*lines, *(f"  ! {caveat}" for caveat in self.caveats)]))

    # A notebook shows the repr of a cell's last value.
    __repr__ = __str__

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.route) < 2 or len(set(self.route)) < len(self.route):
            raise ValueError("route: should name two or more nodes, each once.")
        if self.links and len(self.links) != len(self.route) - 1:
            raise ValueError("links: should name each link of the route.")
        if self.cutoffs_s and len(self.cutoffs_s) != len(self.route) - 2:
            raise ValueError("cutoffs_s: should hold one time for each repeater of the route.")
        if self.purify and len(self.purify) != len(self.route) - 1:
            raise ValueError("purify: should hold one count for each link of the route.")
        if self.state == "active":
            if self.order is None or sorted(self.order) != sorted(self.route[1:-1]):
                raise ValueError("order: should name each repeater of the route once.")
            if self.memories is None or len(self.memories) != len(self.route) - 1:
                raise ValueError("memories: should hold one count for each link of the route.")
        return self
