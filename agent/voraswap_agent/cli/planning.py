"""The command that plans from a file alone."""

from typing import Annotated, Literal

import typer

from voraswap_agent.cli.options import ChainOption, JsonOption, NetworkArgument

# A person at a terminal can wait longer than a running chain can.
_PATIENT_BUDGET_S = 5.0


def plan(
    network: NetworkArgument,
    chain: ChainOption = None,
    as_json: JsonOption = False,
    form: Annotated[
        Literal["text", "json", "mqns"],
        typer.Option("--format", help="mqns prints path instructions for NIST's simulator, as JSON."),
    ] = "text",
) -> None:
    """Show the plan for the file's own figures.

    Example: voraswap plan examples/six-node.toml
    """
    import json
    from dataclasses import replace

    from voraswap_agent.cli.plan_view import show_plan
    from voraswap_agent.cli.progress import showing_progress
    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.core.mqns import path_instructions
    from voraswap_agent.core.plan import plan_from_file

    loaded = load_network(network)
    budget_s = max(loaded.agent.plan_budget_s, _PATIENT_BUDGET_S)
    loaded = replace(loaded, agent=loaded.agent.model_copy(update={"plan_budget_s": budget_s}))
    names = list(loaded.chains) if chain is None else [chain]
    for number, name in enumerate(names, 1):
        with showing_progress(f"Planning chain {name} ({number} of {len(names)})"):
            made = plan_from_file(loaded, name)
        if form == "mqns":
            print(json.dumps(path_instructions(made)), flush=True)
        elif as_json or form == "json":
            print(made.model_dump_json(), flush=True)
        else:
            show_plan(made, loaded)
