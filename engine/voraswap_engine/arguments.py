"""Checks on what callers pass in. Every error names the argument."""

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

LARGEST = 1e100
"""Far above any real figure, and low enough that its square is still a float."""


def number(name: str, value: object, most: float = LARGEST) -> float:
    """The value as a float from 0 to `most`."""
    # Plain numbers skip the abstract class, which takes longer to ask than a swap does.
    plain = type(value) is float or type(value) is int
    figure: Any = value
    if (plain or (isinstance(value, Real) and not isinstance(value, bool))) and 0 <= figure <= most:
        return float(figure)
    bounds = "of 0 or more" if most == math.inf else f"from 0 to {most:g}"
    raise ValueError(f"{name} must be a number {bounds}, not {value!r}.")


def whole(name: str, value: object, least: int) -> int:
    """The value as an int of `least` or more."""
    figure: Any = value
    real = type(value) is int or (isinstance(value, Real) and not isinstance(value, bool))
    if real and least <= figure <= 2**53 and figure == int(figure):
        return int(figure)
    raise ValueError(f"{name} must be a whole number from {least} to 2^53, not {value!r}.")


def listed(value: object) -> list[object] | None:
    """The entries of a list, tuple or array, or None for a single value."""
    if isinstance(value, (list, tuple)):
        return list(value)
    if isinstance(value, str | bytes | dict | set) or not isinstance(value, Iterable):
        return None
    return None if getattr(value, "ndim", 1) == 0 else list(value)


def each(name: str, value: object, count: int, part: str) -> list[object]:
    """One entry for each of `count` links, repeaters or nodes. A single value stands for all of them."""
    entries = listed(value)
    if entries is None:
        return [value] * count
    if len(entries) != count:
        raise ValueError(
            f"{name} has length {len(entries)}, but needs {count}: "
            f"give one value for each {part}, or a single number for all."
        )
    return entries


def choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def permutation(order: object, links: int | None = None) -> list[int]:
    """An order as a list that holds each repeater once. Without `links`, its own length says how many."""
    entries = listed(order)
    if entries is None:
        raise ValueError(f"order must be a list of repeater numbers, not {order!r}.")
    repeaters = [whole("each entry of order", entry, 1) for entry in entries]
    links = len(repeaters) + 1 if links is None else links
    if sorted(repeaters) != list(range(1, links)):
        rule = f"name each repeater from 1 to {links - 1} once" if links > 1 else "be empty for a single link"
        raise ValueError(f"order must {rule}, but it is {repeaters}.")
    return repeaters
