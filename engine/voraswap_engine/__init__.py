"""The mathematics of repeater chains: numbers in, numbers out. See docs/library.md and docs/model.md."""

from .allocation import Allocation, BestOrder, allocate, find_order
from .chain import Chain
from .scoring import TooLargeError, score
from .slot import capped_slot, cutoff, paper_slot, three_node_slot
from .trees import Swap, balanced_order, tree

__all__ = [
    "Allocation",
    "BestOrder",
    "Chain",
    "Swap",
    "TooLargeError",
    "allocate",
    "balanced_order",
    "capped_slot",
    "cutoff",
    "find_order",
    "paper_slot",
    "score",
    "three_node_slot",
    "tree",
]
