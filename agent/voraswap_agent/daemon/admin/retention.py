"""A test of what a broker does with retained messages, from which agents and nodes restart."""

import secrets
from enum import Enum

from voraswap_protocol.errors import BrokerError
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.topics import Kind, Publish, Topics


class Retention(Enum):
    """Each value says what is missing, of "the broker"."""

    FULL = ""
    EXACT_ONLY = (
        "sends no retained message to a subscription with a wildcard, as on RabbitMQ. The agent then "
        "names exact topics and repeats its instructions, so a node that starts late waits some seconds."
    )
    DROPPED = (
        "takes retained messages but keeps none, so an agent that restarts has lost its plans and "
        "estimates. Turn retained messages on."
    )
    REFUSED = (
        "hangs up on a retained message, and plans and instructions must be retained. Turn retained "
        "messages on: in Mosquitto, remove `retain_available false`."
    )


class UnreachedError(BrokerError):
    """The test could not begin."""

    def __init__(self, broker: Broker, problem: str) -> None:
        super().__init__(f"Cannot use the broker at {broker}: {problem}")
        self.problem = problem


async def retention_of(broker: Broker, topics: Topics) -> Retention:
    """Retain one message and clear it, on a marker's topic, which agents and viewers may both write."""
    found = await _try(broker, topics)
    # A connection may also break by chance.
    return await _try(broker, topics) if found is Retention.REFUSED else found


async def _try(broker: Broker, topics: Topics) -> Retention:
    name = f"check-{secrets.token_hex(6)}"
    trial = topics.of(Kind.SYNC, f"{name}-retained")
    copies: list[bytes] = []

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        if topic == trial and retained:
            copies.append(payload)

    connection = Connection(broker, receive, marker=topics.of(Kind.SYNC, name))

    async def reaches(wanted: str) -> bool:
        copies.clear()
        await connection.resubscribe([(wanted, 1)])
        return bool(copies)

    async def judge() -> Retention:
        if await reaches(topics.of(Kind.SYNC)):
            return Retention.FULL
        exact = await reaches(trial)
        # A cluster may have taken a moment to store it.
        if await reaches(topics.of(Kind.SYNC)):
            return Retention.FULL
        return Retention.EXACT_ONLY if exact else Retention.DROPPED

    began = False
    try:
        async with connection.once():
            began = True
            connection.publish(Publish(trial, b'{"marker": "retained"}', retain=True))
            try:
                found = await judge()
                return Retention.REFUSED if connection.problem else found
            finally:
                connection.publish(Publish(trial, b"", retain=True))
                await connection.flush()
    except BrokerError as error:
        if began and connection.problem:
            return Retention.REFUSED
        raise UnreachedError(broker, connection.problem or str(error)) from None
