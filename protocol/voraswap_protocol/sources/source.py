"""A [[sources]] table, which maps a lab's own messages onto telemetry, and the checks on it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import Field

from voraswap_protocol.errors import InputError, nearest, place, quoted
from voraswap_protocol.figures import BASES, FIGURES, STATED_ERRORS, Chance, Frequency, figures_of
from voraswap_protocol.files import Table
from voraswap_protocol.messages import ChainTelemetry, LinkTelemetry, NodeTelemetry, Telemetry
from voraswap_protocol.messages.telemetry import QualityTelemetry
from voraswap_protocol.mqtt.filters import check_filter, disjoint, overlap
from voraswap_protocol.sources import units
from voraswap_protocol.sources.query import Query
from voraswap_protocol.topics import Kind, Topics
from voraswap_protocol.values import Duration, Listed, Name, normal_name

MAX_SOURCES = 1000
TIMES = frozenset({"time", "window_s"})


class SourceTable(Table):
    """Queries are JMESPath, and start at `payload` or at `topic`, the list of the topic's levels."""

    topic: str
    """The lab's MQTT topic, which may hold the wildcards + and #."""
    where: str | None = None
    """A query that is true of the messages to use. Without it, all are used."""
    link: str | None = None
    """A query for the id of the link that a message is about. Give one of link, node and chain."""
    node: str | None = None
    """A query for the id of the node that a message is about."""
    chain: str | None = None
    """A query for the id of the chain that a message is about."""
    ids: dict[Name, Name] = Field(default_factory=dict)
    """From the lab's ids to this file's names. An id that is not listed stands for itself."""
    fields: dict[str, str] = Field(default_factory=dict)
    """A query for each field of telemetry that the messages hold, or for what may stand in for
    counts: success, swap_success, error_rate_x, error_rate_z, or error_rate for both."""
    up_words: Listed[Name] = Field(default_factory=list)
    """The values of the field up that mean true, in any case."""
    down_words: Listed[Name] = Field(default_factory=list)
    """Those that mean false."""
    counters: bool = False
    """Whether the counts are running totals, and not those of one window."""
    down_after_s: Duration | None = None
    """The silence after which a link or node is down, in seconds. Its next message ends that."""
    changes_only: bool | None = None
    """Whether messages come only when something changes, so that silence makes no link stale. By default
    that is so if the fields hold nothing but up."""


class Subject(NamedTuple):
    """What a source can report on."""

    key: str
    kind: Kind
    model: type[Telemetry]

    @property
    def chances(self) -> dict[str, Chance]:
        """The probabilities that a source may give in place of counts, by their fields."""
        estimated = {figure.key: figure.estimated for figure in figures_of(self.key).values()}
        return {key: how for key, how in estimated.items() if isinstance(how, Chance)}

    @property
    def error_rates(self) -> Mapping[str, tuple[Chance, ...]]:
        """Likewise the error rates, each with the bases that it speaks for."""
        return _ERROR_RATES if issubclass(self.model, QualityTelemetry) else {}


_ERROR_RATES = {
    **{f"error_rate_{name}": (basis,) for name, basis in BASES.items()},
    "error_rate": tuple(BASES.values()),
}

SUBJECTS = (
    Subject("link", Kind.LINK_TELEMETRY, LinkTelemetry),
    Subject("node", Kind.NODE_TELEMETRY, NodeTelemetry),
    Subject("chain", Kind.CHAIN_TELEMETRY, ChainTelemetry),
)
_PAIR_COUNTS = frozenset({"delivered"}).union(
    *(figure.estimated for figure in FIGURES.values() if isinstance(figure.estimated, Chance | Frequency))
)
COUNT_GROUPS = (*map(frozenset, BASES.values()), _PAIR_COUNTS)
"""The fields that add up over time. Those of a group must come together, but groups may come apart."""
COUNTS = frozenset[str]().union(*COUNT_GROUPS)
_FRACTIONS = {
    *_ERROR_RATES,
    *STATED_ERRORS,
    *(figure.key for figure in FIGURES.values() if figure.unit in ("probability", "fidelity")),
}


def units_of(field: str) -> units.Units:
    if field == "time" or field.endswith(("_s", "_seconds")):
        return units.TIME
    return units.PROBABILITY if field in _FRACTIONS else units.COUNT


def comparable_word(value: object) -> str:
    """The form in which words for up and down are compared."""
    return normal_name(str(value)).strip().casefold()


@dataclass(frozen=True)
class Source:
    place: str
    """How errors call it, such as sources[2]."""
    topic: str
    where: Query | None
    subject: Subject
    id: Query
    ids: Mapping[str, str]
    fields: Mapping[str, Query]
    words: Mapping[str, bool]
    counters: bool
    down_after_s: float | None = None
    changes_only: bool = False

    @property
    def label(self) -> str:
        """What tells it from the others, even once the file's sources have changed places."""
        return self.topic if self.where is None else f"{self.topic} where {self.where}"

    def known_senders(self) -> list[str]:
        """The lab's ids that the file spells out."""
        fixed = self.id.constant()
        return list(self.ids) if fixed is None else [normal_name(str(fixed))]


@contextmanager
def errors_at(*location: str) -> Iterator[None]:
    """Put a place before the errors of a block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place(location)}: {error}") from None


def checked_sources(
    tables: Sequence[SourceTable], names: Mapping[str, Collection[str]]
) -> tuple[Source, ...]:
    """`names` holds those of the file under link, node and chain."""
    if len(tables) > MAX_SOURCES:
        raise InputError(f"sources: {len(tables):,} are over the limit of {MAX_SOURCES:,}. Use wildcards.")
    return tuple(_source(table, f"sources[{index}]", names) for index, table in enumerate(tables))


def check_apart(sources: Sequence[Source], topics: Topics) -> None:
    """Refuse a source that would hear our own messages a second time, or let its login write them."""
    own = [topics.of(kind) for kind in Kind]
    for wanted in disjoint(source.topic for source in sources):
        if met := next((topic for topic in own if overlap(wanted, topic)), None):
            merged = [source for source in sources if overlap(wanted, source.topic)]
            source = next((source for source in merged if overlap(source.topic, met)), merged[-1])
            joined = "" if overlap(source.topic, met) else ", joined with the topics that it overlaps,"
            raise InputError(
                f"{source.place}.topic: {quoted(source.topic)}{joined} also matches voraswap's own {met}. "
                "Narrow it, or choose another prefix."
            )


def _source(table: SourceTable, here: str, names: Mapping[str, Collection[str]]) -> Source:
    topic = table.topic.strip()
    with errors_at(here, "topic"):
        check_filter(topic)
    with errors_at(here, "where"):
        where = None if table.where is None else Query(table.where)
    subjects = [subject for subject in SUBJECTS if getattr(table, subject.key) is not None]
    if len(subjects) != 1:
        raise InputError(f'{here}: give exactly one of link, node and chain, such as link = "payload.id".')
    subject = subjects[0]
    with errors_at(here, subject.key):
        sender = Query(getattr(table, subject.key))
        if (fixed := sender.constant()) is not None and normal_name(str(fixed)) not in table.ids:
            _check_name(normal_name(str(fixed)), subject, names)
    for theirs, ours in table.ids.items():
        with errors_at(here, "ids", theirs):
            _check_name(ours, subject, names)
    fields = _fields(table, subject, here)
    with errors_at(here, "fields"):
        if not fields.keys() - TIMES and table.down_after_s is None:
            raise InputError("names nothing that is measured. Add a query for a count, or for up.")
        _check_together(fields, subject)
    if table.down_after_s is not None and subject.key == "chain":
        raise InputError(f"{here}.down_after_s: only a link or a node can be down. Remove this key.")
    if table.down_after_s is not None and table.changes_only:
        raise InputError(f"{here}.down_after_s: silence is normal where changes_only is true. Remove one.")
    if table.counters and not COUNTS & fields.keys():
        raise InputError(f"{here}.counters: none of the fields is a count. Add one, or remove this key.")
    words, only_states = _words(table, fields, here), fields.keys() - TIMES <= {"up"}
    changes_only = only_states if table.changes_only is None else table.changes_only
    return Source(
        here,
        topic,
        where,
        subject,
        sender,
        table.ids,
        fields,
        words,
        table.counters,
        table.down_after_s,
        changes_only,
    )


def _check_name(name: str, subject: Subject, names: Mapping[str, Collection[str]]) -> None:
    if name not in names[subject.key]:
        raise InputError(f"the file has no {subject.key} {quoted(name)}. {nearest(name, names[subject.key])}")


def _fields(table: SourceTable, subject: Subject, here: str) -> dict[str, Query]:
    known = [*subject.model.model_fields, *subject.chances, *subject.error_rates]
    fields: dict[str, Query] = {}
    for written, text in table.fields.items():
        field = written.strip().lower()
        with errors_at(here, "fields", written):
            if field not in known:
                raise InputError(f"a {subject.key} has no such field. {nearest(field, known)}")
            if field in fields:
                raise InputError(f"{field} is given twice. Remove one.")
            fields[field] = Query(text)
            if (unit := fields[field].constant("unit")) is not None:
                units.size_of(unit, units_of(field))
    return fields


def _check_together(fields: Mapping[str, Query], subject: Subject) -> None:
    """Refuse fields that the agent could make nothing of."""
    for name, (hits, trials) in subject.chances.items():
        if name in fields and hits in fields:
            raise InputError(f"{name} stands in for {hits}. Keep one of them.")
        for field in (hits, "memory_seconds"):
            if field in fields and trials not in fields:
                raise InputError(f"{field} says nothing without {trials} from the same message. Add it.")
    for field, other in (STATED_ERRORS, STATED_ERRORS[::-1]):
        if field in fields and other not in fields:
            raise InputError(f"{field} says nothing without {other} from the same message. Add it.")
    for name, basis in BASES.items():
        errors, tests = basis
        rates = [rate for rate, bases in subject.error_rates.items() if basis in bases]
        given = [field for field in (*rates, errors) if field in fields]
        if len(given) > 1:
            raise InputError(f"{given[0]} stands in for {given[1]}. Keep one of them.")
        if errors in fields and tests not in fields:
            raise InputError(f"{errors} says nothing without {tests} from the same message. Add it.")
        if tests in fields and not given:
            raise InputError(f"{tests} says nothing without {errors} or error_rate_{name}. Add one.")


def _words(table: SourceTable, fields: Mapping[str, Query], here: str) -> dict[str, bool]:
    up, down = (
        [comparable_word(text) for text in table.up_words],
        [comparable_word(text) for text in table.down_words],
    )
    if (up or down) and "up" not in fields:
        raise InputError(f"{here}.fields.up: is missing, so the words for up and down have no use. Add it.")
    if both := set(up) & set(down):
        raise InputError(f"{here}.down_words: {quoted(min(both))} is in up_words too. Remove one.")
    return dict.fromkeys(up, True) | dict.fromkeys(down, False)
