"""Errors that are a person's to mend, and the wording that they share."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from pydantic_core import ErrorDetails

_SHOWN_CHARACTERS = 80
_SEARCHED_CHARACTERS = 500
_BEFORE_SECRET = re.compile(r"""pass(?:word|wd)\w*\W|broker["']?\s*[=:]|://|:(?=\S*@)""", re.IGNORECASE)


class InputError(ValueError):
    """A file, flag or message is wrong. The text names the place and the cure."""


class BrokerError(Exception):
    """The broker cannot be started, reached or used. The text says what to do."""


def printable(text: str) -> str:
    """Somebody's text with control characters spelt out, so that it cannot steer a terminal or a log."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """A value as an error shows it: short, cut where a password may start, and in quotes if it is text."""
    try:
        text = str(value)
    except (ValueError, RecursionError):
        return "a value too large to show"
    if found := _BEFORE_SECRET.search(text, 0, _SEARCHED_CHARACTERS):
        text = f"{text[: found.end()]}…"
    text = printable(text[:_SHOWN_CHARACTERS]) + ("…" if len(text) > _SHOWN_CHARACTERS else "")
    return f'"{text}"' if isinstance(value, str) else text


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a wrong one, or else lists the first few."""
    known = list(known)
    if twin := next((name for name in known if name != word and name.strip() == word.strip()), None):
        return f"Did you mean {quoted(twin)}? {stray_space(twin) or stray_space(word)}"
    folded = {name.casefold(): name for name in known}
    word = word[:_SHOWN_CHARACTERS].casefold()
    close = get_close_matches(word, folded, n=1) or [name for name in folded if word and word in name]
    if close:
        return f"Did you mean {printable(folded[close[0]])}?"
    if not known:
        return "There is none to choose from."
    return f"Choose from {printable(', '.join(known[:15]))}{', …' if len(known) > 15 else '.'}"


def stray_space(name: str) -> str:
    """A sentence that points out a space at either end of a name, which is easy to overlook."""
    if name == name.strip():
        return ""
    return f"{quoted(name)} has a {'leading' if name == name.rstrip() else 'trailing'} space."


def place(location: Iterable[str | int]) -> str:
    """A path into a document, such as links[2].length_km."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step[:200])}" for step in location)
    return "".join(steps).removeprefix(".")


def complaint(error: ErrorDetails) -> str:
    """What is wrong with one value, in a person's words."""
    kind, value = error["type"], error["input"]
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ")
    if kind in ("float_parsing", "int_parsing") and "," in quoted(value):
        return (
            f"{quoted(value)} has a comma, which may mark decimals or thousands. "
            "Write decimals with a point, and thousands with no mark."
        )
    if kind in ("model_type", "dict_type"):
        return f"should be a table of keys and values, not {quoted(value)}."
    if kind in ("list_type", "tuple_type"):
        return f"should be a list, not {quoted(value)}."
    wanted = error["msg"].removeprefix("Input ").partition(", unable")[0].partition(", got")[0]
    if kind in ("too_short", "too_long", "json_invalid"):
        return f"{printable(wanted.replace(' after validation', ''))}."
    return f"{wanted}, not {quoted(value)}."
