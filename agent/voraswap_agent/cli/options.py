"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

NetworkArgument = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="The network file.", show_default=False)
]
BrokerOption = Annotated[
    str | None, typer.Option("--broker", metavar="URL", help="The MQTT broker: mqtt://HOST:PORT.")
]
PrefixOption = Annotated[
    str | None,
    typer.Option("--prefix", metavar="TOPIC", help="What topics start with; voraswap/v1 by default."),
]
ChainOption = Annotated[str | None, typer.Option("--chain", metavar="NAME", help="Only this chain.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
