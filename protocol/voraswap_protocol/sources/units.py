"""Quantities written as {value, unit}. A unit is looked up as it is spelt: ms is not Ms."""

import unicodedata
from collections.abc import Mapping
from fractions import Fraction

from voraswap_protocol.errors import InputError, quoted

Units = Mapping[str, Fraction]
"""The units of one kind of quantity, each with its size in ours."""

TIME: Units = {
    spelling: size
    for symbols, word, size in (
        ("s sec", "second", Fraction(1)),
        ("ms", "millisecond", Fraction(1, 10**3)),
        ("us μs", "microsecond", Fraction(1, 10**6)),
        ("ns", "nanosecond", Fraction(1, 10**9)),
        ("ps", "picosecond", Fraction(1, 10**12)),
        ("min", "minute", Fraction(60)),
        ("h", "hour", Fraction(3600)),
    )
    for spelling in (*symbols.split(), word, f"{word}s")
}
PROBABILITY: Units = {"": Fraction(1), "1": Fraction(1), "%": Fraction(1, 100), "percent": Fraction(1, 100)}
COUNT: Units = dict.fromkeys(("", "1", "count", "counts"), Fraction(1))


def size_of(unit: object, units: Units) -> Fraction:
    # NFKC makes the micro sign and the Greek letter one.
    spelling = "" if unit is None else unicodedata.normalize("NFKC", str(unit)).strip()
    if spelling not in units:
        problem = f"the unit {quoted(unit)} is unknown" if spelling else "the unit is missing"
        symbols = ", ".join(known for known in units if 0 < len(known) <= 5)
        raise InputError(f"{problem}. Use one of {symbols}.")
    return units[spelling]


def plain(found: object, units: Units) -> object:
    """A quantity as a number in our unit, or None if it has no value. Anything else comes back as it is."""
    if not isinstance(found, dict):
        return found
    quantity = {key.lower(): item for key, item in found.items()}
    if not {"value", "unit"} <= quantity.keys():
        raise InputError(f"should be a number or {{value, unit}}, not {quoted(found)}.")
    value = quantity["value"]
    if value is None:
        return None
    size = size_of(quantity["unit"], units)
    if size == 1 or isinstance(value, bool):
        return value
    try:
        return float(value) * size.numerator / size.denominator
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"its value should be a number, not {quoted(value)}.") from None
