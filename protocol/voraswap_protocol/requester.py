"""An application's client: it asks for a chain, follows the answers, and withdraws."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from datetime import datetime
from typing import Literal, Self

from pydantic import ValidationError

from voraswap_protocol.errors import BrokerError, InputError, complaint, place, quoted
from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.mqtt.broker import DEFAULT_URL, Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import DEFAULT_PREFIX, Kind, Publish, Topics
from voraswap_protocol.values import MAX_NAME_CHARACTERS

# A request can be lost with a connection, or cross the agent's clearing of an older one.
_REPEAT_S = 2.0
_UNREAD_ANSWERS = 100


class NoAnswerError(BrokerError, TimeoutError):
    """No agent answered in time. The text says why that may be."""


class Requester:
    """Asks for the chain called `name`, inside `async with`. An accepted request outlasts the block."""

    def __init__(
        self, name: str, *, broker: Broker | str = DEFAULT_URL, prefix: str = DEFAULT_PREFIX
    ) -> None:
        if not (0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable()):
            raise InputError(
                f"name: should be 1 to {MAX_NAME_CHARACTERS} printable characters, not {quoted(name)}."
            )
        self._topics = Topics(prefix)
        self._request_topic = self._topics.of(Kind.REQUEST, name)
        self._connection = Connection(
            Broker.parse(broker) if isinstance(broker, str) else broker,
            self._receive,
            # In this order, a retained answer arrives before anything that this client sends comes back.
            subscriptions=[(self._topics.of(Kind.ANSWER, name), 1), (self._request_topic, 1)],
        )
        self._life = contextlib.AsyncExitStack()
        self._heard = asyncio.Event()
        self._held: Answer | None = None
        """The answer that the broker holds, whichever request it is to."""
        self._sent: bytes | None = None
        self._came_back = False
        self._before: Answer | None = None
        """The answer that the broker held when it took what was sent."""
        self._request: Request | None = None
        self._first: Answer | None = None
        self._later: deque[Answer] = deque(maxlen=_UNREAD_ANSWERS)
        self._last: Answer | None = None

    async def __aenter__(self) -> Self:
        # A wrong address or login is raised here. A connection that breaks later comes back by itself.
        async with Connection(self._connection.broker, lambda *_: None).once():
            await self._life.enter_async_context(self._connection.running())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._life.aclose()

    async def request(
        self,
        ends: Sequence[str],
        *,
        objective: Literal["pairs", "key"] = "pairs",
        min_fidelity: float | None = None,
        min_pairs_per_s: float | None = None,
        weight: float = 1,
        until: float | str | datetime | None = None,
        timeout_s: float = 10,
    ) -> Answer:
        """Send a request, or change the one of this name, and return its answer: accepted or rejected.

        With no answer in time, or when cancelled, it is taken back, and one that was accepted before stands.
        """
        try:
            request = Request.model_validate(
                {
                    "ends": ends,
                    "objective": objective,
                    "min_fidelity": min_fidelity,
                    "min_pairs_per_s": min_pairs_per_s,
                    "weight": weight,
                    "until": until.timestamp() if isinstance(until, datetime) else until,
                }
            )
        except ValidationError as failure:
            error = failure.errors(include_url=False)[0]
            raise InputError(f"{place(error['loc'])}: {complaint(error)}") from None
        self._begin(request)
        try:
            await self._send(lambda: self._first is not None, timeout_s)
        finally:
            if self._first is None:
                standing = self._standing()
                self._request = None
                self._publish(standing.encode() if standing else b"")
        if self._first is None:
            left = "The request that was accepted before stands." if standing else "The request is withdrawn."
            raise NoAnswerError(
                f"No agent answered in {timeout_s:g} s. Perhaps none runs on {self._connection.broker} under "
                f"{self._topics.prefix}, its file lacks requests = true under [agent], or it is busy. "
                f"`voraswap status` lists the agents. {left}"
            )
        return self._first

    async def answers(self) -> AsyncIterator[Answer]:
        """The answers after the one that `request` returned, until the request has ended."""
        while True:
            while self._later:
                yield self._later.popleft()
            if self._last is None or self._last.state != "accepted":
                return
            self._heard.clear()
            await self._heard.wait()

    async def withdraw(self, *, timeout_s: float = 10) -> Answer | None:
        """Withdraw the request of this name. Returns its last answer, or None if none was accepted."""
        self._sent, self._came_back = b"", False

        def ended() -> bool:
            return self._came_back and (self._held is None or self._held.state != "accepted")

        if not await self._send(ended, timeout_s):
            raise NoAnswerError(
                f"The request is withdrawn, but no agent confirmed that in {timeout_s:g} s. "
                "Its chain runs until one does. `voraswap status` lists the agents."
            )
        return self._held if self._before and self._before.state == "accepted" else None

    def _begin(self, request: Request) -> None:
        self._request, self._sent, self._came_back = request, request.encode(), False
        self._first = self._before = None

    def _standing(self) -> Request | None:
        before = self._before if self._came_back else self._held
        return before.request if before and before.state == "accepted" else None

    async def _send(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Repeat what is to be sent until `done`. Raises if the broker never passed it on."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not done():
                    await self._connection.ready.wait()
                    self._publish(self._sent or b"")
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(_REPEAT_S):
                            while not done():
                                self._heard.clear()
                                await self._heard.wait()
        if done():
            return True
        if not self._connection.ready.is_set():
            raise BrokerError(
                f"Lost the broker at {self._connection.broker}. It may hold the request: send it again, "
                "or withdraw it."
            )
        if not self._came_back:
            # A publish that an ACL denies looks successful.
            raise BrokerError(
                f"A message to {self._request_topic} did not come back, so the broker's ACL may deny it. "
                "Use the login application, which `voraswap acl` prints for a file with requests = true."
            )
        return False

    def _publish(self, payload: bytes) -> None:
        self._connection.publish(Publish(self._request_topic, payload, retain=True))

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self._heard.set()
        if topic == self._request_topic:
            if payload == self._sent and not retained and not self._came_back:
                self._came_back, self._before = True, self._held
            return
        try:
            self._held = answer = Answer.decode(payload) if payload else None
        except InputError:
            return
        is_ours = answer is not None and answer.request in (self._request, None)
        if self._request is not None and self._first is None:
            # Whatever was said before the broker had this request was said of another.
            if answer and is_ours and self._came_back and not retained and answer.state != "ended":
                self._first = self._last = answer
                self._later.clear()
        elif self._last and self._last.state == "accepted":
            if answer is None or not is_ours:
                reason = "another request has taken its name." if answer else "its answer was cleared."
                answer = Answer(state="ended", reason=reason, request=self._last.request)
            if answer != self._last:
                self._later.append(answer)
                self._last = answer
