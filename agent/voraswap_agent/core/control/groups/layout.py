"""Where each chain is to run, as this agent has decided or has heard from the group's leader."""

from collections.abc import Callable, Collection, Mapping

from voraswap_agent.core.effects import Emit
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.health import Witness
from voraswap_agent.core.routing.idle import IdleLinks
from voraswap_agent.core.routing.placements import UNPLACED, is_valid, no_shares, placed, placement_of
from voraswap_protocol.messages import GroupRoutes, Placement, Request
from voraswap_protocol.messages.plans import DownReport
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Publish, Topics

Changed = Callable[[Mapping[str, str], float], None]
"""It is told that the network has changed, and why each chain that this agent must end has gone."""


class Layout:
    def __init__(self, estimates: Estimates, topics: Topics, emit: Emit, changed: Changed) -> None:
        self.file = estimates.network
        self.placements: dict[str, Placement] = {}
        self.idle = IdleLinks(estimates)
        self.on_broker: dict[str, GroupRoutes] = {}
        """What the broker holds for each group, as far as this connection has shown."""
        self._dropped: dict[str, list[str]] = {}
        """For each group, the chains that its last leader ran and that this agent's file does not allow."""
        self._estimates = estimates
        self._topics = topics
        self._emit = emit
        self._changed = changed

    @property
    def network(self) -> Network:
        """The file's, with the routes and shares of now, and with the accepted requests."""
        return self._estimates.network

    def group_of(self, chain: str) -> str | None:
        route = self.network.chains.get(chain)
        return self.file.groups.get(route.nodes[0]) if route else None

    def chains_of(self, group: str) -> list[str]:
        groups = self.file.groups
        return [name for name, route in self.network.chains.items() if groups.get(route.nodes[0]) == group]

    def accepted(self) -> dict[str, Request]:
        return {name: one.request for name, one in self.placements.items() if one.request}

    def reload(self, file: Network) -> Network:
        """The new network. What no longer suits the file is dropped."""
        was_best, self.file = self.file.shares_best, file
        kept = file.is_arranged and was_best == file.shares_best
        self.placements = self._completed(self.placements if kept else {})
        return placed(file, self.placements)

    def change(self, placements: Mapping[str, Placement], now: float, ended: Mapping[str, str] = {}) -> None:
        before = self.network
        wanted = {name: one for name, one in {**self.placements, **placements}.items() if name not in ended}
        self._take(wanted)
        self.idle.rerouted(before, self.network, now)
        for group in {
            self.file.groups[(self.network.chains.get(name) or before.chains[name]).nodes[0]]
            for name in (*placements, *ended)
        }:
            self.publish(group, now)
        self._changed(ended, now)

    def publish(self, group: str, now: float) -> None:
        """Publish the group's routes, unless the broker has them."""
        groups, estimates = self.file.groups, self._estimates
        parts = [("node", name, name) for name in estimates.nodes]
        parts += [("link", name, link.between[0]) for name, link in self.file.links.items()]
        down = [
            DownReport.model_validate({"owner": owner, "name": name, **witness._asdict()})
            for owner, name, node in parts
            if groups.get(node) == group
            for witness in sorted(estimates.of(owner)[name].health.down_by)
        ]
        chains = {name: one for name, one in self.placements.items() if groups[one.route[0]] == group}
        held = self.on_broker.get(group)
        if held is None or (held.chains, held.down) != (chains, down):
            idle = {
                name: figures
                for name, figures in self.idle.last_estimates(self.network).items()
                if groups.get(self.file.links[name].between[0]) == group
            }
            self.on_broker[group] = routes = GroupRoutes(time=now, chains=chains, down=down, idle=idle)
            self._emit(Publish(self._topics.of(Kind.ROUTES, group), routes.encode(), retain=True))

    def end_dropped(self, group: str, now: float) -> bool:
        if names := [name for name in self._dropped.pop(group, ()) if name not in self.network.chains]:
            self._changed(dict.fromkeys(names, "the network file no longer allows it"), now)
        return bool(names)

    def clear(self, groups: Collection[str]) -> None:
        for group in groups:
            if self.on_broker.pop(group, None):
                self._emit(Publish(self._topics.of(Kind.ROUTES, group), b"", retain=True))

    def follow(self, group: str, routes: GroupRoutes, now: float) -> None:
        """Take up the leader's word. What does not suit the file is ended if this agent comes to lead."""
        self.on_broker[group], groups, estimates = routes, self.file.groups, self._estimates
        theirs = {name: one for name, one in routes.chains.items() if groups.get(one.route[0]) == group}
        if any((one.shares is not None) != self.file.shares_best for one in theirs.values()):
            theirs = {}
        before = self.network
        self._take(
            {name: one for name, one in self.placements.items() if groups[one.route[0]] != group} | theirs
        )
        self.idle.rerouted(before, self.network, now)
        self._dropped[group] = [name for name in routes.chains if name not in self.network.chains]
        self.idle.restore(routes.idle, now)
        down: dict[tuple[str, str], list[Witness]] = {}
        for one in routes.down:
            down.setdefault((one.owner, one.name), []).append(Witness(one.by, one.source, one.sender))
        for owner in ("link", "node"):
            for name, estimate in estimates.of(owner).items():
                if groups.get(self.file.links[name].between[0] if owner == "link" else name) == group:
                    estimate.health.restore(
                        one for one in down.get((owner, name), ()) if one.is_in(self.file, owner, name)
                    )
        self._changed({}, now)

    def _take(self, placements: Mapping[str, Placement]) -> None:
        self.placements = self._completed(placements)
        self._estimates.network = placed(self.file, self.placements)

    def _completed(self, placements: Mapping[str, Placement]) -> dict[str, Placement]:
        """Once a group's memories are shared out, a chain that joins it has none until it is given some."""
        file = self.file
        valid = {name: one for name, one in placements.items() if is_valid(file, name, one)}
        shared_out = {file.groups[one.route[0]] for one in valid.values()} if file.shares_best else set()
        for name, route in file.chains.items():
            if name not in valid and file.groups.get(route.nodes[0]) in shared_out:
                valid[name] = placement_of(route, no_shares(route), UNPLACED).model_copy(
                    update={"settled": False}
                )
        return valid
