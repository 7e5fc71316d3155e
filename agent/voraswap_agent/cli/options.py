"""The arguments and flags that several commands take, and the reading of their lists."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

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


def quantity(key: str) -> Callable[[str], float]:
    """A reader of a flag's number, which may have a unit as this key's value may in a file."""

    def read(text: str) -> float:
        from voraswap_protocol.files.keys import in_unit_of

        value = in_unit_of(key, text)
        return value if isinstance(value, float) else float(text)

    return read


def quantity_option(key: str, metavar: str, purpose: str) -> Any:
    """A flag that takes one such number."""

    def parse(text: str) -> float:
        from voraswap_protocol.errors import InputError, quoted

        try:
            return quantity(key)(text)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None
        except ValueError:
            raise typer.BadParameter(f"{quoted(text)} should be a number, with or without a unit.") from None

    return typer.Option(metavar=metavar, help=purpose, parser=parse)


def numbers(text: str, flag: str, kind: Callable[[str], Number]) -> list[Number]:
    """A flag's list of numbers, with commas between them."""
    from voraswap_protocol.errors import InputError, quoted

    try:
        return [kind(word) for word in text.strip("[] ").split(",")] if text.strip("[] ") else []
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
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
