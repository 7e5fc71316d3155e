"""Collecting the chains' counts, and deciding when to fit them. Fits run as jobs, one at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from voraswap_agent.core.calibration.basis import basis_of, is_sound
from voraswap_agent.core.calibration.job import Counted, Fit, FitJob, RouteEvidence, Tally, corrections_from
from voraswap_agent.core.calibration.locating import IDLE_FADING_S
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.corrections import Corrections
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.job import Job
from voraswap_protocol.messages import ChainTelemetry, Plan
from voraswap_protocol.messages.calibration import Evidence
from voraswap_protocol.network import Network, Route, Shares

_ROUTES_KEPT, _FORGOTTEN_S, _MOST_ENDED = 4, 6 * IDLE_FADING_S, 50
_SHORTEST_S, _LONGEST_S, _MORE_TESTS, _FEWEST_TESTS = 1.3, 30.0, 0.1, 100
# A large group's fit takes longer, so it comes more seldom, and takes more chains at once.
_CHAINS_A_SECOND, _AT_ONCE = 20, 40
_SWITCHING_S = 0.1
_UNUSABLE = "A plan's calibration cannot be used"


@dataclass
class _Chain:
    routes: list[RouteEvidence] = field(default_factory=list)
    """The latest first."""
    tallies: list[Tally] = field(default_factory=list)
    """At most one under an earlier plan, and one under the present."""
    heard_at: float = -inf
    fitted_at: float = -inf


class Calibrator:
    """Chains share corrections if they are in one group, or else share nodes. Such chains form a *scope*."""

    def __init__(self, estimates: Estimates, emit: Callable[[Job | Note], None]) -> None:
        self._estimates, self._emit = estimates, emit
        self._chains: dict[str, _Chain] = {}
        self._scopes = _scopes(estimates.file)
        self._counting: dict[str, None] = {}
        """The chains with counts that no fit has had, those that have waited longest first."""
        self.stale: set[str] = set()
        """The scopes whose corrections are not those of their evidence."""
        self._job: FitJob | None = None
        self._fitted_at: dict[str, float] = {}

    def count(self, route: Route, plan: Plan, since: float, message: ChainTelemetry, now: float) -> None:
        """The chain has run this plan undisturbed `since` then. It may not have moved to its route yet."""
        if not self._estimates.file.agent.calibrate or not self._is_in_file(plan.route, plan.links):
            return
        chain = self._chains.get(route.name) or self._chains.setdefault(route.name, _Chain())
        window_s, chain.heard_at = message.window_s or now - chain.heard_at, now
        if plan.state != "active" or not 0 < window_s <= now - since - _SWITCHING_S:
            return
        if not chain.tallies or chain.tallies[-1].plan.version != plan.version:
            route = replace(route, nodes=tuple(plan.route), links=tuple(plan.links))
            chain.tallies = [*chain.tallies[-1:], Tally(plan, self._conditions(route))]
        chain.tallies[-1].add(message, window_s)
        self._counting[route.name] = None

    def restore(self, plan: Plan, *, is_leading: bool) -> None:
        """Take up the evidence in another agent's plan, unless this agent is gathering its own."""
        if plan.calibration and not (is_leading and plan.chain in self._chains):
            given = plan.calibration.evidence[:_ROUTES_KEPT]
            if len(sound := list(filter(is_sound, given))) < len(given):
                self._emit(Note("warning", _UNUSABLE, chain=plan.chain, problem="its evidence is damaged"))
            kept = filter(self._holds, sound)
            self._chains[plan.chain] = _Chain(list(map(RouteEvidence.restored, kept)))
            self.stale.add(self._scopes.get(plan.route[0], ""))

    def reload(self) -> None:
        self._scopes, self._job = _scopes(self._estimates.file), None
        for chain in self._chains.values():
            chain.routes, chain.tallies = [one for one in chain.routes if self._holds(one.condensed)], []
        self._estimates.corrections = {}
        self.stale = {self._scope_of(name) for name in self._chains}

    def catch_up(self, now: float) -> list[str]:
        """At once, so that nothing is planned on uncorrected figures. Returns the nodes concerned."""
        stale, self.stale = self.stale, set()
        return [node for scope in sorted(stale) for node in self._take(scope, self._located(scope, now))]

    def advance(self, now: float) -> None:
        if self._job or not self._counting:
            return
        due = (name for name in self._counting if self._is_due(name, now))
        if (first := next(due, None)) is None:
            return
        scope = self._scope_of(first)
        names = [first, *(name for name in due if self._scope_of(name) == scope)][:_AT_ONCE]
        self._follow_figures(scope)
        counted = [self._hand_over(name, now) for name in names]
        self._job = FitJob(scope, counted, self._evidence(scope, now), now)
        self._fitted_at[scope] = now + len(self._job.evidence) / _CHAINS_A_SECOND
        self._emit(self._job)

    def fitted(self, job: FitJob, result: object) -> list[str]:
        """Returns the nodes whose corrections are new."""
        if job is not self._job:
            return []
        self._job = None
        if not isinstance(result, Fit):
            self._emit(Note("error", "Calibration failed", problem=f"{type(result).__name__}: {result}"))
            for one in job.counted:
                self._chains.pop(one.chain, None)
            return []
        for one in job.counted:
            routes = self._chains[one.chain].routes if one.chain in self._chains else []
            if routes and routes[0] is one.evidence:
                routes[0] = result.evidence[one.chain]
        if self._forget_before([one for one in result.evidence.values() if one.changed_at]):
            self.stale.add(job.scope)
            return []
        return self._take(job.scope, result.corrections)

    def unexplained(self, chain: str, nodes: Iterable[str]) -> str | None:
        """What a chain reports on this route that no correction within the bounds explains."""
        routes = self._chains[chain].routes if chain in self._chains else ()
        if not routes or routes[0].condensed.route != list(nodes):
            return None
        if routes[0].quality.unexplained:
            return "no decay times or swap fidelity within the bounds explain its tests"
        if (share := routes[0].rate.unexplained) is not None:
            return (
                f"it delivers {share:.1%} of the pairs that its figures give, which is beyond any correction"
            )
        return None

    def _is_due(self, name: str, now: float) -> bool:
        chain = self._chains.get(name)
        if chain is None or not chain.tallies or now - chain.fitted_at < _SHORTEST_S:
            return False
        tally, latest = chain.tallies[0], chain.routes[0] if chain.routes else None
        if now < self._fitted_at.get(self._scope_of(name), -inf):
            return False
        if len(chain.tallies) > 1 or now - chain.fitted_at >= _LONGEST_S or latest is None:
            return len(chain.tallies) > 1 or tally.seconds >= 1
        has_many = tally.tests >= max(_FEWEST_TESTS, _MORE_TESTS * latest.condensed.tests)
        return tally.seconds >= 1 and (has_many or latest.is_surprised_by(tally))

    def _hand_over(self, name: str, now: float) -> Counted:
        chain = self._chains[name]
        tally, chain.fitted_at = chain.tallies.pop(0), now
        nodes = tally.plan.route
        latest = next((one for one in chain.routes if one.condensed.route == nodes), None)
        latest = latest or RouteEvidence.empty(nodes, tally.plan.links, basis_of(tally.opening), now)
        # A route that has been left needs no more than its condensed evidence.
        others = [
            RouteEvidence.restored(one.condensed) if one.latest else one
            for one in chain.routes
            if one is not latest
        ]
        chain.routes = [latest, *others][:_ROUTES_KEPT]
        del self._counting[name]
        self._counting |= {name: None} if chain.tallies else {}
        return Counted(name, latest, tally, self._conditions(tally.opening.route))

    def _follow_figures(self, scope: str) -> None:
        for name, chain in self._chains.items():
            if chain.routes and self._scope_of(name) == scope:
                routes = (
                    Route(name, tuple(one.condensed.route), tuple(one.condensed.links))
                    for one in chain.routes
                )
                chain.routes = list(map(RouteEvidence.on, chain.routes, map(self._conditions, routes)))

    def _forget_before(self, changed: list[RouteEvidence]) -> bool:
        """A chain's change may be at any of its nodes, and a route that is left cannot tell."""
        before = sum(len(chain.routes) for chain in self._chains.values()) if changed else 0
        for change in changed:
            nodes = set(change.condensed.route)
            for chain in self._chains.values():
                chain.routes[1:] = [
                    one
                    for one in chain.routes[1:]
                    if one.condensed.time > change.changed_at or nodes.isdisjoint(one.condensed.route)
                ]
        return bool(changed) and before > sum(len(chain.routes) for chain in self._chains.values())

    def _evidence(self, scope: str, now: float) -> dict[str, list[Evidence]]:
        """Chains that have ended still tell of their nodes, for a while."""
        chains, in_file = self._chains, self._estimates.file.chains
        silent = [
            name
            for name, one in chains.items()
            if name not in in_file and 0 < one.heard_at < now - _LONGEST_S
        ]
        for name in sorted(silent, key=lambda name: chains[name].heard_at)[:-_MOST_ENDED]:
            del chains[name]
            self._counting.pop(name, None)
        return {
            name: [
                one.condensed
                for at, one in enumerate(chain.routes)
                if not at or now - one.condensed.time < _FORGOTTEN_S
            ]
            for name, chain in chains.items()
            if chain.routes and self._scope_of(name) == scope
        }

    def _located(self, scope: str, now: float) -> Corrections | None:
        try:
            self._follow_figures(scope)
            return corrections_from(self._evidence(scope, now), now)
        except (ValueError, OverflowError) as error:
            self._emit(Note("warning", _UNUSABLE, problem=str(error)))
            self._chains = {name: one for name, one in self._chains.items() if self._scope_of(name) != scope}
            return None

    def _take(self, scope: str, corrections: Corrections | None) -> list[str]:
        nodes = [node for node, its in self._scopes.items() if its == scope]
        for node in nodes:
            self._estimates.corrections.pop(node, None)
        self._estimates.corrections |= dict.fromkeys(nodes, corrections) if corrections else {}
        return nodes

    def _scope_of(self, name: str) -> str:
        chain = self._chains[name]
        nodes = (
            chain.tallies[0].plan.route
            if chain.tallies
            else chain.routes[0].condensed.route
            if chain.routes
            else [""]
        )
        return self._scopes.get(nodes[0], "")

    def _conditions(self, route: Route) -> Conditions:
        figures = replace(self._estimates.figures(route), calibration=None)
        return Conditions.of(figures, Shares((), ()))

    def _is_in_file(self, nodes: Sequence[str], links: Sequence[str]) -> bool:
        return (
            len(links) == len(nodes) - 1
            and all(node in self._scopes for node in nodes)
            and all(link in self._estimates.file.links for link in links)
        )

    def _holds(self, evidence: Evidence) -> bool:
        return self._estimates.file.agent.calibrate and self._is_in_file(evidence.route, evidence.links)


def _scopes(file: Network) -> dict[str, str]:
    """For each node that a chain may use, a name for its scope: the group that it would be in."""
    return dict(file.groups or file.with_settings(sharing="best").groups)
