"""The command that plans from a file alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from voraswap_agent.cli.options import ChainOption, JsonOption, NetworkArgument
from voraswap_agent.cli.views.figure import PlotOption, check_plot

if TYPE_CHECKING:
    from voraswap_agent.library.advice import Advice
    from voraswap_agent.library.arranging import Arranged
    from voraswap_protocol.messages import Plan
    from voraswap_protocol.network import Network

_FEW_CHAINS, _MANY_CHAINS = 3, 12


def plan(
    network: NetworkArgument,
    chain: ChainOption = None,
    as_json: JsonOption = False,
    form: Annotated[
        Literal["text", "json", "mqns"],
        typer.Option("--format", help="mqns prints path instructions for NIST's simulator, as JSON."),
    ] = "text",
    with_advice: Annotated[
        bool, typer.Option("--advise", help="Rank the changes that would serve the objective most.")
    ] = False,
    plot: PlotOption = None,
    summary: Annotated[
        bool,
        typer.Option("--summary", help="Only the network's figures. With --json they are one object."),
    ] = False,
) -> None:
    """Show the plan for the file's own figures.

    A network's plan starts with a table of the chains' routes and shares. Where those are planned, it gives
    the gain over even shares on shortest routes, an estimate of what is left to gain, and each node's price:
    what one more memory there would add. Each chain's own plan follows, unless over 12 were so planned.
    --json prints a line for each chain's plan, and --summary --json the network's figures.

    --advise plans again for each of these changes, within what the file pins: one more memory at a node (at
    an evenly shared node, as many as give this chain one more), a decibel less loss on a link, and a swap
    success higher by 0.05 at a repeater. It tries nodes that can swap as soon as possible, too. For a chain
    with the objective key or a floor, it also tries nodes that can purify, twice the T2 at a node, and half
    the error of a link's pairs or of a swap. It ranks them by value: pairs or key per second, above the
    floor. Where that is out of reach, those that reach it come first, and the rest go by fidelity. On a long
    chain it tries only the worst links and nodes, and the last swaps. In JSON, each plan gains the list
    `advice`.

    --plot draws the chain, the curve of rate against fidelity, and where the fidelity is lost. It marks the
    bottleneck, the link that limits the chain: it supplies the fewest pairs once swap losses are counted.
    A plan that swaps as soon as possible has no such mark. For a network it draws the map: routes, and
    each node's memories by chain.

    Example: voraswap plan examples/usable-pairs.toml --advise --plot plan.png
    """
    import json

    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.network import summary as overview
    from voraswap_agent.cli.views.plan import show_legend
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.library.advice import advise
    from voraswap_agent.library.arranging import Planned, arrange_best, needs_arranging, planned
    from voraswap_agent.library.planning import plan_network
    from voraswap_agent.library.previews import sharers
    from voraswap_protocol.errors import InputError

    if with_advice and form == "mqns":
        raise InputError("--advise: has no place in --format mqns. Use text or json.")
    if summary and (with_advice or form == "mqns" or chain is not None):
        raise InputError("--summary: is for a whole network. Leave out --chain, --advise and --format mqns.")
    form = "json" if as_json and form == "text" else form
    loaded = load_network(network, log_warnings=form != "text")
    names = list(loaded.chains) if chain is None else [loaded.chain(chain).name]
    if plot is not None:
        check_plot(plot)
    for warning in loaded.warnings if form == "text" else ():
        print(f"! {warning}", flush=True)
    if not names and form == "text":
        print(
            "The file has no chain, so there is nothing to plan. Add a [chains.NAME] table with its two ends."
        )

    is_network = chain is None and (loaded.is_arranged or bool(sharers(loaded)))
    with_table = form == "text" and bool(names) and (summary or is_network or len(names) > _FEW_CHAINS)
    only_table = summary or (
        with_table and loaded.is_arranged and len(names) > _MANY_CHAINS and not with_advice
    )
    arranged, plans = None, dict[str, "Plan"]()
    with showing_progress("Planning") as progress:
        if needs_arranging(loaded):
            arranged = arrange_best(loaded, progress.of("Choosing routes and shares"))
            loaded, plans = arranged.network, dict(arranged.best.plans)
        elif with_table or summary:
            plans = dict(planned(loaded, progress.of("Planning the chains")).plans)
        with progress.paused():
            if with_table:
                overview.show_summary(Planned(loaded, plans), arranged)
            elif summary and form == "json":
                print(json.dumps(overview.as_json(Planned(loaded, plans), arranged), ensure_ascii=False))
        for number, name in enumerate(() if only_table else names, 1):
            progress.work = f"Planning chain {name} ({number} of {len(names)})"
            plans[name] = plans.get(name) or plan_network(loaded, name)[name]
            advice = advise(loaded, plans[name], len(names)) if with_advice else None
            with progress.paused():
                _show(plans[name], advice, loaded, form)
        progress.work = "Working out what the best sharing would gain"
        hint = with_table and not arranged and overview.best_sharing_hint(Planned(loaded, plans))
    if form == "text" and names:
        if only_table:
            print("--chain NAME shows one chain's plan in full.")
        else:
            show_legend()
    if hint:
        print(f"\n{hint}")
    if plot is not None:
        whole = summary or len(names) > _MANY_CHAINS or (loaded.is_arranged and len(names) != 1)
        _plot(
            {name: plans[name] for name in names}, loaded, arranged, plot, mapped=is_network, only_map=whole
        )


def _show(made: "Plan", advice: "Sequence[Advice] | None", network: "Network", form: str) -> None:
    import json
    import sys
    from dataclasses import asdict

    from voraswap_agent.cli.views.advice import show_advice
    from voraswap_agent.cli.views.plan import show_plan
    from voraswap_agent.library.mqns import path_instructions, warnings
    from voraswap_protocol.errors import printable

    if form == "mqns":
        if made.state == "active":
            print(json.dumps(path_instructions(made, network)), flush=True)
        for warning in warnings(made, network):
            print(printable(warning), file=sys.stderr)
    elif form == "text":
        show_plan(made, network)
        if advice is not None:
            show_advice(advice, made, network.chains[made.chain])
    else:
        extra = {} if advice is None else {"advice": [asdict(one) for one in advice]}
        line = json.dumps(made.model_dump(mode="json") | extra, ensure_ascii=False, separators=(",", ":"))
        print(line, flush=True)


def _plot(
    plans: "Mapping[str, Plan]",
    network: "Network",
    arranged: "Arranged | None",
    path: Path,
    *,
    mapped: bool,
    only_map: bool,
) -> None:
    from voraswap_agent.cli.views.plan_plot import plot_plans

    drawn = [] if only_map else [plan for plan in plans.values() if plan.state == "active"]
    title = f"Routes and memories, with {'the best' if network.shares_best else 'even'} sharing"
    if arranged and arranged.gain:
        title += f": {arranged.gain:.2f} times even shares on shortest routes"
    plot_plans(drawn, network, path, plans if mapped or not drawn else None, title)
