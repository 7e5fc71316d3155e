"""How much a message matters to a plan."""

from enum import IntEnum


class Significance(IntEnum):
    NONE = 0
    SLIGHT = 1
    """An estimate has become more certain, or moved no more than noise may. That can settle a close call."""
    MOVED = 2
    """An estimate has moved by more than its noise."""
    HEALTH = 3
    """A link or node went down or came up, or a node's memories or coherence changed."""
