"""What a node can do beyond a fixed order, and what it says of a part that needs more."""

from collections.abc import Collection, Iterable

from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.messages import Part

FEATURES = {"purify": "purify", "asap": "swap as soon as possible"}
"""Each word for `can`, and how a sentence says it."""


def read_can(can: Iterable[str] | str) -> frozenset[str]:
    """The features that a caller lists. A single one needs no list."""
    if not isinstance(can, Iterable):
        raise InputError(f'can: should be a list such as ["purify", "asap"], not {can!r}.')
    words = [str(word).strip().lower() for word in ([can] if isinstance(can, str) else can)]
    for word in words:
        if word not in FEATURES:
            raise InputError(f'can: {quoted(word)} is not "purify" or "asap". {nearest(word, FEATURES)}')
    return frozenset(words)


def why_it_is_beyond(part: Part, can: Collection[str]) -> str | None:
    """Why a node with these features cannot run the part, or None if it can."""
    lacking = [doing for feature, doing in FEATURES.items() if feature in part.needs and feature not in can]
    return f"this node cannot {' or '.join(lacking)}" if lacking else None
