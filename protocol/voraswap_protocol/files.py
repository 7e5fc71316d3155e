"""Reading the files that people write: their encoding, their TOML, and errors that name the place."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from voraswap_protocol.errors import InputError, complaint, nearest, place, printable, quoted

MAX_FILE_BYTES = 4_000_000

# tomllib's time grows with the square of a dotted key's length.
_KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY}\.){{100}}", re.MULTILINE)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What comes with text that is copied from a web page: a code fence, and odd spaces outside strings.
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_STRING_OR_ODD_SPACE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\xa0\u2000-\u200b\u202f\u3000\ufeff]"""
)
_TOO_DEEP = "its lists or tables are nested too deeply. Flatten them."

log = structlog.get_logger()


class _KeyError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    """A TOML table. Its keys may be in any case, and one that is unknown is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        known = [field.alias or name for name, field in cls.model_fields.items()]
        folded: dict[str, object] = {}
        for written, value in table.items():
            key = written.strip().lower()
            if key not in known:
                raise _KeyError(written, f"unknown key. {nearest(key, known)}")
            if key in folded:
                raise _KeyError(written, f"{key} is given twice. Remove one.")
            folded[key] = value
        return folded


Model = TypeVar("Model", bound=Table)


def marked_encoding(start: bytes) -> str:
    """The encoding that a text's first bytes show, and UTF-8 where they show none."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """A small file's text, however an editor saved it."""
    name = printable(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name}: is over the limit of {MAX_FILE_BYTES:,} bytes. Split it.")
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{name}: is damaged {encoding.upper()} text. Save it as UTF-8.") from None
    text = with_windows_letters(data.decode(encoding, "surrogateescape"))
    if "\ufffd" in text:
        raise InputError(f"{name}: is neither UTF-8 nor Windows-1252 text. Save it as UTF-8.")
    log.warning("The file is not UTF-8, so it was read as Windows-1252. Save it as UTF-8.", file=name)
    return text


def with_windows_letters(text: str) -> str:
    """Text with the bytes that were not UTF-8 read as Windows-1252. Two editors can leave a file of both."""
    return text.translate(_WINDOWS_1252)


def read_toml(path: Path, model: type[Model]) -> Model:
    return parse_tables(read_text(path), str(path), model)


def parse_tables(source: str | Mapping[str, Any], name: str, model: type[Model]) -> Model:
    """Check TOML text, or a dict of the same shape, against a model. `name` is how errors call the file."""
    try:
        return model.model_validate(_document(source) if isinstance(source, str) else _plain(source))
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        location = [*error["loc"], cause.key] if isinstance(cause, _KeyError) else error["loc"]
        problem = ": ".join(filter(None, [place(location), complaint(error)]))
    except InputError as error:
        problem = str(error)
    except ValueError:
        problem = "holds a number of thousands of digits. Remove it."
    raise InputError(f"{printable(name)}: {problem}")


def _plain(value: Any) -> Any:
    """A notebook's dict as TOML would give it: tuples and NumPy's arrays are lists, and keys are text."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _document(text: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", _FENCE.sub("", text))
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        raise InputError(
            f"is not valid TOML: {printable(str(error)[:200])}: {quoted(line)}. {_syntax_cure(line)}"
        ) from None


def _syntax_cure(line: str) -> str:
    if re.fullmatch(r"[^=\[]+\.toml", line):
        return "If that is a file's path, read it with read_network."
    if re.search(r"=\s*-?[\d.]+,\d", line):
        return "A comma may mark decimals or thousands. Write decimals with a point, and thousands bare."
    if re.search("[“”‘’„]", line):
        return "Use straight quotation marks."
    if line.startswith("["):
        return 'Give each table once, and quote a name with spaces or accents: [nodes."São Paulo"].'
    return 'Write key = value, with text in "quotes" and numbers without a unit.'
