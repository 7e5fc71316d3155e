"""A look at what a broker retains: agents, routes, requests, and each chain's plan and rollout."""

import asyncio
import contextlib
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field

import structlog

from voraswap_agent.core.control.leadership import BEAT_S, SILENT_S
from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_agent.daemon.admin.retention import Retention, retention_of
from voraswap_protocol.bad_messages import BadMessageLog
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import (
    AgentStatus,
    Answer,
    GroupRoutes,
    Instruction,
    NodeStatus,
    Placement,
    Plan,
    Request,
)
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Kind, Topics

_OF_GROUPS = (Kind.ROUTES, Kind.REQUEST, Kind.ANSWER)

log = structlog.get_logger()


@dataclass
class Survey:
    topics: Topics
    agents: dict[str, AgentStatus] = field(default_factory=dict)
    chains: defaultdict[str, NodeStatuses] = field(
        default_factory=lambda: defaultdict(lambda: NodeStatuses(()))
    )
    routes: dict[str, GroupRoutes] = field(default_factory=dict)
    requests: dict[str, Request | None] = field(default_factory=dict)
    """None stands for one that cannot be read."""
    answers: dict[str, Answer] = field(default_factory=dict)
    beating: set[str] = field(default_factory=set)
    """The agents whose heartbeat was heard. A retained status alone may be that of a dead one."""
    bad_messages: BadMessageLog = field(default_factory=lambda: BadMessageLog(log.warning))
    retention: Retention = Retention.FULL
    """Unless it is full, the survey has only the chains that a live agent serves or that were named."""
    _any_retained: bool = False
    _heard: asyncio.Event = field(default_factory=asyncio.Event)

    def serving(self, chain: str) -> list[str]:
        """The live agents that serve a chain."""
        return sorted(name for name in self.beating if chain in self.agents[name].chains)

    def placements(self) -> dict[str, Placement]:
        """A group that has been renamed may have left older routes behind."""
        by_age = sorted(self.routes.values(), key=lambda routes: routes.time)
        return {name: one for routes in by_age for name, one in routes.chains.items()}

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        address = self.topics.parse(topic)
        if address is None:
            return
        if address.kind in _OF_GROUPS:
            (self.routes, self.requests, self.answers)[_OF_GROUPS.index(address.kind)].pop(address.name, None)
        if not payload:
            return
        self._heard.set()
        self._any_retained |= retained
        try:
            if address.kind is Kind.AGENT_STATUS:
                self.agents[address.name] = status = AgentStatus.decode(payload)
                self.beating.discard(address.name)
                if status.online and not retained:
                    self.beating.add(address.name)
            elif address.kind is Kind.ROUTES:
                self.routes[address.name] = GroupRoutes.decode(payload)
            elif address.kind is Kind.ANSWER:
                self.answers[address.name] = Answer.decode(payload)
            elif address.kind is Kind.REQUEST:
                self.requests[address.name] = None
                with contextlib.suppress(InputError):
                    self.requests[address.name] = Request.decode(payload)
            elif address.kind is Kind.PLAN:
                self.chains[address.name].hear_plan(Plan.decode(payload))
            elif address.kind is Kind.INSTRUCTION:
                self.chains[address.chain].hear_instruction(address.name, Instruction.decode(payload))
            elif address.kind is Kind.NODE_STATUS:
                self.chains[address.chain].hear_status(address.name, NodeStatus.decode(payload))
        except InputError as error:
            self.bad_messages.add(topic, error, time.monotonic())

    async def until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Listen until a condition holds. Says whether it came to that."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._heard.clear()
                    await self._heard.wait()
        return condition()

    def _plan(self, chain: str) -> Plan | None:
        return self.chains[chain].plan if chain in self.chains else None

    def _nodes_to_ask(self, chain: str) -> Sequence[str | None]:
        """None is the wildcard, which also finds the nodes that have left the route."""
        plan = self._plan(chain)
        return plan.route if plan and self.retention is not Retention.FULL else [None]

    def _all_beating(self) -> bool:
        return all(name in self.beating for name, status in self.agents.items() if status.online)


@contextlib.asynccontextmanager
async def surveyed(broker: Broker, topics: Topics, *also: str) -> AsyncIterator[tuple[Survey, Connection]]:
    """Survey every chain that has a plan or an agent, and those in `also`."""
    survey = Survey(topics)
    agents = (topics.of(Kind.AGENT_STATUS), 1)
    connection = Connection(
        broker,
        survey.receive,
        # Mosquitto queues only a thousand messages of QoS 1 for a client, and drops the rest.
        subscriptions=[agents, *((topics.of(kind), 0) for kind in (Kind.PLAN, *_OF_GROUPS))],
        marker=topics.of(Kind.SYNC, f"survey-{secrets.token_hex(3)}"),
    )
    async with connection.once():
        if not survey._any_retained:
            survey.retention = await retention_of(broker, topics)
        if survey.retention is not Retention.FULL:
            # Agents' ids cannot be known, so they are found by their heartbeats.
            await asyncio.sleep(2 * BEAT_S)
        served = (chain for status in survey.agents.values() for chain in status.chains)
        chains = sorted({*survey.chains, *served, *also})
        if missing := [chain for chain in chains if survey._plan(chain) is None]:
            await connection.resubscribe([agents, *((topics.of(Kind.PLAN, chain), 1) for chain in missing)])
        if survey.retention is not Retention.FULL:
            groups = {group for status in survey.agents.values() for group in status.groups}
            named = [topics.of(Kind.ROUTES, group) for group in sorted(groups)]
            named += [topics.of(kind, chain) for chain in chains for kind in (Kind.REQUEST, Kind.ANSWER)]
            await connection.resubscribe([*connection.subscriptions, *((topic, 0) for topic in named)])
        await connection.resubscribe(
            connection.subscriptions
            + [
                (topics.of(kind, node, chain), 1)
                for chain in chains
                for node in survey._nodes_to_ask(chain)
                for kind in (Kind.INSTRUCTION, Kind.NODE_STATUS)
            ]
        )
        await survey.until(survey._all_beating, SILENT_S)
        survey.bad_messages.close()
        yield survey, connection
