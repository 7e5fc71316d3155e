"""The arguments and flags that several commands take, and the reading of their lists."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal, TypeVar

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

SeedOption = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, help="The seed of the random numbers.")
]
BackendOption = Annotated[
    Literal["emulator", "sequence"],
    typer.Option("--backend", help="What simulates the repeaters: our emulator, or SeQUeNCe."),
]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Timed changes to links and nodes.")
]

Number = TypeVar("Number", int, float)


def numbers(text: str, flag: str, kind: Callable[[str], Number]) -> list[Number]:
    """A flag's list of numbers, with commas between them."""
    from voraswap_protocol.errors import InputError, quoted

    try:
        return [kind(word) for word in text.strip("[] ").split(",")] if text.strip("[] ") else []
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag}: {quoted(text)} should be {wanted} with commas between them.") from None


@contextlib.contextmanager
def blaming_flags(*arguments: str, network: Path | None = None) -> Iterator[None]:
    """The library's errors start with the argument at fault, which here is a flag, or the network file."""
    from voraswap_protocol.errors import InputError, printable

    names = {argument: f"--{argument.replace('_', '-')}" for argument in arguments}
    names |= {"network": printable(str(network))} if network else {}
    try:
        yield
    except ValueError as error:
        raise InputError(re.sub(r"^\w+", lambda name: names.get(name[0], name[0]), str(error))) from None
