"""One chain's rollout: offer, wait for ready, activate; and keep the broker and the nodes on that plan.

active ──propose──▶ active + offer ──every heard node ready──▶ the offer is active
   ▲                    │  ▲ propose: a newer offer replaces it
   └─────withdraw───────┴──┘
activate: from any state, at once
"""

from math import inf

from voraswap_agent.core.effects import Activated, Emit, Note
from voraswap_agent.core.offer import Offer
from voraswap_agent.core.parts import parts
from voraswap_agent.core.roster import Roster
from voraswap_protocol.messages import Instruction, NodeStatus, Part, Plan, Trouble
from voraswap_protocol.topics import Kind, Publish, Topics

RESEND_S = 1.0


class Rollout:
    """The leader's half. What the broker and the nodes say is in the roster; this is what they should."""

    def __init__(self, chain: str, roster: Roster, topics: Topics, emit: Emit) -> None:
        self.active: Plan | None = None
        self._offer: Offer | None = None
        self._chain = chain
        self._roster = roster
        self._topics = topics
        self._emit = emit
        self._active_parts: dict[str, Part] = {}
        self._activated_at = self._sent_at = self._reissued_at = -inf

    @property
    def offer(self) -> Plan | None:
        return self._offer.plan if self._offer else None

    def hear(self, node: str, status: NodeStatus | None) -> None:
        self._roster.hear_status(node, status)
        if self._offer:
            self._offer.hear(node, status)

    def adopt(self, plan: Plan | None) -> None:
        """Carry on from a plan that is active already. An offer that was half made is thereby withdrawn."""
        self.active, self._active_parts = plan, parts(plan) if plan else {}
        self._offer = None
        self._sent_at = -inf

    def activate(self, plan: Plan, now: float) -> None:
        """Make a plan active at once."""
        self._make_active(plan.model_copy(update={"version": self._roster.new_version(now)}), now, None)

    def propose(self, plan: Plan, now: float) -> None:
        plan = plan.model_copy(update={"version": self._roster.new_version(now), "time": now})
        # A stream of newer offers must not hide that one node holds them all up.
        self._offer = Offer(plan, self.waiting_for())
        if self.waiting_for():
            self._emit(Note("info", "Offered a plan", chain=self._chain, version=plan.version))
            self._send_all(now)

    def withdraw(self, now: float) -> None:
        if self.offer is not None:
            self._emit(Note("info", "Withdrew an offer", chain=self._chain, version=self.offer.version))
            self.adopt(self.active)
            self._send_all(now)

    def amend(self, plan: Plan) -> None:
        """Publish new words for the active plan. The nodes' parts stay as they are."""
        self.active = plan
        self._send_plan(plan)

    def advance(self, now: float, *, mend: bool) -> None:
        """Take whatever step is due. `mend` is off while the active plan is about to be replaced."""
        if self.offer and not self.waiting_for():
            self._make_active(self.offer, now, now - self.offer.time)
        elif self._offer and self._offer.disputed:
            # No answer to a fresh version can be an old one.
            self.propose(self._offer.plan, now)
        if self.active is None or not mend:
            return
        if self._roster.outranks(self.active, self._active_parts):
            if now - self._reissued_at >= RESEND_S:
                self._reissue(self.active, now)
        elif now - self._sent_at >= RESEND_S:
            self._mend(self.active, now)

    def waiting_for(self) -> dict[str, float]:
        """The nodes that have been heard and are not ready for the offer, and since when."""
        offer = self._offer
        if offer is None:
            return {}
        return {
            node: offer.waiting_since.get(node, offer.plan.time)
            for node in offer.parts
            if node in self._roster.statuses and node not in offer.ready
        }

    def troubles(self, now: float, timeout_s: float) -> list[Trouble]:
        found = []
        refusals = self._offer.refusals if self._offer else {}
        # A refusal tells more than silence, so it goes first.
        for node, since in sorted(self.waiting_for().items(), key=lambda item: item[0] not in refusals):
            if now - since >= timeout_s:
                refusal = refusals.get(node)
                why = "does not answer" if refusal is None else f"refuses: {refusal or 'no reason given'}"
                found.append(Trouble(kind="stalled", name=node, detail=f"rollout stalled: node {node} {why}"))
        if self.active and now - self._activated_at >= RESEND_S:
            for node in self._active_parts:
                status = self._roster.statuses.get(node)
                if status and status.active != self.active.version:
                    runs = "no plan" if status.active is None else f"version {str(status.active)[:30]}"
                    detail = f"node {node} is out of step: it runs {runs}, not {self.active.version}"
                    found.append(Trouble(kind="out_of_step", name=node, detail=detail))
        return found

    def _make_active(self, plan: Plan, now: float, rollout_s: float | None) -> None:
        plan = plan.model_copy(update={"time": now})
        self.adopt(plan)
        self._activated_at = now
        # The plan goes first: whoever takes over from a half-sent activation can then finish it.
        self._send_plan(plan)
        self._send_all(now)
        self._emit(Activated(plan, rollout_s))

    def _reissue(self, active: Plan, now: float) -> None:
        offer = self.offer
        self._reissued_at = now
        self._emit(Note("warning", "Saw a rival version, so issuing the plan above it", chain=self._chain))
        self.activate(active, now)
        if offer:
            self.propose(offer, now)

    def _mend(self, active: Plan, now: float) -> None:
        """Send again whatever the broker has lost or got wrong, and whatever a node has not answered."""
        self._sent_at = now
        roster = self._roster
        if roster.plan != active:
            self._send_plan(active)
        waiting_for = self.waiting_for()
        for node, part in self._active_parts.items():
            status, held = roster.statuses.get(node), roster.instructions.get(node)
            behind = node in waiting_for or (status and status.active != active.version)
            if behind or not held or (held.active, held.next) != (part, self._offered(node)):
                self._send(node, part)
        self._stop_leavers(active)

    def _stop_leavers(self, active: Plan) -> None:
        """A node that has left the route gets a stop, which stays retained until it has answered."""
        roster = self._roster
        stop = Part(version=active.version)
        for node in sorted({*roster.instructions, *roster.statuses} - self._active_parts.keys()):
            status, held = roster.statuses.get(node), roster.instructions.get(node)
            if held and held.active and held.active.stopped and not held.next:
                if status and status.active == held.active.version:
                    self._emit(
                        Publish(self._topics.of(Kind.INSTRUCTION, node, self._chain), b"", retain=True)
                    )
                elif status:
                    self._send(node, stop)
            elif held or (status and status.active is not None and node not in roster.released):
                self._send(node, stop)

    def _send_all(self, now: float) -> None:
        self._sent_at = now
        for node, part in self._active_parts.items():
            self._send(node, part)
        if self.active:
            self._stop_leavers(self.active)

    def _offered(self, node: str) -> Part | None:
        return self._offer.parts.get(node) if self._offer else None

    def _send(self, node: str, part: Part) -> None:
        instruction = Instruction(chain=self._chain, node=node, active=part, next=self._offered(node))
        topic = self._topics.of(Kind.INSTRUCTION, node, self._chain)
        self._emit(Publish(topic, instruction.encode(), retain=True))

    def _send_plan(self, plan: Plan) -> None:
        self._emit(Publish(self._topics.of(Kind.PLAN, self._chain), plan.encode(), retain=True))
