"""The steering of one chain: from news of its links and nodes, through jobs, to its rollout."""

from math import inf
from typing import NamedTuple

from voraswap_agent.core.damping import Damper
from voraswap_agent.core.decide import Decider
from voraswap_agent.core.delivery import Delivery
from voraswap_agent.core.effects import Emit, Note
from voraswap_agent.core.estimate import Estimates
from voraswap_agent.core.figures import Figures
from voraswap_agent.core.job import PlanJob, Proposal
from voraswap_agent.core.leadership import SILENT_S
from voraswap_agent.core.plan import halted_plan
from voraswap_agent.core.ratio import News
from voraswap_agent.core.reason import file_change, what_changed
from voraswap_agent.core.rollout import RESEND_S, Rollout
from voraswap_agent.core.roster import Roster
from voraswap_protocol.messages import AgentStatus, Plan, Trouble
from voraswap_protocol.network import Route
from voraswap_protocol.topics import Topics

_LONGEST_MISFIT_S = 5.0
"""A plan that can no longer run is stopped if planning has not replaced it by then."""


class LeaderWord(NamedTuple):
    """The heartbeat of another agent that leads a chain."""

    agent_id: str
    status: AgentStatus
    heard_at: float


class Steering:
    def __init__(self, route: Route, estimates: Estimates, topics: Topics, emit: Emit) -> None:
        self.route = route
        self.leading = False
        self.delivery = Delivery()
        self.roster = Roster(route.nodes)
        self.rollout = Rollout(route.name, self.roster, topics, emit)
        self._estimates = estimates
        self._settings = estimates.network.agent
        self._emit = emit
        self._decider = Decider(self._settings)
        self._damper = Damper()
        self._down: dict[str, str] = {}
        self._misfit: str | None = None
        """Why the chain has no plan that can run, or None if it has."""
        self._misfit_at = inf
        self._failure: str | None = None
        self._forecasts: dict[int, float] = {}
        self._unreviewed = True
        self._amended_at = -inf
        self._leader_word: LeaderWord | None = None

    def hear(self, news: News) -> None:
        self._decider.hear(news)
        self._unreviewed |= news == News.HEALTH

    def hear_leader(self, word: LeaderWord) -> None:
        self._leader_word = word

    def leader_word(self, now: float) -> LeaderWord | None:
        """What the leader has just said, where this agent stands by."""
        word = self._leader_word
        return word if word and not self.leading and now - word.heard_at < SILENT_S else None

    def reload(self, route: Route) -> None:
        """The file has been read again. The next review finds whatever the plan no longer fits."""
        self.route = route
        self.roster.nodes = frozenset(route.nodes)
        self._settings = self._decider.settings = self._estimates.network.agent
        self.hear(News.HEALTH)

    def retire(self, now: float) -> None:
        """Stop a chain that has left the file."""
        if active := self.rollout.active:
            self.rollout.activate(active.stopped("it left the network file"), now)

    def follow(self, plan: Plan) -> None:
        """Take another agent's plan as the active one, and its estimates where there are none."""
        self._estimates.restore(self.route, plan)
        if not plan.links and tuple(plan.route) == self.route.nodes:
            plan = plan.model_copy(update={"links": list(self.route.links)})
        if plan.links:
            self.rollout.adopt(plan)

    def set_leading(self, leading: bool, now: float) -> None:
        self.leading = leading
        self._misfit = None
        if self.rollout.active and any(
            self._estimates.links[link].heard_at is None for link in self.route.links
        ):
            self._decider.took_over(now)
        self.rollout.adopt(self.rollout.active)
        self.hear(News.HEALTH)

    def advance(self, now: float) -> None:
        """Take whatever step is due."""
        if not self.leading:
            return
        if self._unreviewed:
            self._review(now)
        if self._down:
            self._halt(now)
        elif self._misfit and (self._failure or now - self._misfit_at >= _LONGEST_MISFIT_S):
            self._give_up(now)
        if not self._blocked(now) and self._decider.due(now, urgent=self._misfit is not None):
            self._decider.started()
            figures = self._figures()
            in_play = (self.rollout.active, self.rollout.offer)
            rivals = tuple(plan for plan in in_play if plan and not figures.misfit(plan))
            self._emit(PlanJob(figures, self._settings, rivals))
        offer = self.rollout.offer
        self.rollout.advance(now, mend=self._misfit is None or self._halted)
        if offer and not self.rollout.offer:
            self._decider.changed(now)

    def planned(self, job: PlanJob, result: Proposal | Exception, now: float) -> None:
        if isinstance(result, Exception):
            self._decider.failed(now)
            self._failure = f"{type(result).__name__}: {result}"
            self._emit(Note("error", "Planning failed", chain=job.chain, problem=self._failure))
            return
        self._failure = None
        self._forecasts = {version: gain.pairs_per_s for version, gain in result.gains.items()}
        if not self._decider.finished(now, urgent=self._misfit is not None) or self._blocked(now):
            return
        if self._figures().misfit(result.plan):
            self._decider.hear(News.MOVED)
        elif self._misfit is None:
            self._weigh(job.figures, result, now)
        else:
            self._activate(result.plan, self._misfit, now)

    def troubles(self, now: float) -> list[Trouble]:
        found = [
            Trouble(kind="halted", name=name, detail=f"halted: {why}") for name, why in self._down.items()
        ]
        if self._halted and not self._down and self._damper.holding(now):
            found.append(
                Trouble(kind="halted", name=self.route.name, detail="halted until all stays up a while")
            )
        if self._failure:
            detail = f"planning failed: {self._failure}"
            found.append(Trouble(kind="planner_failed", name=self.route.name, detail=detail))
        if not self._halted and (complaint := self.delivery.complaint(now)):
            found.append(Trouble(kind="off_forecast", name=self.route.name, detail=complaint))
        found += self.rollout.troubles(now, self._settings.rollout_timeout_s)
        for link in self.route.links:
            stale = self._estimates.links[link].is_stale(now, self._settings.stale_after_s)
            if stale and link not in self._down:
                found.append(
                    Trouble(kind="stale", name=link, detail=f"link {link} is stale: it has gone silent")
                )
        return found

    @property
    def forecast(self) -> float:
        """The active plan's pairs per second on the latest estimates, where the plan has those of its day."""
        active = self.rollout.active
        return self._forecasts.get(active.version, active.pairs_per_s) if active else 0.0

    def current_forecast(self, now: float) -> float:
        """The forecast, which only the leader keeps up to date: a standby repeats the leader's."""
        word, active = self.leader_word(now), self.rollout.active
        if word and active and (word.status.time or -inf) >= active.time:
            return word.status.pairs_per_s.get(self.route.name, self.forecast)
        return self.forecast

    @property
    def _halted(self) -> bool:
        return self.rollout.active is not None and self.rollout.active.state == "halted"

    def _blocked(self, now: float) -> bool:
        """Whether no new plan may be made now. Damping never holds back one that replaces a misfit."""
        held = self._damper.holding(now) and (self._halted or self._misfit is None)
        return held or bool(self._down) or not self.leading

    def _figures(self) -> Figures:
        return self._estimates.figures(self.route)

    def _review(self, now: float) -> None:
        """Find out what is down, and whether the active plan and the offer can still run."""
        self._unreviewed = False
        was_down, self._down = self._down, self._estimates.down(self.route)
        if self._down:
            return
        if was_down:
            self._damper.restart(now)
        figures, active, offer = self._figures(), self.rollout.active, self.rollout.offer
        could_run = self._misfit is None
        self._misfit = figures.misfit(active) if active else "the first plan"
        if self._misfit is None:
            if offer and figures.misfit(offer):
                self._damper.setback(now)
                self.rollout.withdraw(now)
        elif active and could_run and not self._halted:
            self._misfit_at = now
            self._damper.setback(now)
            # The offer goes without a word, as withdrawing it would send the misfit again.
            self.rollout.adopt(active)

    def _give_up(self, now: float) -> None:
        """Stop a plan that cannot run, as planning has nothing to put in its place."""
        if self.rollout.active and not self._halted:
            reason = f"{self._misfit}, and planning {'failed' if self._failure else 'is slow'}"
            self.rollout.activate(halted_plan(self._figures(), []).model_copy(update={"reason": reason}), now)

    def _halt(self, now: float) -> None:
        active, reason = self.rollout.active, "; ".join(self._down.values())
        if active is None or not self._halted or tuple(active.route) != self.route.nodes:
            self._damper.setback(now)
            self._activate(halted_plan(self._figures(), list(self._down)), reason, now)
        elif active.down != list(self._down) and now - self._amended_at >= RESEND_S:
            self._amended_at = now
            update = {"version": active.version, "time": now, "reason": reason}
            self.rollout.amend(halted_plan(self._figures(), list(self._down)).model_copy(update=update))

    def _activate(self, plan: Plan, reason: str, now: float) -> None:
        self.rollout.activate(plan.model_copy(update={"reason": reason}), now)
        self._decider.changed(now)
        self._misfit = None

    def _weigh(self, figures: Figures, proposal: Proposal, now: float) -> None:
        """Offer the new plan, keep the standing offer, or withdraw it."""
        active, offer = self.rollout.active, self.rollout.offer
        assert active is not None
        if any(plan and plan.version not in proposal.gains for plan in (active, offer)):
            self._decider.hear(News.MOVED)
            return
        gain, ordered = proposal.gains[active.version], file_change(active, figures)
        if not ordered and not self._decider.convinces(gain):
            if not self._decider.pays(gain):
                self.rollout.withdraw(now)
        elif (
            offer is None or file_change(offer, figures) or self._decider.pays(proposal.gains[offer.version])
        ):
            reason = ordered or what_changed(active, figures)
            self.rollout.propose(proposal.plan.model_copy(update={"reason": reason}), now)
            self._decider.changed(now)
