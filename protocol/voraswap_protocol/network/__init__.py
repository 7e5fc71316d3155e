"""A network: its topology, its chains and its settings, and how a file's tables become one."""

from voraswap_protocol.network.chains import Route, Shares
from voraswap_protocol.network.network import Network
from voraswap_protocol.network.settings import Settings, http_address
from voraswap_protocol.network.topology import LIGHT_KM_PER_S, Link, Node

__all__ = ["LIGHT_KM_PER_S", "Link", "Network", "Node", "Route", "Settings", "Shares", "http_address"]
