"""Units, and quantities written with them, such as "10 ms". A unit counts as it is spelt: ms is not Ms."""

import math
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction

from voraswap_protocol.errors import InputError, quoted

Units = Mapping[str, Fraction]
"""The units of one kind of quantity, each with its size in ours."""


def _spellings(*units: tuple[str, str, str]) -> Units:
    """From each unit's symbols, its words in the singular, and its size."""
    return {
        spelling: Fraction(size)
        for symbols, words, size in units
        for spelling in (*symbols.split(), *words.split(), *(f"{word}s" for word in words.split()))
    }


TIME = _spellings(
    ("s sec", "second", "1"),
    ("ms", "millisecond msec", "1e-3"),
    ("us μs", "microsecond usec", "1e-6"),
    ("ns", "nanosecond", "1e-9"),
    ("ps", "picosecond", "1e-12"),
    ("min", "minute", "60"),
    ("h", "hour", "3600"),
)
LENGTH = _spellings(
    ("km Km KM", "kilometre kilometer", "1"),
    ("m", "metre meter", "1e-3"),
    ("cm", "centimetre centimeter", "1e-5"),
    ("mm", "millimetre millimeter", "1e-6"),
    ("mi", "mile", "1.609344"),
    ("ft feet", "", "0.0003048"),
)
RATE = _spellings(
    ("Hz hz hertz /s 1/s", "", "1"), ("kHz KHz khz", "", "1e3"), ("MHz", "", "1e6"), ("GHz", "", "1e9")
)
LOSS = _spellings(("dB db", "decibel", "1"))
ATTENUATION = _spellings(("dB/km db/km dB/Km", "", "1"), ("dB/m db/m", "", "1e3"))
PROBABILITY: Units = {"": Fraction(1), "1": Fraction(1), "%": Fraction(1, 100), "percent": Fraction(1, 100)}

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_QUANTITY = re.compile(rf"({_NUMBER})\s*+((?:[^\W\d_]|[%/]|1/).*)")
QUANTITY_PATTERN = r"^\s*[-+]?[0-9.]+([eE][-+]?[0-9]+)?\s*({units})?\s*$"
"""For a JSON schema, once the units are filled in."""


def size_of(unit: object, units: Units) -> Fraction:
    # NFKC makes the micro sign and the Greek letter one.
    spelling = "" if unit is None else unicodedata.normalize("NFKC", str(unit)).strip()
    if spelling not in units:
        problem = f"the unit {quoted(unit)} is unknown" if spelling else "the unit is missing"
        # The first spelling of each size is its symbol.
        symbols = {size: known for known, size in reversed(list(units.items())) if known}
        raise InputError(f"{problem}. Use one of {', '.join(reversed(symbols.values()))}.")
    return units[spelling]


def scaled(number: float, size: Fraction) -> float:
    """The product in decimal, so that 9 ms is the very float that 0.009 is."""
    try:
        return float(Fraction(repr(number)) * size)
    except (OverflowError, ValueError):
        return number * math.inf


def in_our_unit(written: object, units: Units) -> object:
    """Text such as "10 ms" as a number, also within a list. Anything else comes back as it is."""
    if isinstance(written, list):
        return [in_our_unit(item, units) if isinstance(item, str) else item for item in written]
    if not isinstance(written, str) or not (found := _QUANTITY.fullmatch(written.strip())):
        return written
    return scaled(float(found[1]), size_of(re.sub(r"\s*/\s*", "/", found[2]), units))
