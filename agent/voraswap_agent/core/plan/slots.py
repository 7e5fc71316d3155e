"""A chain in the paper's slot model, which finds the first order and memories."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_engine import (
    Allocation,
    Chain,
    TooLargeError,
    allocate,
    balanced_order,
    capped_slot,
    paper_slot,
    score,
)
from voraswap_engine.slots.scoring import Scorer
from voraswap_engine.trees import swaps_of
from voraswap_protocol.messages import Baseline

# More would only enumerate allocations that the exact search covers far more quickly.
_VORASWAP_WORK = 0.25
# Pairs a slot on all links together. An exact score's time grows with them, and the normal one's error falls.
_MOST_EXACT_PAIRS = 1e7


@dataclass(frozen=True)
class SlotModel:
    """A chain's figures at one slot, on which choices are made and compared."""

    conditions: Conditions
    slot_s: float

    def chain(self, memories: Sequence[int] | None = None) -> Chain:
        """The engine's chain for these memories, or for one memory a link."""
        rates = self.conditions["attempt_rate_hz"]
        if any(self.conditions["swap_s"]):
            rates = _between_swaps(self.conditions)
        counts = memories or [1] * len(rates)
        capacity = [count * rate * self.slot_s for count, rate in zip(counts, rates, strict=True)]
        return Chain(capacity, self.conditions["success"], self.conditions["swap_success"])

    def score(self, choice: Choice) -> float:
        chain = self.chain(choice.memories)
        return score(chain, choice.order, _method(chain))

    def value(self, choice: Choice) -> float:
        """The model's pairs per second."""
        return self.score(choice) / self.slot_s

    def valuer(self, choice: Choice) -> Callable[[Conditions], float]:
        """The same on any conditions. Spans that they share are worked out once."""
        swaps, scorers = swaps_of(choice.order), dict[str, Scorer]()

        def value(conditions: Conditions) -> float:
            chain = SlotModel(conditions, self.slot_s).chain(choice.memories)
            method = _method(chain)
            scorer = scorers[method] = (
                scorers[method].on(chain) if method in scorers else Scorer(chain, method)
            )
            return scorer.score(swaps) / self.slot_s

        return value

    def baseline(self, choice: Choice) -> Baseline:
        order = [self.conditions.route.nodes[number] for number in choice.order]
        return Baseline(order=order, memories=list(choice.memories), score=self.score(choice))

    def voraswap(self, work: float) -> Choice:
        """The paper's way, on the normal method."""
        found = self._allocate("voraswap", "normal", min(work, _VORASWAP_WORK), None)
        return Choice(found.order, found.memories)

    def refined(self, choice: Choice, work: float) -> tuple[Choice, bool]:
        """The best that the exact search makes of a choice, and whether that is proved best."""
        try:
            found = self._allocate("optimal", "exact", work, choice)
        except TooLargeError:
            return choice, False
        return Choice(found.order, found.memories), found.optimal

    def _allocate(self, strategy: str, method: str, work: float, start: Choice | None) -> Allocation:
        """Search within what the file pins. Pinned memories are caps, as a node may lose some."""
        conditions, route = self.conditions, self.conditions.route
        return allocate(
            self.chain(),
            conditions.shares.nodes,
            strategy=strategy,
            method=method,
            max_memories=route.memories or conditions.shares.links,
            order=None if route.order is None else [route.nodes.index(node) for node in route.order],
            work=work,
            start=start and (start.order, start.memories),
        )


def _between_swaps(conditions: Conditions) -> tuple[float, ...]:
    """Each link's attempts per second of one memory, which makes none while its pair is being swapped."""
    held_s = map(max, pairwise((0.0, *conditions["swap_s"], 0.0)))
    links = zip(conditions["attempt_rate_hz"], conditions["success"], held_s, strict=True)
    return tuple(rate / (1 + rate * success * swap_s) for rate, success, swap_s in links)


def _method(chain: Chain) -> str:
    pairs = sum(count * chance for count, chance in zip(chain.capacity, chain.success, strict=True))
    return "exact" if pairs <= _MOST_EXACT_PAIRS else "normal"


def balanced(conditions: Conditions) -> Choice:
    """The balanced tree, with each node's memories split evenly between its links."""
    route = conditions.route
    each = [
        share // route.links_at(node)
        for node, share in zip(route.nodes, conditions.shares.nodes, strict=True)
    ]
    memories = [
        min(*ends, most or ends[0])
        for ends, most in zip(pairwise(each), conditions.shares.links, strict=True)
    ]
    return Choice(balanced_order(len(route.links)), memories)


def _capped(conditions: Conditions, choice: Choice, slot_s: float) -> float:
    return capped_slot(SlotModel(conditions, 1.0).chain(), choice.memories, choice.order, slot_s)


def natural_slot(conditions: Conditions, choice: Choice) -> float:
    """The slot at which a choice is judged where the file pins none."""
    return _capped(conditions, choice, paper_slot(min(conditions["coherence_s"]), conditions.length_km))


def choose_slot(conditions: Conditions, work: float) -> tuple[SlotModel, Choice]:
    """The model at the slot that the file pins or else at the capped one, and VoraSwap's choice on it."""
    model = SlotModel(
        conditions,
        conditions.route.slot_s or paper_slot(min(conditions["coherence_s"]), conditions.length_km),
    )
    choice = model.voraswap(work)
    if conditions.route.slot_s is None:
        slot_s = _capped(conditions, choice, model.slot_s)
        if slot_s != model.slot_s:
            model = SlotModel(conditions, slot_s)
            choice = model.voraswap(work)
    return model, choice
