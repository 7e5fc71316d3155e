"""The requests and answers that the broker holds. Leaders and standbys both keep them."""

from collections.abc import Callable, Mapping
from math import inf

from voraswap_agent.core.effects import Emit, Note
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.topics import Kind, Publish, Topics

Wish = Request | InputError
"""A request, or why it could not be read."""

# How long a last answer stays, so that an application which was away for a moment still finds it.
_KEPT_S = {"rejected": 60.0, "ended": 5.0}
# Whoever can publish can invent names.
_MOST_NAMES = 10_000
_CLEARED_AT_ONCE = 200
_LOGGED_REJECTIONS = 50


class Requests:
    def __init__(self, topics: Topics, emit: Emit) -> None:
        self.wishes: dict[str, Wish] = {}
        self.answers: dict[str, Answer] = {}
        self.unanswered: dict[str, None] = {}
        """The names whose wish has come, changed or gone since it was last looked at, oldest first."""
        self._topics = topics
        self._emit = emit
        self._clear_at: dict[str, float] = {}
        self._put_back: dict[str, Request] = {}
        self._stems: dict[str, str] = {}
        """Each name's topics without their last level. Who sends to job.1 does not listen on job%2E1."""

    def hear_wish(self, name: str, wish: Wish | None, topic: str) -> bool:
        """Returns False if there is no room to keep it."""
        stem = _stem(topic)
        is_respelt = self._stems.get(name, stem) != stem
        if wish is None:
            if is_respelt or (self.wishes.pop(name, None) is None and name not in self.answers):
                return True
            if name not in self.answers:
                self._stems.pop(name, None)
        elif name in self.wishes or len(self.wishes) < _MOST_NAMES:
            if is_respelt:
                self._publish(Kind.ANSWER, name, b"")
                self._publish(Kind.REQUEST, name, b"")
            self.wishes[name], self._stems[name] = wish, stem
        else:
            return False
        self.unanswered[name] = None
        return True

    def ask_again(self, name: str) -> None:
        """A request that is sent anew is judged anew, even if it is the same."""
        if name in self.answers and self.answers[name].state != "accepted":
            del self.answers[name]
            self._clear_at.pop(name, None)

    def hear_leader(self, name: str, answer: Answer | None, topic: str, now: float) -> None:
        """An answer that another agent gave, or cleared."""
        if self._stems.get(name, _stem(topic)) == _stem(topic):
            self.hear_answer(name, answer, now)
            if name in self.answers:
                self._stems[name] = _stem(topic)
            elif name not in self.wishes:
                self._stems.pop(name, None)

    def hear_answer(self, name: str, answer: Answer | None, now: float) -> None:
        if answer is None:
            self.answers.pop(name, None)
            self._clear_at.pop(name, None)
        elif name in self.answers or len(self.answers) < 2 * _MOST_NAMES:
            self.answers[name] = answer
            self._clear_at.pop(name, None)
            if answer.state in _KEPT_S:
                self._clear_at[name] = now + _KEPT_S[answer.state]

    def is_closed(self, name: str) -> bool:
        """Whether the wish that is held has had its last answer."""
        wish, answer = self.wishes.get(name), self.answers.get(name)
        return bool(
            answer
            and answer.state != "accepted"
            and answer.request == (wish if isinstance(wish, Request) else None)
        )

    def answer(self, name: str, answer: Answer, now: float) -> None:
        before = self.answers.get(name)
        is_news = before is None or (before.state, before.kept) != (answer.state, answer.kept)
        # A flood of rejections must not fill the log.
        if is_news and (answer.state != "rejected" or len(self._clear_at) < _LOGGED_REJECTIONS):
            self._emit(Note("info", f"A request is {answer.state}", chain=name, reason=answer.reason))
        self.hear_answer(name, answer := answer.model_copy(update={"time": now}), now)
        self._publish(Kind.ANSWER, name, answer.encode())

    def refuse_change(self, name: str, rejection: Answer, standing: Request) -> None:
        """The rejection is not retained, and the request that stands is put back in the other's place."""
        self.wishes[name] = self._put_back[name] = standing
        stem = self._stems.get(name) or _stem(self._topics.of(Kind.ANSWER, name))
        self._emit(Publish(f"{stem}/answer", rejection.encode()))
        self._publish(Kind.REQUEST, name, standing.encode())

    def is_own_echo(self, name: str, wish: Wish) -> bool:
        return self._put_back.pop(name, None) == wish

    def turn_away(self, topic: str, answer: Answer) -> None:
        """For a request that cannot even be kept: it leaves nothing on the broker."""
        self._emit(Publish(f"{_stem(topic)}/answer", answer.encode()))
        self._emit(Publish(topic, b"", retain=True))

    def publish_again(self, accepted: Mapping[str, Request]) -> None:
        """The broker has lost what it held."""
        for name, request in accepted.items():
            if name not in self.wishes:
                self.wishes[name] = request
                self._publish(Kind.REQUEST, name, request.encode())
            self.unanswered[name] = None

    def clear(self, name: str) -> None:
        self.hear_answer(name, None, -inf)
        self._publish(Kind.ANSWER, name, b"")
        if self.wishes.pop(name, None) is not None:
            self._publish(Kind.REQUEST, name, b"")
        self._stems.pop(name, None)

    def clear_old(self, is_ours: Callable[[str], bool], now: float) -> None:
        due = (
            name
            for name, at in self._clear_at.items()
            if at <= now and name not in self.unanswered and is_ours(name)
        )
        for name, _ in list(zip(due, range(_CLEARED_AT_ONCE), strict=False)):
            self.clear(name)

    def forget(self) -> None:
        """The next connection shows what the broker still holds."""
        for held in (self.wishes, self.answers, self.unanswered, self._clear_at, self._stems):
            held.clear()

    def _publish(self, kind: Kind, name: str, payload: bytes) -> None:
        stem = self._stems.get(name) or _stem(self._topics.of(kind, name))
        self._emit(Publish(f"{stem}/{kind.value.rpartition('/')[2]}", payload, retain=True))


def _stem(topic: str) -> str:
    return topic.rpartition("/")[0]
