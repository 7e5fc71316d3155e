"""Which chains to plan routes and shares for next: those whose placement no longer fits the present.

Nothing here remembers an event. A restart, a reload and a takeover all leave placements that differ from the
present, or of which it is not known what they were planned on.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import NamedTuple

from voraswap_agent.core.effects import Note
from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.plan.reason import NO_ROOM
from voraswap_agent.core.routing.admission import Admission
from voraswap_agent.core.routing.basis import Basis, Changes, Limits
from voraswap_agent.core.routing.candidate_routes import parts_of
from voraswap_agent.core.routing.fitting import placed_on
from voraswap_agent.core.routing.job import FreshStartJob, RoutingJob, Urgency
from voraswap_agent.core.routing.observer import Observer, SteeredChain
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.question import Found, Placed
from voraswap_agent.core.routing.verdicts import AdmissionJob, Verdict, why_no_route
from voraswap_protocol.messages import Answer, Placement, Request
from voraswap_protocol.network import Network

_LOOK_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S, _TRIES_FOR_A_REQUEST = 0.05, 5.0, 3
_FIRST_AT_ONCE, _AT_ONCE = 50, 12
# Figures are compared by their logarithms. A smaller change is not worth a search, or a fresh start.
_WORTH_A_SEARCH, _WORTH_A_FRESH_START = 0.15, 0.05
_SETTLING_S, _QUIET_S = 2.0, 8.0
# A fresh start takes a fraction of a second for each chain, and so gets about a tenth of the time at most.
_FRESH_START_SPACING_S = 2.0
# A dead node's links report down one by one. For so long, each starts the repair again with what is known.
_ONE_FAULT_S = 0.3


@dataclass
class _PlannedOn:
    """What one chain's placement was planned on."""

    basis: Basis | None = None
    """That of its last thorough search."""
    given: tuple[int, ...] = ()
    """All chains' shares at its nodes after that search. Less means that some have been freed."""
    repaired_on: Limits | None = None
    """The limits within which a repair has last done what it could for it."""


class _Search(NamedTuple):
    """The job that runs."""

    job: RoutingJob
    urgency: Urgency
    group: str
    basis: Basis
    network: Network


class Rerouter:
    """One job runs at a time, and gives way to a more urgent one."""

    def __init__(
        self,
        placements: Placements,
        admission: Admission,
        observer: Observer,
        chains: Mapping[str, SteeredChain],
        emit: Callable[[Job | Note], None],
    ) -> None:
        self.search: _Search | None = None
        self.short: frozenset[str] = frozenset()
        """The chains that run, but get less than they were promised."""
        self._placements, self._admission, self._observer = placements, admission, observer
        self._chains, self._emit = chains, emit
        self._planned: dict[str, _PlannedOn] = {}
        self._fresh_starts: dict[str, Basis] = {}
        self._seen: tuple[Network, frozenset[str]] | None = None
        self._look_at = self._changed_at = self._fresh_start_at = -inf
        self._repairing_since = inf
        self._failures = Counter[Urgency]()
        self._retry_at = dict.fromkeys(Urgency, -inf)

    def look_now(self) -> None:
        """A fault need not wait for the next look."""
        self._look_at = -inf

    def advance(self, now: float) -> None:
        placements, seen = self._placements, self._seen
        is_new = seen is None or seen[0] is not placements.network or seen[1] != placements.leading
        if (
            is_new
            or now >= self._look_at
            or (self._is_free_for(Urgency.REQUEST, now) and self._admission.first_in_line())
        ):
            self._seen, self._look_at = (placements.network, placements.leading), now + _LOOK_S
            led = (name for name in self._chains if placements.group_of(name) in placements.leading)
            self._planned = {name: self._planned.get(name) or _PlannedOn() for name in led}
            self._fresh_starts = {
                one: kept for one, kept in self._fresh_starts.items() if one in placements.leading
            }
            if placements.leading:
                self._look(now)
            else:
                self._abandon()

    def finished(self, job: RoutingJob, result: object, now: float) -> None:
        search = self.search
        if search is None or job is not search.job:
            return
        self.search, self._repairing_since, self._look_at = None, inf, -inf
        if not isinstance(result, Found | Verdict):
            self._failed(search, result, now)
            return
        self._failures[search.urgency] = 0
        found = result.found if isinstance(result, Verdict) else result
        worse = self._observer.limits(now, may_blame=False).worse_than(search.basis.limits)
        overtaken = any(not worse.isdisjoint(parts_of(one.route)) for one in found.chains.values())
        if not self._is_wanted(search) or (overtaken and search.urgency is not Urgency.REPAIR):
            return
        if not isinstance(result, Verdict):
            self._carry_out(
                search, Found({}) if self._stops_a_chain_for_nothing(search, found) else found, now
            )
            return
        if found.chains:
            self._carry_out(search, found, now)
        self._admission.decided(job.question.focus[0], result.answer, now)

    def _look(self, now: float) -> None:
        placements, search = self._placements, self.search
        limits = self._observer.limits(now, may_blame=not (search and search.urgency is Urgency.REPAIR))
        for group in sorted(placements.leading):
            placements.publish(group, now)
        same_fault = (
            search and now - self._repairing_since < _ONE_FAULT_S and limits.worse_than(search.basis.limits)
        )
        if search and ((same_fault and search.urgency is Urgency.REPAIR) or not self._is_wanted(search)):
            self._abandon()
        believed = cache(lambda: placements.idle.as_believed(placements.network, now))
        doubted = self._observer.trust.doubted(now)
        present = cache(lambda: Basis.of(believed(), limits, doubted, self.short, now))
        for urgency, group, focus, request in self._work(limits, present, now):
            self._abandon()
            question = self._observer.question(believed(), group, focus, limits, now, request)
            question = replace(question, hurried=urgency >= Urgency.REQUEST)
            kind = FreshStartJob if urgency is Urgency.FRESH_START else RoutingJob
            job = AdmissionJob(question, request=request) if request else kind(question)
            self.search = _Search(job, urgency, group, present(), placements.network)
            self._repairing_since = min(self._repairing_since, now) if urgency is Urgency.REPAIR else inf
            self._emit(job)
            return
        self._look_at = min(self._look_at, *(at for at in (*self._retry_at.values(), inf) if at > now))

    def _work(
        self, limits: Limits, present: Callable[[], Basis], now: float
    ) -> Iterator[tuple[Urgency, str, list[str], Request | None]]:
        """What there is to do, the most urgent first."""
        placements = self._placements
        if self._is_free_for(Urgency.REPAIR, now) and (names := self._to_repair(limits)):
            yield Urgency.REPAIR, *self._of_one_group(names), None
        if self._is_free_for(Urgency.REQUEST, now) and (waiting := self._admission.first_in_line()):
            yield Urgency.REQUEST, placements.file.groups[waiting[1].ends[0]], [waiting[0]], waiting[1]
        # Until a change has reached the nodes, it is not known where the chains will run.
        timeout_s = placements.file.agent.rollout_timeout_s
        if any(0 <= now - self._chains[name].moving_since <= 2 * timeout_s for name in self._planned):
            return
        has_settled = now - self._changed_at >= _SETTLING_S
        if self._is_free_for(Urgency.IMPROVING, now) and (names := self.outdated(present())):
            group, names = self._of_one_group(names)
            if not placements.current[names[0]].settled:
                yield Urgency.IMPROVING, group, names[:_FIRST_AT_ONCE], None
            elif has_settled:
                yield Urgency.IMPROVING, group, names[:_AT_ONCE], None
        elif self._is_free_for(Urgency.FRESH_START, now) and now >= self._fresh_start_at:
            for group in sorted(placements.leading):
                if 0 < len(names := placements.chains_of(group)) <= _FIRST_AT_ONCE and self._may_gain(
                    group, present()
                ):
                    yield Urgency.FRESH_START, group, names, None

    def _to_repair(self, limits: Limits) -> list[str]:
        troubled = (name for name in self._planned if self._observer.is_in_trouble(name, limits))
        return [name for name in troubled if self._planned[name].repaired_on != limits]

    def outdated(self, present: Basis) -> list[str]:
        """The chains that were planned on something else than the present, the most affected first."""
        placements, ranked = self._placements, list[tuple[int, float, str]]()

        @cache
        def since(basis: Basis) -> tuple[Changes, set[str | None]]:
            changes = present.changes_since(basis, _WORTH_A_SEARCH)
            return changes, set(map(placements.group_at, changes.better))

        for name, planned in self._planned.items():
            route, placed, basis = placements.network.chains[name], placements.current[name], planned.basis
            if basis is None or not placed.settled:
                ranked.append((placed.settled, -inf, name))
            elif present.concerns(route, basis, since(basis)[0]) or self._has_freed_memories(name):
                ranked.append((2, basis.time, name))
            elif route.roams and placements.group_of(name) in since(basis)[1]:
                # Those that were once driven off their route go first.
                ranked.append((3 if placed.reason else 4, basis.time, name))
        return [name for *_, name in sorted(ranked, key=lambda one: one[:2])]

    def _may_gain(self, group: str, present: Basis) -> bool:
        last = self._fresh_starts.get(group)
        if last is None or last.limits != present.limits:
            return True
        return group in map(
            self._placements.group_at, present.changes_since(last, _WORTH_A_FRESH_START).moved
        )

    def _given(self, name: str) -> tuple[int, ...]:
        network = self._placements.network
        return tuple(network.given_at[node] for node in network.chains[name].nodes)

    def _has_freed_memories(self, name: str) -> bool:
        return any(
            now < then for now, then in zip(self._given(name), self._planned[name].given, strict=False)
        )

    def _of_one_group(self, names: list[str]) -> tuple[str, list[str]]:
        group_of = self._placements.group_of
        return group_of(names[0]) or "", [name for name in names if group_of(name) == group_of(names[0])]

    def _is_free_for(self, urgency: Urgency, now: float) -> bool:
        return now >= self._retry_at[urgency] and (self.search is None or self.search.urgency < urgency)

    def _is_wanted(self, search: _Search) -> bool:
        job, placements = search.job, self._placements
        if isinstance(job, AdmissionJob) and self._admission.first_in_line() != (
            job.question.focus[0],
            job.request,
        ):
            return False
        return search.network is placements.network and search.group in placements.leading

    def _abandon(self) -> None:
        if self.search:
            self.search.job.abandoned, self.search = True, None

    def _failed(self, search: _Search, error: object, now: float) -> None:
        """Each kind of job waits by itself, so that a failing search for gains holds up no repair."""
        urgency, job, problem = search.urgency, search.job, f"{type(error).__name__}: {error}"
        self._emit(Note("error", "Planning routes failed", problem=problem))
        self._failures[urgency] = count = min(self._failures[urgency] + 1, 10)
        self._retry_at[urgency] = now + min(_FIRST_RETRY_S * 4 ** (count - 1), _LONGEST_RETRY_S)
        if isinstance(job, AdmissionJob) and count >= _TRIES_FOR_A_REQUEST and self._is_wanted(search):
            self._failures[urgency], self._retry_at[urgency] = 0, now
            answer = Answer(state="rejected", reason=f"planning it failed: {problem}", request=job.request)
            self._admission.decided(job.question.focus[0], answer, now)

    def _stops_a_chain_for_nothing(self, search: _Search, found: Found) -> bool:
        """A chain that works is stopped only to run another, or to keep a promise."""
        works = {name: self._observer.working_plan(name, search.basis.limits) for name in found.chains}
        chains = found.chains.items()
        if not any(works[name] and one.rating is None for name, one in chains):
            return False
        return not any(
            one.rating and (not works[name] or (name in self.short and one.is_served)) for name, one in chains
        )

    def _carry_out(self, search: _Search, found: Found, now: float) -> None:
        placements, job, changes = self._placements, search.job, {}
        focus, is_thorough = job.question.focus, not job.question.hurried
        was_first = not any(placements.current[name].settled for name in placements.chains_of(search.group))
        for name in {**found.chains, **dict.fromkeys(focus)}:
            before, placed = placements.current.get(name), found.chains.get(name)
            after = before
            if placed:
                after = placed_on(
                    placed.route, placed.shares, before, reason=self._reason(search, placed, before)
                )
            assert after is not None
            if isinstance(job, AdmissionJob) and name in focus:
                after = after.model_copy(update={"request": job.request, "passed_over": None})
            if (
                after := after.model_copy(update={"settled": True})
                if is_thorough and name in focus
                else after
            ) != before:
                changes[name] = after
        if changes:
            placements.change(changes, now)
            self._fresh_starts.pop(search.group, None)
            self._changed_at, self._fresh_start_at = now, max(self._fresh_start_at, now + _QUIET_S)
        for name in focus:
            planned = self._planned.setdefault(name, _PlannedOn())
            if is_thorough:
                planned.basis, planned.given = search.basis, self._given(name)
            else:
                planned.basis = None if name in changes else planned.basis
                planned.repaired_on = search.basis.limits if search.urgency is Urgency.REPAIR else None
        if search.urgency is Urgency.FRESH_START or (is_thorough and was_first):
            self._fresh_starts[search.group] = search.basis
            self._fresh_start_at = now + max(_QUIET_S, _FRESH_START_SPACING_S * len(focus))

    def _reason(self, search: _Search, placed: Placed, before: Placement | None) -> str:
        question, name = search.job.question, placed.route.name
        if placed.shares and not any(placed.shares.nodes):
            return why_no_route(question, placed.route) or NO_ROOM
        if before is None or before.is_off:
            return ""
        if list(placed.route.links) == before.links:
            return before.reason
        if placed.route == question.network.chains[name]:
            return "stayed, as its move was held up"
        if barred := sorted(parts_of(question.network.chains[name]) & question.barred.keys()):
            return f"rerouted, as {question.barred[barred[0]]}"
        is_repair = search.urgency is Urgency.REPAIR and self._chains[name].moving_since == inf
        return "rerouted, as its nodes could not carry it" if is_repair else "moved to a better route"
