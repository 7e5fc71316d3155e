"""The flags with which `score` and `order` put numbers straight to the engine."""

from typing import TYPE_CHECKING, Annotated

import typer

from voraswap_agent.cli.options import numbers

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


def chain_of(capacity: str, success: str, swap_success: str) -> "Chain":
    from voraswap_engine import Chain

    flags = {"--capacity": capacity, "--success": success, "--swap-success": swap_success}
    lists = [numbers(text, flag, float) for flag, text in flags.items()]
    return Chain(*(values[0] if len(values) == 1 else values for values in lists))
