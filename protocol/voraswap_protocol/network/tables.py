"""The network file's tables and keys, as they are written."""

from collections import Counter
from typing import Annotated

from pydantic import Field, field_validator

from voraswap_protocol.errors import quoted
from voraswap_protocol.figures import default_of
from voraswap_protocol.files import Table
from voraswap_protocol.network.settings import Settings
from voraswap_protocol.sources.source import SourceTable
from voraswap_protocol.values import (
    MAX_LINKS,
    Amount,
    Duration,
    ErrorRate,
    Feature,
    Fidelity,
    Latitude,
    Listed,
    Longitude,
    Loss,
    Name,
    Objective,
    Probability,
    Rate,
    Rounds,
    Seconds,
    SomeMemories,
    Weight,
    normal_name,
)


class _NodeFigures(Table):
    memories: SomeMemories | None = None
    """The node's quantum memories, for all its links together."""
    coherence_s: Duration | None = None
    """The age past which a pair counts as lost, in seconds. Without it, t2_s."""
    t2_s: Duration | None = None
    """The time in which a stored qubit's phase decays to 1/e, in seconds. Without it, coherence_s."""
    t1_s: Duration | None = None
    """The same for its energy: at least half of t2_s. Without it, t2_s."""
    swap_fidelity: Fidelity = default_of("swap_fidelity")
    """The fidelity of the pair that a swap here would make of two perfect ones."""
    swap_success: Probability = default_of("swap_success")
    """The chance that a swap at this node succeeds."""
    swap_s: Seconds = default_of("swap_s")
    """The time from holding both pairs to the swap's outcome, in seconds."""
    measures: bool = False
    """Whether, as a chain's end, it measures its photon at once. It then needs no memories or times."""
    can: Listed[Feature] = Field(default_factory=list)
    """What the node's software can do beyond a fixed order: any of purify and asap."""


class NodeTable(_NodeFigures):
    latitude: Latitude | None = None
    """Where the node is on the map, in degrees north. Lengths do not follow from it."""
    longitude: Longitude | None = None
    """The same in degrees east."""


class _LinkFigures(Table):
    attenuation_db_per_km: Amount = 0.2
    """The fibre's loss, in decibels per kilometre."""
    memory_efficiency: Probability = 0.95
    """The chance that a memory emits its photon."""
    detector_efficiency: Probability = 0.95
    """The chance that a detector sees a photon."""
    success: Probability | None = None
    """The chance that one attempt makes a pair. Without it, it follows from the loss and the efficiencies."""
    attempt_rate_hz: Rate | None = None
    """Attempts per second of one memory. Without it, it follows from the length."""
    max_memories: SomeMemories | None = None
    """The most memories that the link can use."""
    fidelity: Fidelity = default_of("link_fidelity")
    """The fidelity of a fresh pair."""
    error_x: ErrorRate | None = None
    """With error_z, in place of fidelity: the chance that a fresh pair errs in the X basis."""
    error_z: ErrorRate | None = None
    """The same in the Z basis."""


class DefaultsTable(_NodeFigures, _LinkFigures):
    """Figures for every node and link that does not give its own."""


class LinkTable(_LinkFigures):
    between: Annotated[Listed[Name], Field(min_length=2, max_length=2)]
    """The nodes at the link's two ends."""
    length_km: Amount
    """The fibre's length, in kilometres."""
    loss_db: Loss | None = None
    """The whole fibre's loss, in decibels, in place of attenuation_db_per_km × length_km."""
    id: Name | None = None
    """The link's name in topics. Without it, the two nodes' names joined by a hyphen."""


class ChainTable(Table):
    route: Annotated[Listed[Name], Field(min_length=2, max_length=MAX_LINKS + 1)] | None = None
    """The chain's nodes, from one end to the other."""
    ends: Annotated[Listed[Name], Field(min_length=2, max_length=2)] | None = None
    """Its two ends, in place of a route. The agent then chooses the route."""
    links: Listed[Name] | None = None
    """With a route: the ids of its links, where two nodes have several. Without it, the shortest of each."""
    weight: Weight = 1
    """How much the chain counts against the others, where memories are shared for the best."""
    min_pairs_per_s: Amount | None = None
    """The least rate that the chain should have."""
    objective: Objective = "pairs"
    """What the plan maximises: pairs or secret key, each per second."""
    min_fidelity: Fidelity | None = None
    """The least mean fidelity of the delivered pairs."""
    slot_s: Duration | None = None
    """The model's time step, in seconds. Without it, the engine chooses."""
    order: Listed[Name] | None = None
    """Pins the order: the repeaters' names, in the sequence in which they swap."""
    memories: Listed[SomeMemories] | None = None
    """Pins the allocation: each link's memories, along the route."""
    cutoffs_s: Listed[Duration] | None = None
    """Pins the cut-offs: the age in seconds at which each repeater drops a pair, along the route."""
    purify: Listed[Rounds] | None = None
    """Pins the rounds of purification: 0, 1 or 2 for each link, along the route."""
    asap: bool | None = None
    """Pins whether repeaters swap as soon as possible, with no order."""

    @field_validator("route", mode="before")
    @classmethod
    def _within_limit(cls, route: object) -> object:
        if isinstance(route, list) and len(route) > MAX_LINKS + 1:
            raise ValueError(
                f"has {len(route) - 1:,} links, over the limit of {MAX_LINKS:,}. Split the chain."
            )
        return route


class NetworkFile(Table):
    """A voraswap network file."""

    defaults: DefaultsTable = DefaultsTable()
    nodes: dict[Name, NodeTable] = Field(default_factory=dict)
    links: Annotated[Listed[LinkTable], Field(min_length=1)]
    chains: dict[Name, ChainTable] = Field(default_factory=dict)
    agent: Settings = Settings()
    sources: Listed[SourceTable] = Field(default_factory=list)

    @field_validator("nodes", "chains", mode="before")
    @classmethod
    def _distinct_names(cls, tables: object) -> object:
        if isinstance(tables, dict) and (twice := repeated([normal_name(name) for name in tables])):
            raise ValueError(f"{quoted(twice)} is given twice, with its accents typed two ways. Remove one.")
        return tables


def repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
