"""Running a command's coroutine until it ends, or until Ctrl-C or SIGTERM ends it cleanly."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Coroutine
from typing import Any


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def stop() -> None:
            # A second signal must not cut the clean-up short.
            if not task.cancelling():
                task.cancel()

        before = {
            number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:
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
