"""Names that a network file can hold. They stay as they were written wherever they can."""

from collections.abc import Sequence
from itertools import count

from voraswap_protocol.values import MAX_NAME_CHARACTERS, normal_name

LONGEST_NODE_NAME = MAX_NAME_CHARACTERS // 2 - 20
"""Two of them make a link's id, with room for the numbers that tell namesakes apart."""


def cleaned(written: object, longest: int | None = LONGEST_NODE_NAME) -> str:
    visible = "".join(letter for letter in str(written) if letter.isprintable() or letter.isspace())
    return normal_name(" ".join(visible.split()))[:longest].rstrip()


def distinct(names: Sequence[str], joint: str) -> list[str]:
    """The first of each name keeps it. The others get the next number that gives a name no one has."""
    taken, seen, result = set(names), set(), []
    for name in names:
        own = name
        if name in seen:
            own = next(other for number in count(2) if (other := f"{name}{joint}{number}") not in taken)
        taken.add(own)
        seen.add(name)
        result.append(own)
    return result
