"""From a file's text to its TOML document, or to an error that says what is wrong with the text."""

import re
import tomllib
from collections import Counter
from typing import Any

from voraswap_protocol.errors import InputError, printable, quoted

# tomllib's time grows with the square of a dotted key's length.
_KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY}\.){{100}}", re.MULTILINE)
# What comes with text that is copied from a web page: a code fence, and odd spaces outside strings.
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_STRING_OR_ODD_SPACE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\xa0\u2000-\u200b\u202f\u3000\ufeff]"""
)
_HEADING = re.compile(r"^([ \t]*+\[\[?[ \t]*+)(\w++)", re.MULTILINE)
_TOML_LINE = re.compile(r"""(?!sep=)[\w."' \t-]++=|\[\[?[ \t]*[^\W\d][^,\n]*\]""")
_TOO_DEEP = "its lists or tables are nested too deeply. Flatten them."
_FIRST_LINES = 50

AS_TOML = "Write it as TOML, with [tables] and lines of key = value. `voraswap init` writes a network file."


def toml_document(text: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", _FENCE.sub("", text))
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    document = _parsed(text)
    twice = {key for key, count in Counter(map(str.lower, document)).items() if count > 1}
    if not twice:
        return document
    # To TOML, [[Links]] and [[links]] are two lists. Mending the text keeps the tables in their sequence.
    return _parsed(_HEADING.sub(lambda at: at[0].lower() if at[2].lower() in twice else at[0], text))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        if form := _other_format(text):
            raise InputError(f"looks like {form}, not TOML. {AS_TOML}") from None
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        raise InputError(
            f"is not valid TOML: {printable(str(error)[:200])}: {quoted(line)}. {_cure(line)}"
        ) from None


def _other_format(text: str) -> str | None:
    stripped = (line.strip()[:200] for line in text.split("\n"))
    lines = [line for line in stripped if line and not line.startswith(("#", "//"))][:_FIRST_LINES]
    start = "".join(lines)
    if re.match(r'\[?\s*\{\s*["\'}]', start):
        return "JSON"
    if re.match(r"<[?!\w]", start):
        return "XML or HTML"
    if any(_TOML_LINE.match(line) for line in lines):
        return None
    if 2 * sum(bool(re.match(r"""-( |--)|[\w"' -]+:( |$)""", line)) for line in lines) > len(lines):
        return "YAML"
    if 2 * sum(bool(re.search(r"[,;\t]", line)) for line in lines) > len(lines):
        return "CSV"
    return None


def _cure(line: str) -> str:
    if re.fullmatch(r"[^=\[]+\.toml", line):
        return "If that is a file's path, read it with read_network."
    if re.search(r"=\s*-?[\d.]+,\d", line):
        return "A comma may mark decimals or thousands. Write decimals with a point, and thousands bare."
    if re.search("[“”‘’„]", line):
        return "Use straight quotation marks."
    if line.startswith("["):
        return 'Give each table once, and quote a name with spaces or accents: [nodes."São Paulo"].'
    if found := re.fullmatch(r"(\w+) *= *([-+\d.eE]++ *(?:%|[^\W\d]+(?:/\w+)?)) *(?:#.*)?", line[:200]):
        return f"A value with a unit needs quotes: {found[1]} = {quoted(found[2])}"
    return 'Write key = value, with text in "quotes", and likewise a number with a unit: "10 ms".'
