"""What a search for routes and shares is asked, and what it finds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from voraswap_agent.core.estimate.corrections import Corrections
from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.promise import Shortfall, has_promise, is_served, shortfalls
from voraswap_agent.core.routing.candidate_routes import CandidateRoutes, Part
from voraswap_agent.core.routing.rating import Rater
from voraswap_engine.networks.demands import Rank, Rating
from voraswap_engine.orders.limits import Memories
from voraswap_protocol.network import Network, Route, Shares

# Two ratings of the same memories can differ by this share, as spares let the planner try more.
_SAME = 0.001


class Placed(NamedTuple):
    route: Route
    shares: Shares | None
    """None for even ones."""
    rating: Rating | None
    """None for a chain that does not run."""

    @property
    def outlook(self) -> Outlook:
        if self.rating is None:
            return Outlook()
        return Outlook(self.rating.pairs_per_s, self.rating.fidelity, self.rating.value * self.rating.met)

    @property
    def shortfalls(self) -> list[Shortfall]:
        return shortfalls(self.route, self.outlook)

    @property
    def is_served(self) -> bool:
        return is_served(self.route, self.outlook)


class Found(NamedTuple):
    chains: dict[str, Placed]
    prices: Mapping[Hashable, float] = {}
    left_to_gain: float = 0.0


@dataclass(frozen=True)
class Question:
    network: Network
    """With the latest figures, routes and shares."""
    focus: Sequence[str]
    """The chains that may take other routes. Their neighbours may only give or take memories."""
    barred: Mapping[Part, str] = field(default_factory=dict)
    """The links and nodes that no chain may move onto, each with a sentence that says why."""
    doubted: frozenset[Part] = frozenset()
    """A chain moves onto these only if it has no other way."""
    may_stay: frozenset[str] = frozenset()
    """The chains that can run where they are, even if no other may move there."""
    running: Mapping[str, Memories] = field(default_factory=dict)
    """The allocations that it costs something to change. An empty one is whatever the shares allow."""
    fixed: frozenset[str] = frozenset()
    """The running chains whose memories cannot change unless they move, as a node does not follow."""
    ranks: Mapping[str, Rank] = field(default_factory=dict)
    """Those of the requested chains."""
    corrections: Mapping[str, Corrections] = field(default_factory=dict)
    hurried: bool = False
    known: dict[Hashable, Rating] = field(default_factory=dict)
    """The ratings that searches on these figures have made."""

    @cached_property
    def allowed(self) -> CandidateRoutes:
        return CandidateRoutes(self.network, self.barred)

    @cached_property
    def trusted(self) -> CandidateRoutes:
        return CandidateRoutes(self.network, {*self.barred, *self.doubted}) if self.doubted else self.allowed

    def round_the_suspects(self, route: Route, count: int) -> list[Route]:
        """The likeliest routes that keep off the nodes which seem noisy."""
        found = self.corrections.get(route.nodes[0])
        suspects = {("node", node) for node in found.suspects if node not in route.ends} if found else set()
        avoided = {*self.barred, *self.doubted, *suspects}
        return CandidateRoutes(self.network, avoided).likeliest(route, count)[:2] if suspects else []

    def may_run(self, route: Route) -> bool:
        """Whether a chain could run on this route, if it had the memories to itself."""
        stays = route.name in self.may_stay and route.links == self.network.chains[route.name].links
        return bool(route.links) and (self._unbarred if stays else self.allowed).is_open(route)

    def rater(self, route: Route) -> Rater:
        return Rater(self.network, route, self.known, self.corrections)

    def rated(self, name: str, network: Network | None = None) -> Placed:
        """A chain where it is now, or where it is in another arrangement of the same network."""
        network = network or self.network
        route = network.chains[name]
        if not self.may_run(route):
            return Placed(route, network.shares.get(name), None)
        shares = network.shares_of(route)
        runs = Conditions.of(file_figures(network, route), shares).has_room()
        return Placed(route, network.shares.get(name), self.rater(route).rating(shares) if runs else None)

    def harms(self, placed: Placed) -> bool:
        """Whether a chain would miss what it was promised, and by more than it does now."""
        if not has_promise(placed.route) or placed.is_served:
            return False
        now = self.rated(placed.route.name)
        before, after = now.outlook, placed.outlook
        slower = after.pairs_per_s < (1 - _SAME) * before.pairs_per_s
        noisier = (after.fidelity or 0) < (1 - _SAME) * (before.fidelity or 0)
        return now.is_served or any(slower if kind == "rate" else noisier for kind in placed.shortfalls)

    @cached_property
    def _unbarred(self) -> CandidateRoutes:
        return CandidateRoutes(self.network, ())
