"""Counts that mean something only in pairs, and the probability that may stand in for one of a pair."""

from difflib import get_close_matches
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from voraswap_protocol.errors import quoted
from voraswap_protocol.messages import Telemetry
from voraswap_protocol.messages.payloads import key_letters, with_readable_nans, without_padding
from voraswap_protocol.sources.source import SUBJECTS, TIMES, Subject
from voraswap_protocol.values import Probability

_PROBABILITY: TypeAdapter[float] = TypeAdapter(Probability)
_KEYS_COMPARED = 50


class _Pair(NamedTuple):
    hits: str
    trials: str
    stand_ins: tuple[str, ...]


def _pairs(subject: Subject) -> list[_Pair]:
    rates = subject.error_rates
    bases = dict.fromkeys(basis for some in rates.values() for basis in some)
    return [
        *(_Pair(*chance, (key,)) for key, chance in subject.chances.items()),
        *(_Pair(*basis, tuple(key for key in rates if basis in rates[key])) for basis in bases),
    ]


_PAIRS = {subject.key: _pairs(subject) for subject in SUBJECTS}


def paired(
    subject: Subject, message: Telemetry, payload: bytes
) -> tuple[Telemetry, tuple[tuple[str, str], ...]]:
    """A message with hits in place of its probabilities, and each count that is still alone, with advice."""
    fields, alone, worked_out = message.__dict__, [], {}
    for hits, trials, stand_ins in _PAIRS[subject.key]:
        if (fields[hits] is None) == (fields[trials] is None):
            continue
        if fields[trials]:
            sent = _sent(payload)
            if (chance := _chance(sent, stand_ins)) is None:
                alone.append((trials, _advice(trials, hits, sent, message)))
            else:
                # Not rounded, or a weak link would have no hits for ever.
                worked_out[hits] = chance * fields[trials]
        elif fields[trials] is None:
            alone.append((hits, _advice(hits, trials, _sent(payload), message)))
    if fields.get("memory_seconds") and fields["attempts"] is None and fields["successes"] is None:
        alone.append(("memory_seconds", _advice("memory_seconds", "attempts", _sent(payload), message)))
    if message.model_fields_set <= TIMES and (strangers := _strangers(_sent(payload), message)):
        known = ", ".join(name for name in fields if name not in TIMES)
        alone.append(
            ("time", f"{quoted(strangers[0])} came with nothing that is measured. Send some of {known}.")
        )
    return message.model_copy(update=worked_out) if worked_out else message, tuple(alone)


def _sent(payload: bytes) -> dict[str, object]:
    return dict(from_json(with_readable_nans(without_padding(payload))))


def _chance(sent: dict[str, object], stand_ins: tuple[str, ...]) -> float | None:
    """A value that is no probability may be a field of the sender's own, so it spoils no message."""
    values = {key_letters(key): value for key, value in sent.items()}
    for name in stand_ins:
        try:
            return _PROBABILITY.validate_python(values.get(key_letters(name)))
        except ValidationError:
            continue
    return None


def _strangers(sent: dict[str, object], message: Telemetry) -> list[str]:
    known = {key_letters(key) for key in message.__dict__}
    return [key[:80] for key in list(sent)[:_KEYS_COMPARED] if key_letters(key) not in known]


def _advice(given: str, missing: str, sent: dict[str, object], message: Telemetry) -> str:
    like = get_close_matches(missing, _strangers(sent, message), 1)
    cure = f"If {quoted(like[0])} is that count, call it {missing}." if like else "Send both in one message."
    return f"{given} came without {missing}. {cure}"
