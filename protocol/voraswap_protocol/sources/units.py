"""Quantities that a lab's messages write as {value, unit}."""

from fractions import Fraction

from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.units import PROBABILITY, TIME, Units, size_of

__all__ = ["COUNT", "PROBABILITY", "TIME", "Units", "plain", "size_of"]

COUNT: Units = dict.fromkeys(("", "1", "count", "counts"), Fraction(1))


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
