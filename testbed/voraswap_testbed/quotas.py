"""Which memories run: each node's parts, cut down to what the node and its links can carry.

Every backend shares out memories through this, so they differ only in what the memories then do.
"""

from dataclasses import dataclass
from itertools import pairwise

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.network import Network
from voraswap_testbed.backend import NodeCondition
from voraswap_testbed.fit import LEFT, RIGHT, hops_to_partner, is_wired


@dataclass(frozen=True)
class SideQuota:
    """What a node runs on one side of one chain."""

    memories: int
    hops: int
    """The links between the node and its partner."""


class Quotas:
    """The parts that the nodes were given, the links that are down, and the memories that follow."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._parts: dict[tuple[str, str], Part | None] = {}
        self._links_down: set[str] = set()
        # For each node, by chain and direction.
        self._memories: dict[str, dict[tuple[str, int], int]] = {node: {} for node in network.nodes}
        # For each link and each chain on it: the chain, and its left and right node there.
        self._ends: dict[str, list[tuple[str, str, str]]] = {link: [] for link in network.links}
        for chain, route in network.chains.items():
            for link, (left, right) in zip(route.links, pairwise(route.nodes), strict=True):
                self._ends[link].append((chain, left, right))
                self._memories[left][chain, RIGHT] = self._memories[right][chain, LEFT] = 0

    def part(self, node: str, chain: str) -> Part | None:
        return self._parts.get((node, chain))

    def set_part(self, node: str, chain: str, part: Part | None) -> None:
        """It takes effect at the node's next `share_out`."""
        self._parts[node, chain] = part

    def set_link_up(self, link: str, up: bool) -> None:
        if up:
            self._links_down.discard(link)
        else:
            self._links_down.add(link)

    def share_out(self, node: str, condition: NodeCondition) -> dict[tuple[str, int], SideQuota]:
        """Divide a node's working memories. Gives the sides that it runs, by chain and direction."""
        sides = {key: self._side(node, *key) for key in self._memories[node]}
        wanted = [side.memories if side else 0 for side in sides.values()]
        granted = _cut_to_fit(wanted, condition.memories if condition.up else 0)
        memories = self._memories[node] = dict(zip(sides, granted, strict=True))
        quotas = {}
        for (chain, direction), side in sides.items():
            if side is not None:
                route = self._network.chains[chain]
                # A partner that is not there is waited for until the cut-off.
                hops = hops_to_partner(route, node, direction, side) or len(route.nodes)
                quotas[chain, direction] = SideQuota(memories[chain, direction], hops)
        return quotas

    def on_link(self, link: str) -> dict[str, int]:
        """Each chain's memories on a link: the fewer of its two ends', within the link's limit."""
        wanted = {
            chain: min(self._memories[left][chain, RIGHT], self._memories[right][chain, LEFT])
            for chain, left, right in self._ends[link]
        }
        limit = 0 if link in self._links_down else self._network.links[link].max_memories
        if limit is None:
            return wanted
        return dict(zip(wanted, _cut_to_fit(list(wanted.values()), limit), strict=True))

    def _side(self, node: str, chain: str, direction: int) -> Side | None:
        """The side that the node runs. One that names the wrong link or neighbour gets no photons."""
        part = self.part(node, chain)
        side = part and (part.left if direction == LEFT else part.right)
        return side if side and is_wired(self._network.chains[chain], node, direction, side) else None


def _cut_to_fit(wanted: list[int], available: int) -> list[int]:
    """Cut the largest requests down until all fit, so that as many links as possible keep running."""
    shares = [0] * len(wanted)
    for served, index in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        shares[index] = min(wanted[index], available // (len(wanted) - served))
        available -= shares[index]
    return shares
