"""The client with which a node's software takes instructions, answers them and sends telemetry."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable, Iterable
from math import inf
from types import TracebackType
from typing import Self

import structlog

from voraswap_protocol.bad_messages import BadMessageLog
from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.messages import (
    ChainTelemetry,
    Instruction,
    LinkTelemetry,
    NodeTelemetry,
    Part,
    Telemetry,
)
from voraswap_protocol.mqtt.broker import DEFAULT_URL, Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.node.callbacks import Callbacks, CallbacksOn
from voraswap_protocol.node.features import read_can, why_it_is_beyond
from voraswap_protocol.node.follower import Follower
from voraswap_protocol.node.rights import Rights
from voraswap_protocol.topics import DEFAULT_PREFIX, Kind, Publish, Topics
from voraswap_protocol.values import normal_name

_REPEAT_UP_S = 1.0
_SECOND_TRY_S = 1.0
# The broker sends its retained instructions together, but in any order.
_RETAINED_WITHIN_S = 0.2

log = structlog.get_logger()


class Repeater:
    """One node's connection to its agents, for as long as an `async with` block lasts.

    `apply(chain, part)` is called when the node must switch, with None for a stop. The node reports the
    version as active once it returns. `refuse(chain, part)` is asked about every offer, and returns a reason
    to refuse it, or None. They are called one at a time, in order. Any thread may report telemetry.

    A coroutine function runs on the loop. `callbacks_on` says where plain functions run: on a "thread" of
    their own, where they may block, or on the "loop", where they may use what the program's thread has made.
    With "auto" they start on a thread, and move to the loop, with a warning, if they work only there.

    `can` lists what the hardware does beyond a fixed order: any of "purify" and "asap". Neither function is
    ever given a part that needs more.

    With `down_when_lost`, the broker reports the node as down when its connection breaks, which halts its
    chains. Without it they keep running, as the pairs do not need the broker.
    """

    def __init__(
        self,
        node: str,
        apply: Callable[[str, Part | None], Awaitable[None] | None],
        *,
        refuse: Callable[[str, Part], Awaitable[str | None] | str | None] | None = None,
        broker: Broker | str = DEFAULT_URL,
        prefix: str = DEFAULT_PREFIX,
        down_when_lost: bool = False,
        can: Iterable[str] = (),
        callbacks_on: CallbacksOn = "auto",
    ) -> None:
        self.node = normal_name(node)
        self._can = read_can(can)
        self._apply = apply
        self._refuse = refuse
        self._topics = Topics(prefix)
        self._followers: dict[str, Follower] = {}
        # An instruction is whole, so only each chain's latest needs to wait here.
        self._waiting: dict[str, Instruction | None] = {}
        self._arrived = asyncio.Event()
        self._retained_at = -inf
        self._uncleared: set[str] = set()
        """Chains that have ended, and whose status the broker may still hold."""
        self._callbacks = Callbacks(self.node, callbacks_on)
        self._second_tries: dict[str, asyncio.TimerHandle] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._loop_thread: int | None = None
        self._bad_messages = BadMessageLog(log.warning, "Dropped a bad instruction")
        own = self._topics.of(Kind.NODE_TELEMETRY, self.node)
        self._up = {own: True}
        self._connection = Connection(
            Broker.parse(broker) if isinstance(broker, str) else broker,
            self._receive,
            subscriptions=[(self._topics.of(Kind.INSTRUCTION, self.node), 1)],
            will=Publish(own, NodeTelemetry(up=False).encode(), qos=0) if down_when_lost else None,
            on_ready=self._report_all,
        )
        self._rights = Rights(self.node, self._connection, self._harmless)
        self._life = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        await self._life.enter_async_context(self._connection.running())
        self._loop, self._loop_thread = asyncio.get_running_loop(), threading.get_ident()
        self._life.push_async_callback(self._callbacks.finish)
        tasks = await self._life.enter_async_context(asyncio.TaskGroup())
        for work in (self._follow(), self._repeat_up(), self._rights.watch()):
            self._life.callback(tasks.create_task(work).cancel)
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # The block's own exception is not handed on, so that it reaches the caller outside any group.
        await self._life.aclose()

    async def connected(self) -> None:
        """Wait until the node is connected. Telemetry that is reported before then is dropped."""
        await self._connection.ready.wait()

    def report_link(self, link: str, **fields: float | None) -> None:
        """Send a link's telemetry. Its `up` is repeated every second from then on."""
        self._report(self._topics.of(Kind.LINK_TELEMETRY, link), LinkTelemetry, fields)

    def report_node(self, **fields: float | None) -> None:
        """Send this node's telemetry. Its `up` is repeated every second."""
        self._report(self._topics.of(Kind.NODE_TELEMETRY, self.node), NodeTelemetry, fields)

    def report_chain(self, chain: str, **fields: float | None) -> None:
        """Send what a chain delivered. This is for the last node of its route."""
        self._report(self._topics.of(Kind.CHAIN_TELEMETRY, chain), ChainTelemetry, fields)

    def forget_link(self, link: str) -> None:
        """Stop repeating a link's `up`, until it is reported again."""
        topic = self._topics.of(Kind.LINK_TELEMETRY, link)
        self._on_the_loop(lambda: self._up.pop(topic, None))

    def _on_the_loop(self, work: Callable[[], object]) -> None:
        if self._loop is None or self._loop.is_closed() or threading.get_ident() == self._loop_thread:
            work()
        else:
            self._loop.call_soon_threadsafe(work)

    def _report(self, topic: str, model: type[Telemetry], fields: dict[str, float | None]) -> None:
        if unknown := fields.keys() - model.model_fields.keys():
            raise ValueError(f"{min(unknown)} is not one of the fields {', '.join(model.model_fields)}.")
        message = model.model_validate({"time": time.time(), **fields})
        self._on_the_loop(lambda: self._send(topic, message, fields))

    def _send(self, topic: str, message: Telemetry, fields: dict[str, float | None]) -> None:
        if fields.get("up") is not None:
            self._up[topic] = bool(fields["up"])
        elif fields.get("successes") or fields.get("swap_successes"):
            self._up[topic] = True
        elif "up" in type(message).model_fields:
            self._up.setdefault(topic, True)
        self._publish(Publish(topic, message.encode(), qos=0))

    async def _repeat_up(self) -> None:
        """Telemetry can be lost, and a stopped chain makes no successes: only a repeat ends a halt."""
        while True:
            await asyncio.sleep(_REPEAT_UP_S)
            self._bad_messages.end_period(time.monotonic())
            for topic, up in self._up.items():
                self._publish(Publish(topic, NodeTelemetry(time=time.time(), up=up).encode(), qos=0))

    def _publish(self, message: Publish) -> None:
        if not self._rights.tries(message):
            self._connection.publish(message)

    def _harmless(self, topic: str) -> bytes | None:
        """What the node could send on a topic without changing anything."""
        address, now = self._topics.parse(topic), time.time()
        if address and address.chain in self._followers:
            return self._followers[address.chain].status(now).encode()
        return NodeTelemetry(time=now, up=self._up[topic]).encode() if topic in self._up else None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        address = self._topics.parse(topic)
        if address is None:
            return
        try:
            instruction = Instruction.decode(payload) if payload else None
            if instruction and (instruction.node, instruction.chain) != (self.node, address.chain):
                raise InputError("its node and chain are not those of its topic.")
        except InputError as error:
            self._bad_messages.add(topic, error, time.monotonic())
            return
        self._waiting[address.chain] = instruction
        if retained:
            self._retained_at = time.monotonic()
        self._arrived.set()

    async def _follow(self) -> None:
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while self._waiting:
                # An agent that started with an empty broker cannot know what this node holds, so free first.
                chain = min(self._waiting, key=self._grows)
                wait_s = self._retained_at + _RETAINED_WITHIN_S - time.monotonic()
                if wait_s > 0 and self._grows(chain) and self._followers.keys() - {chain}:
                    await asyncio.sleep(wait_s)
                else:
                    await self._obey(chain, self._waiting.pop(chain))

    def _grows(self, chain: str) -> bool:
        """Whether a chain's waiting instruction takes more memories than it has."""
        follower = self._followers.get(chain) or Follower()
        wanted, running = follower.wanted(self._waiting[chain]), follower.running
        return (wanted.memories if wanted else 0) > (running.memories if running else 0)

    async def _obey(self, chain: str, instruction: Instruction | None) -> None:
        follower = self._followers.setdefault(chain, Follower(self._can))
        self._uncleared.discard(chain)
        if second_try := self._second_tries.pop(chain, None):
            second_try.cancel()
        wanted = follower.wanted(instruction)
        if wanted and (reason := why_it_is_beyond(wanted, self._can)):
            # An agent that had not heard from this node went by the file. The status makes it fall back.
            log.warning(
                "Passed over a plan. Correct the node's can, in the network file or in Repeater",
                node=self.node,
                chain=printable(chain),
                version=wanted.version,
                reason=reason,
            )
        elif wanted != follower.running:
            try:
                part = None if wanted is None or wanted.stopped else wanted
                await self._callbacks.call(self._apply, chain, part)
                follower.running = wanted
            except Exception:
                # The status then shows the node as out of step, and the agent sends again.
                log.exception("The node could not switch plans", node=self.node, chain=printable(chain))
                self._plan_second_try(self._apply, chain, instruction)
        offer = follower.offer(instruction)
        follower.answer(offer, await self._refusal(chain, offer, instruction) if offer else None)
        self._report_status(chain)
        if instruction is None and follower.running is None:
            del self._followers[chain]
            self._clear_status(chain)

    async def _refusal(self, chain: str, offer: Part, instruction: Instruction | None) -> str | None:
        if reason := why_it_is_beyond(offer, self._can):
            return reason
        try:
            return (await self._callbacks.call(self._refuse, chain, offer) or None) if self._refuse else None
        except Exception as error:
            log.exception("The node could not judge an offer", node=self.node, chain=printable(chain))
            self._plan_second_try(self._refuse, chain, instruction)
            return f"{type(error).__name__}: {error}"

    def _plan_second_try(self, function: object, chain: str, instruction: Instruction | None) -> None:
        """No agent may be there to repeat the instruction, and only a repeat finds a function's thread."""

        def repeat() -> None:
            self._waiting.setdefault(chain, instruction)
            self._arrived.set()

        if self._callbacks.needs_second_try(function) and chain not in self._second_tries:
            self._second_tries[chain] = asyncio.get_running_loop().call_later(_SECOND_TRY_S, repeat)

    def _report_status(self, chain: str) -> None:
        status = self._followers[chain].status(time.time())
        topic = self._topics.of(Kind.NODE_STATUS, self.node, chain)
        self._publish(Publish(topic, status.encode(), retain=True))

    def _clear_status(self, chain: str) -> None:
        topic = self._topics.of(Kind.NODE_STATUS, self.node, chain)
        self._rights.forget(topic)
        self._connection.publish(Publish(topic, b"", retain=True))
        if self._connection.ready.is_set():
            self._uncleared.discard(chain)
        else:
            self._uncleared.add(chain)

    def _report_all(self) -> None:
        self._rights.doubt_all()
        for chain in list(self._uncleared):
            self._clear_status(chain)
        for chain in self._followers:
            self._report_status(chain)
