"""The core's one door: it takes a message or a tick with the time, and returns what to publish or plan."""

from collections.abc import Iterable
from math import inf

from voraswap_agent.core.calibration.job import FitJob
from voraswap_agent.core.control.chains import Chains
from voraswap_agent.core.control.dispatch import Dispatcher
from voraswap_agent.core.control.leadership import BEAT_S, GROUP
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.control.subscriptions import control_filters
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.listen.events import AgentHeard, TelemetryHeard
from voraswap_agent.core.listen.listener import Listener
from voraswap_agent.core.listen.state_topics import state_topics
from voraswap_agent.core.plan.job import Job, PlanJob, Proposal
from voraswap_agent.core.report import troubles
from voraswap_agent.core.report.heartbeat import heartbeat
from voraswap_agent.core.report.history import MEAN_SAMPLES, History
from voraswap_agent.core.report.views import LeaderHeartbeat
from voraswap_agent.core.routing.admission import Admission, Service
from voraswap_agent.core.routing.job import RoutingJob
from voraswap_agent.core.routing.observer import Observer
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.rerouter import Rerouter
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
        named = [network.chain(name).name for name in chains or network.chains]
        self.placements = placements = Placements(self.estimates, self.topics, self._emit, watching=watching)
        self._chains = Chains(agent_id, placements, self.estimates, self._emit, watching=watching)
        self._chains.serve(named, -inf)
        self._chains.subscribed(-inf)
        self.chains, self.leadership = self._chains.steered, self._chains.leadership
        self.admission = Admission(placements, self.topics, self._emit)
        self.answers_requests = not watching
        """A dry run follows the leader's verdicts. A replay has no leader, and gives its own."""
        observer = Observer(placements, self.estimates, self._chains.ledger, self.chains)
        self._rerouter = Rerouter(placements, self.admission, observer, self._emit)
        self._refining = False
        self.troubles: dict[str, list[Trouble]] = {}
        """The troubles of the chains that this agent steers, as of its last beat."""
        self.listener = Listener(network, self.chains, plans_only=watching)
        self._dispatcher = Dispatcher(
            self.estimates, self._chains, placements, self.admission, self._rerouter, self._emit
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
        return self.placements.network

    def telemetry_filters(self) -> list[str]:
        foreign = disjoint(source.topic for source in self.network.sources)
        filters = [*(self.topics.of(kind) for kind in TELEMETRY), *foreign]
        if self._chains.exact_topics and self._awaiting_retained:
            # Only until their retained states are in, as a broker may send a copy for each filter.
            return list(dict.fromkeys([*filters, *state_topics(self.network, self.topics)]))
        return filters

    def control_filters(self) -> list[str]:
        requests = self.network.agent.requests or bool(self.admission.requests.records)
        return control_filters(
            self._chains, self.placements, self.topics, requests=requests, plans_only=self.watching
        )

    def use_exact_topics(self) -> None:
        """For a broker that sends no retained message to a wildcard. Subscribe again afterwards."""
        self._chains.exact_topics, self.admission.sees_all_retained = True, False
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
        self.admission.requests.caught_up()
        self.leadership.stand_by(now)
        self._beat_at = -inf
        return self.subscribed(now)

    def reload(self, network: Network, chains: Iterable[str], now: float) -> list[Effect]:
        """Serve these chains of a file that was read again. New ones wait for `subscribed`."""
        led_groups = self.placements.leading
        self.estimates.reload(network)
        self._chains.serve(chains, now)
        self.leadership.regroup()
        if led_groups and self.answers_requests and not network.groups:
            self.admission.look_at_all(now, last_time=True)
        self.troubles = {name: some for name, some in self.troubles.items() if name in self.chains}
        self.listener.reload(network)
        self._dispatcher.unknown_names.clear()
        self._dispatcher.silence.reload(network)
        self._awaiting_retained = True
        self._beat_at = -inf
        return self.tick(now)

    def subscribed(self, now: float) -> list[Effect]:
        """The retained messages of the chains that a reload added have all arrived."""
        self._awaiting_retained = False
        self._chains.subscribed(now)
        return self.tick(now)

    def disconnected(self, now: float) -> list[Effect]:
        self._synced, self._awaiting_retained = False, True
        self._dispatcher.silence.interrupt()
        self.leadership.stand_by(now)
        self._elect(now)
        for chain in self.chains.values():
            chain.statuses.forget_retained()
        self._chains.others.disconnected()
        self.placements.disconnected()
        self.admission.requests.disconnected()
        return self._take()

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> list[Effect]:
        self._check_lapse(now)
        for event in self.listener.read(topic, payload, now, retained=retained):
            concerned = self._dispatcher.dispatch(topic, event, now)
            if isinstance(event, TelemetryHeard) and not concerned and not self.placements.served:
                # Nearly every message: it has changed nothing that a chain acts on, and no routes are chosen.
                continue
            if isinstance(event, AgentHeard):
                self._hear_agent(event, now)
            self._advance(concerned, now)
        return self._take()

    def retained_read(self, topic: str, now: float) -> list[Effect]:
        """The driver has done what a `ReadRetained` asked."""
        if address := self.topics.parse(topic):
            self.admission.requests.was_read(address.name)
        self._advance((), now)
        return self._take()

    def planned(self, job: Job, result: object, now: float) -> list[Effect]:
        """A job has ended, with a proposal or with what it raised."""
        self._check_lapse(now)
        if isinstance(job, RoutingJob):
            self._rerouter.finished(job, result, now)
            self._advance([], now)
        elif isinstance(job, FitJob):
            self._chains.recalibrated(self._chains.calibrator.fitted(job, result))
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
            self._chains.others.advance(now)
        if self._synced:
            self._dispatcher.check_silence(now)
        self._advance(self.chains.values(), now)
        self._refine(now)
        self._chains.calibrator.advance(now)
        if self._synced and now - self._beat_at >= BEAT_S:
            self._review_troubles(now)
            self._review_groups(now)
            self._beat(now)
            self._dispatcher.bad_messages.end_period(now)
            for agent_id in self.leadership.forget_dead(now):
                self._emit(Publish(self.topics.of(Kind.AGENT_STATUS, agent_id), b"", retain=True))
        return self._take()

    def _hear_agent(self, event: AgentHeard, now: float) -> None:
        agent_id, status = event
        self.leadership.hear(agent_id, status, now)
        if status and agent_id != self.agent_id:
            heard = LeaderHeartbeat(agent_id, status, now)
            for name in self.chains.keys() & status.leading:
                self.chains[name].hear_leader(heard)
        if agent_id == self.agent_id and not (status and status.online):
            # An old connection's will, or a peer that took this agent for dead.
            self._beat_at = -inf
        self._elect(now)

    def _advance(self, chains: Iterable[Steering], now: float) -> None:
        """Requests decide which chains there are, and how those fare decides what is searched for."""
        if self.answers_requests and self.placements.served:
            self.admission.advance(now)
        self._chains.advance(chains, now)
        if self.placements.served or self._rerouter.search:
            self._rerouter.advance(now)

    def _refine(self, now: float) -> None:
        """One long search at a time, so that the usual jobs keep most of the processor."""
        for chain in () if self._refining or self._rerouter.search else self.chains.values():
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

    def _elect(self, now: float) -> None:
        claims = self.leadership.claims
        if self._synced:
            self.leadership.elect(now)
        if self.leadership.claims != claims:
            self._beat(now)
        units = (
            frozenset(self.leadership.chains) if self.watching and self._synced else self.leadership.leading
        )
        self._chains.lead(units, now)

    def _review_troubles(self, now: float) -> None:
        led = ((name, chain) for name, chain in self.chains.items() if chain.leading)
        found = {name: troubles.troubles_of(chain, chain.damage, self.estimates, now) for name, chain in led}
        self._effects += troubles.changes(self.troubles, found)
        self.troubles = {name: some for name, some in found.items() if some}

    def _review_groups(self, now: float) -> None:
        """Hold each promise against what its chain gets, and clear what nobody wants from the broker."""
        services = {}
        for name, chain in self.chains.items() if self.placements.leading else ():
            plan, broken = (
                chain.rollout.active,
                troubles.broken_promise(chain, self.troubles.get(name, [])),
            )
            services[name] = Service(plan.route if plan else [], chain.outlook, chain.delivery.rate(), broken)
        short = (
            name
            for name, one in services.items()
            if one.broken_by and one.broken_by.kind.startswith("below_")
        )
        self._rerouter.short = frozenset(short)
        if self.answers_requests:
            self.admission.review(services, now)
        if self.ready(now):
            led = [name for name, chain in self.chains.items() if chain.leading]
            self.placements.clear_former_groups(
                led, lambda group: self.leadership.others_serve(GROUP + group, now)
            )
        self._advance((), now)

    def _beat(self, now: float) -> None:
        self._beat_at = now
        self._recent.observe(self, now)
        self._emit(self._status(heartbeat(self, self._recent, self._chains.claims(now), now)))

    def _status(self, payload: bytes) -> Publish:
        return Publish(self.topics.of(Kind.AGENT_STATUS, self.agent_id), payload, retain=True)

    def _emit(self, effect: Effect) -> None:
        if not (self.watching and isinstance(effect, Publish)):
            self._effects.append(effect)

    def _take(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects
