"""Which memories run: each node's parts, cut down to what the node and its links can carry.

Every backend shares out memories through this, so they differ only in what the memories then do.
"""

from dataclasses import dataclass

from voraswap_protocol.messages import Side
from voraswap_protocol.network import Network
from voraswap_testbed.backend import NodeCondition
from voraswap_testbed.fit import LEFT, RIGHT
from voraswap_testbed.wiring import Wire, Wiring, wires_of


@dataclass(frozen=True)
class SideQuota:
    """What a node runs on one side of one chain."""

    memories: int
    hops: int
    """The links between the node and its partner."""


class Quotas:
    """The wires that parts name, the links that are down, and the memories that follow.

    The wires of the file's routes come first and stay, so that the order in which nodes first got their
    parts decides no tie. Any other is there for as long as one of its ends names it.
    """

    def __init__(self, network: Network, wiring: Wiring) -> None:
        self._network = network
        self._wiring = wiring
        self._links_down: set[str] = set()
        # For each node, by wire and direction. A side that it does not run has no entry.
        self._memories: dict[str, dict[tuple[Wire, int], int]] = {node: {} for node in network.nodes}
        self._at: dict[str, list[tuple[Wire, int]]] = {node: [] for node in network.nodes}
        self._on: dict[str, list[Wire]] = {link: [] for link in network.links}
        for route in network.chains.values():
            for wire in wires_of(route):
                self.add(wire)

    def add(self, wire: Wire) -> None:
        self._on[wire.link].append(wire)
        self._at[wire.left].append((wire, RIGHT))
        self._at[wire.right].append((wire, LEFT))

    def remove(self, wire: Wire) -> None:
        self._on[wire.link].remove(wire)
        self._at[wire.left].remove((wire, RIGHT))
        self._at[wire.right].remove((wire, LEFT))

    def set_link_up(self, link: str, up: bool) -> None:
        if up:
            self._links_down.discard(link)
        else:
            self._links_down.add(link)

    def share_out(self, node: str, condition: NodeCondition) -> dict[tuple[Wire, int], SideQuota]:
        """Divide a node's working memories. Gives the sides that it runs, by wire and direction."""
        named: dict[tuple[Wire, int], Side] = {}
        for chain in {wire.chain for wire, _ in self._at[node]}:
            named |= self._wiring.sides(node, chain)
        sides = {key: named[key] for key in self._at[node] if key in named}
        wanted = [0 if side.measures else side.memories for side in sides.values()]
        granted = _cut_to_fit(wanted, condition.memories if condition.up else 0)
        memories = self._memories[node] = dict(zip(sides, granted, strict=True))
        memories |= {key: side.memories for key, side in sides.items() if side.measures and condition.up}
        return {key: SideQuota(memories[key], self._hops(node, *key, side)) for key, side in sides.items()}

    def on_link(self, link: str) -> dict[Wire, int]:
        """Each wire's memories on a link: the fewer of its two ends', within the link's limit."""
        wanted = {
            wire: min(
                self._memories[wire.left].get((wire, RIGHT), 0),
                self._memories[wire.right].get((wire, LEFT), 0),
            )
            for wire in self._on[link]
        }
        limit = 0 if link in self._links_down else self._network.links[link].max_memories
        if limit is None:
            return wanted
        return dict(zip(wanted, _cut_to_fit(list(wanted.values()), limit), strict=True))

    def _hops(self, node: str, wire: Wire, direction: int, side: Side) -> int:
        nodes = self._wiring.route(node, wire.chain).nodes
        hops = (nodes.index(side.partner) - nodes.index(node)) * direction if side.partner in nodes else 0
        # A partner that is not there is waited for until the cut-off.
        return hops if hops > 0 else len(nodes)


def _cut_to_fit(wanted: list[int], available: int) -> list[int]:
    """Cut the largest requests down until all fit, so that as many links as possible keep running."""
    shares = [0] * len(wanted)
    for served, index in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        shares[index] = min(wanted[index], available // (len(wanted) - served))
        available -= shares[index]
    return shares
