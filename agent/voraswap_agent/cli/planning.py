"""The command that plans from a file alone."""

from voraswap_agent.cli.options import ChainOption, JsonOption, NetworkArgument


def plan(network: NetworkArgument, chain: ChainOption = None, as_json: JsonOption = False) -> None:
    """Show the plan for the file's own figures.

    Example: voraswap plan examples/six-node.toml
    """
    from voraswap_agent.cli.plan_view import show_plan
    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.core.plan import plan_from_file

    loaded = load_network(network)
    for name in loaded.chains if chain is None else [chain]:
        made = plan_from_file(loaded, name)
        if as_json:
            print(made.model_dump_json(), flush=True)
        else:
            show_plan(made, loaded)
