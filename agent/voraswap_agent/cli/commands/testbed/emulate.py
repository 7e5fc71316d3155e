"""The command that runs simulated repeaters on a broker."""

from functools import partial
from typing import Annotated

import typer

from voraswap_agent.cli.options import (
    BackendOption,
    BrokerOption,
    NetworkArgument,
    PrefixOption,
    ScenarioOption,
    SeedOption,
    blaming_flags,
)

# SeQUeNCe takes about a second over a window of this length, so the agent hears from it often enough.
_SEQUENCE_WINDOW_S = 0.05


def emulate(
    network: NetworkArgument,
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    scenario: ScenarioOption = None,
    seed: SeedOption = 0,
    backend: BackendOption = "emulator",
    tested_fraction: Annotated[
        float, typer.Option(metavar="0…1", help="The share of pairs that links and chains test.")
    ] = 1,
) -> None:
    """Run emulated repeaters on a broker until Ctrl-C or SIGTERM.

    Example: voraswap emulate examples/six-node.toml --scenario examples/six-node-scenario.toml
    """
    import voraswap_testbed as testbed
    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_network
    from voraswap_agent.library.limits import check_network_size
    from voraswap_agent.library.simulation import make_backend

    loaded = load_network(network, broker=broker, prefix=prefix)
    check_network_size(loaded, str(network))
    changes = testbed.read_scenario(scenario, loaded) if scenario else []
    with blaming_flags("backend", "tested_fraction"):
        simulator = make_backend(backend, loaded, changes, seed)
        bench = testbed.Bench(loaded, simulator, changes, tested_fraction=tested_fraction, seed=seed)
    live = partial(testbed.emulate, bench, broker_of(loaded.agent), prefix=loaded.agent.prefix)
    slow = backend == "sequence"
    run_until_stopped(live(window_s=_SEQUENCE_WINDOW_S, warn_of_lag=False) if slow else live())
