"""What the agent believes of each link and node, from the file, earlier plans and telemetry."""

from collections import deque
from collections.abc import Iterator
from typing import Self

from voraswap_agent.core.figures import Figures, owners
from voraswap_agent.core.ratio import News, Ratio
from voraswap_protocol.messages import LinkTelemetry, NodeTelemetry, Plan, Telemetry
from voraswap_protocol.network import Link, Network, Node, Route
from voraswap_protocol.values import MAX_RATE_HZ, MAX_SECONDS

_REMEMBERED_MESSAGES = 128
# A window that ended this little before its sender went down has been overtaken, and ends no halt.
_LATE_S = 5.0
_COHERENCE_REPORTS = 16
_COHERENCE_SCATTER = 1.3
# A plan does not say how certain its figures were. This means 10%, which new evidence soon outweighs.
_RESTORED_HITS = 100.0


class Sender:
    """Whoever reports on one link, node or chain."""

    def __init__(self) -> None:
        self.up = True
        self.heard_at: float | None = None
        self._down_at: float | None = None
        self._recent: dict[int, None] = {}

    def is_stale(self, now: float, after_s: float) -> bool:
        """Whether it has reported, and then fallen silent."""
        return self.heard_at is not None and now - self.heard_at > after_s

    def is_new(self, message: Telemetry, now: float) -> bool:
        """Note a message, and say whether it is new. An old time is no sign, as clocks jump."""
        self.heard_at = now
        if message.time is None:
            return True
        key = hash(tuple(message.__dict__.values()))
        if key in self._recent:
            return False
        self._recent[key] = None
        if len(self._recent) > _REMEMBERED_MESSAGES:
            del self._recent[next(iter(self._recent))]
        return True

    def _set_up(self, up: bool | None, successes: int | None, time: float | None) -> News:
        was_up = self.up
        if up is False:
            self._down_at = time
        elif time is not None and self._down_at is not None and 0 < self._down_at - time < _LATE_S:
            return News.NONE
        self.up = (was_up or bool(successes)) if up is None else up
        return News.NONE if self.up == was_up else News.HEALTH


class LinkEstimate(Sender):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self.success = Ratio(link.success, probability=True)
        self.attempt_rate_hz = Ratio(link.attempt_rate_hz, probability=False)

    def revised(self, old: Link, new: Link) -> Self:
        fresh = LinkEstimate(new)
        if new.success != old.success:
            self.success = fresh.success
        if new.attempt_rate_hz != old.attempt_rate_hz:
            self.attempt_rate_hz = fresh.attempt_rate_hz
        return self

    def add(self, message: LinkTelemetry, now: float) -> News:
        news = self._set_up(message.up, message.successes, message.time)
        attempts, seconds = message.attempts, message.memory_seconds
        if attempts and message.successes is not None:
            news = max(news, self.success.add(message.successes, attempts, now))
        # Attempts over the window's length would not do: a memory that holds a pair does not attempt.
        if attempts is not None and seconds and max(attempts, 1) / MAX_RATE_HZ < seconds < MAX_SECONDS:
            news = max(news, self.attempt_rate_hz.add(attempts, seconds, now))
        return news


class Reported:
    """A figure that a node states outright. Its latest word counts."""

    error = 0.0

    def __init__(self, value: float) -> None:
        self.value = value
        self.measured = self.heard = False

    def restore(self, value: float, hits: float) -> None:
        if not self.heard:
            self.value, self.measured = value, True

    def set(self, value: float | None) -> News:
        if value is None:
            return News.NONE
        changed = value != self.value
        self.value = value
        self.measured = self.heard = True
        return News.HEALTH if changed else News.NONE


class ReportedCoherence(Reported):
    """A measured time scatters. The lowest of the last few counts, so that the cut-off stays put.

    Three equal reports in a row show that this one does not scatter, and count as they are.
    """

    def __init__(self, value: float) -> None:
        super().__init__(value)
        self._recent: deque[float] = deque(maxlen=_COHERENCE_REPORTS)

    def set(self, value: float | None) -> News:
        if value is None:
            return News.NONE
        self._recent.append(value)
        if len(self._recent) > 2 and self._recent[-2] == value == self._recent[-3]:
            self._recent.clear()
        return super().set(
            min([value, *(other for other in self._recent if other * _COHERENCE_SCATTER >= value)])
        )


class NodeEstimate(Sender):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self.swap_success = Ratio(node.swap_success, probability=True)
        self.node_memories = Reported(node.memories)
        self.coherence_s = ReportedCoherence(node.coherence_s)

    def revised(self, old: Node, new: Node) -> Self:
        """What the node itself has said of its memories and coherence beats any file."""
        fresh = NodeEstimate(new)
        if new.swap_success != old.swap_success:
            self.swap_success = fresh.swap_success
        if not self.node_memories.measured:
            self.node_memories = fresh.node_memories
        if not self.coherence_s.measured:
            self.coherence_s = fresh.coherence_s
        return self

    def add(self, message: NodeTelemetry, now: float) -> News:
        news = max(
            self._set_up(message.up, message.swap_successes, message.time),
            self.node_memories.set(message.memories),
            self.coherence_s.set(message.coherence_s),
        )
        if message.swaps and message.swap_successes is not None:
            news = max(news, self.swap_success.add(message.swap_successes, message.swaps, now))
        return news


class Estimates:
    """The estimates of a network's links and nodes. Chains that share one share its estimate."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.links = {name: LinkEstimate(link) for name, link in network.links.items()}
        self.nodes = {name: NodeEstimate(node) for name, node in network.nodes.items()}
        self._restored_at: dict[Sender, float] = {}

    def reload(self, network: Network) -> None:
        """Keep every estimate whose own figure in the file is as it was."""
        old, self.network = self.network, network
        self.links = {
            name: self.links[name].revised(old.links[name], link) if name in old.links else LinkEstimate(link)
            for name, link in network.links.items()
        }
        self.nodes = {
            name: self.nodes[name].revised(old.nodes[name], node) if name in old.nodes else NodeEstimate(node)
            for name, node in network.nodes.items()
        }
        self._restored_at.clear()

    def figures(self, route: Route) -> Figures:
        values: dict[str, list[float]] = {figure: [] for figure in owners(route)}
        from_file: dict[str, list[int]] = {}
        errors = {}
        for figure, position, _, estimate in self._each(route):
            values[figure].append(estimate.value)
            if not estimate.measured:
                from_file.setdefault(figure, []).append(position)
            elif estimate.error:
                errors[figure, position] = estimate.error
        memories = tuple(map(int, values["node_memories"]))
        return Figures(
            route,
            self.network.length_km(route),
            success=tuple(values["success"]),
            attempt_rate_hz=tuple(min(rate, MAX_RATE_HZ) for rate in values["attempt_rate_hz"]),
            swap_success=tuple(values["swap_success"]),
            node_memories=memories,
            coherence_s=tuple(values["coherence_s"]),
            node_shares=tuple(self._share(route, node) for node in route.nodes),
            link_shares=tuple(self.network.link_share(link) for link in route.links),
            from_file=from_file,
            errors=errors,
        )

    def down(self, route: Route) -> dict[str, str]:
        """The links and nodes that keep a chain from running, each with a sentence that says why."""
        return (
            {link: f"link {link} is down" for link in route.links if not self.links[link].up}
            | self._unfit(route)
            | {node: f"node {node} is down" for node in route.nodes if not self.nodes[node].up}
        )

    def restore(self, route: Route, plan: Plan) -> None:
        """Take from a plan what its agent had measured, wherever this agent has heard nothing itself."""
        links = plan.links or (route.links if tuple(plan.route) == route.nodes else ())
        planned = Route(plan.chain, tuple(plan.route), tuple(links))
        for figure, position, sender, estimate in self._each(planned):
            values = getattr(plan, figure)
            measured = position < len(values) and position not in plan.from_file.get(figure, ())
            if self._restored_at.get(sender, plan.time) <= plan.time and measured:
                estimate.restore(values[position], _RESTORED_HITS)
        unfit = self._unfit(route)
        senders: list[tuple[str, Sender | None]] = [(link, self.links.get(link)) for link in planned.links]
        for name, found in [*senders, *((node, self.nodes.get(node)) for node in planned.nodes)]:
            if found and self._restored_at.get(found, plan.time) <= plan.time:
                self._restored_at[found] = plan.time
                if found.heard_at is None:
                    found.up = name not in plan.down or name in unfit

    def _each(self, route: Route) -> Iterator[tuple[str, int, Sender, Ratio | Reported]]:
        for figure, names in owners(route).items():
            senders = self.links if figure in ("success", "attempt_rate_hz") else self.nodes
            for position, name in enumerate(names):
                if name in senders:
                    yield figure, position, senders[name], getattr(senders[name], figure)

    def _share(self, route: Route, node: str) -> int:
        return self.network.node_share(route, node, int(self.nodes[node].node_memories.value))

    def _unfit(self, route: Route) -> dict[str, str]:
        round_trip_s = self.network.round_trip_s(route)
        unfit = {}
        for node in route.nodes:
            memories, coherence_s = self.nodes[node].node_memories.value, self.nodes[node].coherence_s.value
            if self._share(route, node) < route.links_at(node):
                unfit[node] = (
                    f"node {node} has {memories:g} of the {self.network.links_at[node]} memories it needs"
                )
            elif coherence_s <= round_trip_s:
                unfit[node] = (
                    f"node {node}'s coherence_s is {coherence_s:g}, "
                    f"but the round trip takes {round_trip_s * 1000:.3g} ms"
                )
        return unfit
