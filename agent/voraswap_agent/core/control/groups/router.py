"""When to plan a group's routes and shares again, for which chains, and what to do with the result."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf

from voraswap_agent.core.control.groups.layout import Layout
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.reason import NO_ROOM
from voraswap_agent.core.routing.drift import Drift
from voraswap_agent.core.routing.flaps import Flaps
from voraswap_agent.core.routing.job import Routed, RoutingJob, Urgency
from voraswap_agent.core.routing.placements import no_shares, placement_of, requested_route
from voraswap_agent.core.routing.search import Found, Placed, Question
from voraswap_agent.core.routing.ways import Part
from voraswap_engine.networks.demands import Rank
from voraswap_protocol.messages import Placement, Request
from voraswap_protocol.network import Network, Route

_LOOK_S = 1.0
_RETRY_S = 5.0
_FIRST_AT_ONCE, _AT_ONCE = 50, 12
_REST_S = 60.0
_SETTLING_S = 2.0
# A dead node's links report down one by one. For so long, each starts the repair again with what is known.
_ONE_FAULT_S = 0.3


class Router:
    """One job runs at a time, and gives way to a more urgent one."""

    def __init__(
        self,
        layout: Layout,
        estimates: Estimates,
        chains: Mapping[str, Steering],
        emit: Callable[[Effect], None],
    ) -> None:
        self.leading: frozenset[str] = frozenset()
        self.job: RoutingJob | None = None
        self._layout, self._estimates, self._chains, self._emit = layout, estimates, chains, emit
        self._flaps = Flaps()
        self._avoided: tuple[frozenset[Part], frozenset[Part]] = frozenset(), frozenset()
        self._to_repair: set[str] = set()
        """The groups in which something has happened since their last repair began."""
        self._to_improve: dict[str, None] = {}
        self._drift = Drift()
        self._resting_until: dict[str, float] = {}
        self._looked_at = self._retry_at = self._improve_at = -inf
        self._repairing_since = inf

    def set_leading(self, groups: frozenset[str], now: float) -> None:
        taken, self.leading = groups - self.leading, groups
        if self.job and self.job.group not in groups:
            self.abandon()
        for group in sorted(taken):
            names, placements = self._layout.chains_of(group), self._layout.placements
            self._start_even([name for name in names if name not in placements], now)
            self._to_improve |= {name: None for name in names if not self._layout.placements[name].settled}
            self._to_repair.add(group)
        if taken:
            self._drift, self._looked_at = Drift(), -inf
            for owner in ("link", "node"):
                for name, estimate in self._estimates.of(owner).items():
                    self._flaps.hear((owner, name), now, up=estimate.up)

    def reloaded(self, now: float) -> None:
        self.abandon()
        groups, self.leading = self.leading.intersection(self._layout.file.groups.values()), frozenset()
        self.set_leading(groups, now)
        self._to_improve |= dict.fromkeys(name for group in groups for name in self._layout.chains_of(group))

    def hear_health(self, owner: str, name: str, now: float) -> None:
        if self.leading:
            part, job = (owner, name), self.job
            self._flaps.hear(part, now, up=self._is_up(part))
            self._to_repair.add(group := self._group_of(part))
            outdated = job and job.group == group and not self._is_up(part) and part not in job.question.down
            if outdated and 0 <= now - self._repairing_since < _ONE_FAULT_S:
                self.abandon()

    def freed(self, route: Route) -> None:
        """A chain has ended, so others may have its memories."""
        self.abandon()
        self._to_repair.add(self._group_of(("node", route.nodes[0])))
        self.improve(
            [
                name
                for name, other in self._layout.network.chains.items()
                if set(other.nodes) & set(route.nodes)
            ]
        )

    def improve(self, names: Collection[str]) -> None:
        self._to_improve |= dict.fromkeys(names)

    def abandon(self) -> None:
        if job := self.job:
            job.abandoned, self.job = True, None
            if job.urgency is Urgency.REPAIR:
                self._to_repair.add(job.group)
            elif job.urgency is Urgency.IMPROVING:
                self._to_improve = dict.fromkeys([*job.question.focus, *self._to_improve])

    def is_free_for(self, urgency: Urgency, now: float) -> bool:
        return now >= self._retry_at and (self.job is None or self.job.urgency < urgency)

    def repair(self, now: float) -> None:
        """Find another route, or memories, for whichever chains cannot run as they are placed."""
        if now - self._looked_at >= _LOOK_S:
            self._look(now)
        while self._to_repair and self.is_free_for(Urgency.REPAIR, now):
            self._to_repair.remove(group := min(self._to_repair))
            if group in self.leading:
                self._layout.publish(group, now)
                stuck = self._stuck(group, now)
                if needy := [*stuck, *(name for name in self._needy(group) if name not in stuck)]:
                    self._start(group, Urgency.REPAIR, needy, now, only=stuck)
                    self._repairing_since = min(self._repairing_since, now)

    def decide_on(self, name: str, request: Request, now: float) -> None:
        self._start(self._group_of(("node", request.ends[0])), Urgency.REQUEST, [name], now, request=request)

    def improve_next(self, now: float) -> None:
        if not self._to_improve or now < self._improve_at or not self.is_free_for(Urgency.IMPROVING, now):
            return
        layout = self._layout
        self._to_improve = {name: None for name in self._to_improve if layout.group_of(name) in self.leading}
        if self._to_improve:
            first = next(iter(self._to_improve))
            group, count = (
                layout.group_of(first),
                _AT_ONCE if layout.placements[first].settled else _FIRST_AT_ONCE,
            )
            assert group is not None
            focus = list(islice((name for name in self._to_improve if layout.group_of(name) == group), count))
            for name in focus:
                del self._to_improve[name]
            resting = {
                name: layout.network.chains[name]
                for name in focus
                if self._resting_until.get(name, -inf) > now
            }
            self._start(group, Urgency.IMPROVING, focus, now, only=resting)

    def finished(self, job: RoutingJob, result: object, now: float) -> Routed | None:
        """The result, unless the job has failed or been overtaken."""
        if job is not self.job:
            return None
        self._repairing_since = inf
        if not isinstance(result, Routed):
            self._emit(Note("error", "Planning routes failed", problem=f"{type(result).__name__}: {result}"))
            self.abandon()
            self._retry_at = now + _RETRY_S
            return None
        chains = self._layout.network.chains
        down = {part for part in self._flaps.down(now) - job.question.down if not self._is_up(part)}
        moved = (one.route for name, one in result.found.chains.items() if one.route != chains.get(name))
        if job.urgency is not Urgency.REPAIR and any(_parts(route) & down for route in moved):
            self.abandon()
            return None
        self.job = None
        return result

    def carry_out(self, job: RoutingJob, found: Found, now: float) -> None:
        layout, changes = self._layout, {}
        for name, placed in found.chains.items():
            before = layout.placements.get(name)
            held = before.request if before else None
            request = job.request if job.request and name == job.question.focus[0] else held
            one = placement_of(placed.route, placed.shares, self._reason(job, placed, before), request)
            settled = job.urgency is Urgency.IMPROVING and name in job.question.focus
            one = one.model_copy(update={"settled": settled or before is None or before.settled})
            if one != before:
                changes[name] = one
        if changes:
            layout.change(changes, now)
            self._improve_at = now + _SETTLING_S * all(one.settled for one in layout.placements.values())
        if job.urgency is not Urgency.IMPROVING:
            # It was planned in a hurry.
            self.improve(
                [name for name in job.question.focus if name in changes or layout.placements[name].is_off]
            )

    def _reason(self, job: RoutingJob, placed: Placed, before: Placement | None) -> str:
        if placed.shares and not any(placed.shares.nodes):
            return NO_ROOM
        if before is None or before.is_off:
            return ""
        if list(placed.route.links) == before.links:
            return before.reason
        left = {*(("link", link) for link in before.links), *(("node", node) for node in before.route)}
        if down := sorted(left & job.question.down):
            return f"rerouted, as {' '.join(down[0])} is down"
        return (
            "rerouted, as its nodes could not carry it"
            if job.urgency is Urgency.REPAIR
            else "moved to a better route"
        )

    def _start_even(self, names: Sequence[str], now: float) -> None:
        """The chains run at once, on what the file alone gives them."""
        file, placements = self._layout.file, {}
        for name in names:
            route = file.chains[name]
            shares = file.even_shares(route) if file.shares_best else None
            placements[name] = placement_of(route, shares).model_copy(
                update={"settled": not file.shares_best}
            )
        if placements:
            self._layout.change(placements, now)

    def _start(
        self,
        group: str,
        urgency: Urgency,
        focus: list[str],
        now: float,
        *,
        only: Mapping[str, Route] = {},
        request: Request | None = None,
    ) -> None:
        self.abandon()
        layout = self._layout
        network = layout.idle.as_believed(layout.network, now)
        ranks = dict.fromkeys(layout.accepted(), Rank.ACCEPTED)
        running = {
            name: memories
            for name in layout.chains_of(group)
            if (memories := self._running(name)) is not None
        }
        if request:
            ranks[focus[0]] = Rank.NEW
            network = _with_request(network, requested_route(focus[0], request))
        # A chain stays on a part that is up, however lately it failed.
        down = self._flaps.down(now) - {
            part for name in running for part in _parts(network.chains[name]) if self._is_up(part)
        }
        question = Question(
            network,
            focus,
            down,
            self._flaps.doubted(now),
            running,
            ranks,
            only,
            urgency is not Urgency.IMPROVING,
        )
        self.job = RoutingJob(group, urgency, question, request)
        self._emit(self.job)

    def _running(self, name: str) -> tuple[int, ...] | None:
        """The allocation that a settled chain has: empty while it has no plan that fits its placement."""
        chain, placement = self._chains[name], self._layout.placements[name]
        if placement.is_off or not placement.settled:
            return None
        plan = chain.rollout.active
        if (
            plan
            and plan.memories
            and plan.links == placement.links
            and not chain.held_up
            and chain.fits_its_shares(plan.memories)
        ):
            return tuple(plan.memories)
        return ()

    def _needy(self, group: str) -> list[str]:
        network, estimates, needy = self._layout.network, self._estimates, []
        for name in self._layout.chains_of(group):
            route, chain = network.chains[name], self._chains[name]
            overdrawn = any(network.given_at[node] > estimates.memories(node) for node in route.nodes)
            broken = route.roams and not all(map(self._is_up, _parts(route)))
            crowded = 0 in chain.allotment.shares.links or chain.has_unfit_nodes()
            if overdrawn or broken or crowded or self._layout.placements[name].is_off:
                needy.append(name)
        return needy

    def _stuck(self, group: str, now: float) -> dict[str, Route]:
        """The chains whose move a node holds up, with the routes on which they still run."""
        stuck = {
            name: route
            for name in self._layout.chains_of(group)
            if (route := self._chains[name].stuck_on(now))
        }
        self._resting_until = {name: until for name, until in self._resting_until.items() if until > now}
        self._resting_until |= dict.fromkeys(stuck, now + _REST_S)
        return stuck

    def _look(self, now: float) -> None:
        """Find what has come back for good, and whose figures have moved."""
        self._looked_at, layout = now, self._layout
        if not self.leading:
            return
        avoided = self._flaps.down(now), self._flaps.doubted(now)
        usable, better = self._avoided[0] - avoided[0], set(self._avoided[1] - avoided[1])
        self._avoided = avoided
        self._to_repair |= set(map(self._group_of, usable))
        self._to_repair |= {
            layout.group_of(name) or "" for name, chain in self._chains.items() if chain.stuck_on(now)
        }
        moved, risen = self._drift.since_last(layout.idle.as_believed(layout.network, now))
        better |= risen
        if moved or better:
            self._improve_for(moved, better)

    def _improve_for(self, moved: set[Part], better: set[Part]) -> None:
        """The chains that use what has moved, then those that were once driven off, then the rest."""
        layout = self._layout
        routes, groups = layout.network.chains, set(map(self._group_of, better))
        self.improve([name for name, route in routes.items() if _parts(route) & moved])
        roaming = [name for name, route in routes.items() if route.roams and layout.group_of(name) in groups]
        self.improve(
            sorted(
                roaming, key=lambda name: not (name in layout.placements and layout.placements[name].reason)
            )
        )

    def _is_up(self, part: Part) -> bool:
        estimate = self._estimates.of(part[0]).get(part[1])
        return estimate is not None and estimate.up

    def _group_of(self, part: Part) -> str:
        file, (owner, name) = self._layout.file, part
        return file.groups.get(
            file.links[name].between[0] if owner == "link" and name in file.links else name, ""
        )


def _parts(route: Route) -> set[Part]:
    return {(owner, name) for owner in ("link", "node") for name in route.owners(owner)}


def _with_request(network: Network, route: Route) -> Network:
    """A request that has changed keeps its route for a start."""
    if held := network.chains.get(route.name):
        return network.with_route(replace(route, nodes=held.nodes, links=held.links))
    return replace(
        network.with_route(route),
        shares={**network.shares, route.name: no_shares(route)} if network.shares_best else {},
    )
