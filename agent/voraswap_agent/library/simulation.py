"""A chain or a whole network on simulated repeaters, at full speed and with no broker."""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Literal

from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import patient_settings, plan_from_file
from voraswap_agent.library.arranging import arranged, geometric_mean, planned
from voraswap_agent.library.limits import check_size
from voraswap_agent.library.network_runs import check_sizes, start_all
from voraswap_agent.library.planning import checked, one_chain
from voraswap_protocol.errors import InputError, printable, quoted
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Route
from voraswap_protocol.network_file import check_pins
from voraswap_protocol.values import MAX_SECONDS, MOST_ROUNDS, normal_name
from voraswap_testbed import Bench, Change, Emulator, read_scenario
from voraswap_testbed.backend import Backend, ChainCounts

NOT_ENTANGLED = (
    'At a fidelity of 0.5 and below the pairs are not entangled. Set objective = "key" or min_fidelity '
    "for the chain, or give shorter cut-offs."
)


def not_entangled(fidelity: float | None) -> bool:
    return fidelity is not None and fidelity <= 0.5


@dataclass(frozen=True, repr=False)
class Simulation:
    """What was run and what it delivered. The fields are the keys of `voraswap simulate --json`."""

    chain: str
    order: list[str] | Literal["asap"]
    memories: list[int]
    seconds: float
    seed: int
    backend: str
    delivered: int
    expired: int
    """Memories whose pair grew too old."""
    pairs_per_s: float
    expired_per_pair: float | None
    cutoffs_s: list[float] = field(default_factory=list)
    """Each repeater's cut-off, along the route."""
    fidelity: float | None = None
    """The mean over the delivered pairs, or None if there was none."""
    key_bits_per_s: float = 0.0
    """BB84's asymptotic secret key from those pairs, without sifting."""
    purify: list[int] = field(default_factory=list)
    """Each link's rounds of purification."""
    route: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        if not self.memories:
            return printable(f"Chain {self.chain}: gets no memories, so it delivers nothing.")
        order = self.order if self.order == "asap" else ",".join(self.order) or "-"
        expired = "-" if self.expired_per_pair is None else f"{self.expired_per_pair:.2f}"
        fidelity = "-" if self.fidelity is None else f"{self.fidelity:.4f}"
        lines = [
            f"Chain {self.chain}: {self.delivered} pairs in {self.seconds:g} simulated seconds",
            f"route             {','.join(self.route)}",
            f"order             {order}",
            f"memories          {','.join(map(str, self.memories))}",
            *[f"purify            {','.join(map(str, self.purify))}"] * any(self.purify),
            f"cutoffs_s         {','.join(f'{cutoff_s:.3g}' for cutoff_s in self.cutoffs_s) or '-'}",
            f"pairs_per_s       {self.pairs_per_s:.2f}",
            f"fidelity          {fidelity}",
            f"key_bits_per_s    {self.key_bits_per_s:.2f}",
            f"expired_per_pair  {expired}",
        ]
        if not_entangled(self.fidelity):
            lines.append(f"! {NOT_ENTANGLED}")
        return "\n".join(map(printable, lines))


@dataclass(frozen=True, repr=False)
class NetworkSimulation:
    """What all chains delivered together. The fields are the keys of `voraswap simulate --json`."""

    chains: dict[str, Simulation]
    seconds: float
    seed: int
    backend: str
    geometric_mean: float | None
    """By weight, of the pairs or key per second that each objective counts, over the chains that run."""

    def __repr__(self) -> str:
        lines = [
            f"{name}: {one.pairs_per_s:.2f} pairs/s, {one.key_bits_per_s:.2f} bit/s of key"
            if one.memories
            else f"{name}: gets no memories"
            for name, one in self.chains.items()
        ]
        return "\n".join(map(printable, [*lines, f"weighted geometric mean: {self.geometric_mean or 0:.4g}"]))


def simulate(
    network: Network,
    seconds: float = 10,
    *,
    order: str | Iterable[str] | None = None,
    memories: Iterable[int] | None = None,
    cutoffs: Iterable[float] | None = None,
    purify: Iterable[int] | None = None,
    chain: str | None = None,
    scenario: str | PathLike[str] | Iterable[Change] | None = None,
    seed: int = 0,
    backend: str = "emulator",
) -> Simulation | NetworkSimulation:
    """Run a chain's plan for so many simulated seconds, as `voraswap simulate` does.

    With several chains and no `chain`, they all run together.

    `order` is the repeaters' names or "asap", `memories` are each link's, and `cutoffs` each repeater's in
    seconds. `purify` is each link's rounds, whatever the file's `can` says. What is left out is planned.
    `scenario` is a scenario file, or its changes.
    """
    if not (isinstance(seconds, Real) and 0 < seconds <= MAX_SECONDS):
        shown = f"{seconds:g}" if isinstance(seconds, Real) else quoted(seconds)
        raise InputError(f"seconds: should be above 0 and at most {MAX_SECONDS:g}, not {shown}.")
    if not isinstance(seed, Integral):
        raise InputError(f"seed: should be a whole number, not {quoted(seed)}.")
    # On a chain whose only repeater is called asap, the two meanings are the same.
    asap = isinstance(order, str) and order.strip().lower() == "asap"
    changes = (
        read_scenario(Path(scenario), checked(network))
        if isinstance(scenario, str | PathLike)
        else [*(scenario or ())]
    )
    pinned = any(pin is not None for pin in (order, memories, cutoffs, purify))
    if chain is None and len(checked(network).chains) > 1 and not pinned:
        return _simulate_all(network, seconds, changes, int(seed), backend)
    name = one_chain(network, chain).name
    network = arranged(network)
    route = network.chains[name]
    if purify is not None:
        route = replace(route, purify=_rounds(purify, route))
        able = {name: replace(node, can=(*node.can, "purify")) for name, node in network.nodes.items()}
        network = replace(network, nodes=able)
    route = _pinned(network, route, None if asap else order, memories, cutoffs)
    plan = plan_from_file(replace(network.with_route(route), agent=patient_settings(network)), route.name)
    check_size(plan, seconds, "network" if memories is None else "memories")
    bench = Bench(network, make_backend(backend, network, changes, int(seed), swap_asap=asap), changes)
    result = _result(plan, bench.measure(name, parts(plan), seconds), seconds, seed, backend)
    return replace(result, order="asap") if asap else result


def _simulate_all(
    network: Network, seconds: float, changes: list[Change], seed: int, backend: str
) -> NetworkSimulation:
    every = planned(network)
    check_sizes(every, seconds)
    bench = Bench(every.network, make_backend(backend, every.network, changes, seed), changes)
    start_all(bench, every)
    bench.advance(seconds)
    counts = bench.close_window().counts.chains
    chains = {name: _result(plan, counts[name], seconds, seed, backend) for name, plan in every.plans.items()}
    mean = geometric_mean(
        (one.key_bits_per_s if route.objective == "key" else one.pairs_per_s, route.weight)
        for one, route in zip(chains.values(), network.chains.values(), strict=True)
        if one.memories
    )
    return NetworkSimulation(chains, seconds, seed, backend, mean)


def _result(plan: Plan, counts: ChainCounts, seconds: float, seed: int, backend: str) -> Simulation:
    return Simulation(
        chain=plan.chain,
        order="asap" if plan.asap else list(plan.order or ()),
        memories=list(plan.memories or ()),
        seconds=seconds,
        seed=seed,
        backend=backend,
        delivered=counts.delivered,
        expired=counts.expired,
        pairs_per_s=counts.delivered / seconds,
        expired_per_pair=counts.expired / counts.delivered if counts.delivered else None,
        cutoffs_s=list(plan.repeater_cutoffs_s().values()),
        fidelity=counts.fidelity,
        key_bits_per_s=counts.key_bits / seconds,
        purify=list(plan.purify),
        route=list(plan.route),
    )


def make_backend(
    name: str, network: Network, scenario: list[Change], seed: int, *, swap_asap: bool = False
) -> Backend:
    if name == "emulator":
        return Emulator(network, seed=seed, swap_asap=swap_asap)
    if name != "sequence":
        raise InputError(f"backend: should be emulator or sequence, not {quoted(name)}.")
    try:
        from voraswap_testbed.sequence import Sequence
    except ImportError as error:
        raise InputError(
            f"backend sequence: SeQUeNCe cannot be loaded ({printable(str(error))}). It needs Python 3.12 "
            f"to 3.14, and this is {sys.version_info.major}.{sys.version_info.minor}. On such a Python, "
            "run this in voraswap's checkout: pip install '.[sequence]'"
        ) from None
    return Sequence(network, seed=seed, swap_asap=swap_asap, scenario=scenario)


def _pinned(
    network: Network,
    route: Route,
    order: str | Iterable[str] | None,
    memories: Iterable[int] | None,
    cutoffs: Iterable[float] | None,
) -> Route:
    """The route with these in place of the file's own pins."""
    if order is not None:
        written = order.split(",") if isinstance(order, str) else _listed("order", order)
        names = [normal_name(str(name)) for name in written if str(name).strip()]
        route = replace(route, order=tuple(name if name in route.nodes else name.strip() for name in names))
        route = replace(route, asap=None)
    if memories is not None:
        route = replace(route, memories=_whole_numbers("memories", memories))
    if cutoffs is not None:
        route = replace(route, cutoffs_s=_durations("cutoffs", cutoffs))
    try:
        # A chain without memories runs nothing, so its file's pins are not at fault.
        if memories is not None or any(network.shares_of(route).nodes):
            check_pins(_within_shares(network, route), route, "")
    except InputError as error:
        # The file's own cut-offs can be at fault too, under another order. The argument is then the cure.
        raise InputError(re.sub("^cutoffs_s", "cutoffs", str(error))) from None
    return route


def _within_shares(network: Network, route: Route) -> Network:
    """The chain alone, on nodes and links that have only its shares."""
    shares = network.shares_of(route)
    nodes = zip(route.nodes, shares.nodes, strict=True)
    links = zip(route.links, shares.links, strict=True)
    return Network(
        {name: replace(network.nodes[name], memories=share) for name, share in nodes},
        {name: replace(network.links[name], max_memories=most) for name, most in links},
        {route.name: route},
        network.agent,
    )


def _rounds(values: object, route: Route) -> tuple[int, ...]:
    rounds = _whole_numbers("purify", values)
    if len(rounds) != len(route.links) or not all(0 <= count <= MOST_ROUNDS for count in rounds):
        raise InputError(
            f"purify: should be 0 to {MOST_ROUNDS} rounds for each of the {len(route.links)} links, "
            f"not {quoted(list(rounds))}."
        )
    return rounds


def _durations(argument: str, values: object) -> tuple[float, ...]:
    times_s = []
    for entry in _listed(argument, values):
        if isinstance(entry, bool) or not (isinstance(entry, Real) and entry <= MAX_SECONDS) or entry <= 0:
            raise InputError(
                f"{argument}: should be times in seconds, above 0 and at most {MAX_SECONDS:g}, "
                f"not {quoted(entry)}."
            )
        times_s.append(float(entry))
    return tuple(times_s)


def _listed(argument: str, values: object) -> list[object]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{argument}: should be a list, not {quoted(values)}.")
    return list(values)


def _whole_numbers(argument: str, values: object) -> tuple[int, ...]:
    entries = _listed(argument, values)
    whole = tuple(int(entry) for entry in entries if isinstance(entry, Integral))
    if len(whole) < len(entries):
        raise InputError(f"{argument}: should be whole numbers, not {quoted(entries)}.")
    return whole
