"""Running a command's coroutine until it ends, or until Ctrl-C or SIGTERM ends it cleanly."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Coroutine
from typing import Any

# The last is Ctrl-Break on Windows, where no other process can send a SIGTERM that is caught.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
_WAKE_S = 0.25


def run_until_stopped(work: Coroutine[Any, Any, None], *, must_finish: bool = False) -> None:
    """With `must_finish`, a signal that cut the work short is passed on after the clean-up, as a failure."""
    received: list[int] = []

    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def stop(number: int) -> None:
            received.append(number)
            # A second signal must not cut the clean-up short.
            if not task.cancelling():
                task.cancel()

        before = {
            number: signal.signal(number, lambda number, _: loop.call_soon_threadsafe(stop, number))
            for number in _STOPS
        }
        try:
            # On Windows a signal does not wake a waiting loop, and its handler runs only once something does.
            while not task.done():
                await asyncio.wait([task], timeout=_WAKE_S)
            with contextlib.suppress(asyncio.CancelledError):
                await task
        finally:
            # The command may go on without the loop.
            for number, handler in before.items():
                signal.signal(number, handler)

    # The MQTT client needs add_reader, which Windows' default loop lacks.
    with asyncio.Runner(
        loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None
    ) as runner:
        runner.run(guarded())
    if must_finish and received:
        signal.raise_signal(received[0])
