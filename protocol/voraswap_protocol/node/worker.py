"""One thread for a node's plain functions, on which they may block."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Answer = TypeVar("Answer")


class Worker:
    """A function may set an event or start a task, as if it ran on the loop.

    So the thread is shown the loop, which wakes and sees to such work when the call ends, at the latest.
    """

    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None

    async def call(self, function: Callable[[], Answer], hold_loop_s: float = 0) -> Answer:
        """The loop stands still until the function returns, or for `hold_loop_s` if that is sooner."""
        loop, context = asyncio.get_running_loop(), contextvars.copy_context()
        self._thread = self._thread or ThreadPoolExecutor(
            1, "voraswap-callbacks", asyncio._set_running_loop, (loop,)
        )
        # A loop in debug mode would refuse work from another thread.
        if debugging := loop.get_debug():
            loop.set_debug(False)
        try:
            running = self._thread.submit(context.run, _guarded, function)
            wait([running], hold_loop_s)
            return await asyncio.wrap_future(running)
        finally:
            if debugging:
                loop.set_debug(True)
            # As on the loop, the next call finds what this one has set, such as the precision of decimals.
            for variable, value in context.items():
                variable.set(value)

    async def finish(self) -> None:
        """Wait for a call that is under way, so that the hardware is not closed beneath it."""
        thread, self._thread = self._thread, None
        if thread:
            await asyncio.to_thread(thread.shutdown)


def _guarded(function: Callable[[], Answer]) -> Answer:
    try:
        return function()
    except StopIteration as error:
        # A future cannot hold this one, and would never end.
        raise RuntimeError("the function raised StopIteration") from error
