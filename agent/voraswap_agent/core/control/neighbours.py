"""The chains that this agent does not steer, but that may hold memories at its nodes.

They are another agent's, or nobody's, or have left the file. Those that have left are ended here.
"""

from collections.abc import Container
from typing import NamedTuple

from voraswap_agent.core.control.leadership import SILENT_S, Leadership
from voraswap_agent.core.effects import Emit, Note
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.rollout.retirement import Retirement
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_protocol.messages import Plan
from voraswap_protocol.topics import Kind, Publish, Topics
from voraswap_protocol.values import MAX_CHAINS

# Whoever can publish can invent chains.
_MOST_CHAINS = 2 * MAX_CHAINS
_PATIENCE_S = 5.0
# Whoever began to end a chain may still be at it.
_LEADERS_TURN_S = 2.5


class _Leaving(NamedTuple):
    active: Plan | None
    reason: str
    since: float
    alone: bool = False
    """Whether it is ended whatever other agents still say."""


class Neighbours:
    def __init__(self, ledger: Ledger, leadership: Leadership, topics: Topics, emit: Emit) -> None:
        self._ledger = ledger
        self._leadership = leadership
        self._topics = topics
        self._emit = emit
        self._statuses: dict[str, NodeStatuses] = {}
        self._leaving: dict[str, _Leaving] = {}
        self._retirements: dict[str, Retirement] = {}
        self._reported: set[str] = set()
        self._heard: set[str] = set()

    def leaving(self) -> list[NodeStatuses]:
        return [self._statuses[name] for name in self._leaving]

    def statuses(self, chain: str) -> NodeStatuses:
        """Where to keep what has just been heard of a chain."""
        if chain not in self._statuses:
            if len(self._statuses) >= _MOST_CHAINS:
                return NodeStatuses(())
            self._statuses[chain] = NodeStatuses((), chain, self._ledger)
        self._heard.add(chain)
        return self._statuses[chain]

    def retire(
        self, statuses: NodeStatuses, active: Plan | None, reason: str, now: float, *, alone: bool = False
    ) -> None:
        """End a chain that was steered here. Unless `alone`, not if another agent serves it."""
        self._statuses[statuses.chain] = statuses
        self._leaving[statuses.chain] = _Leaving(active, reason, now, alone)

    def release(self, statuses: NodeStatuses) -> None:
        """Go on counting the memories of a chain that its leader is ending."""
        self._statuses[statuses.chain] = statuses

    def hand_over(self, chain: str) -> NodeStatuses:
        """All that is known of a chain that is to be steered here."""
        self._stay(chain)
        self._heard.discard(chain)
        return self._statuses.pop(chain, None) or NodeStatuses((), chain, self._ledger)

    def disconnected(self) -> None:
        """The next connection shows what the broker still holds."""
        for name in self._statuses.keys() - self._leaving.keys():
            self._forget(name)
        for statuses in self._statuses.values():
            statuses.forget_retained()

    def advance(self, in_file: Container[str], now: float) -> None:
        heard, self._heard = self._heard, set()
        for name in sorted(heard - self._leaving.keys()):
            if name in in_file:
                continue
            if self._leadership.others_serve(name, now):
                self._heard.add(name)
            else:
                self._tidy(self._statuses[name], now)
        for name, leaving in list(self._leaving.items()):
            if now < leaving.since:
                continue
            if leaving.alone or not self._leadership.others_serve(name, now):
                self._end(name, leaving, now)
            # Agents that are reloaded together each still see the other's last beat, so wait for the next.
            elif now - leaving.since >= SILENT_S:
                self._stay(name)

    def _tidy(self, statuses: NodeStatuses, now: float) -> None:
        """Finish what an earlier agent began, and clear the statuses that come after a chain's end."""
        held = statuses.instructions.values()
        if held and all(instruction.ended for instruction in held):
            self.retire(statuses, None, "", now + _LEADERS_TURN_S)
        elif not held and all(status.active is None for status in statuses.latest.values()):
            for node in statuses.latest:
                self._emit(Publish(self._topics.of(Kind.NODE_STATUS, node, statuses.chain), b"", retain=True))
            self._forget(statuses.chain)

    def _end(self, name: str, leaving: _Leaving, now: float) -> None:
        if (retirement := self._retirements.get(name)) is None:
            retirement = Retirement(self._statuses[name], self._topics, self._emit, now)
            self._retirements[name] = retirement
            if leaving.active:
                retirement.announce(leaving.active, leaving.reason, now)
        retirement.advance(now)
        if retirement.done:
            self._stay(name)
            self._forget(name)
        elif now - leaving.since > _PATIENCE_S and name not in self._reported and retirement.unconfirmed():
            self._reported.add(name)
            nodes = retirement.unconfirmed()[:10]
            self._emit(
                Note("warning", "Nodes have not confirmed an ended chain's stop", chain=name, nodes=nodes)
            )

    def _stay(self, name: str) -> None:
        self._leaving.pop(name, None)
        self._retirements.pop(name, None)
        self._reported.discard(name)

    def _forget(self, name: str) -> None:
        self._heard.discard(name)
        self._ledger.forget(name, self._statuses.pop(name).known_nodes())
