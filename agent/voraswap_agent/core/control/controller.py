"""The core's one door: it takes a message or a tick with the time, and returns what to publish or plan."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from math import inf

from voraswap_agent.core.control.dispatch import Dispatcher
from voraswap_agent.core.control.groups.groups import Groups
from voraswap_agent.core.control.leadership import BEAT_S, GROUP, Leadership
from voraswap_agent.core.control.neighbours import Neighbours
from voraswap_agent.core.control.sharing import Sharing
from voraswap_agent.core.control.steering import Allotment, Effect, Steering
from voraswap_agent.core.control.subscriptions import exact_topics, narrow_filters
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.listen.events import AgentHeard
from voraswap_agent.core.listen.listener import Listener
from voraswap_agent.core.listen.state_topics import state_topics
from voraswap_agent.core.plan.job import Job, PlanJob, Proposal
from voraswap_agent.core.report import troubles
from voraswap_agent.core.report.heartbeat import heartbeat
from voraswap_agent.core.report.history import MEAN_SAMPLES, History
from voraswap_agent.core.report.views import LeaderHeartbeat
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.routing.job import RoutingJob
from voraswap_agent.core.routing.placements import no_shares
from voraswap_protocol.messages import AgentStatus, Trouble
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
        self.watching = watching
        self.topics = Topics(network.agent.prefix)
        self.estimates = Estimates(network)
        self._effects: list[Effect] = []
        self.chains: dict[str, Steering] = {}
        ledger = Ledger()
        self.groups = Groups(self.estimates, self.chains, self._emit, self._rearranged, watching=watching)
        self.leadership = Leadership(agent_id, [], self._unit_of)
        self._sharing = Sharing(self.estimates, self.chains, ledger, self.groups.layout)
        self._neighbours = Neighbours(ledger, self.leadership, self.topics, self._emit)
        self._exact_topics = self._refining = False
        self._named = list(dict.fromkeys(network.chain(name).name for name in chains or network.chains))
        self._leading = self._led_units = frozenset[str]()
        self._unelected = False
        self._new: set[str] = set()
        """The chains that a reload has added, until their retained messages are in."""
        self._due: list[Steering] = []
        self.troubles: dict[str, list[Trouble]] = {}
        """The troubles of the chains that this agent steers, as of its last beat."""
        self.groups.serve(network, self._named)
        self._serve()
        self._sharing.assign_all()
        self.leadership.chains = self._units()
        self.listener = Listener(network, self.chains, plans_only=watching)
        self._dispatcher = Dispatcher(
            self.estimates,
            self.chains,
            self._sharing,
            self._neighbours,
            self.groups,
            self._emit,
            watching=watching,
        )
        self.outcomes = self._dispatcher.outcomes
        """How many messages were accepted, duplicate, retained, unknown, unmatched or bad."""
        self._recent = History(MEAN_SAMPLES)
        self._synced = False
        self._awaiting_retained = True
        self._beat_at = -inf

    @property
    def network(self) -> Network:
        """The file's, with the routes and shares of now, and with the chains that were requested."""
        return self.estimates.network

    def telemetry_filters(self) -> list[str]:
        foreign = disjoint(source.topic for source in self.network.sources)
        filters = [*(self.topics.of(kind) for kind in TELEMETRY), *foreign]
        if self._exact_topics and self._awaiting_retained:
            # Only until their retained states are in, as a broker may send a copy for each filter.
            return list(dict.fromkeys([*filters, *state_topics(self.network, self.topics)]))
        return filters

    def control_filters(self) -> list[str]:
        # Requests come and go too quickly for filters of their own, unless the broker leaves no choice.
        own = {
            name: chain
            for name, chain in self.chains.items()
            if self._exact_topics or name in self.groups.layout.file.chains
        }
        plans = [*self.groups.filters(), *(self.topics.of(Kind.PLAN, chain) for chain in own)]
        if self.watching:
            return plans
        followed = [*(chain.statuses for chain in own.values()), *self._neighbours.leaving()]
        nodes_of = {one.chain: sorted({*one.nodes, *one.known_nodes()}) for one in followed}
        if self._exact_topics:
            rollouts = exact_topics(self.topics, self.network, nodes_of)
        else:
            ours = {node for chain in self.chains.values() for node in chain.route.nodes}
            ours |= {node for node, group in self.network.groups.items() if group in self.groups.served}
            nodes = (node for node in self.network.nodes if node in ours or node not in self.network.links_at)
            rollouts = narrow_filters(self.topics, nodes_of, nodes)
        return [*plans, *rollouts, self.topics.of(Kind.AGENT_STATUS)]

    def use_exact_topics(self) -> None:
        """For a broker that sends no retained message to a wildcard. Subscribe again afterwards."""
        self._exact_topics = self.groups.exact_topics = True
        for chain in self.chains.values():
            chain.rollout.repeats = True

    def offline_status(self) -> Publish | None:
        """The agent's will, which it also publishes itself when it stops."""
        return None if self.watching else self._status(AgentStatus(online=False).encode())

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
        self._named = list(chains)
        self.estimates.reload(self.groups.serve(network, self._named))
        self.listener.reload(network)
        self._dispatcher.unknown_names.clear()
        self._dispatcher.silence.reload(network)
        self._awaiting_retained = True
        led_before, known = self._leading, set(self.chains)
        for chain in self._serve():
            self._neighbours.retire(chain.statuses, chain.rollout.active, "it left the network file", now)
        self._new |= self.chains.keys() - known
        self._sharing.assign_all()
        kept = {*self.leadership.chains, *map(self._unit_of, led_before)}
        self.leadership.chains = [unit for unit in self._units() if unit in kept]
        self.groups.reloaded(now)
        self._beat_at = -inf
        return self.tick(now)

    def subscribed(self, now: float) -> list[Effect]:
        """The retained messages of the chains that a reload added have all arrived."""
        self._awaiting_retained = False
        self.leadership.chains, self._new, self._unelected = self._units(), set(), True
        return self.tick(now)

    def disconnected(self, now: float) -> list[Effect]:
        self._synced, self._awaiting_retained = False, True
        self._dispatcher.silence.interrupt()
        self.leadership.stand_by(now)
        self._elect(now)
        for chain in self.chains.values():
            chain.statuses.forget_retained()
        self._neighbours.disconnected()
        self.groups.disconnected()
        return self._take()

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> list[Effect]:
        self._check_lapse(now)
        for event in self.listener.read(topic, payload, now, retained=retained):
            concerned = self._dispatcher.dispatch(topic, event, now)
            self._advance(self._hear_agent(event, now) if isinstance(event, AgentHeard) else concerned, now)
        return self._take()

    def planned(self, job: Job, result: object, now: float) -> list[Effect]:
        """A job has ended, with a proposal or with what it raised."""
        self._check_lapse(now)
        if isinstance(job, RoutingJob):
            self.groups.planned(job, result, now)
            self._advance([], now)
        elif isinstance(job, PlanJob) and isinstance(result, Proposal | Exception):
            self._refining &= not job.patient
            if chain := self.chains.get(job.chain):
                (chain.refined if job.patient else chain.planned)(job, result, now)
                self._advance([chain], now)
        return self._take()

    def tick(self, now: float) -> list[Effect]:
        self._check_lapse(now)
        self._elect(now)
        if self.ready(now):
            self._neighbours.advance(self.network.chains, now)
        if self._synced:
            self._dispatcher.check_silence(now)
        self._advance(self.chains.values(), now)
        self._refine(now)
        if self._synced and now - self._beat_at >= BEAT_S:
            self._review_troubles(now)
            self.groups.review(self.troubles, now)
            self._beat(now)
            self._dispatcher.bad_messages.end_period(now)
            for agent_id in self.leadership.forget_dead(now):
                self._emit(Publish(self.topics.of(Kind.AGENT_STATUS, agent_id), b"", retain=True))
        return self._take()

    def _unit_of(self, chain: str) -> str:
        """What an agent must claim to lead this chain: its group, or else the chain itself."""
        group = self.groups.layout.group_of(chain)
        return chain if group is None else GROUP + group

    def _units(self) -> list[str]:
        return list(
            dict.fromkeys([*map(self._unit_of, self.chains), *(GROUP + one for one in self.groups.served)])
        )

    def _serve(self) -> list[Steering]:
        """Steer the chains that were named, and all of their groups. Returns those that have gone."""
        network, groups = self.network, set(self.groups.served)
        named, group_of = set(self._named), self.groups.layout.group_of
        served = {name: None for name in network.chains if name in named or group_of(name) in groups}
        gone = [self.chains.pop(name) for name in sorted(self.chains.keys() - served.keys())]
        for name in served:
            if name not in self.chains:
                # Its real shares follow, once the ledger has been held against the new network.
                route = network.chains[name]
                allotment = Allotment(route, no_shares(route), no_shares(route), {})
                self.chains[name] = Steering(
                    allotment, self._neighbours.hand_over(name), self.estimates, self.topics, self._emit
                )
                self.chains[name].rollout.repeats = self._exact_topics
        self._leading = self._leading.intersection(self.chains)
        for chain in gone:
            self.troubles.pop(chain.route.name, None)
        return gone

    def _rearranged(self, ended: Mapping[str, str], now: float) -> None:
        """Routes, shares or requests have changed."""
        gone = {chain.route.name: chain for chain in self._serve()}
        for chain in gone.values():
            self._neighbours.release(chain.statuses)
        for name, reason in ended.items():
            active = gone[name].rollout.active if name in gone else None
            self._neighbours.retire(self._neighbours.statuses(name), active, reason, now, alone=True)
        if ended:
            self._neighbours.advance(self.network.chains, now)
        self._due += self._sharing.assign_all(reloaded=False)
        self._due += self._hand_out_lead(now)

    def _hear_agent(self, event: AgentHeard, now: float) -> Sequence[Steering]:
        agent_id, status = event
        self.leadership.hear(agent_id, status, now)
        if status and agent_id != self.agent_id:
            heard = LeaderHeartbeat(agent_id, status, now)
            for name in self.chains.keys() & status.leading:
                self.chains[name].hear_leader(heard)
        if agent_id == self.agent_id and not (status and status.online):
            # An old connection's will, or a peer that took this agent for dead.
            self._beat_at = -inf
        return self._elect(now)

    def _advance(self, chains: Iterable[Steering], now: float) -> None:
        """One chain at a time, as each step can take memories that the next had counted on."""
        waiting = deque(chains)
        self.groups.advance(now)
        waiting += [*self._due, *self._sharing.follow_ledger()]
        self._due.clear()
        while waiting:
            chain = waiting.popleft()
            if self.chains.get(chain.route.name) is chain:
                chain.advance(now)
            waiting += self._sharing.follow_ledger()

    def _refine(self, now: float) -> None:
        """One long search at a time, so that the usual jobs keep most of the processor."""
        for chain in () if self._refining or self.groups.router.job else self.chains.values():
            if job := chain.refine(now):
                self._refining = True
                self._emit(job)
                return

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
        units = (
            frozenset(self.leadership.chains) if self.watching and self._synced else self.leadership.leading
        )
        if units == self._led_units and not self._unelected:
            return []
        self._led_units, self._unelected = units, False
        self.groups.set_leading(frozenset(unit[1:] for unit in units if unit.startswith(GROUP)), now)
        return self._hand_out_lead(now)

    def _hand_out_lead(self, now: float) -> list[Steering]:
        leading = frozenset(
            name for name in self.chains if self._unit_of(name) in self._led_units and name not in self._new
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
        found = {name: troubles.troubles_of(chain, chain.damage, self.estimates, now) for name, chain in led}
        self._effects += troubles.changes(self.troubles, found)
        self.troubles = {name: some for name, some in found.items() if some}

    def _beat(self, now: float) -> None:
        self._beat_at = now
        self._recent.observe(self, now)
        served, claims = set(self.leadership.chains), self.leadership.claims
        status = AgentStatus(
            online=True,
            time=now,
            lagging=self.leadership.lagging(now),
            chains=[name for name in self.chains if self._unit_of(name) in served],
            leading=[name for name in self.chains if self._unit_of(name) in claims],
            groups=[group for group in self.groups.served if GROUP + group in served],
            leading_groups=[group for group in self.groups.served if GROUP + group in claims],
        )
        self._emit(self._status(heartbeat(self, self._recent, status, now)))

    def _status(self, payload: bytes) -> Publish:
        return Publish(self.topics.of(Kind.AGENT_STATUS, self.agent_id), payload, retain=True)

    def _emit(self, effect: Effect) -> None:
        if not (self.watching and isinstance(effect, Publish)):
            self._effects.append(effect)

    def _take(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects
