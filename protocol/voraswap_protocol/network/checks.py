"""Whether a chain can work at all, and with what the file pins."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import inf

from voraswap_protocol.errors import InputError, place, printable, quoted
from voraswap_protocol.network.chains import Route
from voraswap_protocol.network.network import Network
from voraswap_protocol.network.topology import LIGHT_KM_PER_S
from voraswap_protocol.values import MOST_ROUNDS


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
    if not (storing := network.storing(route)):
        return
    weakest = min((network.nodes[node] for node in storing), key=lambda node: node.coherence_s)
    round_trip_s = network.round_trip_s(route)
    if weakest.coherence_s <= round_trip_s:
        raise InputError(
            f"Chain {quoted(route.name)} cannot work: its round trip takes {round_trip_s * 1000:.3g} ms, "
            f"but {printable(weakest.name)}'s coherence_s is {weakest.coherence_s:g}. "
            "Shorten the route, or use memories that last longer."
        )
    for node in route.repeaters:
        if weakest.coherence_s <= round_trip_s + (swap_s := network.nodes[node].swap_s):
            raise InputError(
                f"Chain {quoted(route.name)} cannot work: {printable(node)}'s swap_s is {swap_s:g} and the "
                f"round trip takes {round_trip_s:.3g} s, but {printable(weakest.name)}'s coherence_s is "
                f"{weakest.coherence_s:g}. Check that swap_s is in seconds, or use memories that last longer."
            )


def check_pins(network: Network, route: Route, where: str) -> None:
    """Refuse whatever is pinned that the chain cannot run. Errors put `where` before the key."""
    if route.order is not None and sorted(route.order) != sorted(route.repeaters):
        repeaters = printable(", ".join(route.repeaters)) or "the route has none"
        raise InputError(f"{where}order: should name each repeater once: {repeaters}.")
    if route.memories is not None:
        _check_memories(network, route, route.memories, where)
    if route.purify is not None:
        _check_rounds(network, route, route.purify, f"{where}purify")
    if route.cutoffs_s is not None:
        _check_cutoffs(network, route, route.cutoffs_s, f"{where}cutoffs_s")
    if route.asap:
        if route.order is not None:
            raise InputError(
                f"{where}asap: repeaters that swap as soon as possible follow no order. Remove one."
            )
        _check_can(network, route.repeaters, "asap", f"{where}asap")


def _check_can(network: Network, nodes: Sequence[str], feature: str, where: str) -> None:
    for node in nodes:
        if feature not in network.nodes[node].can:
            raise InputError(
                f'{where}: node {quoted(node)} cannot do that. If its software can, add "{feature}" to its '
                "can, in its own table or under [defaults]."
            )


def _check_rounds(network: Network, route: Route, purify: Sequence[int], where: str) -> None:
    """A link needs a memory more than its rounds, at each end."""
    if len(purify) != len(route.links) or not all(0 <= rounds <= MOST_ROUNDS for rounds in purify):
        raise InputError(f"{where}: give 0, 1 or 2 rounds for each of the {len(route.links)} links.")
    storing = network.storing(route)
    kept_s = min((network.nodes[node].coherence_s for node in storing), default=inf)
    kept_s -= network.round_trip_s(route) / 2
    for at, (link, rounds) in enumerate(zip(route.links, purify, strict=True)):
        if rounds and (measuring := [node for node in route.nodes[at : at + 2] if node not in storing]):
            raise InputError(
                f"{where}: link {quoted(link)} cannot be purified, as {quoted(measuring[0])} measures its "
                "photons at once. Give it 0 rounds."
            )
        most = route.memories[at] if route.memories else network.link_share(link)
        if most is not None and most <= rounds:
            raise InputError(
                f"{where}: link {quoted(link)} needs {rounds + 1} memories for that, but gets {most}. "
                "Give it more, or fewer rounds."
            )
        _check_can(
            network, route.nodes[at : at + 2] if rounds else (), "purify", f"{where}, on {quoted(link)}"
        )
        flights_s = (rounds + 1) * network.links[link].length_km / LIGHT_KM_PER_S
        if rounds and flights_s >= kept_s:
            raise InputError(
                f"{where}: link {quoted(link)} takes {flights_s:.3g} s to herald and purify a pair, but "
                f"coherence_s lets the chain keep one for only {kept_s:.3g} s. Give it fewer rounds."
            )
        if rounds and min((route.cutoffs_s or ())[max(at - 1, 0) : at + 1], default=inf) <= flights_s:
            raise InputError(
                f"{where}: link {quoted(link)} takes {flights_s:.3g} s to herald and purify a pair, which is "
                "past a cut-off at its ends. Lengthen that."
            )
    for node, sides in zip(route.nodes, pairwise((0, *purify, 0)), strict=True):
        needed, share = (
            sum(sides) + route.links_at(node),
            network.node_share(route, node, network.nodes[node].memories),
        )
        if needed > share and node in storing:
            raise InputError(
                f"{where}: node {quoted(node)} needs {needed} memories for that, one more than the "
                f"rounds of each link, but has {share} for this chain. Give it more, or fewer rounds."
            )


def _check_memories(network: Network, route: Route, memories: Sequence[int], where: str) -> None:
    if len(memories) != len(route.links) or min(memories) < 1:
        raise InputError(
            f"{where}memories: give one count from 1 up for each of the {len(route.links)} links."
        )
    for link, count in zip(route.links, memories, strict=True):
        most = network.link_share(link)
        if most is not None and count > most:
            raise InputError(
                f"{where}memories: {quoted(link)} gets {count}, but its max_memories allows {most}. Lower it."
            )
    for node, sides in zip(route.nodes, pairwise((0, *memories, 0)), strict=True):
        share = network.node_share(route, node, network.nodes[node].memories)
        if sum(sides) > share and not network.measures(route, node):
            raise InputError(
                f"{where}memories: the links at {quoted(node)} get {sum(sides)}, "
                f"but it has {share} for this chain. Lower them."
            )


def _check_cutoffs(network: Network, route: Route, cutoffs_s: Sequence[float], where: str) -> None:
    """A repeater must be able to hear of a pair before the pair is too old for it."""
    repeaters = range(1, len(route.links))
    if len(cutoffs_s) != len(repeaters):
        raise InputError(f"{where}: give one time in seconds for each of the {len(repeaters)} repeaters.")
    at_s = [
        km / LIGHT_KM_PER_S
        for km in accumulate((network.links[link].length_km for link in route.links), initial=0.0)
    ]
    # Each round's outcome takes another flight over its link.
    rounds = route.purify or [0] * len(route.links)
    purifying_s = [count * (end - start) for count, (start, end) in zip(rounds, pairwise(at_s), strict=True)]

    def news_s(at: int, link: int) -> float:
        return max(at_s[at] - at_s[link], at_s[link + 1] - at_s[at]) + purifying_s[link]

    if route.order is not None:
        swaps_s = [network.nodes[node].swap_s for node in route.nodes]
        heard_s = _ages_when_heard(
            [route.nodes.index(node) for node in route.order], at_s, purifying_s, swaps_s
        )
    else:
        # Whatever the order, each repeater hears from its own links, and the last to swap from both ends.
        heard_s = {at: max(news_s(at, at - 1), news_s(at, at)) for at in repeaters}
        telling = {0, len(rounds) - 1, *(link for link, count in enumerate(rounds) if count)}
        # An inner link's pair has had its own flight by the time that its far end swaps it.
        first_s = {link: at_s[link + 1] - at_s[link] for link in telling - {0, len(rounds) - 1}}
        as_last_s = {at: max(news_s(at, link) + first_s.get(link, 0) for link in telling) for at in repeaters}
        if repeaters:
            last = max(repeaters, key=lambda at: cutoffs_s[at - 1] - as_last_s[at])
            heard_s[last] = as_last_s[last]
    for at, age_s in heard_s.items():
        if not cutoffs_s[at - 1] > age_s:
            raise InputError(
                f"{where}: {quoted(route.nodes[at])} would drop every pair at "
                f"{cutoffs_s[at - 1] * 1000:.3g} ms, "
                f"but its heralds take {age_s * 1000:.3g} ms to arrive. Give it more than {age_s:.3g} s."
            )


def _ages_when_heard(
    order: Sequence[int], at_s: Sequence[float], purifying_s: Sequence[float], swaps_s: Sequence[float]
) -> dict[int, float]:
    """The least age of each repeater's pairs when it hears of them, if nothing had to wait."""
    waiting, ages_s = list(range(len(at_s))), {}
    # For the span that starts at each node: the repeater that made it, if any, and its age then.
    made: dict[int, tuple[int | None, float]] = {
        start: (None, end - at_s[start] + purifying_s[start]) for start, end in enumerate(at_s[1:])
    }
    for at in order:
        left = waiting[waiting.index(at) - 1]
        waiting.remove(at)
        sides = (made[left], made.pop(at))
        ages_s[at] = max(
            age_s + (0 if maker is None else abs(at_s[at] - at_s[maker])) for maker, age_s in sides
        )
        made[left] = (at, ages_s[at] + swaps_s[at])
    return ages_s
