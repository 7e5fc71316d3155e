"""The live network: where each chain is to run, as this agent has decided or the group's leader has said."""

from collections.abc import Callable, Collection, Mapping
from itertools import filterfalse
from math import inf

from voraswap_agent.core.effects import Emit
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.health import Witness
from voraswap_agent.core.rollout.rollout import RESEND_S
from voraswap_agent.core.routing.candidate_routes import Part
from voraswap_agent.core.routing.fitting import fitted_to, network_of
from voraswap_agent.core.routing.idle import IdleLinks
from voraswap_protocol.messages import GroupRoutes, Placement
from voraswap_protocol.messages.plans import DownReport
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Publish, Topics

# Whoever can publish can invent groups.
_MOST_OTHER_GROUPS = 1000


class Placements:
    """A group is named after a node, so an edit can rename it. Routes are therefore followed node by node."""

    def __init__(self, estimates: Estimates, topics: Topics, emit: Emit, *, watching: bool) -> None:
        self.served: list[str] = []
        self.leading: frozenset[str] = frozenset()
        """The groups that this agent serves, and those that it leads."""
        self.decided: dict[str, Placement] = {}
        self.current = fitted_to(estimates.file, {})
        """What was decided, as far as it suits the file, and with a place for every chain of the file."""
        self.network = network_of(estimates.file, self.current)
        """The file's, with the routes and shares of now, and with the accepted requests."""
        self.idle = IdleLinks(estimates)
        self._estimates, self._topics, self._emit, self._watching = estimates, topics, emit, watching
        self._on_broker: dict[str, GroupRoutes] = {}
        self._sent: dict[str, tuple[GroupRoutes, float]] = {}
        self._as_of: dict[str, float] = {}
        """For each node, the time of the newest routes that spoke for it."""
        self._learnt: set[str] = set()
        """The nodes for which this connection has brought newer routes than the agent had."""

    @property
    def file(self) -> Network:
        return self._estimates.file

    def group_of(self, chain: str) -> str | None:
        route = self.network.chains.get(chain)
        return self.file.groups.get(route.nodes[0]) if route else None

    def chains_of(self, group: str) -> list[str]:
        return [name for name in self.network.chains if self.group_of(name) == group]

    def group_at(self, part: Part) -> str | None:
        return self.file.groups.get(self._node_at(part))

    def has_heard_of(self, node: str) -> bool:
        return node in self._as_of

    def knows_best(self, node: str) -> bool:
        """Whether the broker has brought nothing newer for this node than the agent knew already."""
        return node in self._as_of and node not in self._learnt

    def on_broker(self, chain: str) -> Placement | None:
        holding = (routes for routes in self._on_broker.values() if chain in routes.chains)
        newest = max(holding, key=lambda routes: routes.time, default=None)
        return newest.chains[chain] if newest else None

    def _is_stored(self) -> bool:
        """Whether all the routes that this agent has published have come back."""
        return self._watching or all(
            self._on_broker.get(name) == sent[0] for name, sent in self._sent.items()
        )

    def serve(self, chains: Collection[str], now: float) -> None:
        """The file has been read. Serve the groups of these chains, or all groups if they are all chains."""
        file = self.file
        wanted = {file.groups.get(file.chains[name].nodes[0]) for name in chains}
        groups = dict.fromkeys(file.groups.values())
        self.served = [group for group in groups if group in wanted or len(chains) == len(file.chains)]
        self._sent = {group: sent for group, sent in self._sent.items() if group in groups}
        for group in self.leading & self._on_broker.keys():
            if file.nodes.keys().isdisjoint(self._on_broker[group].nodes):
                # No later agent could tell these from the routes of another file.
                self._clear(group)
        self.leading = self.leading.intersection(self.served)
        for name, routes in self._on_broker.items():
            self._follow(name, routes, now, live=False)
        self._refit(now)

    def change(self, changes: Mapping[str, Placement | None], now: float) -> None:
        """None ends a chain. The routes are published before any chain hears of them."""
        touched = (one or self.decided[name] for name, one in changes.items())
        groups = {self.file.groups.get(one.route[0]) for one in touched}
        self.decided = {name: one for name, one in {**self.decided, **changes}.items() if one}
        self._refit(now)
        for group in sorted(self.leading & groups):
            self.publish(group, now)

    def publish(self, group: str, now: float) -> None:
        """Publish a group's routes, unless the broker has them or is about to."""
        groups, estimates = self.file.groups, self._estimates
        nodes = [node for node in groups if groups[node] == group]
        chains = {name: self.current[name] for name in self.chains_of(group)}
        # A request that cannot be placed stays, until it is over.
        others = (
            item for item in self.decided.items() if item[1].request or groups.get(item[1].route[0]) != group
        )
        self.decided = dict(others) | chains
        down = [
            DownReport.model_validate({"owner": owner, "name": name, **witness._asdict()})
            for owner in ("node", "link")
            for name, estimate in estimates.of(owner).items()
            if not estimate.up and self.group_at((owner, name)) == group
            for witness in sorted(estimate.health.down_by)
        ]
        sent, sent_at = self._sent.get(group, (None, -inf))
        held = sent if self._watching or now - sent_at < RESEND_S else self._on_broker.get(group)
        if held and (held.chains, held.down, held.nodes) == (chains, down, nodes):
            return
        idle = self.idle.last_estimates(self.network)
        idle = {link: figures for link, figures in idle.items() if self.group_at(("link", link)) == group}
        # Later than any that it has built on, as agents' clocks need not agree.
        time = max(now, *(self._as_of.get(node, 0) + 0.001 for node in nodes))
        routes = GroupRoutes(time=time, nodes=nodes, chains=chains, down=down, idle=idle)
        self._sent[group] = routes, now
        self._as_of |= dict.fromkeys(nodes, time)
        self._emit(Publish(self._topics.of(Kind.ROUTES, group), routes.encode(), retain=True))

    def clear_former_groups(self, led_chains: Collection[str], is_served: Callable[[str], bool]) -> None:
        """Clear the routes that are under a name which no group has any more, once they are replaced."""
        for name in filterfalse(is_served, self._on_broker.keys() - self.file.groups.values()):
            groups = {self.file.groups[node] for node in self._spoken_for(name, self._on_broker[name])}
            ours = groups & self.leading or not self._on_broker[name].chains.keys().isdisjoint(led_chains)
            if ours and groups <= self._on_broker.keys() and self._is_stored():
                self._clear(name)

    def _clear(self, group: str) -> None:
        del self._on_broker[group]
        self._emit(Publish(self._topics.of(Kind.ROUTES, group), b"", retain=True))

    def hear(self, name: str, routes: GroupRoutes | None, now: float, *, retained: bool) -> None:
        self._on_broker.pop(name, None)
        if routes and (name in self.served or len(self._on_broker) < _MOST_OTHER_GROUPS + len(self.served)):
            self._on_broker[name] = routes
            # An agent that has just lost the lead still hears its own earlier routes.
            is_own = not self._watching and name in self._sent and routes.time <= self._sent[name][0].time
            if self._follow(name, routes, now, live=name in self.served and not (retained or is_own)):
                self._refit(now)

    def disconnected(self) -> None:
        """The next connection shows what the broker still holds."""
        for known in (self._on_broker, self._sent, self._learnt):
            known.clear()

    def _follow(self, name: str, routes: GroupRoutes, now: float, *, live: bool) -> bool:
        """A leader's live word always counts, and what a broker has kept only if it is not older."""
        groups, followed = self.file.groups, set(self.served) - (set() if self._watching else self.leading)
        nodes = {
            node
            for node in self._spoken_for(name, routes)
            if groups[node] in followed and (live or routes.time >= self._as_of.get(node, -inf))
        }
        if not nodes:
            return False
        self._learnt |= {node for node in nodes if routes.time != self._as_of.get(node)}
        self._as_of |= dict.fromkeys(nodes, routes.time)
        self.decided = {name: one for name, one in self.decided.items() if one.route[0] not in nodes}
        # One whose first node has left the file is taken too, so that its request gets its last answer.
        self.decided |= {
            name: one
            for name, one in routes.chains.items()
            if one.route[0] in nodes or one.route[0] not in groups
        }
        self.idle.restore(routes.idle, now)
        down: dict[Part, list[Witness]] = {}
        for one in routes.down:
            if (witness := Witness(one.by, one.source, one.sender)).is_in(self.file, one.owner, one.name):
                down.setdefault((one.owner, one.name), []).append(witness)
        for owner in ("link", "node"):
            for part, estimate in self._estimates.of(owner).items():
                if self._node_at((owner, part)) in nodes:
                    estimate.health.restore(down.get((owner, part), ()))
        return True

    def _spoken_for(self, name: str, routes: GroupRoutes) -> list[str]:
        """Routes that list no nodes speak for every group that they name any part of."""
        groups = self.file.groups
        if routes.nodes:
            return [node for node in routes.nodes if node in groups]
        named = {groups.get(node) for one in routes.chains.values() for node in one.route}
        named |= {groups.get(name), *(self.group_at((one.owner, one.name)) for one in routes.down)}
        return [node for node in groups if groups[node] in named]

    def _node_at(self, part: Part) -> str:
        owner, name = part
        return self.file.links[name].between[0] if owner == "link" and name in self.file.links else name

    def _refit(self, now: float) -> None:
        """The network stays the same object for as long as it stays equal, so others can tell by identity."""
        self.current, before = fitted_to(self.file, self.decided), self.network
        if (network := network_of(self.file, self.current)) != before:
            self.network = network
            self.idle.rerouted(before, network, now)
