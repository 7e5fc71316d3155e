"""Reading the files that people write: their encoding, their TOML, and errors that name the place."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from voraswap_protocol.errors import InputError, complaint, place, printable
from voraswap_protocol.files.keys import allow_units, cure_for_key, in_unit_of
from voraswap_protocol.files.syntax import AS_TOML, toml_document

MAX_FILE_BYTES = 4_000_000

_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}

log = structlog.get_logger()


class _KeyError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    """A TOML table. Its keys may be in any case, an unknown one is an error, and values may have units."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        json_schema_extra=allow_units,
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
                raise _KeyError(written, f"unknown key. {cure_for_key(written, value, known)}")
            if key in folded:
                raise _KeyError(written, f"{key} is given twice. Remove one.")
            try:
                folded[key] = in_unit_of(key, value)
            except InputError as error:
                raise _KeyError(written, str(error)) from None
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
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: is a spreadsheet, an office document or an archive, not text. {AS_TOML}")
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
        return model.model_validate(toml_document(source) if isinstance(source, str) else _plain(source))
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
