"""Each chain's route and shares, and as much of those as the other chains have let go of."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Link, Network, Route, Shares


class Allotment(NamedTuple):
    """What a chain is told to run on."""

    route: Route
    shares: Shares
    room: Shares
    """As much of its shares as the other chains have let go of."""
    held_up: dict[str, str]
    """The nodes and links at which that is less, each with a sentence that says why."""
    reason: str = ""
    """Why the chain has this route, or no memories at all."""

    @property
    def is_off(self) -> bool:
        return self.route.name in self.held_up and not any(self.shares.nodes)

    def route_of(self, plan: Plan) -> Route:
        """The chain, on the route of one of its plans."""
        return replace(self.route, nodes=tuple(plan.route), links=tuple(plan.links))


class Room:
    """Holds the shares of a network against the ledger."""

    def __init__(self, estimates: Estimates, ledger: Ledger) -> None:
        self.network = estimates.file
        """That whose shares it was last given."""
        self._estimates = estimates
        self._ledger = ledger
        self._shares: dict[str, dict[tuple[str, str], int | None]] = {}
        self._capped: dict[str, list[Link]] = {}
        """For each node, its links that have a max_memories."""
        self._over: dict[str, set[str]] = {}
        """For each node, the chains that hold more than their share. Without any, all shares are free."""
        self._totals: dict[tuple[str, str], float] = {}

    def allotment(self, route: Route, reason: str) -> Allotment:
        network, memories = self.network, self._estimates.memories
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
        is_off = route.name in network.shares and not any(network.shares[route.name].nodes)
        return Allotment(route, shares, free, {route.name: reason} if is_off else held_up, reason)

    def carries(self, route: Route, plan: Plan) -> bool:
        """Whether the hardware can go on running a plan on its route, beside all else that runs there."""
        file, estimates = self._estimates.file, self._estimates
        for owner in ("link", "node"):
            if not all((one := estimates.of(owner).get(name)) and one.up for name in route.owners(owner)):
                return False
        links = [file.links[link] for link in route.links]
        whole = Shares(
            tuple(map(estimates.memories, route.nodes)), tuple(link.max_memories for link in links)
        )
        places = [*(([node], None) for node in route.nodes), *((link.between, link.id) for link in links)]
        for (nodes, link), most in zip(places, (*whole.nodes, *whole.links), strict=True):
            holders = {chain for node in nodes for chain in self._ledger.holders(node)} if most else ()
            if sum(self._ledger.holding(chain, nodes, link).known for chain in holders) > (most or 0):
                return False
        whole = whole if file.storing(route) else file.as_held(route, whole._replace(nodes=(1, 1)))
        return Conditions.of(estimates.figures(route), whole).why_it_cannot_run(plan) is None

    def share(self, network: Network) -> None:
        """The file has been read, or routes and shares have changed."""
        self.network, self._capped, self._over = network, {}, {}
        for link in network.links.values():
            for node in link.between if link.max_memories else ():
                self._capped.setdefault(node, []).append(link)
        self.recount(network.nodes)

    def recount(self, nodes: Iterable[str]) -> None:
        """These nodes may have another number of memories now."""
        self._shares.clear()
        self._audit((chain, node) for node in nodes for chain in self._ledger.holders(node))

    def follow_ledger(self) -> list[str]:
        """The nodes at which chains may have more room or less, as others have freed or taken memories."""
        return self._audit(self._ledger.take_changes())

    def _audit(self, accounts: Iterable[tuple[str, str]]) -> list[str]:
        """Note who is over a share. Returns the nodes at which any chain is, or just was."""
        self._totals.clear()
        contended: dict[str, None] = {}
        for chain, node in accounts:
            if node in self.network.nodes:
                over = self._over.setdefault(node, set())
                was_contended = bool(over)
                (over.add if self._is_over(chain, node) else over.discard)(chain)
                if over or was_contended:
                    contended[node] = None
        return list(contended)

    def _is_over(self, chain: str, node: str) -> bool:
        network, holding = self.network, self._ledger.holding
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

    def _why_held_up(self, where: str, nodes: Sequence[str], over: set[str]) -> str:
        strays = {
            chain
            for chain in over - self.network.chains.keys()
            if not any(self._ledger.is_told_to_stop(chain, node) for node in nodes)
        }
        cure = (
            "It is not in this file: end it with `voraswap stop`" if strays else "See that the node answers"
        )
        return f"waiting for memories: chain {min(strays or over)} has not freed them at {where}. {cure}"
