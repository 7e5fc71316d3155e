"""The core's one door: it takes a message or a tick with the time, and returns what to publish or plan."""

from collections.abc import Iterable, Sequence
from math import inf

from voraswap_agent.core.control.dispatch import Dispatcher
from voraswap_agent.core.control.leadership import BEAT_S, SILENT_S, Leadership
from voraswap_agent.core.control.sharing import Sharing
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.listen.events import AgentHeard
from voraswap_agent.core.listen.listener import Listener
from voraswap_agent.core.plan.job import PlanJob, Proposal
from voraswap_agent.core.report import troubles
from voraswap_agent.core.report.views import LeaderHeartbeat
from voraswap_protocol.messages import AgentStatus, Trouble
from voraswap_protocol.messages.payloads import MAX_MESSAGE_BYTES
from voraswap_protocol.mqtt.filters import disjoint
from voraswap_protocol.network import Network
from voraswap_protocol.topics import TELEMETRY, Kind, Publish, Topics

TICK_S = 0.1
"""How often a driver should call `tick`."""


class Controller:
    """One agent. Times are Unix seconds from a clock that never goes back.

    A `watching` agent publishes nothing and never leads. It decides as a leader would if every node agreed
    at once, and its `Activated` effects show the plans.
    """

    def __init__(
        self, network: Network, agent_id: str, *, chains: Iterable[str] | None = None, watching: bool = False
    ) -> None:
        self.agent_id = agent_id
        self.network = network
        self.watching = watching
        self.topics = Topics(network.agent.prefix)
        self.estimates = Estimates(network)
        self._effects: list[Effect] = []
        self.chains: dict[str, Steering] = {}
        self._sharing = Sharing(self.estimates, self.chains)
        self._serve([network.chain(name).name for name in chains or network.chains])
        self.listener = Listener(network, self.chains, plans_only=watching)
        self._dispatcher = Dispatcher(
            self.estimates, self.chains, self._sharing, self._emit, watching=watching
        )
        self.outcomes = self._dispatcher.outcomes
        """How many messages were accepted, duplicate, retained, unknown, unmatched or bad."""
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

    def offline_status(self) -> Publish | None:
        """The agent's will, which it also publishes itself when it stops."""
        return None if self.watching else self._status(AgentStatus(online=False))

    def ready(self, now: float) -> bool:
        """Whether the agent has restored itself from the broker, and the broker takes what it publishes."""
        return self._synced and (self.watching or self.leadership.confirmed(now))

    def synced(self, now: float) -> list[Effect]:
        """The subscriptions stand, and the retained messages have all arrived."""
        self._synced = True
        for chain in self.chains.values():
            chain.statuses.caught_up()
        self.leadership.stand_by(now)
        self._beat_at = -inf
        return self.subscribed(now)

    def reload(self, network: Network, chains: Iterable[str], now: float) -> list[Effect]:
        """Serve these chains of a file that was read again. New ones wait for `subscribed`."""
        self.network = network
        self.estimates.reload(network)
        self.listener.reload(network)
        self._dispatcher.unknown_names.clear()
        served = list(chains)
        for name in self.chains.keys() - set(served):
            self._leaving[name] = (self.chains.pop(name), now)
            self.troubles.pop(name, None)
        for name in served:
            self._leaving.pop(name, None)
        self._serve(served)
        self.leadership.chains = [name for name in self.leadership.chains if name in self.chains]
        self._leading = self._leading.intersection(self.chains)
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
            chain.statuses.forget_retained()
        return self._take()

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> list[Effect]:
        self._check_lapse(now)
        for event in self.listener.read(topic, payload, now, retained=retained):
            concerned = self._dispatcher.dispatch(topic, event, now)
            for chain in self._hear_agent(event, now) if isinstance(event, AgentHeard) else concerned:
                chain.advance(now)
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
            self._dispatcher.bad_messages.end_period(now)
            for agent_id in self.leadership.forget_dead(now):
                self._emit(Publish(self.topics.of(Kind.AGENT_STATUS, agent_id), b"", retain=True))
        return self._take()

    def _serve(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.chains:
                route = self.network.chains[name]
                self.chains[name] = Steering(
                    route, self._sharing.shares(route), self.estimates, self.topics, self._emit
                )
        self._sharing.assign_all()

    def _hear_agent(self, event: AgentHeard, now: float) -> Sequence[Steering]:
        agent_id, status = event
        self.leadership.hear(agent_id, status, now)
        if status and agent_id != self.agent_id:
            heartbeat = LeaderHeartbeat(agent_id, status, now)
            for name in self.chains.keys() & status.leading:
                self.chains[name].hear_leader(heartbeat)
        if agent_id == self.agent_id and not (status and status.online):
            # An old connection's will, or a peer that took this agent for dead.
            self._beat_at = -inf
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
        led = ((name, chain) for name, chain in self.chains.items() if chain.leading)
        found = {name: troubles.troubles_of(chain, self.estimates, now) for name, chain in led}
        self._effects += troubles.changes(self.troubles, found)
        self.troubles = {name: some for name, some in found.items() if some}

    def _beat(self, now: float) -> None:
        self._beat_at = now
        claims = self.leadership.claims
        outlooks = {name: chain.outlook for name, chain in self.chains.items() if chain.leading}
        status = AgentStatus(
            online=True,
            lagging=self.leadership.lagging(now),
            pairs_per_s={name: outlook.pairs_per_s for name, outlook in outlooks.items()},
            fidelity={
                name: round(one.fidelity, 5) for name, one in outlooks.items() if one.fidelity is not None
            },
            key_bits_per_s={name: float(f"{one.key_bits_per_s:.5g}") for name, one in outlooks.items()},
            time=now,
            chains=self.leadership.chains,
            leading=[name for name in self.chains if name in claims],
            troubles={
                name: troubles.abridged(found) for name, found in self.troubles.items() if name in claims
            },
        )
        beat = self._status(status)
        if len(beat.payload) > MAX_MESSAGE_BYTES:
            # An agent that cannot read its own beat stands by. The log still has every trouble.
            beat = self._status(
                status.model_copy(update={"troubles": {}, "fidelity": {}, "key_bits_per_s": {}})
            )
        self._emit(beat)

    def _status(self, status: AgentStatus) -> Publish:
        return Publish(self.topics.of(Kind.AGENT_STATUS, self.agent_id), status.encode(), retain=True)

    def _emit(self, effect: Effect) -> None:
        if not (self.watching and isinstance(effect, Publish)):
            self._effects.append(effect)

    def _take(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects
