"""How much is too much for a simulation."""

from math import prod

from voraswap_protocol.errors import InputError, printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network

# The emulator follows every memory and every pair, so more than this would take it hours.
_MOST_MEMORIES = 100_000
_MOST_PAIRS = 1e9


def check_size(plan: Plan, seconds: float, where: str) -> None:
    """Refuse too long a simulation of a plan. `where` names what sets its memories."""
    if not (memories := plan.memories):
        return
    _check_memories(sum(memories), where)
    pairs = seconds * min(map(prod, zip(memories, plan.attempt_rate_hz, plan.success, strict=True)))
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"seconds: even the slowest link could make {pairs:.2g} pairs in {seconds:g} s, over the limit "
            f"of {_MOST_PAIRS:g} for a simulation. Give a shorter time."
        )


def check_network_size(network: Network, where: str) -> None:
    """Refuse a chain that an agent could give too many memories. Its plans are not known beforehand."""
    for route in network.chains.values():
        shares = network.alone(route).shares_of(route).as_limits(network.measuring_ends(route))
        most = 0
        # Filling each link in turn, from one end, uses as many memories as any allocation can.
        left = shares.nodes[0]
        for on_link, share in zip(shares.links, shares.nodes[1:], strict=True):
            taken = min(left, share, on_link or share)
            most, left = most + taken, share - taken
        _check_memories(sum(route.memories) if route.memories else most, where)
    for link in network.links.values() if network.has_free_routes else ():
        most = min(network.nodes[node].memories for node in link.between)
        _check_memories(min(most, link.max_memories or most), where)


def _check_memories(memories: int, where: str) -> None:
    if memories > _MOST_MEMORIES:
        raise InputError(
            f"{printable(where)}: the links have {memories:,} memories together, over the limit of "
            f"{_MOST_MEMORIES:,} for a simulation. Give fewer, or see the forecast with: voraswap plan"
        )
