"""The agent's Prometheus metrics. All but the two histograms are read from the core at each scrape."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeVar
from weakref import WeakKeyDictionary

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest

from voraswap_agent.core.control.controller import Controller
from voraswap_agent.core.control.dispatch import OUTCOMES
from voraswap_agent.core.control.steering import Steering
from voraswap_agent.core.effects import Activated
from voraswap_agent.core.report.damage import extra_loss_db
from voraswap_agent.core.report.network_map import REQUEST_STATES, request_states
from voraswap_agent.core.report.state import running_plan, suspects
from voraswap_agent.core.report.troubles import KINDS
from voraswap_agent.daemon.backlog import Backlog
from voraswap_agent.daemon.web.exposition import Family
from voraswap_protocol.messages import Calibration

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_CORRECTIONS = {"t2": "t2_factor", "t1": "t1_factor", "swap_noise": "swap_noise", "rate": "rate_factor"}
_UNCORRECTED = Calibration()

_Subject = TypeVar("_Subject")


class Measured(Protocol):
    """What the metrics read of a service."""

    controller: Controller
    backlog: Backlog

    def now(self) -> float: ...


class Metrics:
    """One service's metrics. The core has no locks, so they are read on the event loop."""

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
        # By the chain itself, so that a count goes when its chain does.
        self._activated: WeakKeyDictionary[Steering, int] = WeakKeyDictionary()
        ProcessCollector(registry=registry)

    def count(self, activated: Activated) -> None:
        if chain := self._service.controller.chains.get(activated.plan.chain):
            self._activated[chain] = self._activated.get(chain, 0) + 1
        if activated.rollout_s is not None:
            self._rollout.observe(activated.rollout_s)

    def render(self) -> bytes:
        """The metrics in Prometheus's text format."""
        return b"".join(self._pieces())

    async def scrape(self) -> bytes:
        """The same, built in small pieces between which the agent goes on with its work."""
        pieces = []
        for piece in self._pieces():
            pieces.append(piece)
            await asyncio.sleep(0)
        return b"".join(pieces)

    def _pieces(self) -> Iterator[bytes]:
        yield generate_latest(self._registry)
        for family in self._collect():
            yield from family.pieces()

    def _collect(self) -> Iterator[Family]:
        """The core moves on between two pieces, so each family must read from its own copy of a mapping."""
        controller = self._service.controller
        ready = controller.ready(self._service.now())
        yield Family("ready", "1 if connected, and restored from the broker.", (), [((), ready)])
        # A series that starts at its first event hides that event from rate(), so they all start at 0.
        outcomes = {
            **dict.fromkeys(OUTCOMES, 0),
            **controller.outcomes,
            "shed": self._service.backlog.shed,
        }
        yield _families("outcome", outcomes)("messages_total", "Messages by what became of them.", float)
        yield from _chains(controller, self._activated)
        yield from _quality(controller, self._service.now())
        yield from _plans(controller)
        yield from _calibration(controller)
        yield _troubles(controller)
        yield from _groups(controller)
        yield from _links(controller)
        yield from _nodes(controller)


def _chains(controller: Controller, activated: Mapping[Steering, int]) -> Iterator[Family]:
    chain = _families("chain", dict(controller.chains))
    yield chain(
        "chain_leading", "1 if this agent steers the chain.", lambda c: _steers(controller, c.leading)
    )
    yield chain("chain_plans_total", "Plans that this agent made active.", lambda c: activated.get(c, 0))
    yield chain("chain_delivered_pairs_total", "Pairs reported delivered.", lambda c: c.delivery.pairs)
    yield chain("chain_reroutes_total", "Changes of route that this agent made.", lambda c: c.reroutes)
    yield chain(
        "chain_min_pairs_per_second", "The least rate that it asks for.", lambda c: c.route.min_pairs_per_s
    )
    in_file = controller.placements.file.chains
    yield _families("chain", {name: name not in in_file for name in controller.chains})(
        "chain_requested", "1 if it serves a request, and 0 if it is the file's.", float
    )
    # A standby does not plan, so it would only repeat the figure of the plan's day.
    led = _families("chain", {name: c for name, c in controller.chains.items() if c.leading})
    yield led(
        "chain_forecast_pairs_per_second",
        "The active plan's forecast on the latest estimates.",
        lambda c: c.outlook.pairs_per_s,
    )


def _quality(controller: Controller, now: float) -> Iterator[Family]:
    chains = dict(controller.chains)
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
    keyed = {name: bits for name in shown if (bits := chains[name].delivery.quality.key_a_pair(now))}
    yield _families("chain", keyed)(
        "chain_measured_key_ratio", "The bits of key that its tests leave each pair.", lambda m: m.value
    )


def _plans(controller: Controller) -> Iterator[Family]:
    plans = {name: plan for name, chain in controller.chains.items() if (plan := running_plan(chain))}
    series = (((name, node), age) for name in plans for node, age in plans[name].repeater_cutoffs_s().items())
    meaning = "The age at which a repeater drops a pair."
    yield Family("chain_cutoff_seconds", meaning, ("chain", "node"), series)
    rounds = (
        ((name, link), count)
        for name, plan in plans.items()
        for link, count in zip(plan.links, plan.purify or [0] * len(plan.links), strict=True)
    )
    yield Family("chain_purification_rounds", "A link's rounds of purification.", ("chain", "link"), rounds)
    yield _families("chain", plans)("chain_asap", "1 if it swaps as soon as possible.", lambda p: p.asap)


def _calibration(controller: Controller) -> Iterator[Family]:
    plans = {name: plan for name, chain in controller.chains.items() if (plan := chain.rollout.active)}
    every = {name: plan.calibration or _UNCORRECTED for name, plan in plans.items()}
    learnt = {name: plan.calibration for name, plan in plans.items() if plan.calibration}
    for metric, meaning, some, ending in (
        ("chain_calibration_ratio", "The factor by which calibration corrects a figure.", every, ""),
        ("chain_calibration_error_ratio", "The standard error of that factor.", learnt, "_error"),
    ):
        series = [
            ((name, figure), getattr(one, field + ending))
            for name, one in some.items()
            for figure, field in _CORRECTIONS.items()
        ]
        yield Family(metric, meaning, ("chain", "figure"), series)
    chain = _families("chain", every)
    yield chain("chain_calibration_tests", "The tests behind its corrections.", lambda one: one.tests)
    yield chain("chain_calibration_pairs", "The delivered pairs behind them.", lambda one: one.pairs)
    yield _families("chain", learnt)(
        "chain_calibration_swap_seconds", "How much longer swaps take than stated.", lambda c: c.extra_swap_s
    )
    yield _families("node", dict.fromkeys(sorted(suspects(controller)), 1))(
        "node_suspect", "1 while it seems noisier than it says.", float
    )


def _steers(controller: Controller, leading: bool) -> bool:
    """A dry run decides as a leader would, but must not hide that a chain has none."""
    return leading and not controller.watching


def _troubles(controller: Controller) -> Family:
    led = [name for name, chain in controller.chains.items() if chain.leading]
    counts = Counter((name, one.kind) for name, some in controller.troubles.items() for one in some)
    series = (((name, kind), counts[name, kind]) for name in led for kind in KINDS)
    meaning = "The troubles of a chain that this agent leads."
    return Family("chain_troubles", meaning, ("chain", "kind"), series)


def _groups(controller: Controller) -> Iterator[Family]:
    groups, requests = controller.placements, controller.admission.requests
    led = {name: _steers(controller, name in groups.leading) for name in groups.served}
    yield _families("group", led)("group_leading", "1 if this agent chooses its routes and shares.", float)
    counts = dict.fromkeys(REQUEST_STATES, 0) | Counter(request_states(requests).values())
    yield _families("state", counts)("requests", "The requests that the broker holds.", float)


def _flags(
    controller: Controller, label: str, parts: Mapping[str, object], kind: str, name: str, meaning: str
) -> Family:
    """Which links or nodes have a trouble of this kind."""
    troubled = {one.name for some in controller.troubles.values() for one in some if one.kind == kind}
    series = (((part,), part in troubled) for part in parts)
    return Family(name, f"1 if {meaning}, on a chain that this agent leads.", (label,), series)


def _named(controller: Controller, label: str, kind: str, name: str, meaning: str) -> Family:
    """Like `_flags`, but with no series for the many parts that are well, which keeps a scrape small."""
    troubled = {one.name for some in controller.troubles.values() for one in some if one.kind == kind}
    series = (((part,), 1) for part in sorted(troubled))
    return Family(name, f"1 while {meaning}, on a chain that this agent leads.", (label,), series)


def _links(controller: Controller) -> Iterator[Family]:
    known, in_file = controller.estimates.links, controller.network.links
    links = {name: known[name] for chain in controller.chains.values() for name in chain.route.links}
    link = _families("link", links)
    # Chains leave a link that is down, and it must not then drop out of sight.
    chains_on = controller.network.chains_on
    watched = {name: known[name] for name in in_file if name in links or name not in chains_on}
    yield _families("link", watched)("link_up", "0 if the link has reported itself down.", lambda e: e.up)
    yield _families("link", {name: chains_on.get(name, 0) for name in watched})(
        "link_chains", "The chains that are routed over it.", float
    )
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
    yield _families("link", {name: name for name in links})(
        "link_extra_loss_decibels",
        "How far the estimated success is under the file's.",
        lambda name: extra_loss_db(links[name]["success"], in_file[name].success),
    )
    yield _flags(controller, "link", links, "stale", "link_stale", "the link has gone silent")
    yield _flags(controller, "link", links, "weak_link", "link_weak", "it is far under the file's figures")
    yield _flags(controller, "link", links, "dead_link", "link_dead", "it makes next to nothing")
    yield _named(controller, "link", "noisy_link", "link_noisy", "it is far noisier than the file says")


def _nodes(controller: Controller) -> Iterator[Family]:
    known, routes = controller.estimates.nodes, [chain.route for chain in controller.chains.values()]
    node = _families("node", {name: known[name] for route in routes for name in route.nodes})
    repeaters = {name: known[name] for route in routes for name in route.nodes[1:-1]}
    network, ours = controller.network, {name for route in routes for name in route.nodes}
    watched = {name: known[name] for name in network.nodes if name in ours or name not in network.links_at}
    yield _families("node", watched)("node_up", "0 if the node has reported itself down.", lambda e: e.up)
    yield node("node_memories", "The node's memories.", lambda e: e["node_memories"].value)
    yield node(
        "node_coherence_seconds", "The coherence time of its memories.", lambda e: e["coherence_s"].value
    )
    yield node("node_t2_seconds", "Its memories' time of phase decay.", lambda e: e["t2_s"].value)
    yield node("node_t1_seconds", "Its memories' time of energy decay.", lambda e: e["t1_s"].value)
    yield _flags(controller, "node", repeaters, "weak_swaps", "node_swaps_weak", "far too many swaps fail")
    yield _flags(controller, "node", repeaters, "dead_swaps", "node_swaps_dead", "nearly all its swaps fail")
    yield _named(controller, "node", "noisy_node", "node_noisy", "it is far noisier than the file says")
    repeater = _families("node", repeaters)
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
) -> Callable[[str, str, Callable[[_Subject], float | None]], Family]:
    """A maker of metrics, with no series where a value is None."""

    def family(name: str, meaning: str, value_of: Callable[[_Subject], float | None]) -> Family:
        return Family(name, meaning, (label,), (((key,), value_of(one)) for key, one in subjects.items()))

    return family
