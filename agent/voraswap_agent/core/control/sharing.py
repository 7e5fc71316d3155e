"""Telling each chain its route and its shares, and as much of those as the other chains have let go of."""

from collections.abc import Iterable, Mapping, Sequence

from voraswap_agent.core.control.allotment import Allotment
from voraswap_agent.core.control.groups.layout import Layout
from voraswap_agent.core.control.steering import Steering
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_protocol.network import Link, Route, Shares


class Sharing:
    """Routes and shares are those of the estimates' network: the file's, or what its groups have decided."""

    def __init__(
        self, estimates: Estimates, chains: Mapping[str, Steering], ledger: Ledger, layout: Layout
    ) -> None:
        self._estimates = estimates
        self._chains = chains
        self._ledger = ledger
        self._layout = layout
        self._shares: dict[str, dict[tuple[str, str], int | None]] = {}
        self._users: dict[tuple[str, str], list[Steering]] = {}
        self._capped: dict[str, list[Link]] = {}
        """For each node, its links that have a max_memories."""
        self._over: dict[str, set[str]] = {}
        """For each node, the chains that hold more than their share. Without any, all shares are free."""
        self._totals: dict[tuple[str, str], float] = {}

    def allotment(self, route: Route) -> Allotment:
        network, memories = self._estimates.network, self._estimates.memories
        shares, held_up = network.shares_of(route, memories), dict[str, str]()

        def room(owner: str, name: str, nodes: Sequence[str], share: int, total: int) -> int:
            over = {chain for node in nodes for chain in self._over.get(node, ()) if chain != route.name}
            free = min(share, self._free(route.name, owner, name, nodes, total)) if over else share
            if free < share:
                held_up[name] = self._why_held_up(f"{owner} {name}", nodes, over)
            return free

        nodes = zip(route.nodes, shares.nodes, strict=True)
        links = zip((network.links[link] for link in route.links), shares.links, strict=True)
        free = Shares(
            tuple(room("node", node, [node], share, memories(node)) for node, share in nodes),
            tuple(
                room("link", link.id, link.between, share, link.max_memories)
                if share and link.max_memories
                else share
                for link, share in links
            ),
        )
        for link, share in zip(route.links, shares.links, strict=True):
            if share == 0:
                held_up[link] = f"link {link}: its max_memories is less than the chains that run over it"
        placement = self._layout.placements.get(route.name)
        if placement and placement.is_off:
            return Allotment(route, shares, free, {route.name: placement.reason}, placement.reason)
        return Allotment(route, shares, free, held_up, placement.reason if placement else "")

    def users(self, owner: str, name: str) -> Sequence[Steering]:
        """The chains that run over a "link" or a "node"."""
        return self._users.get((owner, name), ())

    def assign_all(self, *, reloaded: bool = True) -> list[Steering]:
        """The file has been read, or routes and shares have changed. Returns the chains concerned."""
        changed = []
        self._shares.clear()
        network = self._estimates.network
        self._users, self._capped, self._over = {}, {}, {}
        for link in network.links.values():
            for node in link.between if link.max_memories else ():
                self._capped.setdefault(node, []).append(link)
        self._audit((chain, node) for node in network.nodes for chain in self._ledger.holders(node))
        for name, chain in self._chains.items():
            route = network.chains[name]
            if (allotment := self.allotment(route)) != chain.allotment or reloaded:
                chain.assign(allotment, afresh=not reloaded)
                changed.append(chain)
            for owner in ("link", "node"):
                for part in route.owners(owner):
                    self._users.setdefault((owner, part), []).append(chain)
        return changed

    def share_again(self, nodes: Sequence[str]) -> None:
        """These nodes may have another number of memories now."""
        self._shares.clear()
        self._audit((chain, node) for node in nodes for chain in self._ledger.holders(node))
        self._allot(nodes)

    def follow_ledger(self) -> list[Steering]:
        """Hand out what chains have freed, and take back what they have taken. Returns those concerned."""
        return self._allot(self._audit(self._ledger.take_changes()))

    def _audit(self, accounts: Iterable[tuple[str, str]]) -> list[str]:
        """Note who is over a share. Returns the nodes at which any chain is, or just was."""
        self._totals.clear()
        contended: dict[str, None] = {}
        for chain, node in accounts:
            if node in self._estimates.network.nodes:
                over = self._over.setdefault(node, set())
                was_contended = bool(over)
                (over.add if self._is_over(chain, node) else over.discard)(chain)
                if over or was_contended:
                    contended[node] = None
        return list(contended)

    def _is_over(self, chain: str, node: str) -> bool:
        network, holding = self._estimates.network, self._ledger.holding
        route, held = network.chains.get(chain), holding(chain, [node]).at_worst
        if not held or route is None:
            return bool(held)
        if chain not in self._shares:
            given = network.shares_of(route, self._estimates.memories)
            parts = (*(("node", name) for name in route.nodes), *(("link", name) for name in route.links))
            self._shares[chain] = dict(zip(parts, (*given.nodes, *given.links), strict=True))
        shares = self._shares[chain]
        return held > (shares.get(("node", node)) or 0) or any(
            holding(chain, [node], link.id).at_worst > (shares.get(("link", link.id)) or 0)
            for link in self._capped.get(node, ())
        )

    def _free(self, chain: str, owner: str, name: str, nodes: Sequence[str], total: int) -> int:
        """What a chain holds already, or what all the others leave."""
        ledger, link = self._ledger, name if owner == "link" else None
        if (owner, name) not in self._totals:
            holders = {holder for node in nodes for holder in ledger.holders(node)}
            self._totals[owner, name] = sum(
                min(ledger.holding(one, nodes, link).at_worst, total) for one in holders
            )
        own = ledger.holding(chain, nodes, link)
        # It may have been given its memories before the node was heard, and nobody will shrink those chains.
        kept = own.known if link else min(own.known, max(total - ledger.left_running(name), 0))
        return int(max(kept, total - self._totals[owner, name] + min(own.at_worst, total)))

    def _allot(self, nodes: Iterable[str]) -> list[Steering]:
        changed = []
        for chain in dict.fromkeys(chain for node in nodes for chain in self.users("node", node)):
            if (allotment := self.allotment(chain.route)) != chain.allotment:
                chain.assign(allotment)
                changed.append(chain)
        return changed

    def _why_held_up(self, where: str, nodes: Sequence[str], over: set[str]) -> str:
        strays = {
            chain
            for chain in over - self._estimates.network.chains.keys()
            if not any(self._ledger.is_told_to_stop(chain, node) for node in nodes)
        }
        cure = (
            "It is not in this file: end it with `voraswap stop`" if strays else "See that the node answers"
        )
        return f"waiting for memories: chain {min(strays or over)} has not freed them at {where}. {cure}"
