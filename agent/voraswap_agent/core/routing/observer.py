"""The present, as far as routes depend on it: what is down, which nodes hang, and which chains still work."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Protocol

from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.outages import Outage
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.rollout.rollout import Rollout
from voraswap_agent.core.rollout.room import Allotment
from voraswap_agent.core.routing.basis import Basis, Limits
from voraswap_agent.core.routing.candidate_routes import Part, parts_of
from voraswap_agent.core.routing.fitting import requested_route
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.question import Question
from voraswap_agent.core.routing.rating import exactly, no_shares
from voraswap_agent.core.routing.trust import Trust
from voraswap_engine.networks.demands import Rank
from voraswap_protocol.messages import Plan, Request
from voraswap_protocol.network import Network, Route


class SteeredChain(Protocol):
    allotment: Allotment
    rollout: Rollout
    obstacles: list[Outage]
    """The links and nodes with which it cannot run as it is placed."""
    moving_since: float
    """Since when it has run on as it was, while its new route or shares wait for the nodes."""

    def mute_nodes(self) -> list[str]: ...

    def can_run_on(self) -> bool:
        """Whether the hardware still carries its active plan, wherever the chain is placed."""


class Observer:
    def __init__(
        self, placements: Placements, estimates: Estimates, ledger: Ledger, chains: Mapping[str, SteeredChain]
    ) -> None:
        self.trust = Trust()
        self._placements, self._estimates, self._ledger, self._chains = placements, estimates, ledger, chains
        self._behind_since: dict[tuple[str, str, int | None], float] = {}

    def limits(self, now: float, *, may_blame: bool) -> Limits:
        estimates, file = self._estimates, self._placements.file
        overdue = now - file.agent.rollout_timeout_s
        mute = [(name, node, None) for name, chain in self._chains.items() for node in chain.mute_nodes()]
        self._behind_since = {
            one: self._behind_since.get(one, now) for one in (*self._ledger.behind(), *mute)
        }
        hung = frozenset(("node", one[1]) for one, since in self._behind_since.items() if since <= overdue)
        down = frozenset(
            (owner, name)
            for owner in ("link", "node")
            for name, one in estimates.of(owner).items()
            if not one.up
        )
        self.trust.observe(down | hung, now)
        # Nothing will tell when a node that never answers is back, so it is tried again ever more seldom.
        given_up = hung.intersection(("node", node) for _, node, _ in mute)
        for part in (*given_up, *self._holding_up(overdue)) if may_blame else ():
            self.trust.blame(part, now)
        placed = self._placements.current.items()
        return Limits(
            file,
            {name: requested_route(name, one.request) for name, one in placed if one.request},
            down,
            hung,
            frozenset((chain, node) for chain, node, _ in self._behind_since if ("node", node) in hung),
            self.trust.flapping(now),
            self.trust.blamed(now),
            {node: estimates.memories(node) for node in file.nodes},
        )

    def _holding_up(self, overdue: float) -> list[Part]:
        """The nodes that leave an offer waiting, or else where one chain finds no room to move.

        One at a time, as two chains may each be moving onto the other's memories, and then one can go on.
        """
        chains, nodes = self._chains.values(), self._placements.file.nodes
        stalling = [
            node for one in chains for node, since in one.rollout.waiting_for().items() if since <= overdue
        ]
        full = (
            one.allotment.held_up for one in chains if one.moving_since <= overdue and one.allotment.held_up
        )
        names = stalling or list(next(full, {}))
        return [("node" if name in nodes else "link", name) for name in names]

    def basis(self, believed: Network, limits: Limits, short: frozenset[str], now: float) -> Basis:
        return Basis.of(believed, limits, self.trust.doubted(now), short, self._estimates.corrections, now)

    def is_changing(self, now: float) -> bool:
        """Whether a change has yet to reach the nodes, so that it is not known where the chains will run."""
        longest_s = 2 * self._placements.file.agent.rollout_timeout_s
        return any(0 <= now - chain.moving_since <= longest_s for chain in self._chains.values())

    def working_plan(self, name: str, limits: Limits) -> Plan | None:
        """The active plan, if it can go on, and no node that hangs has missed it."""
        chain = self._chains.get(name)
        plan = chain and chain.rollout.active
        if not (chain and plan) or any((name, node) in limits.unconfirmed for node in plan.route):
            return None
        return plan if chain.can_run_on() else None

    def is_in_trouble(self, name: str, limits: Limits) -> bool:
        """Whether a chain cannot run as it is placed, and other routes or shares might mend that."""
        network, chain = self._placements.network, self._chains[name]
        route, parts = network.chains[name], parts_of(network.chains[name])
        if chain.moving_since < inf:
            return bool(chain.obstacles) or not parts.isdisjoint(limits.hung | limits.blamed)
        return (
            chain.allotment.is_off
            or 0 in chain.allotment.shares.links
            or any(network.given_at[node] > limits.memories[node] for node in route.nodes)
            or any(route.roams or (one.owner, one.name) not in limits.down for one in chain.obstacles)
            or (route.roams and not self._may_stay(route, limits))
        )

    def _may_stay(self, route: Route, limits: Limits) -> bool:
        parts = parts_of(route)
        if parts.isdisjoint(limits.down) and not parts.isdisjoint(limits.hung):
            plan = self.working_plan(route.name, limits)
            return plan is not None and tuple(plan.links) == route.links
        return parts.isdisjoint(limits.down)

    def question(
        self,
        believed: Network,
        group: str,
        focus: list[str],
        request: Request | None,
        limits: Limits,
        now: float,
    ) -> Question:
        """A chain in focus that has yet to move is taken to be where it still runs."""
        placed, running, fixed = self._placements.current, dict[str, tuple[int, ...]](), set()
        chains, shares = dict(believed.chains), dict(believed.shares)
        names = self._placements.chains_of(group)
        for name in names:
            chain, plan = self._chains[name], self.working_plan(name, limits)
            memories, is_placed = tuple(plan.memories or ()) if plan else (), chain.moving_since == inf
            if plan and not is_placed and name in focus:
                chains[name], is_placed = chain.allotment.route_of(plan), True
                shares |= {name: exactly(memories)} if believed.shares_best else {}
            if plan and is_placed and not parts_of(chains[name]).isdisjoint(limits.hung | limits.blamed):
                running[name] = memories
                fixed.add(name)
            elif placed[name].settled and not placed[name].is_off:
                running[name] = memories if is_placed and not chain.allotment.held_up else ()
        ranks = dict.fromkeys(limits.requested, Rank.ACCEPTED)
        if request:
            name, route = focus[0], requested_route(focus[0], request)
            if name in chains:
                route = replace(route, nodes=chains[name].nodes, links=chains[name].links)
            elif believed.shares_best:
                shares[name] = no_shares(route)
            chains[name], ranks[name] = route, Rank.NEW
        return Question(
            replace(believed, chains=chains, shares=shares),
            focus,
            limits.barred(),
            self.trust.doubted(now),
            frozenset(name for name in names if self._may_stay(chains[name], limits)),
            running,
            frozenset(fixed),
            ranks,
            dict(self._estimates.corrections),
        )
