"""One chain's rollout: offer, wait for ready, activate; and keep the broker and the nodes on that plan."""

from collections.abc import Container
from math import inf

from voraswap_agent.core.effects import Activated, Emit, Note
from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.rollout.offer import Offer
from voraswap_agent.core.rollout.phases import TRANSITIONS, Phase, Trigger
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_protocol.messages import Instruction, NodeStatus, Part, Plan
from voraswap_protocol.topics import Kind, Publish, Topics

RESEND_S = 1.0
_REPEAT_S = 3.0


class Rollout:
    """The leader's half. What the broker and the nodes say is in `statuses`; this is what they should do."""

    def __init__(self, chain: str, statuses: NodeStatuses, topics: Topics, emit: Emit) -> None:
        self.phase = Phase.EMPTY
        self.active: Plan | None = None
        self.as_made: Plan | None = None
        """The active plan before any rewording."""
        self._offer: Offer | None = None
        self.repeats = False
        """Whether to keep sending every instruction, for a broker that hands out no retained ones."""
        self._chain = chain
        self._statuses = statuses
        self._topics = topics
        self._emit = emit
        self._active_parts: dict[str, Part] = {}
        self._found_right: dict[str, Instruction] = {}
        """The broker's instructions that have been compared with the present plan and offer, and agree."""
        self._former: set[str] = set()
        """The nodes of earlier plans, since stops were last sent."""
        self.running_since = inf
        """Since when the chain has run on these links without a stop, under whichever plans."""
        self.activated_at = self._sent_at = self._reissued_at = self._all_sent_at = -inf

    @property
    def offer(self) -> Plan | None:
        return self._offer.plan if self._offer else None

    def hear(self, node: str, status: NodeStatus | None) -> None:
        self._statuses.hear_status(node, status)
        if self._offer:
            self._offer.hear(node, status)

    def adopt(self, plan: Plan) -> None:
        """Carry on from a plan that is active already. An offer that was half made is thereby withdrawn."""
        self._settle(plan, Trigger.ACTIVATED)

    def forget_offer(self) -> None:
        """Go back to the active plan, and send nothing now."""
        if self.active:
            self._settle(self.active, Trigger.WITHDRAWN if self._offer else Trigger.ACTIVATED)

    def activate(self, plan: Plan, now: float) -> None:
        """Make a plan active at once."""
        self._make_active(plan.model_copy(update={"version": self._statuses.new_version(now)}), now, None)

    def propose(self, plan: Plan, now: float, awaits: Job | None = None) -> None:
        """A draft `awaits` the job that finishes it."""
        plan = plan.model_copy(update={"version": self._statuses.new_version(now), "time": now})
        # A stream of newer offers must not hide that one node holds them all up.
        self._offer = Offer(plan, self.waiting_for(), awaits)
        self._found_right.clear()
        self.phase = TRANSITIONS[self.phase, Trigger.PROPOSED]
        if self.waiting_for() or self._joining():
            self._send_all(now)
            self._emit(Note("info", "Offered a plan", chain=self._chain, version=plan.version))

    def awaits(self, job: Job) -> bool:
        return self._offer is not None and self._offer.awaits is job

    def finish_offer(self, whole: Plan) -> None:
        """Put the whole plan in place of its draft. The nodes' parts and answers stay as they are."""
        if offer := self._offer:
            kept = offer.plan.model_dump(include={"version", "time", "reason"})
            offer.plan, offer.awaits = whole.model_copy(update=kept), None

    def withdraw(self, now: float) -> None:
        if self.offer is not None:
            self._emit(Note("info", "Withdrew an offer", chain=self._chain, version=self.offer.version))
            self.forget_offer()
            self._send_all(now)

    def reword(self, plan: Plan) -> None:
        """Publish the active plan with another reason or forecast. The nodes' parts stay as they are."""
        self.active = plan
        self._send_plan(plan)

    def advance(self, now: float, *, resend: bool) -> None:
        """Take whatever step is due. `resend` is off while the active plan is about to be replaced."""
        offer = self._offer
        if offer and not offer.awaits and not self.waiting_for():
            self._make_active(offer.plan, now, now - offer.plan.time)
        elif offer and offer.disputed:
            # No answer to a fresh version can be an old one.
            self.propose(offer.plan, now, offer.awaits)
        if self.active is None or not resend:
            return
        if self._statuses.has_rival_version(self.active, self._active_parts):
            if now - self._reissued_at >= RESEND_S:
                self._reissue(self.active, now)
        elif self.repeats and now - self._all_sent_at >= _REPEAT_S:
            self._send_all(now)
        elif now - self._sent_at >= RESEND_S:
            self._resend(self.active, now)

    def waiting_for(self) -> dict[str, float]:
        """The nodes that have been heard and are not ready for the offer, and since when."""
        offer, heard = self._offer, self._statuses
        if offer is None:
            return {}
        return {
            node: offer.waiting_since.get(node, offer.plan.time)
            for node in offer.parts
            if node not in offer.ready
            and (
                node in heard.latest
                or (node not in self._active_parts and heard.ledger.waits_for(self._chain, node))
            )
        }

    def refusal(self, node: str) -> str | None:
        """The reason for which a node refuses the offer, or None if it does not."""
        return self._offer.refusals.get(node) if self._offer else None

    def _settle(self, plan: Plan, trigger: Trigger) -> None:
        self.phase = TRANSITIONS[self.phase, trigger]
        if self.active is None or plan.version != self.active.version:
            self.as_made = plan
        goes_on = self.active is not None and self.active.links == plan.links
        since = min(self.running_since, plan.time) if goes_on else plan.time
        self.running_since = since if plan.state == "active" else inf
        self._former |= self._active_parts.keys()
        self.active, self._active_parts, self._offer = plan, parts(plan), None
        self._found_right.clear()
        self._sent_at = -inf

    def _make_active(self, plan: Plan, now: float, rollout_s: float | None) -> None:
        plan = plan.model_copy(update={"time": now})
        self._settle(plan, Trigger.ACTIVATED if rollout_s is None else Trigger.ALL_READY)
        self.activated_at = now
        # The plan goes first: whoever takes over from a half-sent activation can then finish it.
        self._send_plan(plan)
        self._send_all(now)
        self._emit(Activated(plan, rollout_s))

    def _reissue(self, active: Plan, now: float) -> None:
        offer = self._offer
        self._reissued_at = now
        self._emit(Note("warning", "Saw a rival version, so issuing the plan above it", chain=self._chain))
        self.activate(active, now)
        if offer:
            self.propose(offer.plan, now, offer.awaits)

    def _resend(self, active: Plan, now: float) -> None:
        """Send again whatever the broker has lost or got wrong, and whatever a node has not answered."""
        self._sent_at = now
        heard = self._statuses
        if heard.plan is not active:
            if heard.plan == active:
                # With one object for both, the next comparison costs nothing.
                heard.plan = active
            else:
                self._send_plan(active)
        waiting_for = self.waiting_for()
        for node, part in self._active_parts.items():
            status = heard.latest.get(node)
            behind = status.active != active.version if status else heard.ledger.waits_for(self._chain, node)
            if behind or node in waiting_for or not self._broker_holds(node, part):
                self._send(node, part)
        self._offer_to_joining(waiting_for, active)
        self._stop_former_nodes(active)

    def _broker_holds(self, node: str, part: Part) -> bool:
        held = self._statuses.instructions.get(node)
        if held is None:
            return False
        if held is self._found_right.get(node) or (held.active, held.next) == (part, self._offered(node)):
            self._found_right[node] = held
            return True
        return False

    def _joining(self) -> list[str]:
        """The nodes that only the offer has."""
        return [node for node in self._offer.parts if node not in self._active_parts] if self._offer else []

    def _offer_to_joining(self, among: Container[str], active: Plan) -> None:
        for node in self._joining():
            if node in among:
                # It may have left the route a moment ago, and not have stopped yet.
                held = self._statuses.ledger.holding(self._chain, [node]).at_worst
                self._send(node, Part(version=active.version) if held else None)

    def _stop_former_nodes(self, active: Plan) -> None:
        """A node that has left the route gets a stop, which stays retained until it has answered."""
        heard = self._statuses
        stop = Part(version=active.version)
        known, self._former = {*heard.instructions, *heard.latest, *self._former}, set()
        for node in sorted(known - {*self._active_parts, *self._joining()}):
            status, held = heard.latest.get(node), heard.instructions.get(node)
            if not held and not status:
                # Its instruction has not come back from the broker, and in a dry run it never does.
                if heard.ledger.holding(self._chain, [node]).known:
                    self._send(node, stop)
            elif held and held.active and held.active.stopped and not held.next:
                if status and status.active == held.active.version:
                    self._emit(
                        Publish(self._topics.of(Kind.INSTRUCTION, node, self._chain), b"", retain=True)
                    )
                elif status:
                    self._send(node, stop)
            elif held or (status and status.active is not None and node not in heard.released):
                self._send(node, stop)

    def _send_all(self, now: float) -> None:
        self._sent_at = self._all_sent_at = now
        for node, part in self._active_parts.items():
            self._send(node, part)
        if self.active:
            self._offer_to_joining(self._joining(), self.active)
            self._stop_former_nodes(self.active)

    def _offered(self, node: str) -> Part | None:
        return self._offer.parts.get(node) if self._offer else None

    def _send(self, node: str, part: Part | None) -> None:
        if part:
            self._statuses.ledger.sent(self._chain, node, part)
        instruction = Instruction(chain=self._chain, node=node, active=part, next=self._offered(node))
        topic = self._topics.of(Kind.INSTRUCTION, node, self._chain)
        self._emit(Publish(topic, instruction.encode(), retain=True))

    def _send_plan(self, plan: Plan) -> None:
        self._emit(Publish(self._topics.of(Kind.PLAN, self._chain), plan.encode(), retain=True))
