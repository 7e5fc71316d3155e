"""The command that sets a chain's or a network's plan beside the usual policies, on the emulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from voraswap_agent.cli.options import (
    ChainOption,
    JsonOption,
    NetworkArgument,
    SeedOption,
    blaming_flags,
    quantity_option,
)
from voraswap_agent.cli.views.figure import PlotOption, check_plot

if TYPE_CHECKING:
    from voraswap_protocol.network import Network

_LEAST_SECONDS = 1e-6


def compare(
    network: NetworkArgument,
    chain: ChainOption = None,
    seconds: Annotated[float, quantity_option("time_s", "N", "Simulated seconds for each policy.")] = 30,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
    plot: PlotOption = None,
) -> None:
    """Set the plan beside the usual policies, on the emulator.

    It runs the optimal plan, the paper's algorithm, the usual fixed orders and swap-asap, which gets
    its own memories and cut-offs. A chain that is planned for key or has a floor also runs its plan for most
    pairs, and one that purifies its best plan without.

    With several chains and no --chain, it runs them all together in three ways: even shares on the shortest
    routes, the best shares on those routes, and the best routes and shares. A file's own route stays.

    Example: voraswap compare examples/six-node.toml --seconds 60 --plot policies.png
    """
    import json
    from dataclasses import asdict

    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.comparison import plot_outcomes, show_outcomes
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.library.arranging import arranged
    from voraswap_agent.library.comparison import compare_plans, fixed_plans
    from voraswap_agent.library.limits import check_size
    from voraswap_agent.library.planning import one_chain
    from voraswap_protocol.errors import InputError, printable, quoted
    from voraswap_protocol.values import MAX_SECONDS

    if not _LEAST_SECONDS <= seconds <= MAX_SECONDS:
        raise InputError(f"--seconds: should be from {_LEAST_SECONDS:g} to {MAX_SECONDS:g}, not {seconds:g}.")
    if plot is not None:
        check_plot(plot)
    loaded = load_network(network)
    if chain is None and len(loaded.chains) > 1:
        with blaming_flags("seconds", network=network):
            _compare_network(loaded, seconds, seed, plot, as_json=as_json)
        return
    with (
        blaming_flags("chain", "seconds", network=network),
        showing_progress(f"Simulating {seconds:g} s of each policy"),
    ):
        name = one_chain(loaded, chain).name
        loaded = arranged(loaded)
        if not any(loaded.shares_of(loaded.chains[name]).nodes):
            raise InputError(
                f"chain: {quoted(name)} gets no memories beside the others, so there is nothing to compare. "
                "`voraswap plan` says what it lacks."
            )
        plans = fixed_plans(loaded, name)
        for plan in plans.values():
            check_size(plan, seconds, "network")
        outcomes = compare_plans(loaded, plans, seconds, seed)
    proved = plans["optimal"].optimal
    title = printable(f"Chain {name}: {seconds:g} simulated seconds a policy, with 95% confidence intervals")
    if as_json:
        policies = [asdict(outcome) for outcome in outcomes]
        run = {"chain": name, "seconds": seconds, "seed": seed}
        print(json.dumps(run | {"optimal": proved, "policies": policies}))
    else:
        show_outcomes(title, outcomes, proved=proved)
    if plot is not None:
        plot_outcomes(title, outcomes, plot)


def _compare_network(
    network: "Network", seconds: float, seed: int, plot: Path | None, *, as_json: bool
) -> None:
    import json
    from dataclasses import asdict

    from voraswap_agent.cli.views.network.runs import plot_policies, show_policies
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.library.network_runs import arrangements, check_sizes, compare_arrangements

    with showing_progress("Planning") as progress:
        policies = arrangements(network, progress.of("Choosing routes and shares"))
        for planned in policies.values():
            check_sizes(planned, seconds)
        progress.work = f"Simulating {seconds:g} s of each policy"
        outcomes = compare_arrangements(policies, seconds, seed)
    title = (
        f"{len(network.chains):,} chains together: {seconds:g} simulated seconds a policy, "
        "with 95% confidence intervals"
    )
    if as_json:
        print(json.dumps({"seconds": seconds, "seed": seed, "policies": list(map(asdict, outcomes))}))
    else:
        show_policies(title, outcomes, network)
    if plot is not None:
        plot_policies(title, outcomes, network, plot)
