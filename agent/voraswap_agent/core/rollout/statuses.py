"""What the broker holds for one chain, and what its nodes have said. Leaders and standbys both keep it."""

from collections.abc import Mapping

from voraswap_agent.core.rollout.ledger import Ledger
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Instruction, NodeStatus, Part, Plan
from voraswap_protocol.values import MAX_LINKS, MAX_VERSION

# Whoever can publish can invent nodes, so those off the route are kept only up to a longest route's worth.
_MAX_OFF_ROUTE = MAX_LINKS + 1
LONGEST_DELAY_S = 10.0
"""A status that seems later than this may come from a clock that has jumped."""


class NodeStatuses:
    def __init__(self, nodes: tuple[str, ...], chain: str = "", ledger: Ledger | None = None) -> None:
        self.chain = chain
        self.ledger = ledger or Ledger()
        self.plan: Plan | None = None
        self.instructions: dict[str, Instruction] = {}
        self.latest: dict[str, NodeStatus] = {}
        """Each node's latest status."""
        self.released: set[str] = set()
        """Nodes off the route whose instruction has been cleared: they need no further stop."""
        self.nodes = frozenset(nodes)
        self._highest = 0
        self._highest_active = 0
        self._compared: tuple[Plan | None, Plan | None] = (None, None)
        """The broker's plan and the active one when they were last compared, as every tick asks."""
        self._unchecked: set[str] = set()
        self._unconfirmed: set[str] = set()

    @property
    def offered(self) -> int | None:
        """The newest version that a retained instruction has on offer."""
        return max((held.next.version for held in self.instructions.values() if held.next), default=None)

    def known_nodes(self) -> list[str]:
        """Those that the broker holds anything of."""
        return list(
            dict.fromkeys([*(self.plan.route if self.plan else ()), *self.instructions, *self.latest])
        )

    def new_version(self, now: float) -> int:
        """The Unix time in milliseconds, or one more than the highest version seen."""
        self._highest = max(int(now * 1000), self._highest + 1)
        return self._highest

    def forget_retained(self) -> None:
        """The next connection shows what the broker still holds."""
        self.plan = None
        self.instructions.clear()
        self._unconfirmed = set(self.latest)

    def caught_up(self) -> None:
        """A status that has not come again was cleared meanwhile, unless the broker has lost everything."""
        if self.plan is not None:
            for node in list(self._unconfirmed):
                self.hear_status(node, None)
        self._unconfirmed.clear()

    def hear_plan(self, plan: Plan | None) -> None:
        # One that is refused below has still replaced what the broker held.
        self.plan = None
        if plan:
            _check_version(plan.version)
            self._saw(plan.version, None)
        self.plan = plan

    def hear_instruction(self, node: str, instruction: Instruction | None) -> None:
        if instruction is None:
            if self.instructions.pop(node, None) and node in self.latest and node not in self.nodes:
                self.released.add(node)
            self.ledger.instruction_heard(self.chain, node, None)
        elif self._has_room(node, self.instructions):
            versions = [part.version if part else 0 for part in (instruction.active, instruction.next)]
            self.instructions.pop(node, None)
            _check_version(max(versions))
            self._saw(*versions)
            self.instructions[node] = instruction
            self._unchecked.add(node)
            if instruction.active:
                self.ledger.instruction_heard(self.chain, node, instruction.active)

    def hear_status(self, node: str, status: NodeStatus | None) -> None:
        self._unconfirmed.discard(node)
        if status is None:
            self.latest.pop(node, None)
            self.released.discard(node)
            self.ledger.status_heard(self.chain, node, None)
        elif self._has_room(node, self.latest):
            answered = status.refused.version if status.refused else status.ready
            self._saw(*(None if v is None or v > MAX_VERSION else v for v in (status.active, answered)))
            if not self._overtaken(node, status):
                self.latest[node] = status
                self.ledger.status_heard(self.chain, node, status)

    def step(self, node: str, active: int | None, offer: int | None) -> str:
        """Where a node stands in a rollout, in a person's words."""
        status = self.latest.get(node)
        if status is None:
            return "not heard"
        if status.refused and status.refused.version == offer:
            return "refused"
        if status.active != active:
            return "out of step"
        if offer is None:
            return "in step"
        return "ready" if status.ready == offer else "waited for"

    def has_rival_version(self, active: Plan, parts: Mapping[str, Part]) -> bool:
        """Whether a higher version is active somewhere, or another plan under this one's version."""
        plan = self.plan
        if plan is not self._compared[0] or active is not self._compared[1]:
            self._compared = plan, active
            if plan and plan.version == active.version and _what_runs(plan) != _what_runs(active):
                self._highest_active = max(self._highest_active, active.version + 1)
        while self._unchecked:
            node = self._unchecked.pop()
            held = self.instructions[node].active if node in self.instructions else None
            if (
                held
                and held.version == active.version
                and held != parts.get(node, Part(version=held.version))
            ):
                self._highest_active = max(self._highest_active, active.version + 1)
        return self._highest_active > active.version

    def _saw(self, active: int | None, offered: int | None) -> None:
        self._highest_active = max(self._highest_active, active or 0)
        self._highest = max(self._highest, active or 0, offered or 0)

    def _has_room(self, node: str, kept: Mapping[str, object]) -> bool:
        return node in self.nodes or node in kept or len(kept) < len(self.nodes) + _MAX_OFF_ROUTE

    def _overtaken(self, node: str, status: NodeStatus) -> bool:
        """Whether a status was sent before the one that is held."""
        held = self.latest.get(node)
        if held is None or held.time is None or status.time is None:
            return False
        return 0 < held.time - status.time < LONGEST_DELAY_S


def _check_version(version: int) -> None:
    """An agent that built on the highest reported version has gone a little past it, and no further."""
    if version > MAX_VERSION + 2**20:
        raise InputError(f"version: {version} is past 2^52, and is ignored. Use the Unix time in ms.")


def _what_runs(plan: Plan) -> object:
    return (
        plan.state,
        plan.route,
        plan.order,
        plan.memories,
        plan.repeater_cutoffs_s(),
        plan.purify,
        plan.asap,
    )
