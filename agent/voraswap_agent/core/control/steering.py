"""The steering of one chain: from changes in its links and nodes, through jobs, to its rollout."""

from collections.abc import Callable
from math import inf, isclose

from voraswap_agent.core.control.leadership import SILENT_S
from voraswap_agent.core.control.phases import NEEDS_A_PLAN, Phase, Trigger, next_phase
from voraswap_agent.core.effects import Activated, Note, ReadRetained
from voraswap_agent.core.estimate.corrected import has_moved
from voraswap_agent.core.estimate.delivery import Delivery
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.estimate.significance import Significance
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.damping import Damper
from voraswap_agent.core.plan.decider import Decider
from voraswap_agent.core.plan.job import FinishingJob, Job, PlanJob, Proposal
from voraswap_agent.core.plan.outages import Outage, halted_plan, lists, outages
from voraswap_agent.core.plan.planner import patient_settings
from voraswap_agent.core.plan.reason import REFINED, UNPLACED, file_change, what_changed
from voraswap_agent.core.report.damage import DamageWatch
from voraswap_agent.core.report.views import LeaderHeartbeat
from voraswap_agent.core.rollout.rollout import RESEND_S, Rollout
from voraswap_agent.core.rollout.room import Allotment, Room
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_protocol.messages import Calibration, Plan
from voraswap_protocol.topics import Publish, Topics

Effect = Publish | Job | Note | Activated | ReadRetained

_LONGEST_REPLANNING_S = 5.0
"""A plan that can no longer run is stopped if planning has not replaced it by then."""
_SETTLED_S = 2.0
_SHARPER, _MORE_EVIDENCE, _OLD_EVIDENCE_S = 0.2, 0.15, 120.0


class Steering:
    def __init__(
        self,
        allotment: Allotment,
        statuses: NodeStatuses,
        room: Room,
        estimates: Estimates,
        topics: Topics,
        emit: Callable[[Effect], None],
    ) -> None:
        self.allotment = allotment
        self.route = route = allotment.route
        self.phase = Phase.STANDING_BY
        self.obstacles: list[Outage] = []
        """The links and nodes with which it cannot run as it is placed."""
        self.held_up_since = self.moving_since = self.leading_since = inf
        self.planning_failure: str | None = None
        self.reroutes = 0
        """How often this agent has given it another route after its first plan."""
        self.delivery = Delivery()
        self.damage = DamageWatch()
        self.statuses = statuses
        self.rollout = Rollout(route.name, self.statuses, topics, emit)
        self._room = room
        self._estimates = estimates
        self._job: PlanJob | None = None
        self._emit = emit
        self._decider = Decider(estimates.file.agent)
        self._damper = Damper()
        self._phase_since = -inf
        self._why_a_plan_is_needed = ""
        self._outlooks: dict[int, Outlook] = {}
        self._review_due = True
        self._afresh = False
        self._reworded_at = -inf
        self._calibration: Calibration | None = None
        """That of its last job."""
        self.real_plan: tuple[Plan, float] | None = None
        """For an agent that only watches: the plan that really runs, if it is told, and since when."""
        self.out_of_step_at = -inf
        self.unexplained: str | None = None
        """What it reports that no correction explains."""
        self._leader_heartbeat: LeaderHeartbeat | None = None

    @property
    def leading(self) -> bool:
        return self.phase is not Phase.STANDING_BY

    @property
    def down(self) -> list[Outage]:
        return [] if self.phase is Phase.MOVING else self.obstacles

    @property
    def held_up(self) -> dict[str, str]:
        return self.allotment.held_up

    @property
    def outlook(self) -> Outlook:
        """The active plan's forecast on the latest estimates, where the plan has those of its day."""
        active = self.rollout.active
        return self._outlooks.get(active.version) or Outlook.of(active) if active else Outlook()

    def current_outlook(self, now: float) -> Outlook:
        """The outlook, which only the leader keeps up to date: a standby repeats the leader's."""
        heartbeat, active, name = self.leader_heartbeat(now), self.rollout.active, self.route.name
        if heartbeat and active and (heartbeat.status.time or -inf) >= active.time:
            return Outlook(
                *(
                    getattr(heartbeat.status, key).get(name, own)
                    for key, own in self.outlook._asdict().items()
                )
            )
        return self.outlook

    def leader_heartbeat(self, now: float) -> LeaderHeartbeat | None:
        """What the leader has just said, where this agent stands by."""
        heartbeat = self._leader_heartbeat
        return heartbeat if heartbeat and not self.leading and now - heartbeat.heard_at < SILENT_S else None

    def is_damped(self, now: float) -> bool:
        """Whether the chain has lost its plan so often that the next must wait."""
        return self._damper.holding(now)

    def conditions(self) -> Conditions:
        return Conditions.of(self._estimates.figures(self.route), self.allotment.room)

    def shows_pairs(self) -> bool | None:
        """Whether pairs are arriving, or None if its reports do not tell."""
        return self.delivery.shows_pairs(self.outlook.pairs_per_s, self.rollout.running_since)

    def mute_nodes(self) -> list[str]:
        """Those that have not answered as the others have, where nothing is delivered either."""
        plan, heard = self.rollout.active, self.statuses.latest
        mute = [node for node in plan.route if node not in heard] if plan and heard else []
        return mute if mute and self.shows_pairs() is False else []

    def can_run_on(self) -> bool:
        """Whether the hardware still carries the active plan, wherever the chain is placed."""
        plan = self.rollout.active
        if plan is None or plan.state != "active":
            return False
        route = self.allotment.route_of(plan)
        return route.ends == self.route.ends and self._room.carries(route, plan)

    def hear(self, significance: Significance) -> None:
        self._decider.hear(significance)
        self._review_due |= significance == Significance.HEALTH

    def hear_real_plan(self, plan: Plan, now: float) -> None:
        if plan.links and not (self.real_plan and self.real_plan[0].version == plan.version):
            self.real_plan = plan, now

    def undisturbed(self, now: float) -> tuple[Plan, float] | None:
        """The plan that its pairs are made under, and since when all its nodes have run that."""
        plan, heard = self.rollout.active, self.statuses.latest
        if self.real_plan or plan is None or not self.leading:
            return self.real_plan
        if self.phase not in (Phase.RUNNING, Phase.MOVING) or any(
            node in heard and heard[node].active != plan.version for node in plan.route
        ):
            self.out_of_step_at = now
        return plan, max(self.rollout.activated_at, self.leading_since, self.out_of_step_at)

    def recalibrated(self) -> None:
        """Plan again if the corrections have moved. If not, the plan now and then gets the new evidence."""
        plan, was = self.rollout.active, self._calibration
        if not self.leading or plan is None or tuple(plan.links) != self.route.links:
            return
        learnt = self.conditions().calibration
        errors = [(one and one.fidelity_error) or 0.0 for one in (was, learnt)]
        if has_moved(was, learnt) or (self.route.min_fidelity and not isclose(*errors, rel_tol=_SHARPER)):
            self.hear(Significance.MOVED)
        elif _is_news(learnt, plan.calibration):
            self.rollout.reword(plan.model_copy(update={"calibration": learnt}))

    def hear_leader(self, heartbeat: LeaderHeartbeat) -> None:
        self._leader_heartbeat = heartbeat

    def assign(self, allotment: Allotment, *, afresh: bool = False) -> None:
        """The next review finds what the plan no longer fits. `afresh`, that does not count as a flap."""
        self._afresh |= afresh
        if self.leading and self.rollout.active and allotment.route.links != self.route.links:
            self.reroutes += 1
        if (allotment.route.links, allotment.shares) != (self.route.links, self.allotment.shares):
            self.moving_since = inf
        self.allotment, self.route = allotment, allotment.route
        self.statuses.nodes = frozenset(self.route.nodes)
        self._decider.settings = self._estimates.file.agent
        self.hear(Significance.HEALTH)

    def follow(self, plan: Plan, now: float) -> None:
        """Take another agent's plan as the active one."""
        if plan.links:
            self.rollout.adopt(plan)
            if self.phase is not Phase.REPLANNING or plan.state == "halted":
                self._move(Trigger.PLAN_FOLLOWED, now)
        self.hear(Significance.HEALTH)

    def set_leading(self, leading: bool, now: float) -> None:
        self._move(Trigger.ELECTED if leading else Trigger.DEPOSED, now)
        self.leading_since = now if leading else inf
        links = self._estimates.links
        if self.rollout.active and any(links[link].heard_at is None for link in self.route.links):
            self._decider.took_over(now)
        self.rollout.forget_offer()
        self.hear(Significance.HEALTH)

    def advance(self, now: float) -> None:
        """Take whatever step is due."""
        if self._is_at_rest():
            self.rollout.advance(now, resend=True)
            return
        if not self.leading:
            return
        # The route that it is leaving is no longer its own, so no news of that comes by itself.
        if self._review_due or self.phase is Phase.MOVING:
            self._review(now)
        if self._afresh:
            self._damper, self._afresh = Damper(), False
        if self.phase is Phase.HALTED:
            self._keep_halted(now)
        elif self.phase is Phase.WAITING:
            self._make_way(now)
        elif self.phase is Phase.REPLANNING and (
            self.planning_failure or now - self._phase_since >= _LONGEST_REPLANNING_S
        ):
            self._give_up(now)
        if self._may_plan(now) and self._decider.due(now, urgent=self._is_urgent()):
            self._start_job()
        offer = self.rollout.offer
        self.rollout.advance(now, resend=self.phase is not Phase.REPLANNING)
        if offer and not self.rollout.offer:
            self._decider.changed(now)
            if self.phase is Phase.MOVING:
                self._review(now)

    def refine(self, now: float) -> PlanJob | None:
        """For a plan that has settled and is not proved best: a job with the budget of `voraswap plan`."""
        active, settings = self.rollout.active, self._decider.settings
        if self.phase is not Phase.RUNNING or active is None or active.optimal or not settings.refine:
            return None
        settled = (
            not self.rollout.offer and not self.held_up and now - self.rollout.activated_at >= _SETTLED_S
        )
        if not settled or active.reason == REFINED or not self._decider.may_refine(active.version, now):
            return None
        return PlanJob(self.conditions(), patient_settings(self._estimates.file), (active,), patient=True)

    def refined(self, job: PlanJob, result: Proposal | Exception, now: float) -> None:
        """It ran beside the usual jobs, so much may have changed meanwhile."""
        active, conditions = self.rollout.active, self.conditions()
        if isinstance(result, Exception) or self.phase is not Phase.RUNNING or self.rollout.offer:
            return
        if active is None or active.version not in result.gains or job.conditions.route != self.route:
            return
        if conditions.why_it_cannot_run(result.plan):
            return
        gain, exact = result.gains[active.version], conditions == job.conditions and not conditions.errors
        exact &= conditions.calibration is None
        differs = choice_of(result.plan) != choice_of(active)
        if (exact and differs and gain.ratio >= 1) or self._decider.is_beyond_noise(gain):
            self.rollout.propose(result.plan.model_copy(update={"reason": REFINED}), now)
            self._decider.changed(now)

    def planned(self, job: PlanJob, result: Proposal | Exception, now: float) -> None:
        # A chain that has ended may have left a job behind, under the same name.
        if job is not self._job and not self.rollout.awaits(job):
            return
        if isinstance(result, Exception):
            if isinstance(job, FinishingJob):
                self.rollout.withdraw(now)
            self._decider.failed(now)
            self.planning_failure = f"{type(result).__name__}: {result}"
            self._emit(Note("error", "Planning failed", chain=job.chain, problem=self.planning_failure))
            return
        self.planning_failure = None
        if result.outlooks is not None:
            self._outlooks = result.outlooks
        if isinstance(job, FinishingJob):
            self.rollout.finish_offer(result.plan)
            return
        if not self._decider.finished(now, urgent=self._is_urgent()) or not self._may_plan(now):
            return
        if job.conditions.route != self.route or self.conditions().why_it_cannot_run(result.plan):
            self._decider.hear(Significance.MOVED)
        elif self.phase in NEEDS_A_PLAN:
            self._activate(result.whole_plan(), self._why_a_plan_is_needed, now)
            self._move(Trigger.PLANNED, now)
        elif self.phase is Phase.MOVING:
            self._offer(result, self._why_a_plan_is_needed, now)
        else:
            self._weigh(job.conditions, result, now)

    def _move(self, trigger: Trigger, now: float) -> None:
        before, self.phase = self.phase, next_phase(self.phase, trigger)
        if self.phase is not before:
            self._phase_since = now
        self.moving_since = min(self.moving_since, now) if self.phase is Phase.MOVING else inf

    def _is_at_rest(self) -> bool:
        """Whether it runs, with no news and no offer. Every tick finds nearly every chain so."""
        news = self._review_due or self._afresh or self._decider.wants_a_job
        return not news and self.phase is Phase.RUNNING and self.rollout.offer is None

    def _is_urgent(self) -> bool:
        return self.phase in NEEDS_A_PLAN or self.phase is Phase.MOVING

    def _may_plan(self, now: float) -> bool:
        """Damping never holds back a first plan, nor one that replaces a plan that cannot run."""
        if self.phase in (Phase.RUNNING, Phase.RESUMING):
            return not self._damper.holding(now)
        if self.phase is Phase.MOVING:
            return not self.rollout.offer and not self.obstacles and self.conditions().has_room()
        return self.phase in NEEDS_A_PLAN

    def _start_job(self) -> None:
        self._decider.started()
        conditions, in_play = self.conditions(), (self.rollout.active, self.rollout.offer)
        rivals = tuple(plan for plan in in_play if plan and not conditions.why_it_cannot_run(plan))
        self._calibration = conditions.calibration
        optional, heard = not self._is_urgent(), bool(self.statuses.latest)
        self._job = PlanJob(
            conditions, self._decider.settings, rivals, is_optional=optional, asks_nodes=heard
        )
        self._emit(self._job)

    def _review(self, now: float) -> None:
        """Find out what is down, and whether the active plan and the offer can still run."""
        self._review_due, was_down, was_moving = False, self.down, self.phase is Phase.MOVING
        conditions, active, offer = self.conditions(), self.rollout.active, self.rollout.offer
        placed, needed = Conditions.of(conditions, self.allotment.shares), self._room.network.links_at
        self.obstacles = [] if self.allotment.is_off else outages(placed, self._estimates, needed)
        self.held_up_since = min(self.held_up_since, now) if self.held_up else inf
        moved = active is not None and tuple(active.links) != self.route.links
        why = conditions.why_it_cannot_run(active) if active else "the first plan"
        self._why_a_plan_is_needed = (moved and self.allotment.reason) or why or ""
        if why and self._may_move_gently() and (moved or (conditions.has_room() and not self.obstacles)):
            self._move(Trigger.ROUTE_MOVED, now)
            if offer and (self.obstacles or conditions.why_it_cannot_run(offer)):
                self.rollout.withdraw(now)
            return
        if self.obstacles:
            self._move(Trigger.PART_DOWN, now)
            return
        if was_down:
            self._damper.restart(now)
        if self.held_up and not conditions.has_room():
            self._move(Trigger.NO_ROOM, now)
        elif active is None:
            self._move(Trigger.NO_PLAN, now)
        elif active.state == "halted":
            self._move(Trigger.ALL_UP, now)
        elif why is None:
            self._move(Trigger.PLAN_FITS, now)
            if was_moving:
                self.rollout.withdraw(now)
            elif offer and conditions.why_it_cannot_run(offer):
                self._damper.plan_lost(now)
                self.rollout.withdraw(now)
        elif self.phase is not Phase.REPLANNING:
            self._move(Trigger.PLAN_UNFIT, now)
            self._damper.plan_lost(now)
            # The offer goes unannounced, as withdrawing it would send the unfit plan again.
            self.rollout.forget_offer()

    def _may_move_gently(self) -> bool:
        """Where the agent chooses routes or shares, it can take back a change that a node holds up."""
        running = self.phase in (Phase.TAKING_OVER, Phase.RUNNING, Phase.MOVING)
        return running and self._room.network.is_arranged and not self.allotment.is_off and self.can_run_on()

    def _give_up(self, now: float) -> None:
        """Stop a plan that cannot run, as planning has nothing to put in its place."""
        reason = (
            f"{self._why_a_plan_is_needed}, and planning {'failed' if self.planning_failure else 'is slow'}"
        )
        self.rollout.activate(self._halted_plan([]).model_copy(update={"reason": reason}), now)
        self._move(Trigger.NO_REPLACEMENT, now)

    def _keep_halted(self, now: float) -> None:
        """Stop the chain if it still runs, and keep its plan's list of what is down up to date."""
        active, reason = self.rollout.active, "; ".join(outage.why for outage in self.down)
        if active is None or active.state != "halted" or tuple(active.route) != self.route.nodes:
            self._damper.plan_lost(now)
            self._activate(self._halted_plan(self.down), reason, now)
        elif not lists(active, self.down, self._estimates) and now - self._reworded_at >= RESEND_S:
            self._reworded_at = now
            update = {"version": active.version, "time": now, "reason": reason}
            self.rollout.reword(self._halted_plan(self.down).model_copy(update=update))

    def _make_way(self, now: float) -> None:
        """Stop a plan that cannot run. It may hold the very memories for which another chain waits."""
        active = self.rollout.active
        reason = "; ".join(self.held_up.values())
        if (
            active and (active.state != "halted" or (active.down and tuple(active.links) == self.route.links))
        ) or (active is None and self.allotment.is_off and reason != UNPLACED):
            self._activate(self._halted_plan([]), reason, now)

    def _halted_plan(self, down: list[Outage]) -> Plan:
        return halted_plan(self.conditions(), down, self._estimates)

    def _activate(self, plan: Plan, reason: str, now: float) -> None:
        self.rollout.activate(plan.model_copy(update={"reason": reason}), now)
        self._decider.changed(now)

    def _offer(self, proposal: Proposal, reason: str, now: float) -> None:
        self.rollout.propose(proposal.plan.model_copy(update={"reason": reason}), now, proposal.rest)
        if proposal.rest:
            self._emit(proposal.rest)

    def _weigh(self, conditions: Conditions, proposal: Proposal, now: float) -> None:
        """Offer the new plan, keep the standing offer, or withdraw it."""
        active, offer, decider = self.rollout.active, self.rollout.offer, self._decider
        assert active is not None
        if any(plan and plan.version not in proposal.gains for plan in (active, offer)):
            decider.hear(Significance.MOVED)
            return
        gain, ordered = proposal.gains[active.version], file_change(active, conditions)
        if not ordered and not decider.is_beyond_noise(gain):
            if not decider.is_worth_a_change(gain):
                self.rollout.withdraw(now)
            if proposal.restated and proposal.restated.version == active.version:
                self.rollout.reword(proposal.restated)
        elif (
            offer is None
            or file_change(offer, conditions)
            or decider.is_worth_a_change(proposal.gains[offer.version])
        ):
            danger = "; the floor was in danger" if gain.saves_the_floor else ""
            reason = ordered or what_changed(self.rollout.as_made or active, conditions) + danger
            self._offer(proposal, reason, now)
            decider.changed(now)


def _is_news(learnt: Calibration | None, said: Calibration | None) -> bool:
    if learnt is None or said is None:
        return learnt is not said
    times = [one.evidence[0].time if one.evidence else 0 for one in (learnt, said)]
    return (
        has_moved(said, learnt)
        or (learnt.suspects, learnt.fidelity_error is None) != (said.suspects, said.fidelity_error is None)
        or not isclose(learnt.tests or learnt.pairs, said.tests or said.pairs, rel_tol=_MORE_EVIDENCE)
        or times[0] - times[1] > _OLD_EVIDENCE_S
    )
