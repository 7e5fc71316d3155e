"""The mathematics of repeater chains: numbers in, numbers out. See docs/reference/library.md."""

from voraswap_engine.orders.allocation import Allocation, BestOrder, allocate, find_order
from voraswap_engine.queues.choices import Forecast
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.model import forecast
from voraswap_engine.queues.search.optimise import Optimised, optimise
from voraswap_engine.slots.chain import Chain
from voraswap_engine.slots.durations import capped_slot, cutoff, paper_slot, three_node_slot
from voraswap_engine.slots.scoring import TooLargeError, score
from voraswap_engine.trees import Swap, balanced_order, tree

__all__ = [
    "Allocation",
    "BestOrder",
    "Chain",
    "Forecast",
    "Hardware",
    "Optimised",
    "Swap",
    "TooLargeError",
    "allocate",
    "balanced_order",
    "capped_slot",
    "cutoff",
    "find_order",
    "forecast",
    "optimise",
    "paper_slot",
    "score",
    "three_node_slot",
    "tree",
]
