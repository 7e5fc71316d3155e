"""Incoming messages: read each, hand it to whatever it concerns, and count what became of it."""

from collections import Counter
from collections.abc import Mapping, Sequence

from voraswap_agent.core.effects import Emit, Note
from voraswap_agent.core.estimate import Estimates, Sender
from voraswap_agent.core.ratio import News
from voraswap_agent.core.steering import Steering
from voraswap_protocol.complaints import Complaints
from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.messages import (
    ChainTelemetry,
    Instruction,
    LinkTelemetry,
    NodeStatus,
    NodeTelemetry,
    Plan,
)
from voraswap_protocol.sources.translator import Translator
from voraswap_protocol.topics import Address, Kind

_STRANGERS = 20


class Intake:
    """Each method returns the chains that may now have a step to take, or raises an InputError."""

    def __init__(self, estimates: Estimates, chains: Mapping[str, Steering], emit: Emit) -> None:
        self.outcomes: Counter[str] = Counter()
        """Messages by what became of them: accepted, duplicate, retained, unknown, unmatched or bad."""
        self._estimates = estimates
        self._chains = chains
        self._emit = emit
        self.translator = Translator(estimates.network)
        self._users: dict[Sender, list[Steering]] = {}
        self._strangers: set[Address] = set()
        self._complaints = Complaints(lambda event, **fields: emit(Note("warning", event, **fields)))
        self.wire()

    def wire(self) -> None:
        """Connect each link and node to the chains that use it. This is done again after a reload."""
        estimates = self._estimates
        self._users.clear()
        self._strangers.clear()
        for chain in self._chains.values():
            for link in chain.route.links:
                self._users.setdefault(estimates.links[link], []).append(chain)
            for node in chain.route.nodes:
                self._users.setdefault(estimates.nodes[node], []).append(chain)
        self.translator.reload(estimates.network)

    def telemetry(self, address: Address, payload: bytes, now: float) -> Sequence[Steering]:
        estimates, name = self._estimates, address.name
        if address.kind is Kind.LINK_TELEMETRY and name in estimates.network.link_names:
            link, counts = estimates.links[estimates.network.link_names[name]], LinkTelemetry.decode(payload)
            return (
                self._tell(link, link.add(counts, now))
                if link.is_new(counts, now)
                else self.count("duplicate")
            )
        if address.kind is Kind.NODE_TELEMETRY and name in estimates.nodes:
            node, swaps = estimates.nodes[name], NodeTelemetry.decode(payload)
            return (
                self._tell(node, node.add(swaps, now)) if node.is_new(swaps, now) else self.count("duplicate")
            )
        if address.kind is Kind.CHAIN_TELEMETRY and name in self._chains:
            chain, pairs = self._chains[name], ChainTelemetry.decode(payload)
            if new := chain.delivery.is_new(pairs, now):
                chain.delivery.add(pairs, chain.rollout.active, chain.forecast, now)
            return self.count("accepted" if new else "duplicate")
        return self._stranger(address)

    def foreign(self, topic: str, payload: bytes, now: float) -> Sequence[Steering]:
        """A lab's own message. Each source that it matches makes telemetry of it."""
        results = list(self.translator.translate(topic, payload, now))
        if not results:
            return self.count("unmatched")
        chains: list[Steering] = []
        for result in results:
            if isinstance(result, InputError):
                self.complain(topic, result, now)
            else:
                chains += self.telemetry(result.address, result.payload, now)
        return chains

    def _stranger(self, address: Address) -> Sequence[Steering]:
        """A wrong name is a newcomer's likeliest slip, but agents with other files may share the broker."""
        network = self._estimates.network
        kind = address.kind.name.partition("_")[0].lower()
        known: Mapping[str, object] = getattr(network, f"{kind}s")
        if address.name not in known and address not in self._strangers and len(self._strangers) < _STRANGERS:
            self._strangers.add(address)
            problem = f"the network file has no {kind} {quoted(address.name)}. {nearest(address.name, known)}"
            self._emit(Note("warning", "Ignoring telemetry under an unknown name", problem=problem))
        return self.count("unknown")

    def control(self, address: Address, payload: bytes, *, watching: bool) -> Sequence[Steering]:
        """A plan, an instruction or a node's status. An agent that is only watching needs plans alone."""
        chain = self._chains.get(address.chain or address.name)
        if chain is None or (watching and address.kind is not Kind.PLAN):
            return self.count("unknown")
        if address.kind is Kind.NODE_STATUS:
            chain.rollout.hear(address.name, NodeStatus.decode(payload) if payload else None)
        elif address.kind is Kind.INSTRUCTION:
            # Whatever was there is gone, even if what replaced it cannot be read.
            if payload:
                chain.roster.instructions.pop(address.name, None)
            chain.roster.hear_instruction(address.name, Instruction.decode(payload) if payload else None)
        else:
            self._plan(chain, payload, watching=watching)
        self.count("accepted")
        return (chain,)

    def _plan(self, chain: Steering, payload: bytes, *, watching: bool) -> None:
        chain.roster.hear_plan(None)
        if not payload:
            return
        plan, active = Plan.decode(payload), chain.rollout.active
        if plan.chain != chain.route.name:
            raise InputError("chain: is not the chain of its topic.")
        chain.roster.hear_plan(plan)
        if watching or (not chain.leading and (active is None or plan.version >= active.version)):
            chain.follow(plan)
            chain.hear(News.HEALTH)

    def count(self, outcome: str) -> Sequence[Steering]:
        self.outcomes[outcome] += 1
        return ()

    def complain(self, topic: str, error: InputError, now: float) -> None:
        """Count a bad message, and log it unless there have been many."""
        self.count("bad")
        self._complaints.add(topic, error, now)

    def sum_up(self, now: float) -> None:
        self._complaints.sum_up(now)

    def _tell(self, sender: Sender, news: News) -> Sequence[Steering]:
        self.count("accepted")
        chains = self._users.get(sender, ()) if news else ()
        for chain in chains:
            chain.hear(news)
        return chains
