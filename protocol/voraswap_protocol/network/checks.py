"""Whether a chain can work at all, and with what the file pins."""

from itertools import pairwise

from voraswap_protocol.errors import InputError, place, printable, quoted
from voraswap_protocol.network.chains import Route
from voraswap_protocol.network.network import Network


def check_chain(network: Network, route: Route) -> None:
    _check_budgets(network, route)
    _check_coherence(network, route)
    check_pins(network, route, f"{place(['chains', route.name])}.")


def _check_budgets(network: Network, route: Route) -> None:
    for node in route.nodes:
        memories, needed = network.nodes[node].memories, network.links_at[node]
        if memories < needed:
            raise InputError(
                f"{place(['nodes', node, 'memories'])}: {quoted(node)} has {memories}, but needs at least "
                f"{needed} memories: one for each link of each chain that passes it. Give it more."
            )
    for link in route.links:
        if network.link_share(link) == 0:
            raise InputError(
                f"links[{list(network.links).index(link)}].max_memories: {network.chains_on[link]} chains "
                f"run over {quoted(link)}, and each needs a memory. Raise it."
            )


def _check_coherence(network: Network, route: Route) -> None:
    weakest = min((network.nodes[node] for node in route.nodes), key=lambda node: node.coherence_s)
    round_trip_s = network.round_trip_s(route)
    if weakest.coherence_s <= round_trip_s:
        raise InputError(
            f"Chain {quoted(route.name)} cannot work: its round trip takes {round_trip_s * 1000:.3g} ms, "
            f"but {printable(weakest.name)}'s coherence_s is {weakest.coherence_s:g}. "
            "Shorten the route, or use memories that last longer."
        )


def check_pins(network: Network, route: Route, where: str) -> None:
    """Refuse an order or memories that the chain cannot run. Errors put `where` before the key."""
    if route.order is not None and sorted(route.order) != sorted(route.repeaters):
        repeaters = printable(", ".join(route.repeaters)) or "the route has none"
        raise InputError(f"{where}order: should name each repeater once: {repeaters}.")
    if route.memories is None:
        return
    if len(route.memories) != len(route.links) or min(route.memories) < 1:
        raise InputError(
            f"{where}memories: give one count from 1 up for each of the {len(route.links)} links."
        )
    for link, count in zip(route.links, route.memories, strict=True):
        most = network.link_share(link)
        if most is not None and count > most:
            raise InputError(
                f"{where}memories: {quoted(link)} gets {count}, but its max_memories allows {most}. Lower it."
            )
    for node, sides in zip(route.nodes, pairwise((0, *route.memories, 0)), strict=True):
        share = network.node_share(route, node, network.nodes[node].memories)
        if sum(sides) > share:
            raise InputError(
                f"{where}memories: the links at {quoted(node)} get {sum(sides)}, "
                f"but it has {share} for this chain. Lower them."
            )
