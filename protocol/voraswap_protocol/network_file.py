"""Reading a network: from a file, from its text, or from a dict of the same shape."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.files import parse_tables, read_text
from voraswap_protocol.network import Network
from voraswap_protocol.network.building import build_network
from voraswap_protocol.network.checks import check_pins
from voraswap_protocol.network.settings import check_settings
from voraswap_protocol.network.tables import NetworkFile

__all__ = ["check_pins", "check_settings", "parse_network", "read_network"]


def read_network(path: str | PathLike[str]) -> Network:
    """The network that a file describes. A wrong one raises a ValueError that names the key and the cure."""
    return parse_network(read_text(Path(path)), str(Path(path)))


def parse_network(text: str | Mapping[str, Any], name: str = "network") -> Network:
    """The network that TOML text, or a dict of the same shape, describes. `name` is how errors call it."""
    file = parse_tables(text, name, NetworkFile)
    try:
        return build_network(file)
    except InputError as error:
        raise InputError(f"{printable(name)}: {error}") from None
