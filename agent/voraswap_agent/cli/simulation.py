"""What the commands that simulate have in common: which chain, which seed, and how much is too much."""

from math import prod
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from voraswap_protocol.messages import Plan
    from voraswap_protocol.network import Network, Route

# The emulator follows every memory and every pair, so more than this would take it hours.
_MOST_MEMORIES = 100_000
_MOST_PAIRS = 1e9

SeedOption = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, help="The seed of the random numbers.")
]


def one_chain(network: "Network", name: str | None) -> "Route":
    from voraswap_protocol.errors import InputError, nearest

    if name is None and len(network.chains) > 1:
        raise InputError(f"--chain: is needed, as the file has several. {nearest('', network.chains)}")
    return network.chain(next(iter(network.chains)) if name is None else name)


def check_size(plan: "Plan", seconds: float, where: str) -> None:
    """Refuse too long a simulation of a plan. `where` names what sets its memories."""
    from voraswap_protocol.errors import InputError

    memories = plan.memories or []
    _check_memories(sum(memories), where)
    pairs = seconds * min(map(prod, zip(memories, plan.attempt_rate_hz, plan.success, strict=True)))
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"--seconds: even the slowest link could make {pairs:.2g} pairs in {seconds:g} s, over the limit "
            f"of {_MOST_PAIRS:g} for a simulation. Give a shorter time."
        )


def check_network_size(network: "Network", where: str) -> None:
    """Refuse a chain that an agent could give too many memories. Its plans are not known beforehand."""
    for route in network.chains.values():
        shares = [network.node_share(route, node, network.nodes[node].memories) for node in route.nodes]
        most = 0
        # Filling each link in turn, from one end, uses as many memories as any allocation can.
        left = shares[0]
        for link, share in zip(route.links, shares[1:], strict=True):
            taken = min(left, share, network.link_share(link) or share)
            most, left = most + taken, share - taken
        _check_memories(sum(route.memories) if route.memories else most, where)


def _check_memories(memories: int, where: str) -> None:
    from voraswap_protocol.errors import InputError, printable

    if memories > _MOST_MEMORIES:
        raise InputError(
            f"{printable(where)}: the links have {memories:,} memories together, over the limit of "
            f"{_MOST_MEMORIES:,} for a simulation. Give fewer, or see the forecast with: voraswap plan"
        )
