"""The part of a plan that planning chooses, in the engine's numbers."""

from collections.abc import Sequence
from operator import mul

from voraswap_engine import balanced_order, tree
from voraswap_engine.queues.choices import Choice
from voraswap_protocol.messages import Plan

__all__ = ["Choice", "choice_of", "slowest_first", "usual_orders"]


def choice_of(plan: Plan) -> Choice:
    numbers = {node: number for number, node in enumerate(plan.route)}
    return Choice(
        [numbers[node] for node in plan.order or ()],
        plan.memories or (),
        list(plan.repeater_cutoffs_s().values()) or None,
        plan.purify if any(plan.purify) else (),
        plan.asap,
    )


def slowest_first(plan: Plan, pairs: Sequence[float] | None = None) -> list[int]:
    """The links, by the pairs that each supplies once swap losses are counted.

    The first is the bottleneck. `pairs` stands in for what the plan expects each link to make.
    """
    left = list(pairs or map(mul, plan.capacity, plan.success))
    left = [count / 2**rounds for count, rounds in zip(left, plan.purify or [0] * len(left), strict=False)]
    # A plan that another program wrote may lack its figures.
    chances = dict(enumerate(plan.swap_success, 1))
    for swap in () if plan.asap else tree(choice_of(plan).order):
        for link in range(swap.left, swap.right):
            left[link] *= chances.get(swap.repeater, 1.0)
    return sorted(range(len(left)), key=left.__getitem__)


def usual_orders(links: int) -> dict[str, list[int]]:
    """The fixed orders that people use without a planner, by name."""
    return {
        "balanced": balanced_order(links),
        "balanced, mirrored": [links - repeater for repeater in balanced_order(links)],
        "left to right": list(range(1, links)),
        "right to left": list(range(links - 1, 0, -1)),
    }
