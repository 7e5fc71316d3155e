"""The kinds of value that files and messages hold, with their limits."""

import contextlib
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from voraswap_protocol.errors import quoted

MAX_LINKS = 1000
"""Links in one chain."""
MAX_MEMORIES = 1_000_000
MAX_NAME_CHARACTERS = 200
MAX_NAMES_BYTES = 100_000
"""The names in one plan or heartbeat, together. Each stands there several times, and the message must fit."""
MAX_CHAINS = 10_000
MAX_RATE_HZ = 1e12
MAX_SECONDS = 1e9
MAX_VERSION = 2**52
"""The highest reported version that an agent builds on. It leaves room to count within JSON's 2⁵³."""

# As seconds this is the year 5138, and as milliseconds 1973, so no real time is in doubt.
_SECONDS_END = 1e11


def normal_name(name: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFC", name)


def _no_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    return value


def _whole(value: object) -> object:
    """Instruments write every number one way, such as "1.500000E+3"."""
    if type(value) is int:
        return value
    if isinstance(value, str) and "e" in value.lower():
        with contextlib.suppress(ValueError):
            return float(value)
    return _no_boolean(value)


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        cure = f" If that is a percentage, write {value / 100:g}." if 1 < value <= 100 else ""
        raise ValueError(f"should be a probability between 0 and 1, not {value:g}.{cure}")
    return value


def _fidelity(value: float) -> float:
    if not 0.25 <= value <= 1:
        if 25 <= value <= 100:
            cure = f"If that is a percentage, write {value / 100:g}."
        elif 0 < value < 0.25:
            cure = f"0.25 is pure noise. If that is the infidelity, write {1 - value:g}."
        else:
            cure = "0.25 is pure noise, and 1 a perfect pair."
        raise ValueError(f"should be a fidelity between 0.25 and 1, not {value:g}. {cure}")
    return value


def _error_rate(value: float) -> float:
    if not 0 <= value <= 0.5:
        if 1 < value <= 50:
            cure = f"If that is a percentage, write {value / 100:g}."
        elif 0.5 < value <= 1:
            cure = f"Count errors against the expected outcome, which here gives {1 - value:g}."
        else:
            cure = "0.5 is pure noise."
        raise ValueError(f"should be an error rate between 0 and 0.5, not {value:g}. {cure}")
    return value


def _loss(value: float) -> float:
    if value < 0:
        raise ValueError(f"should be 0 or more, as a loss counts upwards. Write {-value:g}.")
    return value


def check_decay_times(t2_s: float | None, t1_s: float | None) -> None:
    """Losing energy loses phase too, so no memory has a T2 above twice its T1."""
    if t2_s is not None and t1_s is not None and t1_s < t2_s / 2:
        raise ValueError(
            f"t1_s: {t1_s:g} is under half of t2_s, {t2_s:g}, which no memory can be. "
            f"Raise it to {t2_s / 2:g} or more, or lower t2_s."
        )


def _read_date(value: object) -> object:
    if type(value) is float:
        return value
    if not isinstance(value, str):
        return _no_boolean(value)
    try:
        return float(value)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(value.strip().upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"should be Unix seconds or an RFC 3339 time, not {quoted(value)}.") from None


def _in_seconds(value: float) -> float:
    """Milliseconds, microseconds and nanoseconds since 1970 show by their size."""
    while abs(value) > _SECONDS_END:
        value /= 1000
    return value


_Number = BeforeValidator(_no_boolean)
_Whole = BeforeValidator(_whole)
_Item = TypeVar("_Item")

Listed = Annotated[list[_Item], Field(fail_fast=True)]
"""A list that is refused at its first wrong entry, however many follow."""
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARACTERS), AfterValidator(normal_name)]
Probability = Annotated[
    float, Field(json_schema_extra={"minimum": 0, "maximum": 1}), _Number, AfterValidator(_probability)
]
Fidelity = Annotated[
    float, Field(json_schema_extra={"minimum": 0.25, "maximum": 1}), _Number, AfterValidator(_fidelity)
]
ErrorRate = Annotated[
    float, Field(json_schema_extra={"minimum": 0, "maximum": 0.5}), _Number, AfterValidator(_error_rate)
]
Bias = Annotated[float, Field(ge=-1, le=1), _Number]
Loss = Annotated[
    float, Field(allow_inf_nan=False, json_schema_extra={"minimum": 0}), _Number, AfterValidator(_loss)
]
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
Objective = Annotated[Literal["pairs", "key"], AnyCase]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), _Number]
Seconds = Annotated[float, Field(ge=0, le=MAX_SECONDS, allow_inf_nan=False), _Number]
Duration = Annotated[float, Field(gt=0, le=MAX_SECONDS, allow_inf_nan=False), _Number]
Rate = Annotated[float, Field(gt=0, le=MAX_RATE_HZ, allow_inf_nan=False), _Number]
Decibels = Annotated[float, Field(ge=-100, le=100, allow_inf_nan=False), _Number]
Latitude = Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False), _Number]
Longitude = Annotated[float, Field(ge=-180, le=180, allow_inf_nan=False), _Number]
Count = Annotated[int, Field(ge=0, le=2**53), _Whole]
Memories = Annotated[int, Field(ge=0, le=MAX_MEMORIES), _Whole]
SomeMemories = Annotated[int, Field(ge=1, le=MAX_MEMORIES), _Whole]
Version = Annotated[int, Field(ge=0, le=MAX_VERSION + 2**32), _Whole]
ReportedVersion = Annotated[int, Field(ge=0), _Whole]
Time = Annotated[
    float,
    Field(allow_inf_nan=False),
    BeforeValidator(_read_date, json_schema_input_type=float | str),
    AfterValidator(_in_seconds),
]

Feature = Annotated[Literal["purify", "asap"], AnyCase]
"""What a node may be able to do, beyond swapping in a fixed order."""
MOST_ROUNDS = 2
Rounds = Annotated[Count, Field(le=MOST_ROUNDS)]
Weight = Annotated[float, Field(ge=1e-3, le=1e3, allow_inf_nan=False), _Number]
MAX_ROUTED_CHAINS = 2000
"""In a network whose routes or shares the agent chooses, as one message holds them all."""
