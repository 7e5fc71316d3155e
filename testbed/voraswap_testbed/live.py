"""A bench on a real broker, in real time: each node has its own `Repeater` and its own connection."""

import asyncio
import contextlib
import time
from functools import partial
from math import inf

import structlog

from voraswap_protocol import Broker, Part, Repeater
from voraswap_protocol.errors import InputError
from voraswap_protocol.topics import DEFAULT_PREFIX
from voraswap_testbed.bench import Bench, Window
from voraswap_testbed.fit import KEEPS_ROUTES

_TICK_S = 0.01
_WORK_AT_ONCE_S = 0.01
_FIRST_STRIDE_S = 1e-7
_TOLERATED_LAG_S = 1.0
_WARN_EVERY_S = 30.0

log = structlog.get_logger()


class _RealTimeClock:
    """Keeps simulated time with the wall clock, without ever holding up the event loop for long."""

    def __init__(self, bench: Bench, warn: bool) -> None:
        self._bench = bench
        self._warn = warn
        self._origin: float | None = None
        self._last_in_step = (0.0, 0.0)  # the wall and simulated times at which the two last agreed
        self._warned = -inf

    def start(self) -> None:
        self._origin = time.monotonic() - self._bench.now
        self._last_in_step = time.monotonic(), self._bench.now

    def catch_up(self) -> bool:
        """Do a short spell of work. Says whether that was enough."""
        if self._origin is None:
            return True
        bench, began = self._bench, time.monotonic()
        target = began - self._origin
        # Strides double, because the cost of a simulated second may be anything.
        stride_s = _FIRST_STRIDE_S
        while bench.now < target and time.monotonic() - began < _WORK_AT_ONCE_S:
            bench.advance(min(target, bench.now + stride_s))
            stride_s *= 2
        if bench.now >= target:
            self._last_in_step = began, bench.now
            return True
        if target - bench.now > _TOLERATED_LAG_S:
            if self._warn and began - self._warned > _WARN_EVERY_S:
                self._warned = began
                log.warning(
                    "The emulator cannot keep up with real time, so its scenario and telemetry run slow. "
                    "Rates per window_s stay right. Use fewer memories, or `voraswap simulate`.",
                    speed=float(
                        f"{(bench.now - self._last_in_step[1]) / (began - self._last_in_step[0]):.2g}"
                    ),
                )
            # Lost time is given up: racing through it later would flood the agent.
            self.start()
        return False


async def emulate(
    bench: Bench,
    broker: Broker | str,
    *,
    prefix: str = DEFAULT_PREFIX,
    window_s: float = 0.25,
    warn_of_lag: bool = True,
) -> None:
    """Run until cancelled. Simulated time starts when every node is connected.

    `window_s` is in simulated time. Turn `warn_of_lag` off for a backend that is never as fast as real time.
    """
    if bench.network.has_free_routes and not bench.any_route:
        raise InputError(
            f"backend: {KEEPS_ROUTES}, but this file lets the agent choose routes. Use the emulator, or give "
            "every chain a route and turn requests off."
        )
    clock = _RealTimeClock(bench, warn_of_lag)

    # These are coroutine functions so that they run on the loop: the bench is not thread-safe.
    async def refuse(node: str, chain: str, part: Part) -> str | None:
        return bench.refuse(node, chain, part)

    async def apply(node: str, chain: str, part: Part | None) -> None:
        clock.catch_up()
        bench.apply(node, chain, part)
        if part is None:
            log.info("Stopped", node=node, chain=chain)
        elif problem := bench.refuse(node, chain, part):
            log.warning("Switched to a plan that does not fit", node=node, chain=chain, problem=problem)
        else:
            log.info("Switched", node=node, chain=chain, version=part.version)

    repeaters = {
        node: Repeater(
            node,
            partial(apply, node),
            refuse=partial(refuse, node),
            broker=broker,
            prefix=prefix,
            can=bench.can(node),
        )
        for node in bench.network.nodes
    }
    if lacking := {
        word for node in repeaters for word in set(bench.network.nodes[node].can) - bench.can(node)
    }:
        log.warning("This backend lacks what the file allows, so no node lists it", lacks=sorted(lacking))
    async with contextlib.AsyncExitStack() as stack:
        for repeater in repeaters.values():
            await stack.enter_async_context(repeater)
        for repeater in repeaters.values():
            await repeater.connected()
        log.info("Emulating", nodes=len(repeaters), links=len(bench.network.links))
        clock.start()
        said_up: dict[str, bool | None] = {}
        window_end = bench.now + window_s
        while True:
            await asyncio.sleep(_TICK_S if clock.catch_up() else 0)
            if bench.now >= window_end:
                window_end = bench.now + window_s
                _report(bench, bench.close_window(time.time()), repeaters, said_up)


def _report(
    bench: Bench, window: Window, repeaters: dict[str, Repeater], said_up: dict[str, bool | None]
) -> None:
    network = bench.network
    for link, figures in network.links.items():
        controller, report = repeaters[figures.between[0]], window.links.get(link)
        if report is None:
            controller.forget_link(link)
        elif (
            report.attempts
            or report.memory_seconds
            or (link in network.chains_on and not network.is_arranged)
        ):
            controller.report_link(link, **report.model_dump(exclude_none=True))
        elif report.up != said_up.get(link):
            # Most of a mesh is idle, and has nothing to say but this, which its controller repeats.
            controller.report_link(link, up=report.up)
        said_up[link] = report.up if report else None
    for node, repeater in repeaters.items():
        repeater.report_node(**window.nodes[node].model_dump(exclude_none=True))
    for chain, delivery in window.chains.items():
        if last := bench.last_node(chain):
            repeaters[last].report_chain(chain, **delivery.model_dump(exclude_none=True))
