"""A lab's own messages, turned into our telemetry. No I/O, and no clock."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from voraswap_protocol.errors import InputError, complaint, quoted
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES, with_readable_nans, without_padding
from voraswap_protocol.mqtt.filters import overlap
from voraswap_protocol.network import Network
from voraswap_protocol.sources.counts import ASSUMED_TESTS, CountState, counts_for, unsigned
from voraswap_protocol.sources.source import (
    COUNT_GROUPS,
    COUNTS,
    SUBJECTS,
    TIMES,
    Source,
    comparable_word,
    errors_at,
    units_of,
)
from voraswap_protocol.sources.units import plain
from voraswap_protocol.topics import Address
from voraswap_protocol.values import (
    MAX_NAME_CHARACTERS,
    Probability,
    normal_name,
)

# Each value is checked before sums are done with it. The message as a whole is checked like any other.
_VALUES: Mapping[str, TypeAdapter[Any]] = {
    **{
        name: TypeAdapter(field.rebuild_annotation())
        for one in SUBJECTS
        for name, field in one.model.model_fields.items()
    },
    **{
        name: TypeAdapter(Probability)
        for subject in SUBJECTS
        for name in (*subject.chances, *subject.error_rates)
    },
}
_STATED = {name for one in SUBJECTS for name in one.model.model_fields} - COUNTS - TIMES
_GROUP_OF = {field: group for group in COUNT_GROUPS for field in group}

_States = Mapping[frozenset[str], CountState]


class Translation(NamedTuple):
    """The message that the sender would have published, had it spoken our protocol."""

    address: Address
    payload: bytes
    source: Source
    sender: str
    """The lab's id for it."""


def name_of(network: Network, source: Source, sender: str) -> str:
    """The file's name for a lab's id, or the id itself if it has none."""
    name = source.ids.get(sender, sender)
    return network.find(source.subject.key, name) or name


class Translator:
    """It remembers only senders that the network file names, so no traffic can make it grow."""

    def __init__(self, network: Network) -> None:
        self.unused = {source.place: source for source in network.sources}
        """The sources that no message has matched yet."""
        self.never_found = {(source.place, field) for source in network.sources for field in source.fields}
        """The fields for which no message has had a value yet."""
        self._network = network
        self._counts: defaultdict[tuple[str, str], _States] = defaultdict(lambda: defaultdict(CountState))

    def reload(self, network: Network) -> None:
        """Counters start again, as a source may now mean others."""
        self._network = network
        self._counts.clear()

    def translate(self, topic: str, payload: bytes, now: float) -> Iterator[Translation | InputError]:
        """One result for each source that the message matches, so that one's fault costs no other."""
        sources = [source for source in self._network.sources if overlap(source.topic, topic)]
        if not sources:
            return
        if len(payload) > MAX_MESSAGE_BYTES:
            yield InputError(f"the payload is over the limit of {MAX_MESSAGE_BYTES:,} bytes. Send less.")
            return
        message = _message(topic, payload)
        given: defaultdict[Address, set[str]] = defaultdict(set)
        for source in sources:
            if source.where is None or source.where.holds(message):
                self.unused.pop(source.place, None)
                try:
                    yield from self._through(source, message, now, given)
                except InputError as error:
                    yield error

    def states(self, topic: str, payload: bytes) -> Iterator[Translation]:
        """Only what a message says of being up. That is all that a retained one is good for."""
        for source, message, sender, name in self._matches(topic, payload, lambda one: "up" in one.fields):
            if (up := _state(source, message)) is not None:
                self.unused.pop(source.place, None)
                self.never_found.discard((source.place, "up"))
                values: dict[str, Any] = {"up": up}
                with suppress(KeyError, InputError):
                    values["time"] = _value(source, "time", message)
                yield _translation(source, sender, Address(source.subject.kind, name, ""), values)

    def news(self, topic: str, payload: bytes) -> tuple[tuple[str, ...], ...]:
        """Who states which fields in a message, or shows a sign of life. Counts are no news: more will come.

        A later message with equal news makes this one needless. It changes nothing here.
        """
        found = []
        for source, message, sender, _ in self._matches(topic, payload, _bears_news):
            stated = []
            for field in source.fields:
                with suppress(InputError):
                    if field in _STATED and _value(source, field, message) is not None:
                        stated.append(field)
            if stated or source.down_after_s:
                found.append((source.place, sender, *stated))
        return tuple(found)

    def _matches(
        self, topic: str, payload: bytes, wanted: Callable[[Source], bool]
    ) -> Iterator[tuple[Source, Mapping[str, object], str, str]]:
        """The wanted sources that find in a message a sender whom the file knows, with its id and name."""
        sources = [one for one in self._network.sources if wanted(one) and overlap(one.topic, topic)]
        if not sources or len(payload) > MAX_MESSAGE_BYTES:
            return
        message = _message(topic, payload)
        for source in sources:
            if source.where is None or source.where.holds(message):
                try:
                    sender = _id(source, message)
                except InputError:
                    continue
                name = name_of(self._network, source, sender)
                if name in self._network.named(source.subject.key):
                    yield source, message, sender, name

    def _through(
        self, source: Source, message: Mapping[str, object], now: float, given: Mapping[Address, set[str]]
    ) -> Iterator[Translation]:
        """`given` holds the fields that earlier sources took from this message, which count only once."""
        theirs = _id(source, message)
        name = name_of(self._network, source, theirs)
        address = Address(source.subject.kind, name, "")
        if name not in self._network.named(source.subject.key):
            yield Translation(address, b"{}", source, theirs)
            return
        try:
            values = _values(source, message)
            self.never_found -= {(source.place, field) for field in values}
            self._count(source, name, self._counts[source.place, theirs], values, now)
            taken = given[address]
            values = {field: value for field, value in values.items() if field not in taken}
            # Counts belong together: one source's successes are not among another's attempts.
            taken.update(*(_GROUP_OF.get(field, (field,)) for field in values.keys() - TIMES))
            yield _translation(source, theirs, address, values)
        except InputError:
            # An instrument that has failed may well send nonsense beside the word that says so.
            if _state(source, message) is False:
                yield _translation(source, theirs, address, {"up": False})
            elif source.down_after_s:
                yield _translation(source, theirs, address, {})
            raise

    def _count(self, source: Source, name: str, states: _States, values: dict[str, Any], now: float) -> None:
        """Replace totals and probabilities with one window's counts."""
        for group in COUNT_GROUPS if source.counters else ():
            if totals := {field: values.pop(field) for field in group & values.keys()}:
                values.pop("window_s", None)
                values |= states[group].growth(totals, values.get("time"), now)
        _count_errors(source, states, values)
        for key, chance in source.subject.chances.items():
            if (reported := values.pop(key, None)) is None:
                continue
            if chance.trials in values:
                values[chance.hits] = states[_GROUP_OF[chance.hits]].hits(reported, values[chance.trials])
                continue
            configured = getattr(self._network.named(source.subject.key)[name], key)
            values[chance.hits], values[chance.trials] = counts_for(reported, configured)
            # Attempts that nobody counted give no attempt rate.
            values.pop("memory_seconds", None)


def _translation(source: Source, sender: str, address: Address, values: dict[str, Any]) -> Translation:
    try:
        # With nothing to count yet, a message still shows that its sender is alive.
        telemetry = source.subject.model.model_validate(values or {"window_s": 0})
    except ValidationError as failure:
        raise InputError(f"{source.place}.fields: {complaint(failure.errors()[0])}") from None
    return Translation(address, telemetry.encode(), source, sender)


def _bears_news(source: Source) -> bool:
    return source.down_after_s is not None or not _STATED.isdisjoint(source.fields)


def _message(topic: str, payload: bytes) -> Mapping[str, object]:
    return {"topic": topic.split("/"), "payload": _parsed(payload)}


def _count_errors(source: Source, states: _States, values: dict[str, Any]) -> None:
    """Replace each error rate with errors among the tests that came with it, or else among assumed ones."""
    for key, bases in source.subject.error_rates.items():
        if (rate := values.pop(key, None)) is None:
            continue
        # A counter's first reading has tests behind it, though it cannot say how many.
        counted = source.fields if source.counters else values
        if not any(tests in counted for _, tests in bases):
            values |= {tests: ASSUMED_TESTS for _, tests in bases}
        for errors, tests in bases:
            if tests in values:
                values[errors] = states[_GROUP_OF[errors]].hits(rate, values[tests])


def _parsed(payload: bytes) -> object:
    """JSON where it is JSON, and else text, such as a bare ONLINE."""
    try:
        return from_json(with_readable_nans(without_padding(payload)))
    except ValueError:
        return without_padding(payload).decode(errors="replace")


def _id(source: Source, message: Mapping[str, object]) -> str:
    with errors_at(source.place, source.subject.key):
        found = source.id.find(message)
        if isinstance(found, bool) or not isinstance(found, str | int) or found == "":
            raise InputError(
                f"found {'nothing' if found is None else quoted(found)} in {quoted(message['payload'])}, "
                "but an id is text or a whole number. Mend the query, or leave such messages out with where."
            )
    # One character too many keeps it from being any name.
    return normal_name(str(found))[: MAX_NAME_CHARACTERS + 1]


def _value(source: Source, field: str, message: Mapping[str, object]) -> object:
    try:
        found = source.fields[field].find(message)
        found = _up(source, found) if field == "up" else plain(found, units_of(field))
        if source.counters and field in COUNTS and field != "memory_seconds":
            found = unsigned(found)
        return None if found is None else _VALUES[field].validate_python(found)
    except (InputError, ValidationError) as error:
        problem = complaint(error.errors()[0]) if isinstance(error, ValidationError) else error
        raise InputError(f"{source.place}.fields.{field}: {problem}") from None


def _values(source: Source, message: Mapping[str, object]) -> dict[str, Any]:
    values = {
        field: found for field in source.fields if (found := _value(source, field, message)) is not None
    }
    if not values.keys() - TIMES and source.down_after_s is None:
        raise InputError(
            f"{source.place}.fields: found none in {quoted(message['payload'])}. "
            "Mend the queries, or leave such messages out with where."
        )
    return values


def _up(source: Source, found: object) -> object:
    if found is None or not source.words:
        return found
    meaning = source.words.get(comparable_word(found), found)
    if not isinstance(meaning, bool):
        raise InputError(f"{quoted(found)} is in neither up_words nor down_words. Add it to one.")
    return meaning


def _state(source: Source, message: Mapping[str, object]) -> object:
    """Whether a message says up or down, whatever else is wrong with it. None if it says neither."""
    try:
        return _value(source, "up", message) if "up" in source.fields else None
    except InputError:
        return None
