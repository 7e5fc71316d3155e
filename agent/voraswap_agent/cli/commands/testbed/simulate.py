"""The command that runs a chain or a whole network at full speed."""

from typing import Annotated

import typer

from voraswap_agent.cli.options import (
    BackendOption,
    ChainOption,
    JsonOption,
    NetworkArgument,
    ScenarioOption,
    SeedOption,
    blaming_flags,
    numbers,
    quantity,
    quantity_option,
)


def simulate(
    network: NetworkArgument,
    seconds: Annotated[float, quantity_option("time_s", "N", "Simulated seconds.")] = 10,
    order: Annotated[
        str | None,
        typer.Option(metavar="r4,r1,…|asap", help="The swap order, or asap to swap as soon as possible."),
    ] = None,
    memories: Annotated[str | None, typer.Option(metavar="4,2,…", help="Each link's memories.")] = None,
    cutoffs: Annotated[
        str | None,
        typer.Option(metavar="0.002,…", help="Each repeater's cut-off in seconds, along the route."),
    ] = None,
    purify: Annotated[
        str | None,
        typer.Option(
            metavar="1,0,…", help="Each link's rounds of purification, whatever the file's can says."
        ),
    ] = None,
    chain: ChainOption = None,
    scenario: ScenarioOption = None,
    seed: SeedOption = 0,
    backend: BackendOption = "emulator",
    as_json: JsonOption = False,
) -> None:
    """Run a chain or a whole network at full speed, with no broker or agent.

    It runs the file's plan, unless --order, --memories, --cutoffs or --purify says otherwise.

    With several chains and no --chain, all run together on their planned routes and shares. It then gives
    each chain's figures, and the weighted geometric mean of what their objectives count.

    Example: voraswap simulate examples/six-node.toml --seconds 60 --order r1,r3,r2,r4 --memories 3,3,3,3,3
    """
    import json
    from dataclasses import asdict

    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.network.runs import show_simulation
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.library import simulation

    loaded = load_network(network)
    counts = None if memories is None else numbers(memories, "--memories", int)
    cutoffs_s = None if cutoffs is None else numbers(cutoffs, "--cutoffs", quantity("cutoffs_s"))
    with (
        blaming_flags(
            "seconds", "order", "memories", "cutoffs", "purify", "chain", "backend", network=network
        ),
        showing_progress(f"Simulating {seconds:g} s"),
    ):
        result = simulation.simulate(
            loaded,
            seconds,
            order=order,
            memories=counts,
            cutoffs=cutoffs_s,
            purify=None if purify is None else numbers(purify, "--purify", int),
            chain=chain,
            scenario=scenario,
            seed=seed,
            backend=backend,
        )
    if as_json:
        print(json.dumps(asdict(result)))
    elif isinstance(result, simulation.NetworkSimulation):
        show_simulation(result, loaded)
    else:
        print(result)
