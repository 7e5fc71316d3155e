"""Everything that is known of one chain at one moment: all that a plan is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from voraswap_engine import cutoff
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Route

CUTOFF_TOLERANCE = 1.1
"""A running plan's cut-off may be this many times the right one."""


def owners(route: Route) -> dict[str, tuple[str, ...]]:
    """For each list of figures in a plan, the links or nodes that its entries belong to."""
    return {
        "success": route.links,
        "attempt_rate_hz": route.links,
        "swap_success": route.repeaters,
        "node_memories": route.nodes,
        "coherence_s": route.nodes,
    }


@dataclass(frozen=True)
class Figures:
    route: Route
    length_km: float
    success: tuple[float, ...]
    attempt_rate_hz: tuple[float, ...]
    swap_success: tuple[float, ...]
    node_memories: tuple[int, ...]
    coherence_s: tuple[float, ...]
    node_shares: tuple[int, ...]
    """This chain's part of each node's memories."""
    link_shares: tuple[int | None, ...]
    """This chain's part of each link's max_memories."""
    from_file: Mapping[str, list[int]]
    """For each list of figures, the positions that telemetry has not measured."""
    errors: Mapping[tuple[str, int], float]
    """The relative standard error of each measured probability and rate, by list and position."""

    @property
    def cutoff_s(self) -> float:
        return cutoff(min(self.coherence_s), self.length_km)

    def overdrawn(self, memories: tuple[int, ...] | list[int]) -> str | None:
        """Why the chain cannot have these memories on its links, or None if it can."""
        for node, share, sides in zip(
            self.route.nodes, self.node_shares, pairwise((0, *memories, 0)), strict=True
        ):
            if sum(sides) > share:
                return f"node {node}: has {share} memories for this chain, and the plan needed {sum(sides)}"
        for link, share_or_none, count in zip(self.route.links, self.link_shares, memories, strict=True):
            if share_or_none is not None and count > share_or_none:
                return f"link {link}: allows {share_or_none} memories, and the plan needed {count}"
        return None

    def misfit(self, plan: Plan) -> str | None:
        """Why a plan can no longer run, or None if it can."""
        if tuple(plan.route) != self.route.nodes or (plan.links and tuple(plan.links) != self.route.links):
            return "the route changed"
        if plan.memories is None or plan.state == "halted":
            return f"{', '.join(plan.down)}: up again" if plan.down else "started again"
        if plan.cutoff_s is not None and plan.cutoff_s > CUTOFF_TOLERANCE * self.cutoff_s:
            coherence_s, node = min(zip(self.coherence_s, self.route.nodes, strict=True))
            return f"node {node}: coherence_s fell to {coherence_s:.3g}"
        return self.overdrawn(plan.memories)

    def plan_fields(self) -> dict[str, object]:
        """The fields with which a plan records these figures."""
        return {
            "chain": self.route.name,
            "route": self.route.nodes,
            "links": self.route.links,
            "from_file": self.from_file,
            "pinned": [half for half in ("order", "memories") if getattr(self.route, half) is not None],
            **{figure: getattr(self, figure) for figure in owners(self.route)},
        }
