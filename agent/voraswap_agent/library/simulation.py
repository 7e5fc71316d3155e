"""One chain on simulated repeaters, at full speed and with no broker."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Literal

from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.library.limits import check_size
from voraswap_agent.library.planning import one_chain
from voraswap_protocol.errors import InputError, printable, quoted
from voraswap_protocol.network import Network, Route
from voraswap_protocol.network_file import check_pins
from voraswap_protocol.values import MAX_SECONDS, normal_name
from voraswap_testbed import Bench, Change, Emulator, read_scenario
from voraswap_testbed.backend import Backend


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

    def __repr__(self) -> str:
        order = self.order if self.order == "asap" else ",".join(self.order) or "-"
        expired = "-" if self.expired_per_pair is None else f"{self.expired_per_pair:.2f}"
        lines = (
            f"Chain {self.chain}: {self.delivered} pairs in {self.seconds:g} simulated seconds",
            f"order             {order}",
            f"memories          {','.join(map(str, self.memories))}",
            f"pairs_per_s       {self.pairs_per_s:.2f}",
            f"expired_per_pair  {expired}",
        )
        return "\n".join(map(printable, lines))


def simulate(
    network: Network,
    seconds: float = 10,
    *,
    order: str | Iterable[str] | None = None,
    memories: Iterable[int] | None = None,
    chain: str | None = None,
    scenario: str | PathLike[str] | Iterable[Change] | None = None,
    seed: int = 0,
    backend: str = "emulator",
) -> Simulation:
    """Run a chain's plan for so many simulated seconds, as `voraswap simulate` does.

    `order` is the repeaters' names or "asap", and `memories` are each link's. What is left out is planned.
    `scenario` is a scenario file, or its changes.
    """
    if not (isinstance(seconds, Real) and 0 < seconds <= MAX_SECONDS):
        shown = f"{seconds:g}" if isinstance(seconds, Real) else quoted(seconds)
        raise InputError(f"seconds: should be above 0 and at most {MAX_SECONDS:g}, not {shown}.")
    if not isinstance(seed, Integral):
        raise InputError(f"seed: should be a whole number, not {quoted(seed)}.")
    # On a chain whose only repeater is called asap, the two meanings are the same.
    asap = isinstance(order, str) and order.strip().lower() == "asap"
    route = _pinned(network, one_chain(network, chain), None if asap else order, memories)
    changes = (
        read_scenario(Path(scenario), network)
        if isinstance(scenario, str | PathLike)
        else [*(scenario or ())]
    )
    plan = plan_from_file(network.with_route(route), route.name)
    check_size(plan, seconds, "network" if memories is None else "memories")
    bench = Bench(network, make_backend(backend, network, changes, int(seed), swap_asap=asap), changes)
    counts = bench.measure(route.name, parts(plan), seconds)
    return Simulation(
        chain=route.name,
        order="asap" if asap else list(plan.order or ()),
        memories=list(plan.memories or ()),
        seconds=seconds,
        seed=seed,
        backend=backend,
        delivered=counts.delivered,
        expired=counts.expired,
        pairs_per_s=counts.delivered / seconds,
        expired_per_pair=counts.expired / counts.delivered if counts.delivered else None,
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
    network: Network, route: Route, order: str | Iterable[str] | None, memories: Iterable[int] | None
) -> Route:
    """The route with these in place of the file's own pins."""
    if order is not None:
        written = order.split(",") if isinstance(order, str) else _listed("order", order)
        names = [normal_name(str(name)) for name in written if str(name).strip()]
        route = replace(route, order=tuple(name if name in route.nodes else name.strip() for name in names))
    if memories is not None:
        route = replace(route, memories=_whole_numbers("memories", memories))
    check_pins(network, route, "")
    return route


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
