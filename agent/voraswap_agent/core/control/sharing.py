"""Telling each chain its route and its shares, and knowing which chains use which link and node."""

from collections.abc import Iterable, Mapping, Sequence

from voraswap_agent.core.control.steering import Steering
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_protocol.network import Route, Shares


class Sharing:
    """Routes are the file's. A node's memories are shared evenly among the links that chains have there."""

    def __init__(self, estimates: Estimates, chains: Mapping[str, Steering]) -> None:
        self._estimates = estimates
        self._chains = chains
        self._users: dict[tuple[str, str], list[Steering]] = {}

    def shares(self, route: Route) -> Shares:
        return self._estimates.network.even_shares(route, self._estimates.memories)

    def users(self, owner: str, name: str) -> Sequence[Steering]:
        """The chains that run over a "link" or a "node"."""
        return self._users.get((owner, name), ())

    def assign_all(self) -> None:
        """The file has been read, or read again."""
        self._users.clear()
        for name, chain in self._chains.items():
            route = self._estimates.network.chains[name]
            chain.assign(route, self.shares(route))
            for owner in ("link", "node"):
                for part in route.owners(owner):
                    self._users.setdefault((owner, part), []).append(chain)

    def share_again(self, nodes: Iterable[str]) -> None:
        """These nodes may have another number of memories now."""
        for chain in dict.fromkeys(chain for node in nodes for chain in self.users("node", node)):
            if (shares := self.shares(chain.route)) != chain.shares:
                chain.assign(chain.route, shares)
