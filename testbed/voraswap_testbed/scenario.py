"""The scenario file: what happens to links and nodes, and when."""

from pathlib import Path
from typing import Self

import structlog
from pydantic import Field, model_validator

from voraswap_protocol.errors import InputError, nearest, printable, quoted
from voraswap_protocol.files import Table, read_toml
from voraswap_protocol.network import Network
from voraswap_protocol.values import Decibels, Duration, Listed, Memories, Name, Probability, Seconds

log = structlog.get_logger()

_KEYS = {
    "link": ("extra_loss_db", "ramp_s", "up", "silent"),
    "node": ("memories", "coherence_s", "swap_success", "up"),
}


class Change(Table):
    """One [[changes]] table. What it sets holds until another change sets it again."""

    at_s: Seconds
    """When it happens, in simulated seconds from the start."""
    link: Name | None = None
    """The link that changes."""
    node: Name | None = None
    """The node that changes."""
    up: bool | None = None
    """Whether the link or node works."""
    extra_loss_db: Decibels | None = None
    """The link's loss beyond that of the network file: success × 10^(−dB / 10)."""
    ramp_s: Seconds | None = None
    """The time over which the loss moves to its new value, evenly in dB. Without it, it jumps."""
    silent: bool | None = None
    """Whether the link sends no telemetry. It works as before."""
    memories: Memories | None = None
    """The node's working memories."""
    coherence_s: Duration | None = None
    """The node's coherence time, in seconds."""
    swap_success: Probability | None = None
    """The node's chance that a swap succeeds."""

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.link is None) == (self.node is None):
            raise ValueError("should name either a link or a node. Give each its own [[changes]] table.")
        kind = "node" if self.link is None else "link"
        given = self.model_dump(exclude_none=True, exclude={"at_s", kind})
        choice = f"Set any of {', '.join(_KEYS[kind])}."
        if foreign := [key for key in given if key not in _KEYS[kind]]:
            raise ValueError(f"a {kind} has no {foreign[0]}. {choice}")
        if not given:
            raise ValueError(f"changes nothing. {choice}")
        if self.ramp_s is not None and self.extra_loss_db is None:
            raise ValueError("ramp_s has nothing to move. Add extra_loss_db, the loss at the ramp's end.")
        return self

    def on(self, network: Network) -> Self:
        """This change with its link under the network's own id, or an error if there is no such subject."""
        if self.link is not None:
            if self.link in network.link_names:
                return self.model_copy(update={"link": network.link_names[self.link]})
            cure = nearest(self.link, network.links)
            raise InputError(f"link: the network has no link {quoted(self.link)}. {cure}")
        if self.node is not None and self.node not in network.nodes:
            cure = nearest(self.node, network.nodes)
            raise InputError(f"node: no chain passes a node {quoted(self.node)}. {cure}")
        return self


class ScenarioFile(Table):
    changes: Listed[Change] = Field(default_factory=list)
    """In any order. Changes at one time happen in the order written."""


def read_scenario(path: Path, network: Network) -> list[Change]:
    """A scenario file's changes, checked against the network that they disturb."""
    changes = []
    for index, change in enumerate(read_toml(path, ScenarioFile).changes):
        try:
            changes.append(change.on(network))
        except InputError as error:
            raise InputError(f"{printable(str(path))}: changes[{index}].{error}") from None
    if not changes:
        log.warning("The scenario has no [[changes]], so nothing will happen", file=printable(str(path)))
    return changes
