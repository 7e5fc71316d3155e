"""What applications have said and been told, and how much of that an agent can still know."""

from collections import defaultdict
from dataclasses import dataclass, field

from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.topics import Kind, Publish

SAFE_AFTER_S = 10
"""A leader has so long to put on the broker what only agents know."""


@dataclass(eq=False)
class Word:
    """A request that the broker has taken, or with None a withdrawal. Only a repeat equals another."""

    request: Request | None
    verdicts: set[str] = field(default_factory=set)
    lost_an_end: bool = False
    unattended: bool = False
    """Whether a leader may have found it on the broker, and so cannot tell if a withdrawal went before it."""


@dataclass
class Conversation:
    """All that was said under one name."""

    words: list[Word] = field(default_factory=list)
    binding_from: int = 0
    """The words before this one may have been lost, through no fault of an agent's."""
    knowers: set[str] = field(default_factory=set)
    """The live agents that have heard the last word."""
    unsafe_s: float | None = None
    """For how long a leader has known more than the broker does; None once the broker can tell the next."""

    @property
    def binding(self):
        return self.words[self.binding_from :]

    def excuse(self):
        self.binding_from, self.unsafe_s = len(self.words), None

    def word_of(self, request):
        return next((word for word in reversed(self.words) if request and word.request == request), None)


class Applications:
    def __init__(self, lab):
        self.conversations = defaultdict(Conversation)
        self._lab = lab
        self._sent = {}
        lab.listeners.append(self._overhear)

    def say(self, name, request, *, retain=True):
        payload = request.encode() if request else b""
        message = Publish(self._lab.topics.of(Kind.REQUEST, name), payload, retain=retain)
        self._sent[id(message)] = message, request
        self._lab.queue.append(message)

    def last_request(self, name):
        """The latest that was sent, even if it is still on its way, and unless it was withdrawn."""
        topic = self._lab.topics.of(Kind.REQUEST, name)
        return next((request for sent, request in reversed(self._sent.values()) if sent.topic == topic), None)

    def _overhear(self, message):
        address = self._lab.topics.parse(message.topic)
        if id(message) in self._sent:
            self._hear_word(self.conversations[address.name], self._sent[id(message)][1], message.retain)
        elif address.kind is Kind.ANSWER and message.payload:
            answer = Answer.decode(message.payload)
            if word := self.conversations[address.name].word_of(answer.request):
                word.verdicts.add(answer.state)

    def _hear_word(self, talk, request, retained):
        # One that is sent again is judged anew, if nothing binds the agent to its earlier verdict.
        word = talk.word_of(request)
        if word is None or word not in talk.binding or "ended" in word.verdicts:
            talk.words.append(Word(request, unattended=not self._lab.leader()))
        if request is None:
            talk.unsafe_s = None if retained else 0
        if request is None or talk.unsafe_s is None:
            talk.knowers = {agent.name for agent in self._lab.agents}
        if not retained and not talk.knowers:
            talk.excuse()

    def time_passed(self, seconds):
        """With a leader."""
        for talk in self.conversations.values():
            if talk.unsafe_s is not None:
                talk.unsafe_s = None if talk.unsafe_s >= SAFE_AFTER_S else talk.unsafe_s + seconds

    def agent_started(self, agent):
        for talk in self.conversations.values():
            if talk.unsafe_s is None and talk.words and talk.words[-1].request:
                talk.knowers.add(agent.name)

    def agent_died(self, agent):
        for talk in self.conversations.values():
            talk.knowers.discard(agent.name)
            for word in talk.words:
                word.unattended |= not word.verdicts
            if talk.unsafe_s is not None and not talk.knowers:
                talk.excuse()

    def broker_went_back(self, saved):
        """An unanswered request is the application's to send again.

        One that the broker brings back, other than with its acceptance, cannot be told from a new one.
        """
        for name, talk in self.conversations.items():
            request, answer = (
                saved.get(self._lab.topics.of(kind, name)) for kind in (Kind.REQUEST, Kind.ANSWER)
            )
            request, answer = request and Request.decode(request), answer and Answer.decode(answer)
            was_accepted = answer and (answer.state, answer.request) == ("accepted", request)
            last = talk.words[-1]
            looks_new = request and request != last.request and not was_accepted
            if looks_new or not talk.knowers or (last.request and not last.verdicts):
                talk.excuse()
            else:
                talk.unsafe_s = 0

    def file_changed(self, network):
        for talk in self.conversations.values():
            for word in talk.words:
                word.lost_an_end |= bool(word.request) and not network.nodes.keys() >= set(word.request.ends)
