"""The chains that this agent steers. They follow the live network, the ledger and the leadership."""

from collections.abc import Callable, Iterable, Sequence

from voraswap_agent.core.calibration.calibrator import Calibrator
from voraswap_agent.core.control.leadership import GROUP, Leadership
from voraswap_agent.core.control.other_chains import OtherChains
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.rollout.room import Allotment, Room
from voraswap_agent.core.routing.candidate_routes import Part, parts_of
from voraswap_agent.core.routing.placements import Placements
from voraswap_protocol.messages import AgentStatus, ChainTelemetry, Plan
from voraswap_protocol.network import Network, Route
from voraswap_protocol.topics import Topics


class Chains:
    """It steers the chains that were named, and all of their groups. Requests add and remove chains too."""

    def __init__(
        self,
        agent_id: str,
        placements: Placements,
        estimates: Estimates,
        emit: Callable[[Effect], None],
        *,
        watching: bool,
    ) -> None:
        self.steered: dict[str, Steering] = {}
        self.ledger = Ledger()
        self.leadership = Leadership(agent_id, [], self._unit_of)
        self._topics = Topics(estimates.file.agent.prefix)
        self.others = OtherChains(self.ledger, self.leadership, placements, self._topics, emit)
        self.calibrator = Calibrator(estimates, emit)
        self.exact_topics = False
        """Whether the broker sends no retained message to a wildcard."""
        self._placements, self._estimates, self._emit, self._watching = placements, estimates, emit, watching
        self._room = Room(estimates, self.ledger)
        self._users: dict[Part, list[Steering]] = {}
        self._named: set[str] = set()
        self._led_units = frozenset[str]()
        self._unsubscribed: set[str] = set()
        """The chains that a reload has added, until their retained messages are in."""
        self._due: list[Steering] = []

    def users(self, owner: str, name: str) -> Sequence[Steering]:
        """The chains that run over a "link" or a "node"."""
        return self._users.get((owner, name), ())

    def serve(self, named: Iterable[str], now: float) -> None:
        """The file has been read. Chains and groups that are new wait for `subscribed`."""
        self._named, known = set(named), set(self.steered)
        self._placements.serve(self._named, now)
        self.calibrator.reload()
        self._follow(self._placements.network, now, reloaded=True)
        self._unsubscribed |= self.steered.keys() - known
        led = (self._unit_of(name) for name, chain in self.steered.items() if chain.leading)
        kept = {*self.leadership.chains, *led}
        self.leadership.chains = [unit for unit in self._units() if unit in kept]

    def subscribed(self, now: float) -> None:
        self.leadership.chains, self._unsubscribed = self._units(), set()
        self._hand_out_lead(now)

    def lead(self, units: frozenset[str], now: float) -> None:
        """Lead these chains and groups, and no others."""
        if units != self._led_units:
            self._led_units = units
            self._hand_out_lead(now)

    def advance(self, concerned: Iterable[Steering], now: float) -> None:
        """One chain at a time, as each step can take memories that the next had counted on."""
        if self._room.network is not self._placements.network:
            self._follow(self._placements.network, now, reloaded=False)
        if self.calibrator.stale and self._led_units:
            self.recalibrated(self.calibrator.catch_up(now))
        due = self._due
        due += concerned
        done = 0
        while done < len(due) or self.ledger.changed:
            if self.ledger.changed:
                self._allot(self._room.follow_ledger())
                continue
            chain, done = due[done], done + 1
            if self.steered.get(chain.route.name) is chain:
                chain.advance(now)
        due.clear()

    def count(self, chain: Steering, message: ChainTelemetry, now: float) -> None:
        """What a chain reports of its pairs."""
        chain.delivery.add(message, chain.rollout.active, chain.outlook, now, chain.rollout.running_since)
        if running := chain.undisturbed(now):
            self.calibrator.count(chain.route, *running, message, now)

    def recalibrated(self, nodes: Iterable[str]) -> None:
        for chain in dict.fromkeys(chain for node in nodes for chain in self.users("node", node)):
            chain.unexplained = self.calibrator.unexplained(chain.route.name, chain.route.nodes)
            chain.recalibrated()
            self._due.append(chain)

    def recount(self, nodes: Sequence[str]) -> None:
        """These nodes may have another number of memories now."""
        self._room.recount(nodes)
        self._allot(nodes)

    def take_up(self, chain: Steering, plan: Plan, now: float) -> None:
        """A standby, and a dry run, take up the leader's plan, and its estimates where they have none."""
        active, estimates = chain.rollout.active, self._estimates
        if not self._watching and (chain.leading or (active and plan.version < active.version)):
            return
        if self._watching:
            chain.hear_real_plan(plan, now)
        self.calibrator.restore(plan, is_leading=chain.leading)
        if not plan.links and tuple(plan.route) == chain.route.nodes:
            plan = plan.model_copy(update={"links": list(chain.route.links)})
        planned = Route(plan.chain, tuple(plan.route), tuple(plan.links))
        estimates.restore_figures(planned, plan)
        self.recount(planned.nodes)
        # A group's routes say what is down too, and they are newer.
        if not (estimates.file.is_arranged and self._placements.has_heard_of(plan.route[0])):
            placed = Conditions.of(chain.conditions(), chain.allotment.shares) if plan.down else None
            estimates.restore_health(
                planned, plan, placed.unfit_nodes(self._room.network.links_at) if placed else {}
            )
        chain.follow(plan, now)

    def claims(self, now: float) -> AgentStatus:
        """What the agent's heartbeat says of whom it serves and leads."""
        served, claims, groups = set(self.leadership.chains), self.leadership.claims, self._placements.served
        units = {name: self._unit_of(name) for name in self.steered}
        return AgentStatus(
            online=True,
            time=now,
            lagging=self.leadership.lagging(now),
            chains=[name for name in units if units[name] in served],
            leading=[name for name in units if units[name] in claims],
            groups=[group for group in groups if GROUP + group in served],
            leading_groups=[group for group in groups if GROUP + group in claims],
        )

    def _unit_of(self, chain: str) -> str:
        """What an agent must claim to lead a chain, or a group that is named after any node."""
        groups = self._placements.file.groups
        group = groups.get(chain[1:]) if chain.startswith(GROUP) else self._placements.group_of(chain)
        return chain if group is None else GROUP + group

    def _units(self) -> list[str]:
        groups = (GROUP + group for group in self._placements.served)
        return list(dict.fromkeys([*map(self._unit_of, self.steered), *groups]))

    def _follow(self, network: Network, now: float, *, reloaded: bool) -> None:
        """Start, end and reassign chains, until they are those of this network."""
        groups, group_of = set(self._placements.served), self._placements.group_of
        wanted = {name: None for name in network.chains if name in self._named or group_of(name) in groups}
        for name in sorted(self.steered.keys() - wanted.keys()):
            self._drop(self.steered.pop(name), now, reloaded=reloaded)
        self._room.share(network)
        self._users, new = {}, []
        for name in wanted:
            allotment, chain = self._allotment(network.chains[name]), self.steered.get(name)
            if chain is None:
                statuses = self.others.hand_over(name)
                chain = Steering(allotment, statuses, self._room, self._estimates, self._topics, self._emit)
                self.steered[name], chain.rollout.repeats = chain, self.exact_topics
                new.append(chain)
            if reloaded or allotment != chain.allotment or chain in new[-1:]:
                chain.assign(allotment, afresh=not reloaded)
                self._due.append(chain)
            for part in parts_of(allotment.route):
                self._users.setdefault(part, []).append(chain)
        for chain in new:
            # To its leader, a plan under a new chain's name is that of an earlier chain.
            is_others = self._watching or group_of(chain.route.name) not in self._placements.leading
            if is_others and chain.statuses.plan:
                self.take_up(chain, chain.statuses.plan, now)
        if not reloaded:
            self._hand_out_lead(now)

    def _drop(self, chain: Steering, now: float, *, reloaded: bool) -> None:
        self.others.keep(chain.statuses)
        if reloaded or chain.leading:
            reason = "it left the network file" if reloaded else "its request has ended"
            if reloaded and (placed := self._placements.decided.get(chain.route.name)) and placed.request:
                reason = "the network file has no place for it"
            self.others.end(chain.route.name, chain.rollout.active, reason, now)
        if self._watching:
            # A dry run hears no node confirm its stop, and takes it that all do at once.
            self.ledger.forget(chain.route.name, list(self._estimates.nodes))

    def _allotment(self, route: Route) -> Allotment:
        placement = self._placements.current.get(route.name)
        return self._room.allotment(route, placement.reason if placement else "")

    def _allot(self, nodes: Iterable[str]) -> None:
        for chain in dict.fromkeys(chain for node in nodes for chain in self.users("node", node)):
            if (allotment := self._allotment(chain.route)) != chain.allotment:
                chain.assign(allotment)
                self._due.append(chain)

    def _hand_out_lead(self, now: float) -> None:
        served = self._placements.served
        self._placements.leading = frozenset(group for group in served if GROUP + group in self._led_units)
        for name, chain in sorted(self.steered.items()):
            leading = self._unit_of(name) in self._led_units and name not in self._unsubscribed
            if leading != chain.leading:
                chain.set_leading(leading, now)
                self._due.append(chain)
                if not self._watching:
                    self._emit(Note("info", "Leading" if leading else "Standing by", chain=name))
