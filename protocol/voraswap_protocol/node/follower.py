"""The node's half of a rollout, for one chain. It does no I/O."""

from collections.abc import Iterable

from voraswap_protocol.messages import Instruction, NodeStatus, Part, Refusal


class Follower:
    """Remembers what a node runs, and works out what an instruction asks of it."""

    def __init__(self, can: Iterable[str] = ()) -> None:
        self._can = sorted(can)
        self.running: Part | None = None
        self._ready: int | None = None
        self._refused: Refusal | None = None

    def wanted(self, instruction: Instruction | None) -> Part | None:
        """What the node should run, given an instruction or an empty one. Older versions are ignored."""
        if instruction is None:
            return None
        active = instruction.active
        if active is None or (self.running and active.version <= self.running.version):
            return self.running
        return active

    def offer(self, instruction: Instruction | None) -> Part | None:
        """The offer that the node should answer, once it runs what it should."""
        offer = instruction.next if instruction else None
        if offer and self.running and offer.version <= self.running.version:
            return None
        return offer

    def answer(self, offer: Part | None, refusal: str | None) -> None:
        """Record the node's answer: a reason to refuse the offer, or None to be ready for it."""
        self._ready = offer.version if offer and refusal is None else None
        self._refused = (
            Refusal(version=offer.version, reason=refusal) if offer and refusal is not None else None
        )

    def status(self, now: float) -> NodeStatus:
        active = self.running.version if self.running else None
        memories = self.running.memories if self.running else None
        return NodeStatus(
            active=active,
            ready=self._ready,
            refused=self._refused,
            memories=memories,
            can=self._can,
            time=now,
        )
