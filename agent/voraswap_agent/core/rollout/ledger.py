"""Each node's ledger: the memories that each chain may be holding there at this instant.

Memories count as held from the moment an instruction is sent, and as free only once the node has reported a
smaller part active. A chain that grows only into what is free can never put a node over its memories.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from voraswap_protocol.messages import NodeStatus, Part

# A node that is further behind than this runs an unknown part, which counts as the worst.
_MOST_VERSIONS = 32


class Holding(NamedTuple):
    """What one chain may hold of a node's memories, or of a link's."""

    known: int
    """The most that it has been given. No other chain has counted on these, so it may keep them."""
    at_worst: float
    """The same, unless the node runs a part that this agent never saw."""


@dataclass
class _Account:
    """One chain at one node."""

    parts: dict[int, Part] = field(default_factory=dict)
    status: NodeStatus | None = None
    read_back: int = 0
    """The highest version that has come from the broker."""
    cleared: bool = False
    """Its instruction has been cleared, which is a stop."""
    excused: bool = False
    """Its status has been cleared, so the node is no longer waited for."""

    def holding(self, link: str | None, *, answers: bool) -> Holding:
        running = self.status.active if self.status else None
        if self.cleared and running is None:
            return Holding(0, 0)
        versions = [version for version in self.parts if version >= (running or 0)]
        if self.status is None and (self.excused or not answers):
            versions = sorted(versions)[-1:]
        known = max((_memories(self.parts[version], link) for version in versions), default=0)
        if self.status is None or running is None or running in self.parts:
            return Holding(known, known)
        if self.status.memories is not None:
            return Holding(known, max(known, self.status.memories))
        # With no instruction at all, it may well be an old stop that the broker has forgotten.
        return Holding(known, inf if self.parts else 0)


def _memories(part: Part, link: str | None) -> int:
    if link is None:
        return part.memories
    return sum(side.memories for side in (part.left, part.right) if side and side.link == link)


class Ledger:
    def __init__(self) -> None:
        self._accounts: dict[str, dict[str, _Account]] = {}
        self._answering: dict[str, set[str]] = {}
        """For each node, the chains for which it has a status."""
        self.changed: dict[tuple[str, str], None] = {}
        """Each chain and node whose account has been touched since `take_changes`."""

    @property
    def hears_any_node(self) -> bool:
        return bool(self._answering)

    def sent(self, chain: str, node: str, part: Part) -> None:
        account = self._account(chain, node)
        # A node that left the route cleared its own status. Once it is back, it is waited for again.
        account.excused &= part.stopped or any(not earlier.stopped for earlier in account.parts.values())
        account.parts[part.version], account.cleared = part, False
        if len(account.parts) > _MOST_VERSIONS:
            del account.parts[min(account.parts)]

    def instruction_heard(self, chain: str, node: str, part: Part | None) -> None:
        """None stands for a cleared instruction, unless this agent has sent another since."""
        account = self._account(chain, node)
        if part:
            self.sent(chain, node, part)
            account.read_back = max(account.read_back, part.version)
        else:
            account.cleared = max(account.parts, default=0) <= account.read_back
            self._close_if_empty(chain, node)

    def status_heard(self, chain: str, node: str, status: NodeStatus | None) -> None:
        account = self._account(chain, node)
        account.status, account.excused = status, status is None
        self._set_answering(chain, node, status is not None)
        if status and status.active in account.parts:
            account.parts = {
                version: part for version, part in account.parts.items() if version >= status.active
            }
        self._close_if_empty(chain, node)

    def forget(self, chain: str, nodes: Sequence[str]) -> None:
        for node in nodes:
            self.changed[chain, node] = None
            self._set_answering(chain, node, False)
            accounts = self._accounts.get(node, {})
            if accounts.pop(chain, None) and not accounts:
                del self._accounts[node]

    def waits_for(self, chain: str, node: str) -> bool:
        """Whether the node is one that answers. One that has never published a status is not."""
        account = self._accounts.get(node, {}).get(chain)
        return node in self._answering and not (account and account.excused)

    def behind(self) -> Iterator[tuple[str, str, int | None]]:
        """Each chain whose instruction a node that answers has not confirmed, the node, and what it runs."""
        for node in self._answering:
            for chain, one in self._accounts.get(node, {}).items():
                running = one.status.active if one.status else None
                if (
                    not one.excused
                    and (running or 0) < max(one.parts, default=0)
                    and (running or not one.cleared)
                ):
                    yield chain, node, running

    def is_told_to_stop(self, chain: str, node: str) -> bool:
        account = self._accounts.get(node, {}).get(chain)
        return bool(account and account.parts and account.parts[max(account.parts)].stopped)

    def left_running(self, node: str) -> int:
        """What a node says that it holds for chains with no instruction, as when the broker has lost them."""
        accounts = self._accounts.get(node, {}).values()
        return sum(one.status.memories or 0 for one in accounts if one.status and not one.parts)

    def holders(self, node: str) -> Collection[str]:
        return self._accounts.get(node, {}).keys()

    def holding(self, chain: str, nodes: Sequence[str], link: str | None = None) -> Holding:
        """At one node, or with a link's two ends, on that link."""
        known, at_worst = 0, 0.0
        for node in nodes:
            if account := self._accounts.get(node, {}).get(chain):
                here = account.holding(link, answers=node in self._answering)
                known, at_worst = max(known, here.known), max(at_worst, here.at_worst)
        return Holding(known, at_worst)

    def take_changes(self) -> Iterator[tuple[str, str]]:
        changed, self.changed = self.changed, {}
        return iter(changed)

    def _set_answering(self, chain: str, node: str, answers: bool) -> None:
        answered = node in self._answering
        if answers:
            self._answering.setdefault(node, set()).add(chain)
        elif answered:
            self._answering[node].discard(chain)
            if not self._answering[node]:
                del self._answering[node]
        if answered != (node in self._answering):
            self.changed |= dict.fromkeys((other, node) for other in self.holders(node))

    def _account(self, chain: str, node: str) -> _Account:
        self.changed[chain, node] = None
        accounts = self._accounts.setdefault(node, {})
        return accounts.get(chain) or accounts.setdefault(chain, _Account())

    def _close_if_empty(self, chain: str, node: str) -> None:
        account = self._accounts[node][chain]
        if account.status is None and (account.cleared or not account.parts):
            self.forget(chain, [node])
