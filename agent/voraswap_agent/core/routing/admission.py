"""Answering requests. The placements and the broker are brought in line with each request's record."""

from collections.abc import Mapping
from itertools import islice
from math import isclose
from typing import NamedTuple

from voraswap_agent.core.effects import Emit, Note, ReadRetained
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.routing.candidate_routes import on_shortest_route
from voraswap_agent.core.routing.fitting import placed_on, requested_route
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.requests import RequestRecord, Requests, State, Word, stem_of
from voraswap_agent.core.routing.verdicts import (
    asks_no_more,
    over,
    planned_for,
    why_it_cannot_stand,
    why_it_is_void,
    why_no_fibre,
)
from voraswap_protocol.messages import Answer, Request, Trouble
from voraswap_protocol.topics import Kind, Publish, Topics

# So that a flood is worked off in steps too short to delay anything.
_AT_ONCE, _CLEARED_AT_ONCE = 50, 200
# A broker may drop retained messages past so many, and then a request that is missing proves nothing.
_BROKER_QUEUE = 900
# How long a last answer stays, so that an application which was away for a moment still finds it.
_KEPT_S = {State.REJECTED: 60.0, State.ENDED: 5.0}
_WITHDRAWING = (State.WITHDRAWN, State.CHECKING, State.CHECKED)
_WORTH_SAYING = 0.1
_TIME_IS_UP = "its time is up."
_SETTLING_S, _RESEND_S, _TAKEOVER_S = 1.0, 2.0, 8.0
_LOGGED_REJECTIONS = 50


class Service(NamedTuple):
    """What a chain gets."""

    nodes: list[str]
    outlook: Outlook
    delivered_pairs_per_s: float | None
    broken_by: Trouble | None

    def in_an_answer(self) -> dict[str, object]:
        trouble, outlook = self.broken_by, self.outlook
        return {
            "kept": trouble is None,
            "reason": f"the promise is not kept: {trouble.detail}"
            if trouble
            else planned_for(outlook, self.nodes),
            "pairs_per_s": outlook.pairs_per_s,
            "fidelity": outlook.fidelity,
            "delivered_pairs_per_s": self.delivered_pairs_per_s,
        }


class Admission:
    """The agent never writes a request, so it cannot undo an application's word. It only clears one."""

    def __init__(self, placements: Placements, topics: Topics, emit: Emit) -> None:
        self.requests = Requests(placements)
        self.sees_all_retained = True
        self._placements, self._topics, self._emit = placements, topics, emit
        self._queue: dict[str, None] = {}
        self._groups: frozenset[str] = frozenset()

    def hear(self, name: str, word: Word | None, topic: str, now: float, *, retained: bool) -> None:
        if self.requests.hear_word(name, word, topic, now, retained=retained):
            return
        if self._answers_for(record := RequestRecord(name, stem_of(topic), word=word)):
            reason = "the agent holds too many requests. Try again in a minute."
            answer = Answer(state="rejected", reason=reason, request=record.request, time=now)
            self._emit(Publish(f"{record.stem}/answer", answer.encode()))
            self._emit(Publish(topic, b"", retain=True))

    def hear_answer(self, name: str, answer: Answer | None, topic: str, *, retained: bool) -> None:
        own = name in self.requests.records and self._answers_for(self.requests.records[name])
        self.requests.hear_answer(name, answer, topic, retained=retained, own=own)

    def advance(self, now: float) -> None:
        records, due = self.requests.records, self.requests.due
        if self._groups != self._placements.leading:
            self._groups = self._placements.leading
            self.look_at_all(now)
        for name in list(islice(due, _AT_ONCE)):
            del due[name]
            if name in records and self._answers_for(records[name]):
                self._step(records[name], now)

    def look_at_all(self, now: float, *, last_time: bool = False) -> None:
        """`last_time`, the file has no group left, and this agent ends the requests that it had accepted."""
        requests, placements, closed = self.requests, self._placements, 0
        for name, one in placements.decided.items() if placements.leading else ():
            if one.request and not (name in requests.records and requests.records[name].answer):
                record = requests.record(name, stem_of(self._topics.of(Kind.ANSWER, name)))
                record.answer = Answer(state="accepted", request=one.request, time=now)
        for name, record in list(requests.records.items()):
            ours = last_time or self._answers_for(record)
            # A standby too keeps a withdrawal for a while, as it may have to clear the request.
            uncleared = record.state in _WITHDRAWING and (ours or now - record.since < _TAKEOVER_S)
            if record.is_empty and not uncleared and not record.awaits_echo(now):
                del requests.records[name]
                requests.due.pop(name, None)
            elif ours and (record.accepted or name in placements.decided):
                self._step(record, now)
            elif ours and closed < _CLEARED_AT_ONCE and self._has_work(record, now):
                closed += 1
                self._step(record, now)

    def first_in_line(self) -> tuple[str, Request] | None:
        while self._queue:
            record = self.requests.records.get(name := next(iter(self._queue)))
            if record and record.state is State.QUEUED:
                if record.request and self._answers_for(record):
                    return name, record.request
                record.state = State.NEW
            del self._queue[name]
        return None

    def decided(self, name: str, answer: Answer, now: float) -> None:
        """The search for the first in line has ended. An accepted request has its placement already."""
        self._answer(record := self.requests.records[name], answer, now)
        self._step(record, now)

    def review(self, services: Mapping[str, Service], now: float) -> None:
        """Say where each accepted request runs, and whether it gets what it was promised."""
        for name, record in self.requests.records.items():
            if record.answer and record.accepted and self._answers_for(record):
                no_fibre = Trouble(kind="halted", name=name, detail=why_no_fibre(record.accepted))
                service = services.get(name) or Service([], Outlook(), None, no_fibre)
                if self._is_news(record, record.answer, service, now):
                    record.cause = service.broken_by and (service.broken_by.kind, service.broken_by.name)
                    record.tell(record.answer.model_copy(update=service.in_an_answer()), now)
        self.look_at_all(now)

    def _is_news(self, record: RequestRecord, answer: Answer, service: Service, now: float) -> bool:
        if trouble := service.broken_by:
            return (trouble.kind, trouble.name) != record.cause and now - record.since > _SETTLING_S
        if answer.kept:
            is_close = isclose(answer.pairs_per_s or 0, service.outlook.pairs_per_s, rel_tol=_WORTH_SAYING)
            return not (is_close and answer.reason.endswith(f"{over(service.nodes)}."))
        # An agent that has just taken over has yet to see what the last one saw.
        has_seen = now - record.since > 2 * self._placements.file.agent.rollout_timeout_s
        has_counted = answer.delivered_pairs_per_s is None or service.delivered_pairs_per_s is not None
        return bool(record.cause) or (has_seen and has_counted)

    def _answers_for(self, record: RequestRecord) -> bool:
        """A request that belongs to no group is answered by the leader of the first."""
        groups, leading = self._placements.file.groups, self._placements.leading
        return bool(leading) and (groups.get(record.first_end) or next(iter(groups.values()))) in leading

    def _has_work(self, record: RequestRecord, now: float) -> bool:
        if record.state not in _KEPT_S:
            return record.state is not State.QUEUED
        return now - record.since >= _KEPT_S[record.state] or record.answer != record.retained_answer

    def _step(self, record: RequestRecord, now: float) -> None:
        if record.state is State.INHERITED:
            self._take_over(record, now)
        if record.state is State.NEW:
            self._consider(record, now)
        if accepted := record.accepted:
            is_over = record.state is State.ACCEPTED and accepted.until is not None and accepted.until <= now
            why = why_it_cannot_stand(self._placements.file, record.name, accepted)
            if why or is_over:
                record.end(why or _TIME_IS_UP, now)
                record.move(State.ENDED, now)
        self._place(record, now)
        self._publish(record, now)

    def _take_over(self, record: RequestRecord, now: float) -> None:
        word, answer, accepted = record.word, record.answer, record.accepted
        placed, records = self._placements.decided.get(record.name), self.requests.records
        if word is None:
            listens = self.sees_all_retained and self._placements.file.agent.requests
            if accepted and placed and not (placed.retained and listens and len(records) < _BROKER_QUEUE):
                record.move(State.ACCEPTED, now)
            else:
                record.withdraw(now)
        elif accepted and word in (accepted, placed and placed.passed_over):
            record.move(State.ACCEPTED, now)
        elif answer and answer.state == "rejected" and answer.request == record.request:
            record.move(State.REJECTED, now)
        elif answer and answer.request == record.request and answer.reason == _TIME_IS_UP:
            record.move(State.ENDED, now)
        else:
            if accepted and record.request and record.request.ends != accepted.ends:
                # A withdrawal may have gone between the two, while no agent listened.
                record.end("another request has taken its name.", now)
            record.move(State.NEW, now)

    def _consider(self, record: RequestRecord, now: float) -> None:
        """Answer whatever needs no search."""
        file, request, accepted = self._placements.file, record.request, record.accepted
        if request is None:
            why = f"the request cannot be read: {record.word}"
        elif request != accepted and (void := why_it_is_void(file, record.name, request, now)):
            why = void
        elif accepted and accepted.ends != request.ends:
            why = "ends: a chain's ends never change. Withdraw it first, or use another name."
        elif accepted and record.answer and asks_no_more(request, accepted):
            record.tell(record.answer.model_copy(update={"request": request}), now)
            record.state = State.ACCEPTED
            return
        elif file.groups.get(request.ends[0], "") != file.groups.get(request.ends[1]):
            why = f"ends: {why_no_fibre(request)}"
        elif not accepted and self._count_beside(record.name) >= file.agent.max_requests:
            why = f"max_requests is {file.agent.max_requests}, and so many are accepted or waiting."
        else:
            record.state, self._queue[record.name] = State.QUEUED, None
            return
        self._answer(record, Answer(state="rejected", reason=why, request=request), now)

    def _count_beside(self, name: str) -> int:
        records, placed = self.requests.records, self._placements.current
        queued = (one for one in self._queue if one in records and records[one].state is State.QUEUED)
        return len({*queued, *(one for one in placed if placed[one].request)} - {name})

    def _answer(self, record: RequestRecord, answer: Answer, now: float) -> None:
        if answer.state == "rejected" and record.accepted:
            reason = f"{answer.reason} The earlier request of this name stands."
            refusal = answer.model_copy(update={"reason": reason, "time": now})
            self._emit(Publish(f"{record.stem}/answer", refusal.encode()))
            record.word, record.state = record.accepted, State.ACCEPTED
        else:
            record.tell(answer, now)
            record.move(State.ACCEPTED if answer.state == "accepted" else State.REJECTED, now)
            record.cause = None

    def _place(self, record: RequestRecord, now: float) -> None:
        """The routes also say what the broker holds of a request, for an agent that finds it there later."""
        placements, name, accepted, held = (
            self._placements,
            record.name,
            record.accepted,
            record.retained_word,
        )
        before = placements.current.get(name) or placements.decided.get(name)
        if accepted is None:
            if name in placements.decided and placements.decided[name].request:
                placements.change({name: None}, now)
            return
        is_answered = record.state is State.ACCEPTED
        passed_over = (
            (held if isinstance(held, Request) and held != accepted else None) if is_answered else None
        )
        wanted = {"request": accepted, "retained": held is not None, "passed_over": passed_over}
        if before and before.request:
            if (after := before.model_copy(update=wanted)) != before and is_answered:
                placements.change({name: after}, now)
        elif route := on_shortest_route(placements.file, requested_route(name, accepted)):
            placements.change({name: placed_on(route, None, None, **wanted)}, now)

    def _publish(self, record: RequestRecord, now: float) -> None:
        if record.former_stem:
            self._clear(record.former_stem, "answer", "request")
            record.former_stem = ""
        # MQTT does not show whether a withdrawal was retained. A needless clear could wipe the next request.
        if record.state is State.WITHDRAWN:
            record.move(State.CHECKING, now)
            self._emit(ReadRetained(f"{record.stem}/request"))
        if record.state is State.CHECKING and now - record.since < _SETTLING_S:
            return
        if record.state in _WITHDRAWING:
            if record.retained_word or record.state is State.CHECKING:
                self._clear_request(record, now)
            has_ended = record.answer is not None and record.answer.state == "ended"
            record.move(State.ENDED, now if has_ended else now - _KEPT_S[State.ENDED])
        if record.state in _KEPT_S and now - record.since >= _KEPT_S[record.state]:
            if record.answer or record.retained_answer:
                self._clear(record.stem, "answer")
            if record.word:
                self._clear_request(record, now)
            record.word = record.answer = record.retained_word = record.retained_answer = None
        elif record.answer and record.answer != record.retained_answer:
            self._send_answer(record, record.answer, now)

    def _send_answer(self, record: RequestRecord, answer: Answer, now: float) -> None:
        if now - record.answer_sent_at < _RESEND_S:
            return
        before, is_quiet = record.retained_answer, len(self.requests.records) < _LOGGED_REJECTIONS
        is_news = before is None or (before.state, before.kept) != (answer.state, answer.kept)
        # A flood of rejections must not fill the log.
        if is_news and record.answer_sent_at < 0 and (answer.state != "rejected" or is_quiet):
            self._emit(Note("info", f"A request is {answer.state}", chain=record.name, reason=answer.reason))
        record.answer_sent_at = now
        self._emit(Publish(f"{record.stem}/answer", answer.encode(), retain=True))

    def _clear_request(self, record: RequestRecord, now: float) -> None:
        record.cleared_at = now
        self._clear(record.stem, "request")

    def _clear(self, stem: str, *levels: str) -> None:
        for level in levels:
            self._emit(Publish(f"{stem}/{level}", b"", retain=True))
