"""The unit that a key's name gives it, and the cure for a key that is written in another."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from fractions import Fraction
from typing import Any

from voraswap_protocol import units
from voraswap_protocol.errors import InputError, nearest, quoted

_ENDINGS = {
    ("_db_per_km",): units.ATTENUATION,
    ("_km",): units.LENGTH,
    ("_db",): units.LOSS,
    ("_hz",): units.RATE,
    ("_s",): units.TIME,
    ("success", "fidelity", "efficiency", "gain", "error_x", "error_z"): units.PROBABILITY,
}
# Keys have no case, and no lab means millihertz. The longest come first: db_per_km also ends in km.
_WRITTEN_ENDINGS = sorted(
    [
        (f"_{spelling.lower().replace('/', '_per_').strip('_')}", size, kind)
        for kind in _ENDINGS.values()
        for spelling, size in kind.items()
        if spelling not in ("", "1")
    ]
    + [("_pct", Fraction(1, 100), units.PROBABILITY), ("_db_km", Fraction(1), units.ATTENUATION)],
    key=lambda entry: -len(entry[0]),
)
_MOST_SHOWN_VALUES = 20


def _units_of(key: str) -> units.Units | None:
    return next((kind for endings, kind in _ENDINGS.items() if key.endswith(endings)), None)


def in_unit_of(key: str, value: object) -> object:
    """A key's value, with any text such as "10 ms" turned into the key's own unit."""
    kind = _units_of(key)
    read = value if kind is None else units.in_our_unit(value, kind)
    # The check of the range would take the fraction for a percentage again.
    percentage = kind is units.PROBABILITY and isinstance(value, str) and not key.endswith("gain")
    if percentage and isinstance(read, float) and read > 1:
        raise InputError(f"should be at most 100%, not {quoted(value)}.")
    return read


def cure_for_key(written: str, value: object, known: Sequence[str]) -> str:
    """What to write for an unknown key. Were only the name mended, a value in another unit would be wrong."""
    words = re.sub(r"(?<=[a-z\d])(?=[A-Z](?!z))(?<![kK])|[\s(\[-]+", "_", written[:200].strip(" )]"))
    key = unicodedata.normalize("NFKC", words).lower()
    for ending, size, kind in _WRITTEN_ENDINGS:
        if key.endswith(ending):
            if f"{key}_per_km" in known:
                # It may as well be meant for each kilometre as for the whole fibre.
                return f"{nearest(key, known)} Mind the unit."
            alike = [name for name in known if _units_of(name) is kind]
            meant = _meant(key.removesuffix(ending), alike)
            if meant and (converted := _converted(value, size, kind)):
                return f"Write {meant} = {converted}"
            if size != 1 or not alike:
                return f"{nearest(meant or key, known)} Mind the unit."
            break
    return nearest(written.strip().lower(), known)


def _meant(stem: str, alike: Sequence[str]) -> str | None:
    stems = {re.sub(r"_(db_per_km|km|db|hz|s)$", "", name): name for name in alike}
    begun = [known for known in stems if stem.startswith(known)]
    close = [stem] if stem in stems else begun or get_close_matches(stem, stems, n=1)
    return stems[close[0]] if close else alike[0] if len(alike) == 1 else None


def _converted(value: object, size: Fraction, kind: units.Units) -> str | None:
    if isinstance(value, list):
        items = [None if isinstance(item, list) else _converted(item, size, kind) for item in value]
        whole = all(items) and len(items) <= _MOST_SHOWN_VALUES
        return f"[{', '.join(map(str, items))}]" if whole else None
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            read = units.in_our_unit(value, kind)
            return f"{units.scaled(float(value), size) if read is value else read:.12g}"
    return None


def allow_units(schema: dict[str, Any]) -> None:
    """Let a table's JSON schema take text with a unit wherever its keys do."""
    for key, field in schema.get("properties", {}).items():
        if kind := _units_of(key):
            spellings = "|".join(spelling for spelling in kind if spelling not in ("", "1"))
            pattern = units.QUANTITY_PATTERN.format(units=spellings.replace("μs", "μs|µs"))
            _allow_text(field, {"type": "string", "pattern": pattern})


def _allow_text(field: dict[str, Any], text: dict[str, str]) -> None:
    if field.get("type") == "number":
        number = {word: field.pop(word) for word in list(field) if word not in ("description", "default")}
        field["anyOf"] = [number]
    choices = field.get("anyOf", [field])
    for choice in choices:
        if "items" in choice:
            _allow_text(choice["items"], text)
    if any(choice.get("type") == "number" for choice in choices):
        choices.append(text)
