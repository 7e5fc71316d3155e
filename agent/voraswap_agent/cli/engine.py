"""The commands that put numbers straight to the engine."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from voraswap_agent.cli.options import JsonOption, numbers

if TYPE_CHECKING:
    from voraswap_engine import Chain

Capacity = Annotated[str, typer.Option(metavar="N,N,…", help="Each link's attempts per slot.")]
Success = Annotated[str, typer.Option(metavar="P[,P,…]", help="The chance that an attempt makes a pair.")]
SwapSuccess = Annotated[str, typer.Option(metavar="Q[,Q,…]", help="The chance that a swap succeeds.")]
Method = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="How to score: exact, tail or normal.",
        autocompletion=lambda: ["exact", "tail", "normal"],
    ),
]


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

    with _blaming_flags():
        chain = _chain(capacity, success, swap_success)
        found = voraswap_engine.score(chain, numbers(order, "--order", int), method=method)
    print(json.dumps({"score": found}) if as_json else f"score  {found:.7g} pairs a slot")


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

    with _blaming_flags():
        found = find_order(_chain(capacity, success, swap_success), strategy=strategy, method=method)
    if as_json:
        print(json.dumps({"order": found.order, "score": found.score, "optimal": found.optimal}))
    else:
        print(f"order  {','.join(map(str, found.order)) or 'none: one link needs no swap'}")
        print(f"score  {found.score:.7g} pairs a slot{', proved optimal' if found.optimal else ''}")


def _chain(capacity: str, success: str, swap_success: str) -> "Chain":
    from voraswap_engine import Chain

    flags = {"--capacity": capacity, "--success": success, "--swap-success": swap_success}
    lists = [numbers(text, flag, float) for flag, text in flags.items()]
    return Chain(*(values[0] if len(values) == 1 else values for values in lists))


@contextlib.contextmanager
def _blaming_flags() -> Iterator[None]:
    """The engine's errors start with the argument at fault, which here is a flag."""
    from voraswap_protocol.errors import InputError

    try:
        yield
    except ValueError as error:
        arguments = r"^(capacity|success|swap_success|order|method|strategy)\b"
        raise InputError(
            re.sub(arguments, lambda name: f"--{name[1].replace('_', '-')}", str(error))
        ) from None
