"""JMESPath queries over a message, checked as far as they can be before one arrives."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import jmespath
from jmespath.exceptions import ParseError
from jmespath.functions import Functions

from voraswap_protocol.errors import InputError, nearest, printable, quoted

_MOST_CHARACTERS = 1000
_MOST_DEPTH = 50
# A query that is copied from a web page comes with spaces that JMESPath does not know.
_QUOTED_OR_SPACE = re.compile(r"""(?P<quoted>(['"`])(?:\\.|(?!\2)[^\\])*+\2)|\s""")
_ROOTS = ("payload", "topic")
# In these, only the first child sees what the node sees. The others see what the first one found.
_CHAINED = {
    "subexpression",
    "index_expression",
    "projection",
    "value_projection",
    "filter_projection",
    "pipe",
}

_Node = Mapping[str, Any]


class Query:
    """It is asked of {"topic": [the levels], "payload": the payload}."""

    def __init__(self, text: str) -> None:
        if not text.strip() or len(text) > _MOST_CHARACTERS:
            raise InputError(
                f"should be a query of 1 to {_MOST_CHARACTERS:,} characters, such as payload.id."
            )
        try:
            self._compiled = jmespath.compile(
                _QUOTED_OR_SPACE.sub(lambda found: found["quoted"] or " ", text)
            )
        except ParseError as error:
            raise InputError(
                f"{quoted(text)} is not JMESPath: it goes wrong at character {error.lex_position + 1}. "
                "Compare with ==, and write text as 'text', a number as `1` and an odd key as \"a-b\"."
            ) from None
        except (ValueError, RecursionError):
            raise InputError(f"{quoted(text)} is not JMESPath. Simplify it.") from None
        for node, at_root in _walk(self._compiled.parsed):
            if node["type"] == "function_expression":
                _check_call(node["value"], len(node["children"]))
            elif node["type"] == "field" and at_root and node["value"] not in _ROOTS:
                name = printable(node["value"][:80])
                raise InputError(
                    f"a query starts at payload or topic, not at {quoted(node['value'])}. "
                    f"Write payload.{name} for a field, or '{name}' for the text itself."
                )

    def __str__(self) -> str:
        return str(self._compiled.expression).strip()

    def constant(self, key: str | None = None) -> object:
        """What the query always gives, or always gives under a key. None if that depends on the message."""
        node: _Node = self._compiled.parsed
        if key is not None:
            pairs = node["children"] if node["type"] == "multi_select_dict" else ()
            node = next((pair["children"][0] for pair in pairs if pair["value"] == key), {})
        return node["value"] if node.get("type") == "literal" else None

    def find(self, message: Mapping[str, object]) -> object:
        try:
            return self._compiled.search(message)
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            # The library's own words would quote the payload at any length.
            raise InputError(
                f"{quoted(self._compiled.expression)} met a value of a type that it cannot use. "
                "Mend the query, or leave such messages out with where."
            ) from None

    def holds(self, message: Mapping[str, object]) -> bool:
        """Truth as JMESPath has it, where 0 is true. A message that the query cannot read is another kind."""
        try:
            found = self.find(message)
        except InputError:
            return False
        return found is not False and found not in (None, "", [], {})


def _walk(node: _Node, at_root: bool = True, depth: int = 0) -> Iterator[tuple[_Node, bool]]:
    """Each node, and whether it is asked of the whole message."""
    if depth > _MOST_DEPTH:
        raise InputError(f"is nested over {_MOST_DEPTH} deep. Simplify it.")
    yield node, at_root
    for index, child in enumerate(node["children"]):
        if isinstance(child, dict):
            moved = node["type"] == "expref" or (index > 0 and node["type"] in _CHAINED)
            yield from _walk(child, at_root and not moved, depth + 1)


def _check_call(name: str, given: int) -> None:
    """The library finds these faults only when a message reaches them."""
    known = Functions.FUNCTION_TABLE
    if name not in known:
        raise InputError(f"JMESPath has no function {quoted(name)}. {nearest(name, known)}")
    signature = known[name]["signature"]
    wanted, open_ended = len(signature), bool(signature and signature[-1].get("variadic"))
    if given < wanted or (given > wanted and not open_ended):
        raise InputError(f"{name}() is given {given} arguments. Give it {wanted}{' or more' * open_ended}.")
