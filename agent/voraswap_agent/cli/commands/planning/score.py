"""The command that scores an order on numbers given as flags."""

import json
from typing import Annotated

import typer

from voraswap_agent.cli.engine_options import Capacity, Method, Success, SwapSuccess, chain_of
from voraswap_agent.cli.options import JsonOption, blaming_flags, numbers


def score(
    capacity: Capacity,
    success: Success,
    swap_success: SwapSuccess = "0.5",
    order: Annotated[str, typer.Option(metavar="R,R,…", help="The repeaters, from 1, as they swap.")] = "",
    method: Method = "exact",
    as_json: JsonOption = False,
) -> None:
    """Score one order: the expected end-to-end pairs per slot.

    Example: voraswap score --capacity 100,200,300,400 --success 0.2 --swap-success 0.5 --order 3,2,1
    """
    import voraswap_engine

    with blaming_flags("capacity", "success", "swap_success", "order", "method"):
        chain = chain_of(capacity, success, swap_success)
        found = voraswap_engine.score(chain, numbers(order, "--order", int), method=method)
    print(json.dumps({"score": found}) if as_json else f"score  {found:.7g} pairs a slot")
