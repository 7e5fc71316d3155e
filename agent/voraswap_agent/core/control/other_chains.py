"""The chains that this agent does not steer, but that may hold memories at its nodes.

They are another agent's, or nobody's, or have left the file. Those that have left are ended here.
"""

from typing import NamedTuple

from voraswap_agent.core.control.leadership import SILENT_S, Leadership
from voraswap_agent.core.effects import Emit, Note
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.rollout.retirement import Retirement
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_agent.core.routing.placements import Placements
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


class OtherChains:
    def __init__(
        self, ledger: Ledger, leadership: Leadership, placements: Placements, topics: Topics, emit: Emit
    ) -> None:
        self._ledger = ledger
        self._leadership = leadership
        self._placements = placements
        self._topics = topics
        self._emit = emit
        self._statuses: dict[str, NodeStatuses] = {}
        self._leaving: dict[str, _Leaving] = {}
        self._retirements: dict[str, Retirement] = {}
        self._reported: set[str] = set()

    def leaving(self) -> list[NodeStatuses]:
        return [self._statuses[name] for name in self._leaving]

    def statuses(self, chain: str) -> NodeStatuses:
        """Where to keep what has just been heard of a chain."""
        if chain not in self._statuses:
            if len(self._statuses) >= _MOST_CHAINS:
                return NodeStatuses(())
            self._statuses[chain] = NodeStatuses((), chain, self._ledger)
        return self._statuses[chain]

    def keep(self, statuses: NodeStatuses) -> None:
        """Go on counting the memories of a chain that is no longer steered here."""
        self._statuses[statuses.chain] = statuses

    def end(self, chain: str, active: Plan | None, reason: str, now: float) -> None:
        """Stop a chain for good, unless it is another agent's."""
        self._leaving[chain] = leaving = _Leaving(active, reason, now)
        if self._is_in_own_group(chain):
            self._end(chain, leaving, now)

    def hand_over(self, chain: str) -> NodeStatuses:
        """All that is known of a chain that is to be steered here."""
        self._stay(chain)
        return self._statuses.pop(chain, None) or NodeStatuses((), chain, self._ledger)

    def disconnected(self) -> None:
        """The next connection shows what the broker still holds, which may be what was cleared already."""
        self._retirements.clear()
        for name in self._statuses.keys() - self._leaving.keys():
            self._forget(name)
        for statuses in self._statuses.values():
            statuses.forget_retained()

    def advance(self, now: float) -> None:
        self._tidy(now)
        for name, leaving in list(self._leaving.items()):
            if now < leaving.since:
                continue
            if not self._is_anothers(name, now):
                self._end(name, leaving, now)
            # Agents that are reloaded together each still see the other's last beat, so wait for the next.
            elif now - leaving.since >= SILENT_S:
                self._stay(name)

    def _tidy(self, now: float) -> None:
        """Find the chains that nobody wants, and clear the statuses that come after a chain's end."""
        for name in sorted(
            self._statuses.keys() - self._leaving.keys() - self._placements.network.chains.keys()
        ):
            if self._is_anothers(name, now):
                continue
            heard = self._statuses[name]
            held, plan = heard.instructions.values(), heard.plan
            if not (held or plan) and all(status.active is None for status in heard.latest.values()):
                for node in heard.latest:
                    self._emit(Publish(self._topics.of(Kind.NODE_STATUS, node, name), b"", retain=True))
                self._forget(name)
            elif self._is_in_own_group(name) or (held and all(instruction.ended for instruction in held)):
                active = plan if plan and plan.state == "active" else None
                self._leaving[name] = _Leaving(active, "nobody asks for it any more", now + _LEADERS_TURN_S)

    def _is_in_own_group(self, chain: str) -> bool:
        """A group's leader divides all its memories, so a chain there that it does not know is nobody's."""
        groups, heard = self._placements.file.groups, self._statuses[chain]
        return any(
            groups.get(node) in self._placements.leading for node in (*heard.nodes, *heard.known_nodes())
        )

    def _is_anothers(self, chain: str, now: float) -> bool:
        return self._leadership.others_serve(chain, now, lead=self._is_in_own_group(chain))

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
        self._ledger.forget(name, self._statuses.pop(name).known_nodes())
