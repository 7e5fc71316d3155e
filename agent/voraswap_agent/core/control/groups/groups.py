"""The controller's one door to routes, shares and requests."""

from collections.abc import Callable, Collection, Mapping

from voraswap_agent.core.control.groups.desk import Desk
from voraswap_agent.core.control.groups.layout import Changed, Layout
from voraswap_agent.core.control.groups.router import Router
from voraswap_agent.core.control.steering import Effect, Steering
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.listen.events import AnswerHeard, GroupEvent, RequestHeard, RoutesHeard
from voraswap_agent.core.routing.job import RoutingJob
from voraswap_agent.core.routing.requests import Requests
from voraswap_protocol.messages import Trouble
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Topics


class Groups:
    """For a network whose routes and shares simply follow from its file, it has nothing to do."""

    def __init__(
        self,
        estimates: Estimates,
        chains: Mapping[str, Steering],
        emit: Callable[[Effect], None],
        changed: Changed,
        *,
        watching: bool,
    ) -> None:
        self.served: list[str] = []
        self._topics = Topics(estimates.network.agent.prefix)
        self.layout = Layout(estimates, self._topics, emit, changed)
        self.router = Router(self.layout, estimates, chains, emit)
        self.requests = Requests(self._topics, emit)
        self._desk = Desk(self.requests, self.layout, self.router)
        self._watching = watching
        self._below_rate: set[str] = set()
        self.exact_topics = False
        self.answers_requests = not watching
        """A dry run follows the leader's verdicts. A replay has no leader, and gives its own."""

    def serve(self, file: Network, chains: Collection[str]) -> Network:
        """Serve the groups of these chains, or all groups if they are all chains. Returns the network."""
        wanted = {file.groups.get(file.chains[name].nodes[0]) for name in chains}
        self.served = [
            group
            for group in dict.fromkeys(file.groups.values())
            if group in wanted or len(chains) == len(file.chains)
        ]
        self.layout.clear(self.router.leading - set(file.groups.values()))
        return self.layout.reload(file)

    def reloaded(self, now: float) -> None:
        self.router.reloaded(now)
        for group in self.router.leading:
            self._desk.took_over(group, broker_kept_all=True)

    def filters(self) -> list[str]:
        """The routes come first, as they say which requests have become chains."""
        topics = self._topics
        filters = [topics.of(Kind.ROUTES, group) for group in self.served]
        if self.layout.file.agent.requests or self.requests.answers:
            filters += [
                topics.of(kind)
                for kind in (Kind.PLAN, *(() if self._watching else (Kind.REQUEST, Kind.ANSWER)))
            ]
        return filters

    def set_leading(self, groups: frozenset[str], now: float) -> None:
        if groups != self.router.leading:
            kept = {
                group: group in self.layout.on_broker and not self.exact_topics
                for group in groups - self.router.leading
            }
            self.router.set_leading(groups, now)
            for group in () if self._watching else kept:
                if self.layout.end_dropped(group, now):
                    self.router.improve(self.layout.chains_of(group))
                self._desk.took_over(group, broker_kept_all=kept[group])

    def disconnected(self) -> None:
        self.layout.on_broker.clear()
        self.requests.forget()

    def hear(self, event: GroupEvent, now: float) -> None:
        match event:
            case RoutesHeard(group, routes) if group in self.served:
                if routes and (self._watching or group not in self.router.leading):
                    if self._watching:
                        self.router.abandon()
                    self.layout.follow(group, routes, now)
                elif routes is None:
                    self.layout.on_broker.pop(group, None)
            case RequestHeard(name, wish, retained, topic) if self.answers_requests:
                self._desk.hear(name, wish, topic, now, retained=retained)
            # A leader's own answers come back late, and must not undo newer ones.
            case AnswerHeard(name, answer, topic) if not self._desk.is_ours(name):
                self.requests.hear_leader(name, answer, topic, now)

    def advance(self, now: float) -> None:
        if self.router.leading:
            self.router.repair(now)
            if self.answers_requests:
                self._desk.advance(now)
            self.router.improve_next(now)

    def planned(self, job: RoutingJob, result: object, now: float) -> None:
        if routed := self.router.finished(job, result, now):
            if job.request:
                self._desk.decided(job, routed, now)
            else:
                self.router.carry_out(job, routed.found, now)

    def review(self, troubles: Mapping[str, list[Trouble]], now: float) -> None:
        """Once a second."""
        below = {name for name, some in troubles.items() if any(one.kind == "below_rate" for one in some)}
        self.router.improve(sorted(below - self._below_rate))
        self._below_rate = below
        for group in self.router.leading - self.layout.on_broker.keys():
            self.layout.publish(group, now)
        if self.answers_requests:
            self._desk.review(troubles, now)
