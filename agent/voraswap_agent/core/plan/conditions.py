"""All that a plan is made from: a route's figures, and the chain's shares of its memories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, repeat
from typing import Self

from voraswap_agent.core.estimate.figures import Figures, file_figures
from voraswap_engine import cutoff
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Shares
from voraswap_protocol.values import MOST_ROUNDS

CUTOFF_TOLERANCE = 1.1
"""A running plan's cut-off may be this many times the right one."""
_SLOW_SWAPS = 0.1


@dataclass(frozen=True)
class Conditions(Figures):
    shares: Shares
    """At an end that measures, which holds none, they are its neighbour's."""

    @classmethod
    def of(cls, figures: Figures, shares: Shares) -> Self:
        return cls(**{**vars(figures), "shares": shares.as_limits(figures.measuring)})

    @property
    def cutoff_s(self) -> float:
        return cutoff(min(self["coherence_s"]), self.length_km)

    @property
    def has_slow_swaps(self) -> bool:
        """Whether swaps take so much of a pair's life that the slot model cannot judge an order."""
        return any(self["swap_s"]) and sum(self["swap_s"]) > _SLOW_SWAPS * self.cutoff_s

    def measures(self) -> list[str]:
        """The ends that measure at once."""
        return [self.route.nodes[at] for at in self.measuring_at]

    def most_rounds(self) -> list[int]:
        """For each link, the rounds of purification that its two ends can do."""
        measuring = self.measuring_at
        able = ("purify" in can and at not in measuring for at, can in enumerate(self.can))
        return [MOST_ROUNDS * (left and right) for left, right in pairwise(able)]

    def pinned_rounds(self) -> tuple[int, ...] | None:
        """Those that the file pins, as far as the nodes can do them now, and have the memories."""
        if self.route.purify is None:
            return None
        rounds = [0] * len(self.route.links)
        spare = [
            share - self.route.links_at(node)
            for node, share in zip(self.route.nodes, self.shares.nodes, strict=True)
        ]
        for link, wanted in enumerate(map(min, self.route.purify, self.most_rounds())):
            rounds[link] = max(
                min(wanted, *spare[link : link + 2], (self.shares.links[link] or wanted + 1) - 1), 0
            )
            spare[link + 1] -= rounds[link]
        return tuple(rounds)

    def asap(self) -> bool | None:
        """Whether repeaters must swap as soon as possible or must not, or None if planning may choose."""
        able = all("asap" in can for can in self.can[1:-1]) and len(self.can) > 2
        return self.route.asap if able and self.route.order is None else False

    def why_a_node_cannot(self, purify: Sequence[int], asap: bool) -> str | None:
        for node, can, sides in zip(
            self.route.nodes, self.can, pairwise((0, *purify, 0)) if purify else repeat(()), strict=False
        ):
            if any(sides) and "purify" not in can:
                return f"node {node} cannot purify"
            if asap and "asap" not in can and self.route.links_at(node) == 2:
                return f"node {node} cannot swap as soon as possible"
        return None

    def unfit_nodes(self, needed: Mapping[str, int]) -> dict[str, str]:
        """The nodes with which no plan can run, and why. `needed` is the memories that each must have."""
        route, round_trip_s, unfit = self.route, self.round_trip_s, {}
        measures = self.measures()
        for node, share, memories, coherence_s in zip(
            route.nodes, self.shares.nodes, self["node_memories"], self["coherence_s"], strict=True
        ):
            if node in measures:
                continue
            if share < route.links_at(node):
                unfit[node] = f"node {node} has {memories:g} of the {needed[node]} memories it needs"
            elif coherence_s <= round_trip_s:
                unfit[node] = (
                    f"node {node}'s coherence_s is {coherence_s:g}, "
                    f"but the round trip takes {round_trip_s * 1000:.3g} ms"
                )
        return unfit

    def has_room(self) -> bool:
        """Whether the shares allow any plan at all."""
        return self.why_memories_do_not_fit([1] * len(self.route.links)) is None

    def why_memories_do_not_fit(self, memories: Sequence[int]) -> str | None:
        """Why the chain cannot have these memories on its links, or None if it can."""
        # An end that measures has its neighbour's share, so it is the neighbour that lacks memories.
        unnamed = self.measures() if len(self.measuring_at) < len(self.route.nodes) else ()
        for node, share, sides in zip(
            self.route.nodes, self.shares.nodes, pairwise((0, *memories, 0)), strict=True
        ):
            if sum(sides) > share and node not in unnamed:
                return f"node {node}: has {share} memories for this chain, and the plan needed {sum(sides)}"
        for link, most, count in zip(self.route.links, self.shares.links, memories, strict=True):
            if most is not None and count > most:
                return f"link {link}: allows {most} memories, and the plan needed {count}"
        return None

    def why_it_cannot_run(self, plan: Plan) -> str | None:
        """Why a plan can no longer run, or None if it can."""
        if tuple(plan.route) != self.route.nodes or (plan.links and tuple(plan.links) != self.route.links):
            return "the route changed"
        if plan.memories is None or plan.state == "halted":
            return f"{', '.join(plan.down)}: up again" if plan.down else "started again"
        if changed := set(plan.measures).symmetric_difference(self.measures()):
            return f"node {min(changed)}: the network file's measures changed"
        coherence_s, node = min(zip(self["coherence_s"], self.route.nodes, strict=True))
        if coherence_s <= self.round_trip_s or (plan.cutoff_s or 0) > CUTOFF_TOLERANCE * self.cutoff_s:
            return f"node {node}: coherence_s fell to {coherence_s:.3g}"
        return self.why_a_node_cannot(plan.purify, plan.asap) or self.why_memories_do_not_fit(plan.memories)

    def plan_fields(self) -> dict[str, object]:
        """The fields with which a plan records these figures."""
        return {
            "chain": self.route.name,
            "route": self.route.nodes,
            "links": self.route.links,
            "from_file": self.from_file,
            "calibration": self.calibration,
            "pinned": self.route.pinned,
            "objective": self.route.objective,
            "min_fidelity": self.route.min_fidelity,
            "measures": self.measures(),
            **self.values,
        }


def file_conditions(network: Network, chain: str) -> Conditions:
    """The file's own figures for a chain, with its shares."""
    route = network.chain(chain)
    return Conditions.of(file_figures(network, route), network.shares_of(route))
