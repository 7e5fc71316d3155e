"""Ending a chain for good: a stop, repeated until each node confirms it, and then its topics cleared."""

from math import inf

from voraswap_agent.core.effects import Activated, Emit
from voraswap_agent.core.rollout.rollout import RESEND_S
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_protocol.messages import Instruction, Part, Plan
from voraswap_protocol.topics import Kind, Publish, Topics

# A node that has never answered gets this many stops before its instruction is cleared, which is one more.
_UNANSWERED_STOPS = 2


class Retirement:
    def __init__(self, statuses: NodeStatuses, topics: Topics, emit: Emit, now: float) -> None:
        self.done = False
        self._statuses = statuses
        self._topics = topics
        self._emit = emit
        self._stop = Part(version=statuses.new_version(now))
        self._stops: dict[str, int] = {}
        """How many each node that has yet to confirm has been sent."""
        self._cleared: set[str] = set()
        self._sent_at = -inf

    def announce(self, active: Plan, reason: str, now: float) -> None:
        """Publish the halted plan that tells people why."""
        plan = active.stopped(reason).model_copy(update={"version": self._stop.version, "time": now})
        self._stops = dict.fromkeys(plan.route, 0)
        self._emit(Publish(self._topics.of(Kind.PLAN, plan.chain), plan.encode(), retain=True))
        self._emit(Activated(plan, None))

    def unconfirmed(self) -> list[str]:
        return list(self._stops)

    def advance(self, now: float) -> None:
        if now - self._sent_at < RESEND_S:
            return
        self._sent_at, heard = now, self._statuses
        for node in heard.known_nodes():
            if node not in self._cleared:
                self._stops.setdefault(node, 0)
        if not self._stops:
            # A round after the last instruction, so that the nodes' answers to that are cleared too.
            for node in heard.latest:
                self._clear(self._topics.of(Kind.NODE_STATUS, node, heard.chain))
            self._clear(self._topics.of(Kind.PLAN, heard.chain))
            heard.ledger.forget(heard.chain, list(self._cleared))
            self.done = True
        elif any(
            (status.active or 0) > self._stop.version and not self._has_stopped(node)
            for node, status in heard.latest.items()
        ):
            self._stop = Part(version=heard.new_version(now))
        for node in list(self._stops):
            self._stop_or_clear(node)

    def _stop_or_clear(self, node: str) -> None:
        heard, chain = self._statuses, self._statuses.chain
        status, topic = heard.latest.get(node), self._topics.of(Kind.INSTRUCTION, node, chain)
        if status:
            stopped = status.active == self._stop.version or self._has_stopped(node)
        else:
            stopped = not heard.ledger.waits_for(chain, node) and self._stops[node] >= _UNANSWERED_STOPS
        if stopped:
            del self._stops[node]
            self._cleared.add(node)
            self._clear(topic)
        else:
            self._stops[node] += 1
            heard.ledger.sent(chain, node, self._stop)
            instruction = Instruction(chain=chain, node=node, active=self._stop, ended=True)
            self._emit(Publish(topic, instruction.encode(), retain=True))

    def _has_stopped(self, node: str) -> bool:
        """On the word of another agent that is ending the chain too."""
        held, status = self._statuses.instructions.get(node), self._statuses.latest[node]
        return bool(held and held.ended and held.active and held.active.version == status.active)

    def _clear(self, topic: str) -> None:
        self._emit(Publish(topic, b"", retain=True))
