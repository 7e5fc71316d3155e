"""Recordings: one line of JSON for each message that a broker carried."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import structlog
from pydantic import Field, model_validator
from pydantic_core import from_json

from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.files import marked_encoding, with_windows_letters
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES, Message, without_padding
from voraswap_protocol.values import Time

_REPORTED_LINES = 100
_AS_RECORDED = re.compile(
    r'\{"time": ([1-9][0-9]{0,9}\.[0-9]+), "topic": "([\w/%.-]+)", "payload": (\{.*\})\}\n?'
)
# A shorter line cannot be too large, nor nested too deeply.
_LONGEST_AS_RECORDED = 400

log = structlog.get_logger()


class Record(NamedTuple):
    """One message, and when it arrived."""

    time: float
    topic: str
    payload: bytes
    retained: bool = False

    def line(self) -> str:
        """The payload stands as JSON where it is JSON, and as text where it is not."""
        fields: dict[str, Any] = {"time": self.time, "topic": self.topic}
        flag = {"retained": True} if self.retained else {}
        try:
            return json.dumps(
                fields | {"payload": from_json(without_padding(self.payload))} | flag, allow_nan=False
            )
        except ValueError:
            return json.dumps(fields | {"payload": self.payload.decode(errors="backslashreplace")} | flag)


class _Line(Message):
    time: Annotated[Time, Field(ge=0)]
    topic: str
    payload: Any
    retained: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, line: object) -> object:
        return {key.strip().lower(): value for key, value in line.items()} if isinstance(line, dict) else line


def read_recording(path: Path) -> Iterator[Record]:
    """Stream a recording of any length. A damaged line is logged with its number, and skipped."""
    name = printable(str(path))
    good = damaged = 0
    for number, text in _lines(path, name):
        try:
            record = _as_recorded(text) or _in_any_form(text)
        except InputError as error:
            damaged += 1
            if damaged <= _REPORTED_LINES:
                log.warning(f"Skipped damaged line {number}", file=name, line=number, problem=str(error))
            continue
        good += 1
        yield record
    if not good:
        raise InputError(
            f"{name}: holds no message. Each line should be one JSON object, as from: voraswap record > FILE"
        )
    if damaged > _REPORTED_LINES:
        log.warning("Skipped more damaged lines", file=name, count=damaged - _REPORTED_LINES)


def _as_recorded(text: str) -> Record | None:
    """A line just as `Record.line` writes most. Its payload is cut out, which saves writing it again."""
    found = _AS_RECORDED.fullmatch(text)
    if found is None or len(text) > _LONGEST_AS_RECORDED:
        return None
    time, topic, payload = found[1], found[2], found[3].encode()
    try:
        from_json(payload)
    except ValueError:
        return None
    return Record(float(time), topic, payload)


def _in_any_form(text: str) -> Record:
    line = _Line.decode(text.encode())
    payload = line.payload if isinstance(line.payload, str) else json.dumps(line.payload)
    return Record(line.time, line.topic.strip(), payload.encode(), bool(line.retained))


def _lines(path: Path, name: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. One that is too long is cut short."""
    try:
        with path.open("rb") as file:
            encoding = marked_encoding(file.peek(4))
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            text = io.TextIOWrapper(file, encoding, errors)
            warned = False
            for number, line in enumerate(iter(lambda: text.readline(MAX_MESSAGE_BYTES + 1), ""), 1):
                rest = line
                while len(rest) > MAX_MESSAGE_BYTES and not rest.endswith("\n"):
                    rest = text.readline(MAX_MESSAGE_BYTES + 1)
                try:
                    line.encode()
                except UnicodeEncodeError:
                    line = with_windows_letters(line)
                    if not warned:
                        log.warning(
                            "The file is not UTF-8, so it is read as Windows-1252", file=name, line=number
                        )
                    warned = True
                if line.strip(" \t\n\x1a\0"):
                    yield number, line
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from None
