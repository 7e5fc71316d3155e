"""The commands that run simulated repeaters: on a broker, or alone at full speed."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from voraswap_agent.cli.options import (
    BrokerOption,
    ChainOption,
    JsonOption,
    NetworkArgument,
    PrefixOption,
    numbers,
)
from voraswap_agent.cli.simulation import SeedOption, check_network_size, check_size, one_chain

if TYPE_CHECKING:
    from voraswap_protocol.network import Network, Route
    from voraswap_testbed import Change
    from voraswap_testbed.backend import Backend

# SeQUeNCe takes about a second over a window of this length, so the agent hears from it often enough.
_SEQUENCE_WINDOW_S = 0.05


class BackendName(StrEnum):
    EMULATOR = "emulator"
    SEQUENCE = "sequence"


BackendOption = Annotated[
    BackendName, typer.Option("--backend", help="What simulates the repeaters: our emulator, or SeQUeNCe.")
]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Timed changes to links and nodes.")
]


def emulate(
    network: NetworkArgument,
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    scenario: ScenarioOption = None,
    seed: SeedOption = 0,
    backend: BackendOption = BackendName.EMULATOR,
) -> None:
    """Run emulated repeaters on a broker until Ctrl-C or SIGTERM.

    Example: voraswap emulate examples/six-node.toml --scenario examples/six-node-scenario.toml
    """
    import voraswap_testbed as testbed
    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_network

    loaded = load_network(network, broker=broker, prefix=prefix)
    check_network_size(loaded, str(network))
    changes = testbed.read_scenario(scenario, loaded) if scenario else []
    bench = testbed.Bench(loaded, _backend(backend, loaded, changes, seed), changes)
    live = partial(testbed.emulate, bench, broker_of(loaded.agent), prefix=loaded.agent.prefix)
    slow = backend is BackendName.SEQUENCE
    run_until_stopped(live(window_s=_SEQUENCE_WINDOW_S, warn_of_lag=False) if slow else live())


def simulate(
    network: NetworkArgument,
    seconds: Annotated[float, typer.Option(metavar="N", help="Simulated seconds.")] = 10,
    order: Annotated[
        str | None,
        typer.Option(metavar="r4,r1,…|asap", help="The swap order, or asap to swap as soon as possible."),
    ] = None,
    memories: Annotated[str | None, typer.Option(metavar="4,2,…", help="Each link's memories.")] = None,
    chain: ChainOption = None,
    scenario: ScenarioOption = None,
    seed: SeedOption = 0,
    backend: BackendOption = BackendName.EMULATOR,
    as_json: JsonOption = False,
) -> None:
    """Run one chain at full speed, with no broker or agent.

    It runs the file's plan, unless --order or --memories says otherwise.

    Example: voraswap simulate examples/six-node.toml --seconds 60 --order r1,r3,r2,r4 --memories 3,3,3,3,3
    """
    import json
    from dataclasses import replace

    import voraswap_testbed as testbed
    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.plan import listed
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.core.parts import parts
    from voraswap_agent.core.plan import plan_from_file
    from voraswap_protocol.errors import InputError, printable
    from voraswap_protocol.values import MAX_SECONDS

    if not 0 < seconds <= MAX_SECONDS:
        raise InputError(f"--seconds: should be above 0 and at most {MAX_SECONDS:g}, not {seconds:g}.")
    loaded = load_network(network)
    route = one_chain(loaded, chain)
    # On a chain whose only repeater is called asap, the two meanings are the same.
    asap = order is not None and order.strip().lower() == "asap"
    route = _pinned(loaded, route, None if asap else order, memories)
    changes = testbed.read_scenario(scenario, loaded) if scenario else []
    plan = plan_from_file(replace(loaded, chains={**loaded.chains, route.name: route}), route.name)

    check_size(plan, seconds, str(network) if memories is None else "--memories")
    bench = testbed.Bench(loaded, _backend(backend, loaded, changes, seed, swap_asap=asap), changes)
    with showing_progress(f"Simulating {seconds:g} s"):
        counts = bench.measure(route.name, parts(plan), seconds)
    pairs_per_s = counts.delivered / seconds
    expired_per_pair = counts.expired / counts.delivered if counts.delivered else None
    if as_json:
        result = {
            "chain": route.name,
            "order": "asap" if asap else plan.order,
            "memories": plan.memories,
            "seconds": seconds,
            "seed": seed,
            "backend": backend,
            "delivered": counts.delivered,
            "expired": counts.expired,
            "pairs_per_s": pairs_per_s,
            "expired_per_pair": expired_per_pair,
        }
        print(json.dumps(result))
        return
    print(printable(f"Chain {route.name}: {counts.delivered} pairs in {seconds:g} simulated seconds"))
    print(f"order             {'asap' if asap else listed(plan.order)}")
    print(f"memories          {listed(plan.memories)}")
    print(f"pairs_per_s       {pairs_per_s:.2f}")
    print(f"expired_per_pair  {'-' if expired_per_pair is None else format(expired_per_pair, '.2f')}")


def _backend(
    name: BackendName, network: "Network", scenario: "list[Change]", seed: int, *, swap_asap: bool = False
) -> "Backend":
    import sys

    from voraswap_protocol.errors import InputError, printable
    from voraswap_testbed import Emulator

    if name is BackendName.EMULATOR:
        return Emulator(network, seed=seed, swap_asap=swap_asap)
    try:
        from voraswap_testbed.sequence import Sequence
    except ImportError as error:
        raise InputError(
            f"--backend sequence: SeQUeNCe cannot be loaded ({printable(str(error))}). It needs Python 3.12 "
            f"to 3.14, and this is {sys.version_info.major}.{sys.version_info.minor}. On such a Python, "
            "run this in voraswap's checkout: pip install '.[sequence]'"
        ) from None
    return Sequence(network, seed=seed, swap_asap=swap_asap, scenario=scenario)


def _pinned(network: "Network", route: "Route", order: str | None, memories: str | None) -> "Route":
    """The route with the flags in place of the file's own pins."""
    from dataclasses import replace

    from voraswap_protocol.network_file import check_pins
    from voraswap_protocol.values import normal_name

    if order is not None:
        names = [normal_name(name) for name in order.split(",") if name.strip()]
        route = replace(route, order=tuple(name if name in route.nodes else name.strip() for name in names))
    if memories is not None:
        route = replace(route, memories=tuple(numbers(memories, "--memories", int)))
    check_pins(network, route, "--")
    return route
