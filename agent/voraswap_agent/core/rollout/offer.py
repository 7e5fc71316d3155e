"""A plan on offer, and what each node has answered to that very version."""

from math import inf

from voraswap_agent.core.plan.job import Job
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.rollout.statuses import LONGEST_DELAY_S
from voraswap_protocol.messages import NodeStatus, Plan


class Offer:
    def __init__(self, plan: Plan, waiting_since: dict[str, float], awaits: Job | None = None) -> None:
        self.plan = plan
        self.awaits = awaits
        """While the plan is only a draft, the job that will make it whole. A draft is never made active."""
        self.parts = parts(plan)
        self.waiting_since = waiting_since
        """For the nodes that already held up the offer which this one replaced: since when."""
        self.ready: set[str] = set()
        self.refusals: dict[str, str] = {}
        self.disputed = False
        """A `ready` was dated long before its node's refusal: it is very late, or the clock has jumped."""
        self._refused_at: dict[str, float] = {}

    def hear(self, node: str, status: NodeStatus | None) -> None:
        """A refusal always counts. Only a `ready` that was not sent before it can lift it."""
        if node not in self.parts:
            return
        if status is None or (status.ready is None and status.refused is None):
            self.ready.discard(node)
        elif status.refused and status.refused.version == self.plan.version:
            self.ready.discard(node)
            self.refusals[node] = status.refused.reason
            if status.time is not None:
                self._refused_at[node] = max(status.time, self._refused_at.get(node, -inf))
        elif status.ready == self.plan.version:
            early_s = -inf if status.time is None else self._refused_at.get(node, -inf) - status.time
            if early_s < 0:
                self.ready.add(node)
                self.refusals.pop(node, None)
            elif early_s >= LONGEST_DELAY_S and node not in self.ready:
                self.disputed = True
