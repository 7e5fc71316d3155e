"""The command that plans from a file alone."""

from typing import Annotated, Literal

import typer

from voraswap_agent.cli.options import ChainOption, JsonOption, NetworkArgument
from voraswap_agent.cli.views.figure import PlotOption, check_plot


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
) -> None:
    """Show the plan for the file's own figures.

    --advise plans again for each of these changes, within what the file pins: one more memory at a node (at a
    shared node, as many as give this chain one more), a decibel less loss on a link, and a swap success
    higher by 0.05 at a repeater. It tries nodes that can swap as soon as possible, too. For a chain with the
    objective key or a floor, it also tries nodes that can purify, twice the T2
    at a node, and half the error of a link's pairs or of a swap. It ranks them by value: pairs or key per
    second, above the floor. Where that is out of reach, those that reach it come first, and the rest go by
    fidelity. On a long chain it tries only the worst links and nodes, and the last swaps. In JSON, each plan
    gains the list `advice`.

    --plot draws the chain, the curve of rate against fidelity, and where the fidelity is lost. It marks the
    bottleneck, the link that limits the chain: it supplies the fewest pairs once swap losses are counted.
    A plan that swaps as soon as possible has no such mark.

    Example: voraswap plan examples/usable-pairs.toml --advise --plot plan.png
    """
    import json
    import sys
    from dataclasses import asdict

    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.advice import show_advice
    from voraswap_agent.cli.views.plan import show_legend, show_plan
    from voraswap_agent.cli.views.plan_plot import MOST_CHAINS, plot_plans
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.library.advice import Advice, advise
    from voraswap_agent.library.mqns import left_out, path_instructions
    from voraswap_agent.library.planning import plan_network
    from voraswap_protocol.errors import InputError, printable
    from voraswap_protocol.messages import Plan

    if with_advice and form == "mqns":
        raise InputError("--advise: has no place in --format mqns. Use text or json.")
    as_text = form == "text" and not as_json
    loaded = load_network(network, log_warnings=not as_text)
    names = list(loaded.chains) if chain is None else [loaded.chain(chain).name]
    if plot is not None:
        check_plot(plot)
        if len(names) > MOST_CHAINS:
            raise InputError(f"--plot: draws up to {MOST_CHAINS} chains, not {len(names)}. Add --chain NAME.")

    def show(made: Plan, advice: list[Advice]) -> None:
        if form == "mqns":
            print(json.dumps(path_instructions(made)), flush=True)
            if warning := left_out(made):
                print(printable(warning), file=sys.stderr)
        elif as_text:
            show_plan(made, loaded)
            if with_advice:
                show_advice(advice, made, loaded.chains[made.chain])
        else:
            extra = {"advice": [asdict(one) for one in advice]} if with_advice else {}
            line = json.dumps(made.model_dump(mode="json") | extra, ensure_ascii=False, separators=(",", ":"))
            print(line, flush=True)

    for warning in loaded.warnings if as_text else ():
        print(f"! {warning}", flush=True)
    plans = []
    with showing_progress("Planning") as progress:
        for number, name in enumerate(names, 1):
            progress.work = f"Planning chain {name} ({number} of {len(names)})"
            plans.append(plan_network(loaded, name)[name])
            advice = advise(loaded, plans[-1], len(names)) if with_advice else []
            with progress.paused():
                show(plans[-1], advice)
    if as_text:
        show_legend()
    if plot is not None:
        plot_plans(plans, loaded, plot)
