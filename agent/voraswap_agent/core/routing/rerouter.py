"""Searching for routes and shares, one job at a time, and carrying out what is found."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import inf
from typing import NamedTuple

from voraswap_agent.core.effects import Note
from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.plan.reason import NO_ROOM
from voraswap_agent.core.routing.admission import Admission
from voraswap_agent.core.routing.basis import Basis, Limits
from voraswap_agent.core.routing.candidate_routes import parts_of
from voraswap_agent.core.routing.fitting import placed_on
from voraswap_agent.core.routing.job import FreshStartJob, RoutingJob, Urgency
from voraswap_agent.core.routing.observer import Observer
from voraswap_agent.core.routing.outdated import Outdated
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.question import Found, Placed
from voraswap_agent.core.routing.verdicts import AdmissionJob, Verdict, why_no_route
from voraswap_protocol.messages import Answer, Placement, Request
from voraswap_protocol.network import Network

_LOOK_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S, _TRIES_FOR_A_REQUEST = 0.05, 5.0, 3
_FIRST_AT_ONCE, _AT_ONCE = 50, 12
_SETTLING_S, _QUIET_S = 2.0, 8.0
# A fresh start takes a fraction of a second for each chain, and so gets about a tenth of the time at most.
_FRESH_START_SPACING_S = 2.0
# A dead node's links report down one by one. For so long, each starts the repair again with what is known.
_ONE_FAULT_S = 0.3


class _Work(NamedTuple):
    urgency: Urgency
    group: str
    focus: list[str]
    request: Request | None = None


class _Search(NamedTuple):
    work: _Work
    job: RoutingJob
    basis: Basis
    network: Network


class Rerouter:
    """A job gives way to a more urgent one. Work that is dropped is found again at the next look."""

    def __init__(
        self,
        placements: Placements,
        admission: Admission,
        observer: Observer,
        emit: Callable[[Job | Note], None],
    ) -> None:
        self.search: _Search | None = None
        self.short: frozenset[str] = frozenset()
        """The chains that run, but get less than they were promised."""
        self._placements, self._admission, self._observer, self._emit = placements, admission, observer, emit
        self._outdated = Outdated(placements)
        self._seen = placements.network, placements.leading
        self._look_at = self._changed_at = self._fresh_start_at = -inf
        self._repairing_since = inf
        self._failures = Counter[Urgency]()
        self._retry_at = dict.fromkeys(Urgency, -inf)

    def look_now(self) -> None:
        """A fault need not wait for the next look."""
        self._look_at = -inf

    def advance(self, now: float) -> None:
        placements = self._placements
        is_new = self._seen[0] is not placements.network or self._seen[1] != placements.leading
        is_asked = self._admission.first_in_line() and self._is_free_for(Urgency.REQUEST, now)
        if is_new or is_asked or now >= self._look_at:
            self._seen = placements.network, placements.leading
            self._look_at = min([now + _LOOK_S, *(at for at in self._retry_at.values() if at > now)])
            self._look(now)

    def finished(self, job: RoutingJob, result: object, now: float) -> None:
        search = self.search
        if search is None or job is not search.job:
            return
        self.search, self._repairing_since, self._look_at = None, inf, -inf
        if not isinstance(result, Found | Verdict):
            self._failed(search, result, now)
            return
        self._failures[search.work.urgency] = 0
        found = result.found if isinstance(result, Verdict) else result
        worse = self._observer.limits(now, may_blame=False).worse_than(search.basis.limits)
        overtaken = any(not worse.isdisjoint(parts_of(one.route)) for one in found.chains.values())
        if not self._is_wanted(search) or (overtaken and search.work.urgency is not Urgency.REPAIR):
            return
        if isinstance(result, Verdict):
            self._carry_out(search, found, now)
            self._admission.decided(search.work.focus[0], result.answer, now)
        else:
            self._carry_out(
                search, Found({}) if self._stops_a_chain_for_nothing(search, found) else found, now
            )

    def _look(self, now: float) -> None:
        placements, search = self._placements, self.search
        repair = search if search and search.work.urgency is Urgency.REPAIR else None
        limits = self._observer.limits(now, may_blame=repair is None)
        self._outdated.follow(limits)
        for group in sorted(placements.leading):
            placements.publish(group, now)
        is_one_fault = repair and now - self._repairing_since < _ONE_FAULT_S
        if search and (
            not self._is_wanted(search) or (is_one_fault and limits.worse_than(search.basis.limits))
        ):
            self._abandon()
        believed = cache(lambda: placements.idle.as_believed(placements.network, now))
        present = cache(lambda: self._observer.basis(believed(), limits, self.short, now))
        if work := placements.leading and (self._urgent_work(limits, now) or self._other_work(present, now)):
            self._abandon()
            question = self._observer.question(believed(), work.group, work.focus, work.request, limits, now)
            question = replace(question, hurried=work.urgency >= Urgency.REQUEST)
            kind = FreshStartJob if work.urgency is Urgency.FRESH_START else RoutingJob
            job = AdmissionJob(question, request=work.request) if work.request else kind(question)
            self.search = _Search(work, job, present(), placements.network)
            self._repairing_since = min(self._repairing_since, now) if work.urgency is Urgency.REPAIR else inf
            self._emit(job)

    def _urgent_work(self, limits: Limits, now: float) -> _Work | None:
        unrepaired = self._outdated.unrepaired() if self._is_free_for(Urgency.REPAIR, now) else ()
        if names := [name for name in unrepaired if self._observer.is_in_trouble(name, limits)]:
            return self._for_first_group(Urgency.REPAIR, names, len(names))
        if self._is_free_for(Urgency.REQUEST, now) and (waiting := self._admission.first_in_line()):
            name, request = waiting
            return _Work(Urgency.REQUEST, self._placements.file.groups[request.ends[0]], [name], request)
        return None

    def _other_work(self, present: Callable[[], Basis], now: float) -> _Work | None:
        placements, outdated = self._placements, self._outdated
        if self._observer.is_changing(now):
            return None
        if self._is_free_for(Urgency.IMPROVING, now) and (names := outdated.to_improve(present())):
            if not placements.current[names[0]].settled:
                return self._for_first_group(Urgency.IMPROVING, names, _FIRST_AT_ONCE)
            has_settled = now - self._changed_at >= _SETTLING_S
            return self._for_first_group(Urgency.IMPROVING, names, _AT_ONCE) if has_settled else None
        if self._is_free_for(Urgency.FRESH_START, now) and now >= self._fresh_start_at:
            for group in sorted(placements.leading):
                names = placements.chains_of(group)
                if 0 < len(names) <= _FIRST_AT_ONCE and outdated.may_gain_afresh(group, present()):
                    return _Work(Urgency.FRESH_START, group, names)
        return None

    def _for_first_group(self, urgency: Urgency, names: list[str], most: int) -> _Work:
        group_of = self._placements.group_of
        group = group_of(names[0]) or ""
        return _Work(urgency, group, [name for name in names if group_of(name) == group][:most])

    def _is_free_for(self, urgency: Urgency, now: float) -> bool:
        return now >= self._retry_at[urgency] and (self.search is None or self.search.work.urgency < urgency)

    def _is_wanted(self, search: _Search) -> bool:
        work, placements = search.work, self._placements
        if work.request and self._admission.first_in_line() != (work.focus[0], work.request):
            return False
        return search.network is placements.network and work.group in placements.leading

    def _abandon(self) -> None:
        if self.search:
            self.search.job.abandoned, self.search = True, None

    def _failed(self, search: _Search, error: object, now: float) -> None:
        """Each kind of job waits by itself, so that a failing search for gains holds up no repair."""
        (urgency, _, focus, request), problem = search.work, f"{type(error).__name__}: {error}"
        self._emit(Note("error", "Planning routes failed", problem=problem))
        self._failures[urgency] = count = min(self._failures[urgency] + 1, 10)
        self._retry_at[urgency] = now + min(_FIRST_RETRY_S * 4 ** (count - 1), _LONGEST_RETRY_S)
        if request and count >= _TRIES_FOR_A_REQUEST and self._is_wanted(search):
            self._failures[urgency], self._retry_at[urgency] = 0, now
            answer = Answer(state="rejected", reason=f"planning it failed: {problem}", request=request)
            self._admission.decided(focus[0], answer, now)

    def _stops_a_chain_for_nothing(self, search: _Search, found: Found) -> bool:
        """A chain that works is stopped only to run another, or to keep a promise."""
        works = {name for name in found.chains if self._observer.working_plan(name, search.basis.limits)}
        runs = {name for name, one in found.chains.items() if one.rating}
        return runs < works and not any(found.chains[name].is_served for name in runs & self.short)

    def _carry_out(self, search: _Search, found: Found, now: float) -> None:
        placements, outdated, (urgency, group, focus, request) = self._placements, self._outdated, search.work
        before, is_thorough = placements.current, urgency < Urgency.REQUEST
        is_first = not any(before[name].settled for name in placements.chains_of(group))
        after = {name: before[name] for name in focus if name in before} | {
            name: placed_on(
                one.route, one.shares, before.get(name), reason=_reason(search, one, before.get(name))
            )
            for name, one in found.chains.items()
        }
        for name in focus if is_thorough or (request and found.chains) else ():
            update = {"request": request, "passed_over": None} if request else {"settled": True}
            after[name] = after[name].model_copy(update=update)
        if changes := {name: one for name, one in after.items() if one != before.get(name)}:
            placements.change(changes, now)
            outdated.fresh_starts.pop(group, None)
            self._changed_at, self._fresh_start_at = now, max(self._fresh_start_at, now + _QUIET_S)
        if is_thorough:
            outdated.searched(focus, search.basis)
        else:
            limits = search.basis.limits if urgency is Urgency.REPAIR else None
            outdated.hurried(focus, changes, limits)
        if urgency is Urgency.FRESH_START or (is_thorough and is_first):
            outdated.fresh_starts[group] = search.basis
            self._fresh_start_at = now + max(_QUIET_S, _FRESH_START_SPACING_S * len(focus))


def _reason(search: _Search, placed: Placed, before: Placement | None) -> str:
    question, name = search.job.question, placed.route.name
    if placed.shares and not any(placed.shares.nodes):
        return why_no_route(question, placed.route) or NO_ROOM
    if before is None or before.is_off:
        return ""
    if list(placed.route.links) == before.links:
        return before.reason
    ran_on = question.network.chains[name]
    if placed.route == ran_on:
        return "stayed, as its move was held up"
    if barred := sorted(parts_of(ran_on) & question.barred.keys()):
        return f"rerouted, as {question.barred[barred[0]]}"
    corrections = question.corrections.get(ran_on.nodes[0])
    if left := sorted(
        {*ran_on.nodes} & {*(corrections.suspects if corrections else ())} - {*placed.route.nodes}
    ):
        return f"moved away from node {' and '.join(left)}, where the noise seems to be"
    is_forced = search.work.urgency is Urgency.REPAIR and list(ran_on.links) == before.links
    return "rerouted, as its nodes could not carry it" if is_forced else "moved to a better route"
