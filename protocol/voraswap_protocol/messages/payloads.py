"""Between a payload's bytes and its model, however a lab's software spells it."""

import codecs
import re
from collections.abc import Mapping
from functools import cache
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import from_json, to_json

from voraswap_protocol.errors import InputError, complaint, place

MAX_MESSAGE_BYTES = 1_000_000

_KEY_WITH_CAPITAL = re.compile(rb'"[a-z_ ]*+[A-Z][\w ]*+"\s*+:')
_WORD_BREAK = re.compile(r" |(?<=[a-z])(?=[A-Z])")
# The C libraries' spellings, old and new, of what is no number. Text in quotes is matched to be passed over.
_TEXT_OR_NO_NUMBER = re.compile(
    rb'(?P<text>"(?:[^"\\]++|\\.)*+"?)|[-+]?\b(?:nan[qs]?(?:\(\w*+\))?|inf(?:inity)?|1\.#[a-z]++\d*+)(?!\w)',
    re.IGNORECASE | re.DOTALL,
)


class Message(BaseModel):
    """A JSON object in UTF-8."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read a payload, or raise an InputError that says what its sender should mend."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"the payload is over the limit of {MAX_MESSAGE_BYTES:,} bytes. Send less.")
        try:
            message: Self = cls.__pydantic_validator__.validate_json(cls._tidied(payload))
        except ValidationError as failure:
            error = failure.errors(include_url=False)[0]
            if "recursion limit" in error["msg"] and error["type"] == "json_invalid":
                raise InputError("send a JSON object that is nested at most 200 deep.") from None
            if error["type"] in ("json_invalid", "model_type") and not error["loc"]:
                raise InputError(f"send a JSON object in UTF-8. {error['msg']}.") from None
            raise InputError(": ".join(filter(None, [place(error["loc"]), complaint(error)]))) from None
        return message

    @classmethod
    def _tidied(cls, payload: bytes) -> bytes:
        return without_padding(payload)

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


def without_padding(payload: bytes) -> bytes:
    """A payload without the byte-order mark of Windows tools and the closing NUL of C strings."""
    return payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\r\n ")


def with_readable_nans(payload: bytes) -> bytes:
    """With each nan or inf that C printed spelt as the parser knows it, so that it spoils only its field."""
    # Searching text is several times as quick as searching bytes, or as any pattern.
    text = payload.lower().decode("latin-1")
    if not ("nan" in text or "inf" in text or "#" in text) or not payload.lstrip().startswith((b"{", b"[")):
        return payload
    return _TEXT_OR_NO_NUMBER.sub(lambda found: found["text"] or b"NaN", payload)


class LabMessage(Message):
    """One that a lab's own software writes. Its keys may be in any case: SWAP_SUCCESSES, swapSuccesses."""

    @classmethod
    def _tidied(cls, payload: bytes) -> bytes:
        payload = with_readable_nans(without_padding(payload))
        if payload.islower() or not _KEY_WITH_CAPITAL.search(payload):
            return payload
        try:
            return to_json(_respelt(from_json(payload), _spellings(cls)))
        except ValueError:
            # Validation says what is wrong with it.
            return payload


def key_letters(key: str) -> str:
    """The form in which keys are compared."""
    return key.lower().replace("_", "").replace(" ", "")


@cache
def _spellings(model: type[Message]) -> Mapping[str, str]:
    schema = model.model_json_schema()
    tables = (schema, *schema.get("$defs", {}).values())
    keys = [key for table in tables for key in table["properties"]]
    return {key_letters(key): key for key in keys} | {key: key for key in keys}


def _spelt(key: str, spellings: Mapping[str, str]) -> str | None:
    """By its words, or else by its letters, which alone cannot tell swaps from swap_s."""
    return spellings.get(_WORD_BREAK.sub("_", key.strip()).lower()) or spellings.get(key_letters(key))


def _respelt(value: object, spellings: Mapping[str, str]) -> object:
    """A key that is spelt exactly beats one that is not, which may be a field of the sender's own."""
    if not isinstance(value, dict):
        return value
    known = {ours: item for key, item in value.items() if (ours := _spelt(key, spellings))}
    return {key: _respelt(value.get(key, item), spellings) for key, item in known.items()}
