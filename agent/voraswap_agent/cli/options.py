"""The arguments and flags that several commands take, and the reading of their lists."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

NetworkArgument = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="The network file.", show_default=False)
]
BrokerOption = Annotated[
    str | None,
    typer.Option(
        "--broker",
        metavar="URL",
        help="The MQTT broker: mqtt://HOST:PORT, or mqtts:// for TLS. Log in with VORASWAP_USERNAME and "
        "VORASWAP_PASSWORD, and trust a private CA with VORASWAP_CA_FILE.",
    ),
]
PrefixOption = Annotated[
    str | None,
    typer.Option("--prefix", metavar="TOPIC", help="What topics start with; voraswap/v1 by default."),
]
ChainOption = Annotated[str | None, typer.Option("--chain", metavar="NAME", help="Only this chain.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]

Number = TypeVar("Number", int, float)


def numbers(text: str, flag: str, kind: Callable[[str], Number]) -> list[Number]:
    """A flag's list of numbers, with commas between them."""
    from voraswap_protocol.errors import InputError, quoted

    try:
        return [kind(word) for word in text.strip("[] ").split(",")] if text.strip("[] ") else []
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag}: {quoted(text)} should be {wanted} with commas between them.") from None
