"""One record for each request: the application's last word, the answer, and what the broker holds of both.

Leaders and standbys keep them alike. Nothing here publishes.
"""

from dataclasses import dataclass
from enum import Enum
from math import inf

from voraswap_agent.core.routing.placements import Placements
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Answer, Request

Word = Request | InputError
"""A request, or why it could not be read."""

# Whoever can publish can invent names.
_MOST_NAMES = 10_000
_ECHO_S = 5.0


class State(Enum):
    INHERITED = "it is as the broker or another agent left it, and this agent has yet to look at it"
    NEW = "the application has spoken, and has no answer yet"
    QUEUED = "it waits for a search"
    ACCEPTED = "its chain is to run"
    REJECTED = "its last answer stays for a while"
    WITHDRAWN = "the application has withdrawn it, perhaps without retain"
    CHECKING = "the broker is asked whether it still holds the request"
    CHECKED = "the broker has said so, and the request is to be cleared if it does"
    ENDED = "it is over, and its last answer stays for a while"


@dataclass(slots=True)
class RequestRecord:
    name: str
    stem: str
    """Its topics without their last level. Who sends to job.1 does not listen on job%2E1."""
    former_stem: str = ""
    state: State = State.INHERITED
    since: float = -inf
    word: Word | None = None
    answer: Answer | None = None
    cause: object = None
    """What the answer gives as breaking the promise."""
    retained_word: Word | None = None
    retained_answer: Answer | None = None
    answer_sent_at: float = -inf
    cleared_at: float = -inf
    """When this agent cleared the request, until that has come back. It looks just like a withdrawal."""

    @property
    def accepted(self) -> Request | None:
        """The request that is in force, whatever has been asked since."""
        return self.answer.request if self.answer and self.answer.state == "accepted" else None

    @property
    def request(self) -> Request | None:
        return self.word if isinstance(self.word, Request) else None

    @property
    def is_empty(self) -> bool:
        return not (self.word or self.answer or self.retained_word or self.retained_answer)

    @property
    def first_end(self) -> str:
        """The node by which it belongs to a group."""
        answered = (one.request for one in (self.answer, self.retained_answer) if one)
        known = (self.accepted, self.word, *answered, self.retained_word)
        return next((one.ends[0] for one in known if isinstance(one, Request)), "")

    def move(self, state: State, now: float) -> None:
        self.state, self.since = state, now

    def tell(self, answer: Answer | None, now: float) -> None:
        self.answer, self.answer_sent_at = answer and answer.model_copy(update={"time": now}), -inf

    def end(self, reason: str, now: float) -> None:
        self.tell(Answer(state="ended", reason=reason, request=self.accepted), now)

    def withdraw(self, now: float) -> None:
        if self.accepted:
            self.end("it was withdrawn.", now)
        self.word = None
        self.move(State.WITHDRAWN, now)

    def awaits_echo(self, now: float) -> bool:
        return now - self.cleared_at < _ECHO_S


class Requests:
    def __init__(self, placements: Placements) -> None:
        self.records: dict[str, RequestRecord] = {}
        self.due: dict[str, None] = {}
        """Those to look at first, oldest first. All are looked at once a second."""
        self._placements = placements
        self._caught_up = False

    def hear_word(self, name: str, word: Word | None, topic: str, now: float, *, retained: bool) -> bool:
        """None is an empty message. Returns False if there is no room to keep the word."""
        stem, record = stem_of(topic), self.records.get(name)
        if word is None:
            if record and record.stem == stem:
                record.retained_word, self.due[name] = None, None
                if not record.awaits_echo(now):
                    record.withdraw(now)
                record.cleared_at = -inf
            return True
        if record is None and len(self.records) >= _MOST_NAMES:
            return False
        record = self.record(name, stem)
        if record.stem != stem:
            record.former_stem, record.stem, record.retained_answer = record.stem, stem, None
        record.retained_word = word
        if not retained:
            record.word, record.state = word, State.NEW
        elif self._caught_up and record.state is State.INHERITED:
            self._take_from_broker(record)
        return True

    def was_read(self, name: str) -> None:
        if (record := self.records.get(name)) and record.state is State.CHECKING:
            record.state, self.due[name] = State.CHECKED, None

    def hear_answer(self, name: str, answer: Answer | None, topic: str, *, retained: bool, own: bool) -> None:
        """`own` says that this agent answers for the name, so that its own word goes before any other."""
        record = self.records.get(name)
        if record is None and answer and (retained or answer.state == "accepted"):
            record = self.record(name, stem_of(topic)) if len(self.records) < 2 * _MOST_NAMES else None
        if record is None or record.stem != stem_of(topic):
            return
        # The rejection of a change is not retained, and leaves the acceptance standing.
        if retained or not (answer and answer.state == "rejected" and record.accepted):
            record.retained_answer = answer
        if retained and self._caught_up:
            self._take_from_broker(record)
        elif not retained and not own:
            record.answer, record.state = record.retained_answer, State.INHERITED
            record.answer_sent_at = 0.0

    def record(self, name: str, stem: str) -> RequestRecord:
        self.due[name] = None
        return self.records.get(name) or self.records.setdefault(name, RequestRecord(name, stem))

    def disconnected(self) -> None:
        """The next connection shows what the broker still holds."""
        self._caught_up = False
        for record in self.records.values():
            record.retained_word = record.retained_answer = None
            record.state, record.cleared_at = State.INHERITED, -inf

    def caught_up(self) -> None:
        self._caught_up = True
        for record in self.records.values():
            self._take_from_broker(record)

    def _take_from_broker(self, record: RequestRecord) -> None:
        """A broker may have lost what it held, or come back with a save older than what the agent knows."""
        word, answer, is_live = record.retained_word, record.retained_answer, record.state is State.NEW
        promised = answer.request if answer and answer.state == "accepted" else None
        record.state, record.answer_sent_at = record.state if is_live else State.INHERITED, 0.0
        if not (record.accepted or promised) or not self._placements.knows_best(record.first_end):
            record.word, record.answer = word, answer
            return
        placed = self._placements.on_broker(record.name)
        if word is None:
            # Only routes that came after the request show that the broker once had it.
            is_news = bool(placed and placed.retained)
        else:
            answered = answer.request if answer and answer.state != "ended" else None
            is_news = is_live or word not in (answered, placed and placed.passed_over)
        if is_news or not record.accepted:
            record.word = word if is_news else None


def stem_of(topic: str) -> str:
    return topic.rpartition("/")[0]
