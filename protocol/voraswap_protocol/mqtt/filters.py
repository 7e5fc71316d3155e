"""MQTT topic filters: which topics they match, and where two of them meet."""

from collections.abc import Iterable
from itertools import zip_longest

from voraswap_protocol.errors import InputError, quoted

_MOST_CHARACTERS = 1000


def check_filter(text: str) -> None:
    if not text or len(text) > _MOST_CHARACTERS or not text.isprintable() or text.startswith("$"):
        raise InputError(
            f"{quoted(text)} is no topic. Use 1 to {_MOST_CHARACTERS:,} printable characters, and no $ first."
        )
    levels = text.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise InputError(
            f"{quoted(text)} misplaces a wildcard. + stands for one whole level, and a last # for the rest."
        )


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both filters. A topic is a filter that matches only itself."""
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return True
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return False
    return True


def disjoint(filters: Iterable[str]) -> list[str]:
    """Filters that match all that these do, and no topic twice: a broker may send a copy for each."""
    kept: list[str] = []
    for wanted in filters:
        while (met := next((other for other in kept if overlap(wanted, other)), None)) is not None:
            kept.remove(met)
            wanted = _widened(wanted, met)
        kept.append(wanted)
    return kept


def _widened(first: str, second: str) -> str:
    """The narrowest filter that holds two which overlap."""
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        levels.append(one if one == other else "+")
    return "/".join(levels)
