"""Which agent leads which chain, settled by heartbeats alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

from voraswap_protocol.messages import AgentStatus

BEAT_S = 1.0
SILENT_S = 3.0
"""An agent that has not been heard for this long is taken to be dead."""
# Shorter than SILENT_S, so that a leader has stood down by the time another takes over.
_LAPSE_S = 2.5
_LONE_LAPSE_S = 6.0
_CLEAR_S = 5.0
_LAGGING_S = 10.0
_MAX_PEERS = 1000
GROUP = "\0"
"""Before a name, it makes that a group's. No chain's name can have it."""


@dataclass(frozen=True)
class _Peer:
    chains: frozenset[str]
    leading: frozenset[str]
    said: AgentStatus
    heard_at: float


class Leadership:
    """An agent claims a chain that nobody claims if it has the lowest id of those that serve it.

    It leads once it has read its own claim back, and only while its beats keep coming back. That shows that
    the broker accepts what it publishes, and that it has read all that was published before.
    A group is claimed as one chain is, and `unit_of` says which a chain belongs to.
    Late beats cost it the lead only if another agent could do better.
    """

    def __init__(self, agent_id: str, chains: Iterable[str], unit_of: Callable[[str], str] = str) -> None:
        self.agent_id = agent_id
        self.chains = list(chains)
        self._unit_of = unit_of
        self.claims: frozenset[str] = frozenset()
        self._peers: dict[str, _Peer] = {}
        self._echoed: frozenset[str] = frozenset()
        self._echoed_beat = -inf
        self._listening_since = -inf
        self._lapsed_at = -inf
        self._echo_heard_at = -inf
        self._awake_at = -inf
        self._listening_s = 0.0

    def listen_before_claiming(self) -> None:
        """For a broker that does not hand over the other agents' retained statuses: wait for their beats."""
        self._listening_s = SILENT_S

    @property
    def leading(self) -> frozenset[str]:
        return self.claims & self._echoed

    def confirmed(self, now: float) -> bool:
        """Whether a recent beat has come back."""
        age_s = now - self._echoed_beat
        return age_s < _LAPSE_S or (age_s < _LONE_LAPSE_S and self._may_be_slow(now))

    def _may_be_slow(self, now: float) -> bool:
        if now - self._awake_at >= _LAPSE_S:
            # While this agent was frozen, another may have started and taken over.
            return False
        rivals = [peer for peer in self._peers.values() if not peer.chains.isdisjoint(self.chains)]
        # Rivals that are as slow stay back for as long as this agent's beats keep coming.
        return not rivals or (
            all(peer.said.lagging for peer in rivals) and now - self._echo_heard_at < _LAPSE_S
        )

    def lapsed(self, now: float) -> bool:
        return self._echoed_beat > -inf and not self.confirmed(now)

    def lagging(self, now: float) -> bool:
        """An agent that has just lapsed goes last, or one on a slow line would keep a sound one waiting."""
        return now - self._lapsed_at < _LAGGING_S

    def stand_by(self, now: float) -> None:
        """Give up every claim. Having been deaf, the agent cannot call others silent either."""
        if self.lapsed(now):
            self._lapsed_at = now
        self.claims = self._echoed = frozenset()
        self._echoed_beat = -inf
        self._listening_since = now

    def hear(self, agent_id: str, status: AgentStatus | None, now: float) -> None:
        if agent_id == self.agent_id:
            # The beat's own time counts: after a freeze, old beats are still waiting to be read.
            if status and status.online and self._listening_since <= (status.time or -inf) <= now:
                self._echoed_beat = max(self._echoed_beat, status.time or -inf)
                self._echoed = self._units(status.leading, status.leading_groups)
                self._echo_heard_at = now
                if now - self._echoed_beat >= _LAPSE_S - BEAT_S:
                    self._lapsed_at = now
        elif status is None:
            self._peers.pop(agent_id, None)
        elif agent_id in self._peers or len(self._peers) < _MAX_PEERS:
            self._peers[agent_id] = self._peer(status if status.online else AgentStatus(online=False), now)

    def regroup(self) -> None:
        """The file has changed, so what the others have said may now mean other groups."""
        self._peers = {name: self._peer(peer.said, peer.heard_at) for name, peer in self._peers.items()}

    def _peer(self, said: AgentStatus, heard_at: float) -> _Peer:
        served, leading = (
            self._units(said.chains, said.groups),
            self._units(said.leading, said.leading_groups),
        )
        return _Peer(served, leading, said, heard_at)

    def _units(self, chains: Iterable[str], groups: Iterable[str]) -> frozenset[str]:
        """An agent with another file may lead a chain by itself, or a group under another name."""
        named = [GROUP + group for group in groups]
        return frozenset({*chains, *named, *map(self._unit_of, (*chains, *named))})

    def elect(self, now: float) -> None:
        """Bring the claims up to date. Of two that claim one chain, the lower id keeps it."""
        self._awake_at = now
        if not self.confirmed(now) or now - self._listening_since < self._listening_s:
            return
        claims = set(self.chains)
        for agent_id, peer in self._peers.items():
            if self._silence(peer, now) < SILENT_S:
                lower = (peer.said.lagging, agent_id) < (self.lagging(now), self.agent_id)
                claims -= peer.leading if lower else peer.leading - self.claims
                claims -= peer.chains - self.claims if lower else set()
        self.claims = frozenset(claims)

    def others_serve(self, chain: str, now: float, *, lead: bool = False) -> bool:
        """With `lead`, a standby does not count."""
        alive = (peer for peer in self._peers.values() if self._silence(peer, now) < SILENT_S)
        return any(chain in (peer.leading if lead else peer.chains) for peer in alive)

    def forget_dead(self, now: float) -> list[str]:
        """Forget the agents that are long dead. Returns their ids, so that their statuses can be cleared."""
        if not self.confirmed(now):
            return []
        dead = [name for name, peer in self._peers.items() if self._silence(peer, now) >= _CLEAR_S]
        for agent_id in dead:
            del self._peers[agent_id]
        return dead

    def _silence(self, peer: _Peer, now: float) -> float:
        return now - max(peer.heard_at, self._listening_since)
