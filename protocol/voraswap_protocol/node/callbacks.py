"""Calling a node's own functions, on the thread where they work.

Some block for seconds, which on the loop would cost the node its connection. Others use objects that work
only on the thread that made them. A program that does not say which it has is judged by how its calls fail.
"""

import inspect
import re
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Literal, TypeVar, get_args

import structlog

from voraswap_protocol.errors import InputError
from voraswap_protocol.node.worker import Worker

Answer = TypeVar("Answer")
CallbacksOn = Literal["auto", "loop", "thread"]

# The loop waits this long for a call, so that a quick one never runs in the midst of the program's tasks.
_QUICK_S = 0.05
# The loop can stand still for this long, well within the keep-alive.
_BLOCKING_S = 1.0
_FAILURES_BETWEEN_TRIALS = 10
_WRONG_THREAD = re.compile(
    r"(main|same|different|other|wrong|owner|owning|creating|gui)[ _-]?thread|thread[ _-]?affinity", re.I
)

log = structlog.get_logger()


class Callbacks:
    """Coroutine functions run on the loop. Plain ones all run on one thread, as many drivers expect.

    Under "auto" that is a worker, until a call that failed there does better on the loop.
    """

    def __init__(self, node: str, on: CallbacksOn) -> None:
        if on not in get_args(CallbacksOn):
            raise InputError(f'callbacks_on: should be "auto", "loop" or "thread", not {on!r}.')
        self._node = node
        self._on = on
        self._worker = Worker()
        self._failures = Counter[int]()
        """For each function's id, how many calls in a row have failed on the worker."""
        self._has_blocked = False

    async def call(self, function: Callable[..., Awaitable[Answer] | Answer], *arguments: object) -> Answer:
        if self._on == "loop" or inspect.iscoroutinefunction(function):
            answer: Awaitable[Answer] | Answer = function(*arguments)
        elif self._on == "thread":
            answer = await self._worker.call(lambda: function(*arguments))
        else:
            answer = await self._call_where_it_works(id(function), lambda: function(*arguments))
        return await answer if inspect.isawaitable(answer) else answer

    def needs_second_try(self, function: object) -> bool:
        """Whether the function has failed just once, which does not show if the thread is to blame."""
        return self._on == "auto" and self._failures[id(function)] == 1

    async def finish(self) -> None:
        await self._worker.finish()

    async def _call_where_it_works(self, key: int, call: Callable[[], Answer]) -> Answer:
        # A driver may refuse a thread in any words, so a function that fails twice is tried on the loop.
        # That is seldom repeated, as most such failures are the hardware's.
        trial_due = self._failures[key] % _FAILURES_BETWEEN_TRIALS == 1 and not self._has_blocked
        try:
            # A function that waits for the loop would hang on it. With the loop held, it is seen to block.
            answer = await self._call_worker(call, _BLOCKING_S if trial_due else _QUICK_S)
        except Exception as error:
            self._failures[key] += 1
            if not (_blames_the_thread(error) or (trial_due and not self._has_blocked)):
                raise
            on_worker = error
        else:
            del self._failures[key]
            return answer
        # Outside the handler, so that an error on the loop does not have the worker's behind it.
        return self._try_the_loop(call, on_worker)

    async def _call_worker(self, call: Callable[[], Answer], hold_loop_s: float) -> Answer:
        started = time.monotonic()
        try:
            return await self._worker.call(call, hold_loop_s)
        finally:
            self._has_blocked |= time.monotonic() - started >= _BLOCKING_S

    def _try_the_loop(self, call: Callable[[], Answer], on_worker: Exception) -> Answer:
        try:
            answer = call()
        except Exception as on_loop:
            if _blames_the_thread(on_worker) and not _blames_the_thread(on_loop):
                self._move_to_the_loop(on_worker)
            raise
        self._move_to_the_loop(on_worker)
        return answer

    def _move_to_the_loop(self, error: Exception) -> None:
        self._on = "loop"
        log.warning(
            "A callback failed on a thread of its own, so it was called again on the event loop. From now on "
            'apply and refuse run there, and must not block. Pass callbacks_on="loop" to Repeater to start '
            'that way, or "thread" to forbid it',
            node=self._node,
            error=f"{type(error).__name__}: {error}",
        )


def _blames_the_thread(error: BaseException | None) -> bool:
    """Whether an error, or one behind it, says so, as those of SQLite, `signal`, Tk and Qt do."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, AttributeError) and isinstance(error.obj, threading.local):
            return True
        if _WRONG_THREAD.search(f"{type(error).__name__} {error}"):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
