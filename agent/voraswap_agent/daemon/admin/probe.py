"""A test of a broker that steers nothing: what the login may do there, and who is reporting."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter
from dataclasses import dataclass, field

from voraswap_agent.core.listen.events import BadMessage, Event, TelemetryHeard, UnknownName
from voraswap_agent.core.listen.listener import Listener
from voraswap_agent.daemon.admin.logins import written_by_agent
from voraswap_agent.daemon.admin.retention import Retention, retention_of
from voraswap_protocol.errors import BrokerError, nearest, quoted
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.client import ANSWER_TIMEOUT_S
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.mqtt.filters import disjoint, overlap
from voraswap_protocol.network import Network
from voraswap_protocol.sources.source import SUBJECTS
from voraswap_protocol.topics import Address, Kind, Publish, Topics

MOST_TOPICS = 20
"""The unknown topics that are kept, of those under the prefix and again of the others."""

_OWNERS = {subject.kind: subject.key for subject in SUBJECTS}


@dataclass
class Heard:
    """What came from one link, node or chain."""

    messages: int = 0
    retained: bool = False
    through_source: bool = False
    problem: str | None = None
    """What was wrong with its latest bad message."""
    unpaired: dict[str, str] = field(default_factory=dict)
    """The counts that came without their partners, each with a sentence that says so."""


@dataclass
class UnknownTopics:
    """The first few topics of a kind, each with a remark. No traffic can make it grow further."""

    remarks: dict[str, str] = field(default_factory=dict)
    messages: Counter[str] = field(default_factory=Counter)
    unlisted: int = 0
    """Messages on further topics."""

    def has_room_for(self, topic: str) -> bool:
        return topic not in self.remarks and len(self.remarks) < MOST_TOPICS

    def add(self, topic: str, remark: str) -> None:
        if self.has_room_for(topic):
            self.remarks[topic] = remark
        if topic in self.remarks:
            self.messages[topic] += 1
        else:
            self.unlisted += 1


class Findings:
    """What a broker's messages say about a network."""

    def __init__(self, network: Network) -> None:
        self.heard: dict[str, dict[str, Heard]] = {
            "link": {link: Heard() for link in network.links},
            "node": {node: Heard() for node in network.nodes},
            "chain": {chain: Heard() for chain in network.chains},
        }
        self.unknown = UnknownTopics()
        """Topics that are meant for the agent, but that it could not use."""
        self.foreign = UnknownTopics()
        """Topics outside the prefix that no source matches."""
        self._listener = Listener(network, network.chains)
        self.translator = self._listener.translator
        self.denied: list[str] = []
        """The topics that an agent writes, and on which nothing came back."""
        self.retention = Retention.FULL
        self._network = network
        self._topics = Topics(network.agent.prefix)

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload or self._topics.is_control(topic):
            return
        ours = self._topics.parse(topic) is not None
        if ours or any(overlap(source.topic, topic) for source in self._network.sources):
            # A retained message is read as if it were new, to learn whose it is.
            for event in self._listener.read(topic, payload, time.time()):
                self._note(topic, event, retained=retained, through_source=not ours)
        elif topic.startswith(f"{self._topics.prefix}/"):
            self.unknown.add(topic, "is none of voraswap's topics. docs/reference/messages.md lists them.")
        else:
            self.foreign.add(topic, _other_prefix(topic))

    def _note(self, topic: str, event: Event, *, retained: bool, through_source: bool) -> None:
        match event:
            case TelemetryHeard(owner, name):
                heard = self.heard[owner][name]
                heard.messages += not retained
                heard.unpaired.update(() if retained else event.unpaired)
            case BadMessage(_, error, Address(kind, written)):
                owner = _OWNERS[kind]
                heard = self.heard[owner][self._network.find(owner, written) or written]
                heard.problem = heard.problem if retained else str(error)
            case BadMessage(_, error):
                return self.unknown.add(topic, str(error))
            case UnknownName(owner, name):
                # Finding the nearest name is too slow to do for every message of a flood.
                cure = nearest(name, self.heard[owner]) if self.unknown.has_room_for(topic) else ""
                return self.unknown.add(topic, f"the file has no {owner} {quoted(name)}. {cure}")
            case _:
                return None
        heard.through_source |= through_source
        heard.retained |= retained
        return None


def _other_prefix(topic: str) -> str:
    prefix, *levels = topic.rsplit("/", 3)
    if len(levels) == 3 and levels[0] in ("links", "nodes", "chains") and levels[2] == "telemetry":
        return f"looks like telemetry under the prefix {quoted(prefix)}. Try --prefix."
    return ""


async def probe(network: Network, broker: Broker, seconds: float) -> Findings:
    """Listen for a while, and try the agent's rights.

    A publish that an ACL denies looks successful, so each must come back. The trials are empty, are not
    retained, and go to topics with a random name, so nobody acts on them.
    """
    topics, findings = Topics(network.agent.prefix), Findings(network)
    findings.retention = await retention_of(broker, topics)
    name = f"check-{secrets.token_hex(6)}"
    awaited = {topics.of(kind, name, name): topics.of(kind) for kind in written_by_agent(network)}
    all_back = asyncio.Event()

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        if awaited.pop(topic, None) and not awaited:
            all_back.set()
        findings.receive(topic, payload, retained)

    connection = Connection(broker, receive, marker=topics.of(Kind.SYNC, name))
    async with connection.once():
        try:
            # A wrong prefix is a likely slip, and shows only outside the right one.
            await connection.resubscribe([("#", 0)])
        except BrokerError:
            needed = disjoint([f"{topics.prefix}/#", *(source.topic for source in network.sources)])
            await connection.resubscribe([(wanted, 0) for wanted in needed])
        for topic in list(awaited):
            connection.publish(Publish(topic, b""))
        await asyncio.sleep(seconds)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(ANSWER_TIMEOUT_S - seconds, 0)):
                await all_back.wait()
        if not await connection.flush(ANSWER_TIMEOUT_S):
            raise BrokerError(f"Lost the broker at {broker} during the check. See its log, and try again.")
    findings.denied = list(awaited.values())
    return findings
