"""The scenario file: what happens to links and nodes, and when."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Self

import structlog
from pydantic import Field, model_validator

from voraswap_protocol.errors import InputError, nearest, printable, quoted
from voraswap_protocol.files import Table, read_toml
from voraswap_protocol.network import Network, Node
from voraswap_protocol.noise import check_both_errors, fidelity_and_bias
from voraswap_protocol.values import (
    Decibels,
    Duration,
    ErrorRate,
    Fidelity,
    Listed,
    Memories,
    Name,
    Probability,
    Seconds,
    check_decay_times,
)
from voraswap_testbed.backend import NodeCondition

log = structlog.get_logger()

_KEYS = {
    "link": ("extra_loss_db", "fidelity", "error_x", "error_z", "ramp_s", "up", "silent"),
    "node": ("memories", "coherence_s", "t2_s", "t1_s", "swap_success", "swap_fidelity", "swap_s", "up"),
}
_MAY_BE_QUIET = ("t2_s", "t1_s", "swap_fidelity", "swap_s")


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
    fidelity: Fidelity | None = None
    """The fidelity of the link's fresh pairs. Their errors stay split between the bases as they were."""
    error_x: ErrorRate | None = None
    """With error_z, in place of fidelity: the chance that a fresh pair errs in the X basis."""
    error_z: ErrorRate | None = None
    """The same in the Z basis."""
    ramp_s: Seconds | None = None
    """The time over which the loss, in dB, and the fidelity move evenly. Without it, they jump."""
    silent: bool | None = None
    """Whether the link sends no telemetry. It works as before."""
    quiet: bool | None = None
    """Whether the node keeps this change to itself: it acts, but telemetry states what it stated before."""
    memories: Memories | None = None
    """The node's working memories."""
    coherence_s: Duration | None = None
    """The node's coherence time, in seconds."""
    t2_s: Duration | None = None
    """The node's time of phase decay, in seconds."""
    t1_s: Duration | None = None
    """The node's time of energy decay, in seconds: at least half of its t2_s."""
    swap_success: Probability | None = None
    """The node's chance that a swap succeeds."""
    swap_fidelity: Fidelity | None = None
    """The fidelity of the pair that the node's swap would make of two perfect ones."""
    swap_s: Seconds | None = None
    """The time that the node's swaps take, in seconds."""

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.link is None) == (self.node is None):
            raise ValueError("should name either a link or a node. Give each its own [[changes]] table.")
        kind = "node" if self.link is None else "link"
        given = self.model_dump(exclude_none=True, exclude={"at_s", "quiet", kind})
        choice = f"Set any of {', '.join(_KEYS[kind])}."
        if foreign := [key for key in given if key not in _KEYS[kind]]:
            raise ValueError(f"a {kind} has no {foreign[0]}. {choice}")
        if not given:
            raise ValueError(f"changes nothing. {choice}")
        if self.quiet and (told := [key for key in given if key not in _MAY_BE_QUIET]):
            raise ValueError(
                f"{told[0]} cannot be quiet: only a node's {', '.join(_MAY_BE_QUIET)} can. "
                "Give it a [[changes]] table without quiet."
            )
        check_both_errors(self.error_x, self.error_z)
        if self.fidelity is not None and self.error_x is not None:
            raise ValueError("error_x and error_z take the place of fidelity. Remove one or the other.")
        if self.ramp_s is not None and not self.targets():
            raise ValueError(
                "ramp_s has nothing to move. Add extra_loss_db or fidelity, as at the ramp's end."
            )
        return self

    def targets(self) -> dict[str, float]:
        """Those that it sets of a link's extra_loss_db, fidelity and bias."""
        targets = self.model_dump(include={"extra_loss_db", "fidelity"}, exclude_none=True)
        if self.error_x is not None and self.error_z is not None:
            targets["fidelity"], targets["bias"] = fidelity_and_bias(self.error_x, self.error_z)
        return targets

    def on(self, network: Network) -> Self:
        """This change with its link under the network's own id, or an error if there is no such subject."""
        if self.link is not None:
            if self.link in network.link_names:
                return self.model_copy(update={"link": network.link_names[self.link]})
            cure = nearest(self.link, network.links)
            raise InputError(f"link: the network has no link {quoted(self.link)}. {cure}")
        if self.node is not None and self.node not in network.nodes:
            cure = nearest(self.node, network.nodes)
            raise InputError(f"node: the network has no node {quoted(self.node)}. {cure}")
        return self


class ChangingNode:
    """A node's condition as changes come. A time that was never given keeps following the one that was."""

    def __init__(self, node: Node) -> None:
        self.condition = NodeCondition.of(node)
        self.stated = self.condition
        """What its telemetry says: the condition without the quiet changes."""
        self._coherence_follows_t2 = "coherence_s" in node.derived

    def apply(self, change: Change) -> None:
        given = change.model_dump(exclude_none=True, exclude={"at_s", "node", "quiet"})
        if change.quiet:
            # coherence_s stays: a node drops pairs by it, and cannot act on what it does not know.
            self.condition = replace(self.condition, **given)
            return
        self._coherence_follows_t2 &= change.coherence_s is None
        if self._coherence_follows_t2 and change.t2_s is not None:
            given["coherence_s"] = change.t2_s
        self.condition, self.stated = replace(self.condition, **given), replace(self.stated, **given)


def check_nodes(changes: Sequence[Change], network: Network) -> None:
    """Refuse changes that leave a node with decay times that no memory has. Errors start at their index."""
    nodes = {name: ChangingNode(node) for name, node in network.nodes.items()}
    in_time = sorted(enumerate(changes), key=lambda entry: entry[1].at_s)
    for _, at_once in groupby(in_time, key=lambda entry: entry[1].at_s):
        last_change = {}
        for index, change in at_once:
            if change.node is not None:
                nodes[change.node].apply(change)
                if change.t1_s or change.t2_s or change.coherence_s:
                    last_change[change.node] = index
        for name, index in last_change.items():
            try:
                for condition in (nodes[name].condition, nodes[name].stated):
                    check_decay_times(*condition.decay_times_s)
            except ValueError as error:
                raise InputError(f"changes[{index}].{error}") from None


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
    try:
        check_nodes(changes, network)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None
    if not changes:
        log.warning("The scenario has no [[changes]], so nothing will happen", file=printable(str(path)))
    return changes
