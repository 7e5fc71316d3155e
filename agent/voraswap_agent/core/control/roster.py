"""Which chains this agent steers, and which of those it leads."""

from collections.abc import Callable, Iterable, Mapping

from voraswap_agent.core.control.allotment import Allotment
from voraswap_agent.core.control.groups.groups import Groups
from voraswap_agent.core.control.leadership import GROUP, Leadership
from voraswap_agent.core.control.neighbours import Neighbours
from voraswap_agent.core.control.sharing import Sharing
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_agent.core.routing.placements import no_shares
from voraswap_protocol.messages import AgentStatus
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Topics


class Roster:
    """It steers the chains that were named, and all of their groups. Requests add and remove chains too."""

    def __init__(
        self,
        agent_id: str,
        estimates: Estimates,
        named: Iterable[str],
        emit: Callable[[Effect], None],
        *,
        watching: bool,
    ) -> None:
        self.chains: dict[str, Steering] = {}
        self.due: list[Steering] = []
        """Those whose route, shares or lead has changed, for the controller to advance."""
        self._estimates, self._emit, self._watching = estimates, emit, watching
        self._topics, ledger = Topics(estimates.network.agent.prefix), Ledger()
        self.groups = Groups(estimates, self.chains, emit, self._rearranged, watching=watching)
        self.leadership = Leadership(agent_id, [], self._unit_of)
        self.sharing = Sharing(estimates, self.chains, ledger, self.groups.layout)
        self.neighbours = Neighbours(ledger, self.leadership, self._topics, emit)
        self._named = set(named)
        self._leading = self._led_units = frozenset[str]()
        self._new: set[str] = set()
        """The chains that a reload has added, until their retained messages are in."""
        self.groups.serve(estimates.network, self._named)
        self._serve()
        self.sharing.assign_all()
        self.leadership.chains = self._units()

    def reload(self, network: Network, named: Iterable[str], now: float) -> None:
        self._named = set(named)
        self._estimates.reload(self.groups.serve(network, self._named))
        led_before, known = self._leading, set(self.chains)
        for chain in self._serve():
            self.neighbours.retire(chain.statuses, chain.rollout.active, "it left the network file", now)
        self._new |= self.chains.keys() - known
        self.sharing.assign_all()
        kept = {*self.leadership.chains, *map(self._unit_of, led_before)}
        self.leadership.chains = [unit for unit in self._units() if unit in kept]
        self.groups.reloaded(now)

    def subscribed(self, now: float) -> None:
        self.leadership.chains, self._new = self._units(), set()
        self._hand_out_lead(now)

    def lead(self, units: frozenset[str], now: float) -> None:
        """Lead these chains and groups, and no others."""
        if units != self._led_units:
            self._led_units = units
            self.groups.set_leading(
                frozenset(group for group in self.groups.served if GROUP + group in units), now
            )
            self._hand_out_lead(now)

    def claims(self, now: float) -> AgentStatus:
        """What the agent's heartbeat says of whom it serves and leads."""
        served, claims = set(self.leadership.chains), self.leadership.claims
        return AgentStatus(
            online=True,
            time=now,
            lagging=self.leadership.lagging(now),
            chains=[name for name in self.chains if self._unit_of(name) in served],
            leading=[name for name in self.chains if self._unit_of(name) in claims],
            groups=[group for group in self.groups.served if GROUP + group in served],
            leading_groups=[group for group in self.groups.served if GROUP + group in claims],
        )

    def _unit_of(self, chain: str) -> str:
        """What an agent must claim to lead this chain: its group, or else the chain itself."""
        group = self.groups.layout.group_of(chain)
        return chain if group is None else GROUP + group

    def _units(self) -> list[str]:
        return list(
            dict.fromkeys([*map(self._unit_of, self.chains), *(GROUP + one for one in self.groups.served)])
        )

    def _serve(self) -> list[Steering]:
        """Bring the chains in line with the network. Returns those that have gone."""
        routes, groups, group_of = (
            self._estimates.network.chains,
            set(self.groups.served),
            self.groups.layout.group_of,
        )
        served = {
            name: route for name, route in routes.items() if name in self._named or group_of(name) in groups
        }
        gone = [self.chains.pop(name) for name in sorted(self.chains.keys() - served.keys())]
        for name, route in served.items():
            if name not in self.chains:
                # Its real shares follow, once the ledger has been held against the new network.
                allotment, statuses = (
                    Allotment(route, no_shares(route), no_shares(route), {}),
                    self.neighbours.hand_over(name),
                )
                self.chains[name] = Steering(allotment, statuses, self._estimates, self._topics, self._emit)
                self.chains[name].rollout.repeats = self.groups.exact_topics
        self._leading = self._leading.intersection(self.chains)
        return gone

    def _rearranged(self, ended: Mapping[str, str], now: float) -> None:
        """Routes, shares or requests have changed."""
        gone = {chain.route.name: chain for chain in self._serve()}
        for chain in gone.values():
            self.neighbours.release(chain.statuses)
            if self._watching:
                # A dry run hears no node confirm its stop, and takes it that all do at once.
                chain.statuses.ledger.forget(chain.route.name, list(self._estimates.network.nodes))
        for name, reason in ended.items():
            active = gone[name].rollout.active if name in gone else None
            self.neighbours.retire(self.neighbours.statuses(name), active, reason, now, alone=True)
        if ended:
            self.neighbours.advance(self._estimates.network.chains, now)
        self.due += self.sharing.assign_all(reloaded=False)
        self._hand_out_lead(now)

    def _hand_out_lead(self, now: float) -> None:
        leading = frozenset(
            name for name in self.chains if self._unit_of(name) in self._led_units and name not in self._new
        )
        changed, self._leading = sorted(leading ^ self._leading), leading
        for name in changed:
            self.chains[name].set_leading(name in leading, now)
            self.due.append(self.chains[name])
            if not self._watching:
                self._emit(Note("info", "Leading" if name in leading else "Standing by", chain=name))
