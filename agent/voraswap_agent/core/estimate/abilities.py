"""Whether a node can purify, and swap as soon as possible. It never can more than the file allows."""

from voraswap_protocol.messages import NodeStatus
from voraswap_protocol.network import Node

# Whoever can publish can invent chains.
_MOST_CHAINS = 100


class Abilities:
    def __init__(self) -> None:
        self._said: dict[str, dict[str, frozenset[str]]] = {}

    def hear(self, node: Node, chain: str, status: NodeStatus | None) -> bool:
        """Returns whether that may change what some chain can ask of the node."""
        said = self._said.setdefault(node.name, {})
        before = said.pop(chain, None)
        if status is not None:
            said[chain] = frozenset(word.strip().lower() for word in status.can)
            if len(said) > _MOST_CHAINS:
                del said[next(iter(said))]
        return bool(node.can) and said.get(chain) != before

    def of(self, node: Node, chain: str) -> frozenset[str]:
        """Until a node has answered for this chain, what it says for the others counts."""
        said = self._said.get(node.name, {})
        return frozenset(node.can).intersection(*([said[chain]] if chain in said else said.values()))
