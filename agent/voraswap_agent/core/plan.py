"""From a chain's figures to its plan, by way of the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import mul
from typing import NamedTuple

from voraswap_agent.core.estimate import Estimates
from voraswap_agent.core.figures import Figures
from voraswap_engine import (
    Allocation,
    Chain,
    TooLargeError,
    allocate,
    balanced_order,
    capped_slot,
    paper_slot,
    score,
    tree,
)
from voraswap_engine.calibration import Running
from voraswap_protocol.messages import Baseline, Plan
from voraswap_protocol.network import LIGHT_KM_PER_S, Network, Settings

# More would only enumerate allocations that the exact search covers far more quickly.
_VORASWAP_WORK = 0.25
# Pairs a slot on all links together. An exact score's time grows with them, and the normal one's error falls.
_MOST_EXACT_PAIRS = 1e7


class Choice(NamedTuple):
    """An order, by the repeaters' numbers, and each link's memories."""

    order: Sequence[int]
    memories: Sequence[int]


def choice_of(plan: Plan) -> Choice:
    numbers = {node: number for number, node in enumerate(plan.route)}
    return Choice([numbers[node] for node in plan.order or ()], plan.memories or ())


def slowest_first(plan: Plan, pairs: Sequence[float] | None = None) -> list[int]:
    """The links, by how many of their pairs survive the swaps above them. The first is the bottleneck.

    `pairs` stands in for what the plan expects each link to make.
    """
    left = list(pairs or map(mul, plan.capacity, plan.success))
    # A plan that another program wrote may lack its figures.
    chances = dict(enumerate(plan.swap_success, 1))
    for swap in tree(choice_of(plan).order):
        for link in range(swap.left, swap.right):
            left[link] *= chances.get(swap.repeater, 1.0)
    return sorted(range(len(left)), key=left.__getitem__)


@dataclass(frozen=True)
class Model:
    """A chain's figures at one slot, on which choices are made and compared."""

    figures: Figures
    slot_s: float

    def chain(self, memories: Sequence[int] | None = None) -> Chain:
        """The engine's chain for these memories, or for one memory a link."""
        rates = self.figures.attempt_rate_hz
        counts = memories or [1] * len(rates)
        capacity = [count * rate * self.slot_s for count, rate in zip(counts, rates, strict=True)]
        return Chain(capacity, self.figures.success, self.figures.swap_success)

    def score(self, choice: Choice) -> float:
        chain = self.chain(choice.memories)
        pairs = sum(count * chance for count, chance in zip(chain.capacity, chain.success, strict=True))
        return score(chain, choice.order, "exact" if pairs <= _MOST_EXACT_PAIRS else "normal")

    def running(self, choice: Choice) -> Running:
        """What a choice's forecast is made from. A pinned slot changes the plan, but not the hardware."""
        figures, model = self.figures, self
        if figures.route.slot_s is not None:
            longest_s = paper_slot(min(figures.coherence_s), figures.length_km)
            model = Model(figures, _capped(figures, choice, longest_s))
        round_trip_s = 2 * figures.length_km / LIGHT_KM_PER_S
        chain = model.chain(choice.memories)
        return Running(chain, choice.memories, choice.order, model.score(choice), model.slot_s, round_trip_s)

    def forecast(self, choice: Choice) -> float:
        """Pairs per second."""
        return self.running(choice).pairs_per_s()

    def baseline(self, choice: Choice) -> Baseline:
        order = [self.figures.route.nodes[number] for number in choice.order]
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
        figures, route = self.figures, self.figures.route
        return allocate(
            self.chain(),
            figures.node_shares,
            strategy=strategy,
            method=method,
            max_memories=route.memories or figures.link_shares,
            order=None if route.order is None else [route.nodes.index(node) for node in route.order],
            work=work,
            start=start,
        )


def balanced(figures: Figures) -> Choice:
    """The balanced tree, with each node's memories split evenly between its links."""
    route = figures.route
    each = [
        share // route.links_at(node) for node, share in zip(route.nodes, figures.node_shares, strict=True)
    ]
    memories = [
        min(*ends, most or ends[0]) for ends, most in zip(pairwise(each), figures.link_shares, strict=True)
    ]
    return Choice(balanced_order(len(route.links)), memories)


def _capped(figures: Figures, choice: Choice, slot_s: float) -> float:
    return capped_slot(Model(figures, 1.0).chain(), choice.memories, choice.order, slot_s)


def choose_slot(figures: Figures, work: float) -> tuple[Model, Choice]:
    """The model at the slot that the file pins or else at the capped one, and VoraSwap's choice on it."""
    model = Model(figures, figures.route.slot_s or paper_slot(min(figures.coherence_s), figures.length_km))
    choice = model.voraswap(work)
    if figures.route.slot_s is None:
        slot_s = _capped(figures, choice, model.slot_s)
        if slot_s != model.slot_s:
            model = Model(figures, slot_s)
            choice = model.voraswap(work)
    return model, choice


def make_plan(figures: Figures, settings: Settings) -> Plan:
    """The plan for these figures. It gets its version, time and reason when it is rolled out."""
    model, choice = choose_slot(figures, settings.plan_budget_s)
    voraswap = model.baseline(choice)
    refined, optimal = model.refined(choice, settings.plan_budget_s) if settings.refine else (choice, False)
    best = voraswap if refined == choice else model.baseline(refined)
    running = model.running(refined)
    return Plan.model_validate(
        {
            **figures.plan_fields(),
            "version": 0,
            "time": 0,
            "state": "active",
            "order": best.order,
            "memories": best.memories,
            "cutoff_s": figures.cutoff_s,
            "slot_s": model.slot_s,
            "capacity": model.chain(best.memories).capacity,
            "score": best.score,
            "pairs_per_s": running.pairs_per_s(),
            "caveats": running.caveats(),
            "optimal": optimal,
            "voraswap": voraswap,
            "balanced": model.baseline(balanced(figures)),
        }
    )


def halted_plan(figures: Figures, down: Sequence[str]) -> Plan:
    """The plan that stops a chain. It keeps the figures, for an agent that restarts meanwhile."""
    return Plan.model_validate(
        {**figures.plan_fields(), "version": 0, "time": 0, "state": "halted", "down": down}
    )


def file_figures(network: Network, chain: str) -> Figures:
    return Estimates(network).figures(network.chain(chain))


def plan_from_file(network: Network, chain: str) -> Plan:
    """The plan for the file's own figures, as version 1."""
    plan = make_plan(file_figures(network, chain), network.agent)
    return plan.model_copy(update={"version": 1, "reason": "the network file's figures"})
