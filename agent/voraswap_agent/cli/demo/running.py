"""What both demos run on: a bench that is watched, and work that goes on beside the story."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from math import sqrt
from typing import Any

from voraswap_protocol.network import Network
from voraswap_testbed import Bench, Emulator
from voraswap_testbed.bench import Window

WIND_DOWN_S = 0.75


class WatchedBench(Bench):
    """It shows the pairs' true states, as a few seconds of test counts say too little about key."""

    def __init__(self, network: Network, watch: Callable[[Window], None]) -> None:
        super().__init__(network, Emulator(network))
        self._watch = watch

    def close_window(self, time: float | None = None) -> Window:
        window = super().close_window(time)
        self._watch(window)
        return window


@contextlib.asynccontextmanager
async def beside(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run endless work for the length of the block, and wait for it to clean up."""
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(work)
        yield
        task.cancel()


def counted_rate(pairs: int, seconds: float) -> str:
    """Pairs per second, with the standard error of a Poisson count."""
    return f"{pairs / seconds:.1f} ± {sqrt(pairs) / seconds:.1f}"
