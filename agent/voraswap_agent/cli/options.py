"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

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
