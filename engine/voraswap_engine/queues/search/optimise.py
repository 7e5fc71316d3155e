"""The library's way into the search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from voraswap_engine import arguments
from voraswap_engine.orders.climb import split
from voraswap_engine.orders.limits import Limits
from voraswap_engine.queues.choices import Choice, Forecast, checked_choice
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.model import QueueModel
from voraswap_engine.queues.purification import MOST_ROUNDS
from voraswap_engine.queues.search.goals import Goal
from voraswap_engine.queues.search.local import Freedom, Search
from voraswap_engine.trees import balanced_order


@dataclass(frozen=True)
class Optimised:
    """The best plan that the search found. Nothing proves it best."""

    order: list[int]
    memories: list[int]
    cutoffs_s: list[float]
    forecast: Forecast
    reached: bool
    """Whether it meets the floor and gives some of what the objective counts."""
    purify: list[int]
    asap: bool


def optimise(
    hardware: Hardware,
    memories: int | Iterable[int],
    *,
    objective: str = "pairs",
    min_fidelity: float | None = None,
    max_memories: int | Iterable[int | None] | None = None,
    order: Iterable[int] | None = None,
    cutoffs_s: float | Iterable[float] | None = None,
    can: Iterable[str] = (),
    work: float = 1.0,
) -> Optimised:
    """Share each node's `memories` between its links, and choose the order and each repeater's cut-off.

    `objective` is "pairs" or "key". `order` and `cutoffs_s` pin those, `max_memories` caps links, `can`
    allows any of "purify" and "asap", and `work` is the budget in seconds' worth of work.
    """
    arguments.choice("objective", objective, ("pairs", "key"))
    links = hardware.links if isinstance(hardware, Hardware) else 1
    pins = checked_choice(hardware, balanced_order(links) if order is None else order, 1, cutoffs_s)
    limits, model = Limits(links, _as_limits(hardware, memories), max_memories), QueueModel(hardware)
    goal = Goal(objective == "key", arguments.number("min_fidelity", min_fidelity or 0, 1))
    starts = [
        Choice(pins.order, split(rates, limits), pins.cutoffs_s)
        for rates in (model.link_rates, [1.0] * links)
    ]
    allowed = [can] if isinstance(can, str) else list(can)
    for feature in allowed:
        arguments.choice("can", feature, ("purify", "asap"))
    freedom = Freedom(
        order is None,
        [MOST_ROUNDS * hardware.can_purify(link) for link in range(links)] if "purify" in allowed else (),
        None if "asap" in allowed and order is None else False,
    )
    best = Search(model, limits, lambda _: goal, arguments.number("work", work, math.inf), freedom).best_from(
        starts
    )
    forecast = model.forecast(best)
    return Optimised(
        list(best.order),
        list(best.memories),
        list(best.cutoffs_s or ()),
        forecast,
        goal.is_met(forecast),
        list(best.purify or [0] * links),
        best.asap,
    )


def _as_limits(hardware: Hardware, memories: int | Iterable[int]) -> list[Any]:
    """An end that measures keeps up with all the memories of its neighbour, whatever it has itself."""
    counts = arguments.each("memories", memories, hardware.links + 1, "node")
    first, last = hardware.measures
    if first and last and hardware.links == 1:
        return counts
    return [counts[first], *counts[1:-1], counts[-1 - last]]
