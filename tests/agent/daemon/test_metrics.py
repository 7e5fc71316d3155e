"""What a scrape of a running agent says."""

import asyncio
import contextlib
import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.rigs.brokers import Observer, free_port, until
from tests.rigs.browser import usable_chain_text
from tests.rigs.networks import chain_network, chain_text, many_chains_text
from voraswap_agent.daemon.service import Service
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.network_file import parse_network


def samples(service):
    """Each value by its metric's name, less the prefix, and its labels' values."""
    return {
        (sample.name.removeprefix("voraswap_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(service.metrics.render().decode())
        for sample in family.samples
    }


async def reaches(service, value, *key):
    await until(lambda: samples(service).get(key) == value)


def unconnected(network):
    return Service(network, Broker.parse(f"mqtt://127.0.0.1:{free_port()}"))


@contextlib.asynccontextmanager
async def running(url, network, **keywords):
    service = Service(network, Broker.parse(url), **keywords)
    task = asyncio.create_task(service.run())
    try:
        await reaches(service, 1, "chain_plans_total", "main")
        yield service
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture
def send(embedded_url):
    with Observer(embedded_url) as observer:
        yield lambda topic, **fields: observer.client.publish(f"voraswap/v1/{topic}", json.dumps(fields))


def test_an_agent_without_a_broker_is_not_ready_and_its_counters_start_at_zero():
    found = samples(unconnected(chain_network()))
    assert found["ready",] == found["chain_leading", "main"] == 0
    assert found["messages_total", "shed"] == found["messages_total", "unmatched"] == 0
    assert ("chain_forecast_pairs_per_second", "main") not in found


def test_shed_messages_are_counted():
    service = unconnected(chain_network())
    for _ in range(10_007):
        service.backlog.add(("topic", b"{}", False))
    assert samples(service)["messages_total", "shed"] == 7


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)>", 'a"} 1\\n{b', "São Paulo"])
def test_an_odd_name_stays_text_in_a_label(name):
    found = samples(unconnected(parse_network(chain_text().replace('"r1"', json.dumps(name)))))
    assert found["node_memories", name] == 6
    assert found["link_up", f"alice-{name}"] == 1


def test_the_series_follow_a_reload():
    service = unconnected(chain_network())
    service.controller.reload(parse_network(many_chains_text(1)), ["c0"], service.now())
    found = samples(service)
    assert {("chain_leading", "c0"), ("link_up", "c0l0"), ("node_up", "c0n0")} <= found.keys()
    assert not {"main", "alice-r1", "alice"} & {key[-1] for key in found}


async def test_telemetry_shows_as_estimates_deliveries_and_troubles(embedded_url, send):
    async with running(embedded_url, chain_network(stale_after_s=0.2)) as service:
        await reaches(service, 1, "ready")
        await reaches(service, 1, "chain_leading", "main")
        assert samples(service)["chain_forecast_pairs_per_second", "main"] > 0
        send("links/r1-r2/telemetry", attempts="many")
        send("chains/main/telemetry", window_s=1, delivered=24)
        send("links/r3-r4/telemetry", attempts=1_000_000, successes=10_000, memory_seconds=500)
        await reaches(service, 1, "link_stale", "r3-r4")
        await until(lambda: samples(service)["rollout_duration_seconds_count",])
        found = samples(service)
        assert found["messages_total", "bad"] == 1
        assert found["chain_delivered_pairs_total", "main"] == 24
        assert found["link_success_ratio", "r3-r4"] == pytest.approx(0.01, rel=0.01)
        assert found["link_attempt_rate_hertz", "r3-r4"] == pytest.approx(2000, rel=0.01)
        assert found["link_stale", "r2-r3"] == 0
        assert found["planning_duration_seconds_count",] >= 2
        send("nodes/r2/telemetry", up=False)
        await reaches(service, 1, "chain_troubles", "main", "halted")
        assert samples(service)["node_up", "r2"] == 0


async def test_fidelity_shows_as_forecast_and_then_as_measured(embedded_url, send):
    async with running(embedded_url, parse_network(usable_chain_text(min_fidelity=0.85))) as service:
        found, plan = samples(service), service.controller.chains["main"].rollout.active
        assert (
            found["chain_forecast_fidelity_ratio", "main"]
            >= found["chain_min_fidelity_ratio", "main"]
            == 0.85
        )
        assert found["chain_cutoff_seconds", "main", "r2"] == plan.cutoffs_s[1]
        assert (found["link_fidelity_ratio", "r1-r2"], found["node_t2_seconds", "r1"]) == (0.99, 0.1)
        assert ("chain_measured_fidelity_ratio", "main") not in found
        send("chains/main/telemetry", tests_x=1000, errors_x=100, tests_z=1000, errors_z=80)
        await reaches(service, pytest.approx(0.86, abs=0.001), "chain_measured_fidelity_ratio", "main")
        # 1 − h₂(0.1) − h₂(0.08)
        assert samples(service)["chain_measured_key_ratio", "main"] == pytest.approx(0.129, abs=0.001)


async def test_a_node_that_does_not_answer_shows_as_a_stall(embedded_url, send):
    async with running(embedded_url, chain_network(rollout_timeout_s=0.2)) as service:
        send("nodes/r2/status/main", active=service.controller.chains["main"].rollout.active.version)
        send("links/r3-r4/telemetry", attempts=1_000_000, successes=10_000)
        await reaches(service, 1, "chain_troubles", "main", "stalled")


async def test_a_dry_run_does_not_count_as_a_leader(embedded_url):
    async with running(embedded_url, chain_network(), dry_run=True) as service:
        assert samples(service)["chain_leading", "main"] == 0


async def test_a_chain_that_is_removed_and_added_again_starts_afresh(embedded_url):
    async with running(embedded_url, chain_network()) as service:
        service.controller.reload(parse_network(many_chains_text(1)), ["c0"], service.now())
        service.controller.reload(chain_network(), ["main"], service.now())
        assert samples(service)["chain_plans_total", "main"] == 0


async def test_a_scrape_lets_the_agent_work_and_survives_a_reload_at_every_turn():
    networks = [parse_network(many_chains_text(chains)) for chains in (50, 1)]
    service, turns = unconnected(networks[0]), 0
    whole = (await service.metrics.scrape()).decode()
    assert (whole.count("# TYPE voraswap_link_up "), whole.count("\nvoraswap_link_up{")) == (1, 250)
    scrape = asyncio.create_task(service.metrics.scrape())
    while not scrape.done():
        await asyncio.sleep(0)
        turns += 1
        service.controller.reload(networks[turns % 2], networks[turns % 2].chains, service.now())
    assert turns > len(list(text_string_to_metric_families(scrape.result().decode()))) > 30


async def test_damage_shows_under_the_name_of_its_link_or_node(embedded_url, send):
    async with running(embedded_url, chain_network()) as service:
        send("links/r1-r2/telemetry", attempts=100_000, successes=0)
        send("nodes/r3/telemetry", swaps=1000, swap_successes=100)
        await reaches(service, 1, "link_dead", "r1-r2")
        await reaches(service, 1, "node_swaps_weak", "r3")
        assert samples(service)["link_extra_loss_decibels", "r1-r2"] > 40
        assert samples(service)["link_dead", "r2-r3"] == 0
