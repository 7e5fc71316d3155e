"""What the core asks of whoever drives it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from voraswap_protocol.messages import Plan
from voraswap_protocol.topics import Publish


class Note:
    """A line for the log."""

    def __init__(self, level: Literal["info", "warning", "error"], event: str, **fields: object) -> None:
        self.level = level
        self.event = event
        self.fields = fields


@dataclass(frozen=True)
class Activated:
    """This agent has made a plan active."""

    plan: Plan
    rollout_s: float | None
    """How long its offer waited for the nodes, or None if it was active at once."""


@dataclass(frozen=True)
class ReadRetained:
    """Hand over what the broker retains on a topic, after all that came before. Then call `retained_read`."""

    topic: str


Emit = Callable[[Publish | Note | Activated | ReadRetained], None]
