"""Calling a node's own functions, so that one which blocks holds up neither the loop nor the connection."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Answer = TypeVar("Answer")


class Callbacks:
    """Plain functions all run on one thread, as many drivers expect. Coroutine functions run on the loop."""

    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None

    async def call(self, function: Callable[..., Awaitable[Answer] | Answer], *arguments: object) -> Answer:
        if inspect.iscoroutinefunction(function):
            answer: Awaitable[Answer] | Answer = function(*arguments)
        else:
            answer = await self._off_the_loop(lambda: function(*arguments))
        return await answer if inspect.isawaitable(answer) else answer

    async def finish(self) -> None:
        """Wait for a call that is under way, so that the hardware is not closed beneath it."""
        thread, self._thread = self._thread, None
        if thread:
            await asyncio.to_thread(thread.shutdown)

    async def _off_the_loop(self, call: Callable[[], Answer]) -> Answer:
        """A function may set an event or start a task, as if it ran on the loop.

        So its thread is shown the loop, which wakes and sees to such work when the call ends, at the latest.
        A loop in debug mode would refuse that work.
        """
        loop = asyncio.get_running_loop()
        self._thread = self._thread or ThreadPoolExecutor(
            1, "voraswap-callbacks", asyncio._set_running_loop, (loop,)
        )
        if debugging := loop.get_debug():
            loop.set_debug(False)
        try:
            return await loop.run_in_executor(self._thread, contextvars.copy_context().run, _guarded, call)
        finally:
            if debugging:
                loop.set_debug(True)


def _guarded(call: Callable[[], Answer]) -> Answer:
    try:
        return call()
    except StopIteration as error:
        # A future cannot hold this one, and would never end.
        raise RuntimeError("the function raised StopIteration") from error
