"""The agent, and what a notebook can call with no broker. See docs/start/notebook.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from voraswap_agent.library.planning import plan_network
    from voraswap_agent.library.simulation import simulate
    from voraswap_protocol.network_file import parse_network, read_network

__all__ = ["parse_network", "plan_network", "read_network", "simulate"]

# Each is loaded when it is first used, so that `voraswap --help` does not wait for NumPy.
_HOMES = {
    "parse_network": "voraswap_protocol.network_file",
    "plan_network": "voraswap_agent.library.planning",
    "read_network": "voraswap_protocol.network_file",
    "simulate": "voraswap_agent.library.simulation",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
