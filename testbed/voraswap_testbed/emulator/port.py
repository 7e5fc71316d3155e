"""A node's memories on one side of one chain: they hold pairs, swap them, herald and drop them.

A port decides on its own part of the plan and on the heralds that have reached it, nothing else.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from random import Random

from voraswap_testbed.backend import ChainCounts, NodeCondition, NodeCounts
from voraswap_testbed.emulator.state import PairState
from voraswap_testbed.events import EventQueue

_born = attrgetter("born")


@dataclass(slots=True)
class NodeState:
    """What the ports of one node share."""

    condition: NodeCondition
    counts: NodeCounts = field(default_factory=NodeCounts)


@dataclass(slots=True)
class ChainState:
    """What the ports of one chain share."""

    counts: ChainCounts = field(default_factory=ChainCounts)


class Qubit:
    """One use of one memory, and what its node has been told about the pair.

    Heralds are addressed to a qubit, so a late one cannot touch the memory's next pair.
    """

    __slots__ = (
        "born",
        "confirmed",
        "decohered",
        "flight_s",
        "hops",
        "port",
        "purifying",
        "remote",
        "state",
        "stored_at",
        "swapped_at",
        "swapped_with",
    )

    remote: Qubit
    """The pair's other half, `hops` links and `flight_s` seconds away."""
    swapped_at: float
    """When the outcome of its swap is known. No news passes through the swap before then."""

    def __init__(self, port: Port, born: float, flight_s: float, state: PairState) -> None:
        self.port = port
        self.state = state
        self.stored_at = born
        self.born = born  # of the pair's oldest part
        self.flight_s = flight_s
        self.hops = 1
        self.swapped_with: Qubit | None = None  # the qubit that this one was swapped with
        self.purifying = False  # it has yet to pass its link's rounds
        self.confirmed = False  # an end node has used it, as a pair with the far end
        self.decohered = False  # no node can see this, so only the count of deliveries reads it


# A successful swap, as told to a qubit: (that qubit, remote, hops, flight_s, born, decohered).
Herald = tuple[Qubit, Qubit, int, float, float, bool]


class Port:
    def __init__(self, node: NodeState, chain: ChainState, events: EventQueue, random: Random) -> None:
        self.held: dict[Qubit, None] = {}  # a dict for its order: a set would undo the seed
        self.on_free: Callable[[], None] = lambda: None
        self.purify = 0
        self.asap = False
        self.measures = False
        """Whether it holds only the results of measurements, which take no memory and do not decay."""
        self.far_end: NodeState | None = None
        """At an end of a chain, the node with which it is to share pairs."""
        self._swapping = 0  # memories in swaps that are under way, which nothing stops
        self._ready: list[Qubit] = []
        self._ready_hops = range(0)
        self._opposite: Port | None = None
        self._cutoff_s = inf
        self._next_expiry = inf
        self.node = node
        self._chain = chain
        self._events = events
        self._random = random.random

    @property
    def taken(self) -> int:
        """The memories that cannot attempt."""
        return 0 if self.measures else len(self.held) + self._swapping

    def configure(self, quota: int, ready_hops: range, cutoff_s: float, opposite: Port | None) -> None:
        """Switch plan, freeing the pairs that the new one cannot use. Call `resume` afterwards.

        A pair is ready when the links that it spans are in `ready_hops`. It is then swapped with one at
        the `opposite` port or, at an end node, which has none, used.
        """
        self._ready_hops, self._cutoff_s, self._opposite = ready_hops, cutoff_s, opposite
        self._ready.clear()
        usable = sorted(
            (qubit for qubit in self.held if qubit.hops < ready_hops.stop), key=_born, reverse=True
        )
        kept = set(usable if self.measures and quota else usable[:quota])
        for qubit in [qubit for qubit in self.held if qubit not in kept]:
            self._drop(qubit)

    def set_rounds(self, purify: int) -> None:
        """Pairs that were made under another count of rounds are dropped."""
        if purify != self.purify:
            self.purify = purify
            self.drop_all()

    def drop_all(self) -> None:
        for qubit in list(self.held):
            self._drop(qubit)

    def resume(self) -> None:
        """Act on the pairs kept over a switch, once both of the node's ports are configured."""
        for qubit in sorted(self.held, key=_born, reverse=True):
            self.consider(qubit)

    def consider(self, qubit: Qubit) -> None:
        """Decide what to do with a held qubit that is new, or of which there is news."""
        deadline = qubit.born + self._cutoff_s
        if deadline <= self._events.now:
            self._chain.counts.expired += 1
            self._drop(qubit)
            return
        if qubit.purifying:
            pass
        elif qubit.hops in self._ready_hops:
            opposite = self._opposite
            if opposite is None:
                self._confirm(qubit)
                return
            if opposite._ready:
                self._swap(qubit, opposite._take_ready())
                return
            self._ready.append(qubit)
        elif qubit.hops >= self._ready_hops.stop:
            # A node on another plan has swapped it past this one's partner.
            self._drop(qubit)
            return
        if deadline < self._next_expiry:
            self._next_expiry = deadline
            self._events.schedule(deadline, self._expire, deadline)

    def _take_ready(self) -> Qubit:
        """The freshest pair. Without an order, the first to have come instead.

        Repeaters that each took the freshest would build overlapping pairs, which hold all the
        memories and can never be joined.
        """
        ready = self._ready
        if self.asap:
            first = next(qubit for qubit in self.held if qubit in ready)
            ready.remove(first)
            return first
        if len(ready) > 1:
            ready.sort(key=_born)
        return ready.pop()

    def _swap(self, one: Qubit, other: Qubit) -> None:
        """The outcome is drawn at once, but it is dated, and heralded, at the swap's end."""
        node, schedule, swap_s = self.node, self._events.schedule, self.node.condition.swap_s
        now = one.swapped_at = other.swapped_at = self._events.now + swap_s
        node.counts.swaps += 1
        if self._random() < node.condition.swap_success:
            node.counts.swap_successes += 1
            one.swapped_with, other.swapped_with = other, one
            state = one.state.current()
            state.swap(other.state.current(), node.condition.swap_fidelity)
            state.decay(2 * now - one.stored_at - other.stored_at, node.condition)
            born = one.born if one.born < other.born else other.born
            decohered = one.decohered or other.decohered or now - born > node.condition.coherence_s
            hops, flight_s = one.hops + other.hops, one.flight_s + other.flight_s
            near, far = one.remote, other.remote
            schedule(now + one.flight_s, near.port._hear_swap, (near, far, hops, flight_s, born, decohered))
            schedule(now + other.flight_s, far.port._hear_swap, (far, near, hops, flight_s, born, decohered))
        else:
            self._herald_loss(one, now)
            self._herald_loss(other, now)
        del self.held[one], other.port.held[other]
        if swap_s:
            self._swapping += 1
            other.port._swapping += 1
            schedule(now, self._end_swap, other.port)
        else:
            self.on_free()
            other.port.on_free()

    def _end_swap(self, opposite: Port) -> None:
        for port in (self, opposite):
            port._swapping -= 1
            port.on_free()

    def _confirm(self, qubit: Qubit) -> None:
        qubit.confirmed = qubit.remote.port.node is self.far_end
        state = qubit.state.current()
        if not self.measures:
            state.decay(self._events.now - qubit.stored_at, self.node.condition)
            qubit.decohered |= self._events.now - qubit.born > self.node.condition.coherence_s
        if qubit.confirmed and qubit.remote.confirmed:
            if qubit.decohered or qubit.remote.decohered:
                self._chain.counts.expired += 2
            else:
                self._chain.counts.deliver(state.x, state.y, state.z)
        del self.held[qubit]
        self.on_free()

    def _hear_swap(self, herald: Herald) -> None:
        qubit, remote, hops, flight_s, born, decohered = herald
        if qubit in self.held:
            if qubit.hops in self._ready_hops:
                self._ready.remove(qubit)
            if hops > qubit.hops:
                qubit.remote, qubit.hops, qubit.flight_s = remote, hops, flight_s
            if born < qubit.born:
                qubit.born = born
            qubit.decohered |= decohered
            self.consider(qubit)
        elif (swapped_with := qubit.swapped_with) is not None:
            # This node swapped before it heard: the news belongs to whoever holds the pair now.
            holder = swapped_with.remote
            herald = (
                holder,
                remote,
                hops + swapped_with.hops,
                flight_s + swapped_with.flight_s,
                born,
                decohered,
            )
            sent_at = max(self._events.now, qubit.swapped_at)
            self._events.schedule(sent_at + swapped_with.flight_s, holder.port._hear_swap, herald)

    def _herald_loss(self, qubit: Qubit, sent_at: float) -> None:
        remote = qubit.remote
        self._events.schedule(sent_at + qubit.flight_s, remote.port._hear_loss, remote)

    def _hear_loss(self, qubit: Qubit) -> None:
        if qubit in self.held:
            self.free(qubit)
        elif qubit.swapped_with is not None:
            self._herald_loss(qubit.swapped_with, max(self._events.now, qubit.swapped_at))

    def _expire(self, expiry: float) -> None:
        """One timer serves the whole port: most pairs are gone long before their cut-off."""
        if expiry != self._next_expiry:
            return
        following = inf
        for qubit in list(self.held):
            deadline = qubit.born + self._cutoff_s
            if deadline <= expiry:
                self._chain.counts.expired += 1
                self._drop(qubit)
            elif deadline < following:
                following = deadline
        self._next_expiry = following
        if following < inf:
            self._events.schedule(following, self._expire, following)

    def _drop(self, qubit: Qubit) -> None:
        self._herald_loss(qubit, self._events.now)
        self.free(qubit)

    def free(self, qubit: Qubit) -> None:
        del self.held[qubit]
        if qubit in self._ready:
            self._ready.remove(qubit)
        self.on_free()
