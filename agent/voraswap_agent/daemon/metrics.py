"""The agent's Prometheus metrics. All but the two histograms are read from the core at each scrape."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeVar

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from voraswap_agent.core.control.controller import Controller
from voraswap_agent.core.control.dispatch import OUTCOMES
from voraswap_agent.core.effects import Activated
from voraswap_agent.core.report.state import running_plan
from voraswap_agent.core.report.troubles import KINDS
from voraswap_agent.daemon.backlog import Backlog

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

_Subject = TypeVar("_Subject")


class Measured(Protocol):
    """What the metrics read of a service."""

    controller: Controller
    backlog: Backlog

    def now(self) -> float: ...


class Metrics:
    """One service's metrics. The core has no locks, so `render` belongs on the event loop."""

    def __init__(self, service: Measured) -> None:
        self._service = service
        self._registry = registry = CollectorRegistry()
        self.planning = Histogram(
            "voraswap_planning_duration_seconds",
            "How long a planning job ran.",
            buckets=_BUCKETS_S,
            registry=registry,
        )
        self._rollout = Histogram(
            "voraswap_rollout_duration_seconds",
            "How long an offer waited for the nodes before it became active.",
            buckets=_BUCKETS_S,
            registry=registry,
        )
        self._activated: Counter[str] = Counter()
        ProcessCollector(registry=registry)
        registry.register(self)

    def count(self, activated: Activated) -> None:
        self._activated[activated.plan.chain] += 1
        if activated.rollout_s is not None:
            self._rollout.observe(activated.rollout_s)

    def render(self) -> bytes:
        """The metrics in Prometheus's text format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        controller = self._service.controller
        ready = controller.ready(self._service.now())
        yield GaugeMetricFamily("voraswap_ready", "1 if connected, and restored from the broker.", ready)
        # A series that starts at its first event hides that event from rate(), so they all start at 0.
        outcomes = {
            **dict.fromkeys(OUTCOMES, 0),
            **controller.outcomes,
            "shed": self._service.backlog.shed,
        }
        yield _families("outcome", outcomes)("messages_total", "Messages by what became of them.", float)
        yield from _chains(controller, self._activated)
        yield from _quality(controller, self._service.now())
        yield _cutoffs(controller)
        yield _troubles(controller)
        yield from _links(controller)
        yield from _nodes(controller)


def _chains(controller: Controller, activated: Counter[str]) -> Iterator[Metric]:
    chain = _families("chain", controller.chains)
    yield chain(
        "chain_leading", "1 if this agent steers the chain.", lambda c: _steers(controller, c.leading)
    )
    yield chain("chain_plans_total", "Plans that this agent made active.", lambda c: activated[c.route.name])
    yield chain("chain_delivered_pairs_total", "Pairs reported delivered.", lambda c: c.delivery.pairs)
    # A standby does not plan, so it would only repeat the figure of the plan's day.
    led = _families("chain", {name: c for name, c in controller.chains.items() if c.leading})
    yield led(
        "chain_forecast_pairs_per_second",
        "The active plan's forecast on the latest estimates.",
        lambda c: c.outlook.pairs_per_s,
    )


def _quality(controller: Controller, now: float) -> Iterator[Metric]:
    chains = controller.chains
    yield _families("chain", chains)(
        "chain_min_fidelity_ratio", "The floor that the file sets.", lambda c: c.route.min_fidelity
    )
    led = _families("chain", {name: c.outlook for name, c in chains.items() if c.leading})
    yield led("chain_forecast_fidelity_ratio", "The forecast mean fidelity.", lambda o: o.fidelity)
    yield led("chain_forecast_key_per_second", "The forecast key, in bits.", lambda o: o.key_bits_per_s)
    shown = {name: c.delivery.quality.fidelity(now) for name, c in chains.items() if running_plan(c)}
    tested = _families("chain", {name: one for name, one in shown.items() if one})
    yield tested("chain_measured_fidelity_ratio", "The fidelity that its tests show.", lambda m: m.value)
    yield tested(
        "chain_measured_fidelity_error_ratio",
        "The standard error of that, in units of fidelity.",
        lambda m: m.error,
    )


def _cutoffs(controller: Controller) -> Metric:
    family = GaugeMetricFamily(
        "voraswap_chain_cutoff_seconds", "The age at which a repeater drops a pair.", labels=("chain", "node")
    )
    for name, chain in controller.chains.items():
        if plan := running_plan(chain):
            for node, cutoff_s in plan.repeater_cutoffs_s().items():
                family.add_metric((name, node), cutoff_s)
    return family


def _steers(controller: Controller, leading: bool) -> bool:
    """A dry run decides as a leader would, but must not hide that a chain has none."""
    return leading and not controller.watching


def _troubles(controller: Controller) -> Metric:
    family = GaugeMetricFamily(
        "voraswap_chain_troubles", "The troubles of a chain that this agent leads.", labels=("chain", "kind")
    )
    for name, chain in controller.chains.items():
        if chain.leading:
            counts = Counter(trouble.kind for trouble in controller.troubles.get(name, ()))
            for kind, count in {**dict.fromkeys(KINDS, 0), **counts}.items():
                family.add_metric((name, kind), count)
    return family


def _links(controller: Controller) -> Iterator[Metric]:
    known = controller.estimates.links
    links = {name: known[name] for chain in controller.chains.values() for name in chain.route.links}
    link = _families("link", links)
    yield link("link_up", "0 if the link has reported itself down.", lambda e: e.up)
    yield link(
        "link_success_ratio", "The estimated chance that an attempt succeeds.", lambda e: e["success"].value
    )
    yield link(
        "link_success_error_ratio",
        "The standard error of that estimate, as a fraction of it.",
        lambda e: e["success"].error,
    )
    yield link(
        "link_attempt_rate_hertz",
        "The estimated attempt rate of a memory.",
        lambda e: e["attempt_rate_hz"].value,
    )
    yield link(
        "link_fidelity_ratio", "The estimated fidelity of a fresh pair.", lambda e: e["link_fidelity"].value
    )
    yield link(
        "link_fidelity_error_ratio",
        "The standard error of that, in units of fidelity.",
        lambda e: e["link_fidelity"].value * e["link_fidelity"].error,
    )
    stale = {t.name for troubles in controller.troubles.values() for t in troubles if t.kind == "stale"}
    yield _families("link", {name: name in stale for name in links})(
        "link_stale", "1 if the link has gone silent, on a chain that this agent leads.", float
    )


def _nodes(controller: Controller) -> Iterator[Metric]:
    known, routes = controller.estimates.nodes, [chain.route for chain in controller.chains.values()]
    node = _families("node", {name: known[name] for route in routes for name in route.nodes})
    yield node("node_up", "0 if the node has reported itself down.", lambda e: e.up)
    yield node("node_memories", "The node's memories.", lambda e: e["node_memories"].value)
    yield node(
        "node_coherence_seconds", "The coherence time of its memories.", lambda e: e["coherence_s"].value
    )
    yield node("node_t2_seconds", "Its memories' time of phase decay.", lambda e: e["t2_s"].value)
    yield node("node_t1_seconds", "Its memories' time of energy decay.", lambda e: e["t1_s"].value)
    repeater = _families("node", {name: known[name] for route in routes for name in route.nodes[1:-1]})
    yield repeater(
        "node_swap_success_ratio",
        "The estimated chance that a swap succeeds.",
        lambda e: e["swap_success"].value,
    )
    yield repeater(
        "node_swap_fidelity_ratio", "The fidelity of its swaps.", lambda e: e["swap_fidelity"].value
    )


def _families(
    label: str, subjects: Mapping[str, _Subject]
) -> Callable[[str, str, Callable[[_Subject], float | None]], Metric]:
    """A maker of metrics, with no series where a value is None. A name ending in _total makes a counter."""

    def family(name: str, meaning: str, value_of: Callable[[_Subject], float | None]) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        metric = kind(f"voraswap_{name}", meaning, labels=(label,))
        for key, subject in subjects.items():
            if (value := value_of(subject)) is not None:
                metric.add_metric((key,), value)
        return metric

    return family
