"""Brokers that lack something: retained messages, wildcards for them, a long queue, or a right."""

import asyncio
import contextlib

import pytest
from structlog.testing import capture_logs

from tests.rigs.brokers import Mosquitto, Observer, until
from tests.rigs.commands import voraswap
from tests.rigs.faults.quirks import QuirkyBroker
from tests.rigs.networks import chain_network, chain_text
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.daemon.admin.retention import Retention, retention_of
from voraswap_agent.daemon.admin.stop import stop_chain
from voraswap_agent.daemon.admin.survey import surveyed
from voraswap_agent.daemon.service import Service
from voraswap_protocol import Broker, Repeater
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Kind, Publish, Topics

NETWORK, TOPICS = chain_network([10, 10]), Topics()


@contextlib.asynccontextmanager
async def agent(url):
    service = Service(NETWORK, Broker.parse(url))
    task = asyncio.create_task(service.run())
    try:
        yield service
    finally:
        task.cancel()
        await asyncio.wait([task])


async def retain(url, messages):
    connection = Connection(Broker.parse(url), lambda *_: None)
    async with connection.once():
        for topic, payload in messages:
            connection.publish(Publish(topic, payload, retain=True))
        assert await connection.flush(20)


async def test_a_full_broker_passes_and_keeps_nothing_of_the_test(broker_url):
    assert await retention_of(Broker.parse(broker_url), TOPICS) is Retention.FULL
    heard = []
    async with Connection(
        Broker.parse(broker_url), lambda *one: heard.append(one), subscriptions=[("#", 1)], marker="end"
    ).once():
        assert not heard


async def test_a_broker_that_refuses_retained_messages_is_named_as_that(tmp_path, six_node_file):
    with Mosquitto(tmp_path, "allow_anonymous true\nretain_available false") as server:
        async with agent(server.url) as service:
            assert "retain_available" in await until(lambda: service.connection.problem)
        done = voraswap("check", six_node_file, "--broker", server.url, "--seconds", 0.1)
    assert done.returncode == 1 and "retain_available" in done.stderr


async def test_without_retained_messages_to_wildcards_a_late_node_gets_its_plan_and_can_be_stopped(mosquitto):
    with QuirkyBroker(mosquitto.port, exact_only=True) as rabbit, Observer(mosquitto.url) as observer:
        broker, parts = Broker.parse(rabbit.url), []
        async with agent(rabbit.url):
            await until(lambda: observer.latest.get("nodes/r1/instructions/main"))
            async with Repeater("r1", lambda _, part: parts.append(part), broker=broker):
                async with surveyed(broker, TOPICS) as (survey, _):
                    assert survey.retention is Retention.EXACT_ONLY
                    assert survey.chains["main"].plan and len(survey.chains["main"].instructions) == 3
                assert (await until(lambda: parts))[0].memories
        assert (await stop_chain(broker, TOPICS, "main"))[1] == ["alice", "r1", "bob"]


async def test_a_reload_that_needs_a_refused_subscription_changes_nothing(mosquitto):
    source = '[[sources]]\ntopic = "lab/+"\nlink = "topic[1]"\nfields = { up = "payload.up" }\n'
    with QuirkyBroker(mosquitto.port, refused=["lab/+"]) as strict, capture_logs():
        async with agent(strict.url) as service:
            await until(service.connection.ready.is_set)
            with pytest.raises(BrokerError, match=r"refuses a subscription to lab/\+"):
                await service.reload(parse_network(chain_text([10, 10]) + source), ["main"])
            assert service.controller.network is NETWORK


async def test_a_survey_finds_more_plans_than_mosquitto_queues(mosquitto):
    plan, names = plan_from_file(NETWORK, "main"), [f"c{number}" for number in range(1100)]
    await retain(
        mosquitto.url,
        [(TOPICS.of(Kind.PLAN, name), plan.model_copy(update={"chain": name}).encode()) for name in names],
    )
    async with surveyed(Broker.parse(mosquitto.url), TOPICS) as (survey, _):
        assert sum(chain.plan is not None for chain in survey.chains.values()) == 1100


async def test_filters_that_overflow_the_queue_together_are_fetched_one_by_one(mosquitto):
    await retain(mosquitto.url, [(f"{chain}/{node}", b"1") for chain in range(30) for node in range(51)])
    heard, filters = set(), [(f"{chain}/+", 1) for chain in range(30)]
    broker = Broker.parse(mosquitto.url)
    async with Connection(
        broker, lambda topic, *_: heard.add(topic), subscriptions=filters, marker="m"
    ).once():
        assert len(heard) == 30 * 51
