"""The core's one door: it takes a message or a tick with the time, and returns what to publish or plan."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf

from voraswap_agent.core.effects import Effect, Note
from voraswap_agent.core.estimate import Estimates
from voraswap_agent.core.intake import Intake
from voraswap_agent.core.job import PlanJob, Proposal
from voraswap_agent.core.leadership import BEAT_S, SILENT_S, Leadership
from voraswap_agent.core.steering import LeaderWord, Steering
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import AgentStatus, Trouble
from voraswap_protocol.network import Network
from voraswap_protocol.payloads import MAX_MESSAGE_BYTES
from voraswap_protocol.sources.filters import disjoint
from voraswap_protocol.topics import TELEMETRY, Kind, Publish, Topics

TICK_S = 0.1
"""How often a driver should call `tick`."""

_TROUBLES_OF_A_KIND = 8


class Controller:
    """One agent. Times are Unix seconds from a clock that never goes back.

    A `watching` agent publishes nothing and never leads. It decides as a leader would if every node agreed
    at once, and its `Activated` effects show the plans.
    """

    def __init__(
        self, network: Network, agent_id: str, *, chains: Iterable[str] | None = None, watching: bool = False
    ) -> None:
        self.network = network
        self.watching = watching
        self.topics = Topics(network.agent.prefix)
        self.estimates = Estimates(network)
        self._effects: list[Effect] = []
        routes = [network.chain(name) for name in chains or network.chains]
        self.chains = {
            route.name: Steering(route, self.estimates, self.topics, self._emit) for route in routes
        }
        self.intake = Intake(self.estimates, self.chains, self._emit)
        self.leadership = Leadership(agent_id, self.chains)
        self.troubles: dict[str, list[Trouble]] = {}
        """The troubles of the chains that this agent steers, as of its last beat."""
        self._synced = False
        self._beat_at = -inf
        self._leading: frozenset[str] = frozenset()
        self._leaving: dict[str, tuple[Steering, float]] = {}
        """The chains that have left the file, and when."""

    def telemetry_filters(self) -> list[str]:
        foreign = disjoint(source.topic for source in self.network.sources)
        return [*(self.topics.of(kind) for kind in TELEMETRY), *foreign]

    def control_filters(self) -> list[str]:
        """One for each chain and kind, as a broker drops retained messages when a filter matches many."""
        filters = [self.topics.of(Kind.PLAN, chain) for chain in self.chains]
        if not self.watching:
            for kind in (Kind.INSTRUCTION, Kind.NODE_STATUS):
                filters += [self.topics.of(kind, None, chain) for chain in self.chains]
            filters.append(self.topics.of(Kind.AGENT_STATUS))
        return filters

    def farewell(self) -> Publish | None:
        """The agent's will, which it also publishes itself when it stops."""
        return None if self.watching else self._status(AgentStatus(online=False))

    def ready(self, now: float) -> bool:
        """Whether the agent has restored itself from the broker, and the broker takes what it publishes."""
        return self._synced and (self.watching or self.leadership.confirmed(now))

    def synced(self, now: float) -> list[Effect]:
        """The subscriptions stand, and the retained messages have all arrived."""
        self._synced = True
        for chain in self.chains.values():
            chain.roster.caught_up()
        self.leadership.stand_by(now)
        self._beat_at = -inf
        return self.subscribed(now)

    def reload(self, network: Network, chains: Iterable[str], now: float) -> list[Effect]:
        """Serve these chains of a file that was read again. New ones wait for `subscribed`."""
        self.network = network
        self.estimates.reload(network)
        routes = {name: network.chains[name] for name in chains}
        for name in self.chains.keys() - routes.keys():
            self._leaving[name] = (self.chains.pop(name), now)
            self.troubles.pop(name, None)
        for name, route in routes.items():
            self._leaving.pop(name, None)
            if name in self.chains:
                self.chains[name].reload(route)
            else:
                self.chains[name] = Steering(route, self.estimates, self.topics, self._emit)
        self.intake.wire()
        self.leadership.chains = [name for name in self.leadership.chains if name in routes]
        self._leading = self._leading.intersection(routes)
        self._beat_at = -inf
        return self.tick(now)

    def subscribed(self, now: float) -> list[Effect]:
        """The retained messages of the chains that a reload added have all arrived."""
        self.leadership.chains = list(self.chains)
        return self.tick(now)

    def disconnected(self, now: float) -> list[Effect]:
        self._synced = False
        self.leadership.stand_by(now)
        self._elect(now)
        for chain in self.chains.values():
            chain.roster.forget_retained()
        return self._take()

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> list[Effect]:
        self._check_lapse(now)
        try:
            for chain in self._route(topic, payload, retained, now):
                chain.advance(now)
        except InputError as error:
            self.intake.complain(topic, error, now)
        return self._take()

    def planned(self, job: PlanJob, result: Proposal | Exception, now: float) -> list[Effect]:
        """A job has ended, with a proposal or with what it raised."""
        self._check_lapse(now)
        if chain := self.chains.get(job.chain):
            chain.planned(job, result, now)
            chain.advance(now)
        return self._take()

    def tick(self, now: float) -> list[Effect]:
        self._check_lapse(now)
        self._elect(now)
        self._retire(now)
        for chain in self.chains.values():
            chain.advance(now)
        if self._synced and now - self._beat_at >= BEAT_S:
            self._review_troubles(now)
            self._beat(now)
            self.intake.sum_up(now)
            for agent_id in self.leadership.bury(now):
                self._emit(Publish(self.topics.of(Kind.AGENT_STATUS, agent_id), b"", retain=True))
        return self._take()

    def _route(self, topic: str, payload: bytes, retained: bool, now: float) -> Sequence[Steering]:
        address = self.topics.parse(topic)
        # Retained telemetry is of any age, and an empty payload only clears it.
        old = retained or not payload
        if address is None and self.network.sources:
            return self.intake.count("retained") if old else self.intake.foreign(topic, payload, now)
        if address is None or address.kind is Kind.SYNC:
            return self.intake.count("unknown")
        if address.kind in TELEMETRY:
            return self.intake.count("retained") if old else self.intake.telemetry(address, payload, now)
        if address.kind is not Kind.AGENT_STATUS:
            return self.intake.control(address, payload, watching=self.watching)
        status = AgentStatus.decode(payload) if payload else None
        self.leadership.hear(address.name, status, now)
        if status and address.name != self.leadership.agent_id:
            word = LeaderWord(address.name, status, now)
            for name in self.chains.keys() & status.leading:
                self.chains[name].hear_leader(word)
        if address.name == self.leadership.agent_id and not (status and status.online):
            # An old connection's will, or a peer that took this agent for dead.
            self._beat_at = -inf
        self.intake.count("accepted")
        return self._elect(now)

    def _retire(self, now: float) -> None:
        """Stop the chains that have left the file, unless another agent serves them.

        Agents that are reloaded together each still see the other's last beat, so the answer is awaited.
        """
        for name, (chain, left_at) in list(self._leaving.items()) if self.ready(now) else ():
            if not self.leadership.others_serve(name, now):
                chain.retire(now)
            elif now - left_at < SILENT_S:
                continue
            del self._leaving[name]

    def _check_lapse(self, now: float) -> None:
        if self.leadership.lapsed(now):
            self._emit(Note("warning", "Missed its own heartbeats, so standing by"))
            self.leadership.stand_by(now)
            self._elect(now)
            self._beat(now)

    def _elect(self, now: float) -> list[Steering]:
        """Settle who leads, and return the chains for which that has changed."""
        claims = self.leadership.claims
        if self._synced:
            self.leadership.elect(now)
        if self.leadership.claims != claims:
            self._beat(now)
        leading = (
            frozenset(self.leadership.chains) if self.watching and self._synced else self.leadership.leading
        )
        changed = [self.chains[name] for name in sorted(leading ^ self._leading)]
        self._leading = leading
        for chain in changed:
            chain.set_leading(chain.route.name in leading, now)
            if not self.watching:
                self._emit(
                    Note("info", "Leading" if chain.leading else "Standing by", chain=chain.route.name)
                )
        return changed

    def _review_troubles(self, now: float) -> None:
        before = self.troubles
        found = {name: chain.troubles(now) for name, chain in self.chains.items() if chain.leading}
        self.troubles = {name: troubles for name, troubles in found.items() if troubles}
        for name, troubles in found.items():
            known = {(trouble.kind, trouble.name) for trouble in before.get(name, ())}
            for trouble in troubles:
                if (trouble.kind, trouble.name) not in known:
                    self._emit(
                        Note("warning", "Trouble", chain=name, kind=trouble.kind, detail=trouble.detail)
                    )
            if known and not troubles:
                self._emit(Note("info", "The trouble is over", chain=name))

    def _beat(self, now: float) -> None:
        self._beat_at = now
        claims = self.leadership.claims
        status = AgentStatus(
            online=True,
            lagging=self.leadership.lagging(now),
            pairs_per_s={name: chain.forecast for name, chain in self.chains.items() if chain.leading},
            time=now,
            chains=self.leadership.chains,
            leading=[name for name in self.chains if name in claims],
            troubles={name: _abridged(found) for name, found in self.troubles.items() if name in claims},
        )
        beat = self._status(status)
        if len(beat.payload) > MAX_MESSAGE_BYTES:
            # An agent that cannot read its own beat stands by. The log still has every trouble.
            beat = self._status(status.model_copy(update={"troubles": {}}))
        self._emit(beat)

    def _status(self, status: AgentStatus) -> Publish:
        return Publish(
            self.topics.of(Kind.AGENT_STATUS, self.leadership.agent_id), status.encode(), retain=True
        )

    def _emit(self, effect: Effect) -> None:
        if not (self.watching and isinstance(effect, Publish)):
            self._effects.append(effect)

    def _take(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects


def _abridged(troubles: list[Trouble]) -> list[Trouble]:
    """The first few of each kind: the heartbeat stays small, and no kind hides another."""
    counts: Counter[str] = Counter()
    told = []
    for trouble in troubles:
        counts[trouble.kind] += 1
        if counts[trouble.kind] <= _TROUBLES_OF_A_KIND:
            told.append(trouble)
    return told
