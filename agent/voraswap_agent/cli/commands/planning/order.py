"""The command that finds an order for numbers given as flags."""

import json
from typing import Annotated

import typer

from voraswap_agent.cli.engine_options import Capacity, Method, Success, SwapSuccess, chain_of
from voraswap_agent.cli.options import JsonOption, blaming_flags


def order(
    capacity: Capacity,
    success: Success,
    swap_success: SwapSuccess = "0.5",
    strategy: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="How to search: optimal, voraswap, greedy, balanced or exhaustive.",
            autocompletion=lambda: ["optimal", "voraswap", "greedy", "balanced", "exhaustive"],
        ),
    ] = "optimal",
    method: Method = "exact",
    as_json: JsonOption = False,
) -> None:
    """Find the order in which a chain's repeaters should swap.

    Example: voraswap order --capacity 100,200,300,400 --success 0.2 --swap-success 0.5
    """
    from voraswap_engine import find_order

    with blaming_flags("capacity", "success", "swap_success", "method", "strategy"):
        found = find_order(chain_of(capacity, success, swap_success), strategy=strategy, method=method)
    if as_json:
        print(json.dumps({"order": found.order, "score": found.score, "optimal": found.optimal}))
    else:
        print(f"order  {','.join(map(str, found.order)) or 'none: one link needs no swap'}")
        print(f"score  {found.score:.7g} pairs a slot{', proved optimal' if found.optimal else ''}")
