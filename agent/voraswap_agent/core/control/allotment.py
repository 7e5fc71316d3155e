"""What a chain is told to run on."""

from dataclasses import replace
from typing import NamedTuple

from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Route, Shares


class Allotment(NamedTuple):
    route: Route
    shares: Shares
    room: Shares
    """As much of its shares as the other chains have let go of."""
    held_up: dict[str, str]
    """The nodes and links at which that is less, each with a sentence that says why."""
    reason: str = ""
    """Why the chain has this route, or no memories at all."""

    @property
    def is_off(self) -> bool:
        return self.route.name in self.held_up and not any(self.shares.nodes)

    def route_of(self, plan: Plan) -> Route:
        """The chain, on the route of one of its plans."""
        return replace(self.route, nodes=tuple(plan.route), links=tuple(plan.links))

    def lets_run_on(self, plan: Plan, estimates: Estimates) -> bool:
        """Whether a plan on an earlier route can go on running while the new route's nodes are asked."""
        old, network = self.route_of(plan), estimates.network
        if not self.route.roams or self.is_off or plan.state != "active" or old.ends != self.route.ends:
            return False
        for owner in ("link", "node"):
            if not all(
                (estimate := estimates.of(owner).get(name)) and estimate.up for name in old.owners(owner)
            ):
                return False
        if any(network.given_at[node] > estimates.memories(node) for node in old.nodes):
            return False
        whole = Shares(tuple(map(estimates.memories, old.nodes)), (None,) * len(old.links))
        return Conditions.of(estimates.figures(old), whole).why_it_cannot_run(plan) is None
