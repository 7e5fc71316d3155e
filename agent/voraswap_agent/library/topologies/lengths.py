"""The lengths that a survey gives, and their unit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from voraswap_agent.library.topologies.survey import Edge, given
from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.units import LENGTH, scaled, size_of

_WORDS = ("length", "distance", "dist", "len", "span", "weight")
"""The best first. A weight is often a cost."""
_FILLERS = {"fibre", "fiber", "link", "cable", "route", "in"}
UNIT_KEYS = ("unit", "units", "length_unit", "distance_unit")
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)([^\W\d_]*)")
_GROUPED = r"[1-9]\d{{0,2}}(\{}\d{{3}})+"
# A fibre is no shorter than the great circle. Past the upper ratio, miles would fit as well as kilometres.
_LEAST_DETOUR, _MOST_DETOUR = 0.97, 1.5


class Lengths(NamedTuple):
    km: list[float | None]
    """For each edge."""
    keys: list[str]
    source: str
    """Which key was read in which unit, in words."""


def is_length_key(key: str) -> bool:
    words = [word for word in key.split("_") if word not in _FILLERS]
    rest = [word for word in words if word not in _WORDS]
    return bool(words) and len(words) <= 2 and (not rest or (len(rest) == 1 and rest[0] in LENGTH))


def given_lengths(
    edges: Sequence[Edge], straight_km: Sequence[float | None], unit: str | None, *, has_fallback: bool
) -> Lengths:
    """A unit comes from the value, a key beside it, the key's name, `unit` or the places, in that order."""
    tables = [given(edge.attributes) for edge in edges]
    found = dict.fromkeys(key for table in tables for key in table if is_length_key(key))
    if "weight" in found and not unit and (len(found) > 1 or any(straight_km) or has_fallback):
        del found["weight"]
    ranked = sorted(found, key=lambda key: (key == "weight", not _unit_in(key), "length" not in key))
    keys = [next((key for key in ranked if key in table), "") for table in tables]
    texts = [
        unicodedata.normalize("NFKC", str(table.get(key, "")))
        for table, key in zip(tables, keys, strict=True)
    ]
    mark = _decimal_mark(texts)
    km: list[float | None] = [None] * len(edges)
    bare: dict[int, float] = {}
    sources: dict[str, None] = {}
    for at, (edge, table, key) in enumerate(zip(edges, tables, keys, strict=True)):
        if not key:
            continue
        try:
            number, own = _quantity(texts[at], mark if isinstance(table[key], str) else ".")
            own = own or next((str(table[name]) for name in UNIT_KEYS if name in table), _unit_in(key))
            if own:
                km[at] = scaled(number, size_of(own.lower(), LENGTH))
                sources[f"{key}, in {own}"] = None
            else:
                bare[at] = number
        except InputError as error:
            where = edge.where or f"the link from {quoted(edge.ends[0])} to {quoted(edge.ends[1])}"
            raise InputError(f"{where}: {key}: {error}") from None
    if bare:
        first = next(iter(bare))
        reason = "as --length-unit says" if unit else "which fits the nodes' places"
        unit = unit or _fitting_unit(bare, straight_km)
        if unit is None:
            raise InputError(
                f"the unit of {keys[first]} cannot be told from values such as {bare[first]:g}. "
                "Give it with --length-unit km, m or mi."
            )
        sources[f"{keys[first]}, in {unit}, {reason}"] = None
        for at, number in bare.items():
            km[at] = scaled(number, LENGTH[unit])
    elif unit and sources:
        sources["--length-unit was not needed"] = None
    return Lengths(km, [key for key in ranked if key in keys], "; ".join(sources))


def detour(lengths: Sequence[float | None], straight_km: Sequence[float | None]) -> float | None:
    """The median ratio of a length to the great circle between its ends."""
    ratios = [km / straight for km, straight in zip(lengths, straight_km, strict=True) if km and straight]
    return median(ratios) if ratios else None


def _unit_in(key: str) -> str:
    return next((word for word in key.split("_") if word in LENGTH), "")


def _fitting_unit(numbers: dict[int, float], straight_km: Sequence[float | None]) -> str | None:
    ratio = detour(list(numbers.values()), [straight_km[at] for at in numbers]) or 0
    return next((unit for unit in ("km", "m") if _LEAST_DETOUR <= ratio * LENGTH[unit] <= _MOST_DETOUR), None)


def _decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that the lengths show. 1,234 shows none, as its comma may mark thousands."""
    numbers = [found[1] for text in texts if (found := _QUANTITY.match("".join(text.split())))]
    for mark in ",.":
        for number in numbers:
            if re.search(rf"\{mark}\d*$", number) and not re.fullmatch(_GROUPED.format(mark), number):
                return mark
    return None


def _quantity(text: str, mark: str | None) -> tuple[float, str]:
    wrong = InputError(f"{quoted(text)} is no length. Write a number from 0 up, such as 12.5.")
    # Spaces and apostrophes may stand between thousands.
    found = _QUANTITY.fullmatch(re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)|\s+(?=[^\W\d_])", "", text.strip()))
    if not found:
        raise wrong
    digits, thousands = found[1], "." if mark == "," else ","
    if thousands in digits:
        grouped = re.fullmatch(_GROUPED.format(thousands), digits.partition(mark or ".")[0])
        if mark is None or not grouped:
            raise InputError(
                f"in {quoted(text)}, {quoted(thousands)} may mark decimals or thousands. "
                "Write all decimals with a point, and thousands with no mark."
            )
    try:
        number = float(digits.replace(thousands, "").replace(",", "."))
    except ValueError:
        raise wrong from None
    if not 0 <= number < math.inf:
        raise wrong
    return number, found[2]
