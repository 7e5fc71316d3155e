"""What the reports read of a chain and of an agent. Control provides both, and nothing here changes them."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from voraswap_agent.core.estimate.delivery import Delivery
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.outages import Outage
from voraswap_agent.core.rollout.rollout import Rollout
from voraswap_agent.core.rollout.room import Allotment
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_protocol.messages import AgentStatus, Trouble
from voraswap_protocol.network import Network, Route


class LeaderHeartbeat(NamedTuple):
    """The heartbeat of another agent that leads a chain."""

    agent_id: str
    status: AgentStatus
    heard_at: float


class ChainView(Protocol):
    route: Route
    allotment: Allotment
    delivery: Delivery
    statuses: NodeStatuses
    rollout: Rollout
    leading_since: float
    held_up_since: float
    planning_failure: str | None
    unexplained: str | None

    @property
    def leading(self) -> bool: ...

    @property
    def down(self) -> list[Outage]:
        """The links and nodes that keep it from running."""

    @property
    def held_up(self) -> dict[str, str]:
        """The nodes and links at which other chains have yet to free memories, each with a sentence."""

    def shows_pairs(self) -> bool | None: ...

    def is_damped(self, now: float) -> bool: ...

    def leader_heartbeat(self, now: float) -> LeaderHeartbeat | None: ...

    def current_outlook(self, now: float) -> Outlook: ...


class AgentView(Protocol):
    agent_id: str
    estimates: Estimates

    @property
    def network(self) -> Network: ...

    @property
    def chains(self) -> Mapping[str, ChainView]: ...

    @property
    def troubles(self) -> Mapping[str, list[Trouble]]: ...
