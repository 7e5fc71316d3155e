"""An agent with many chains, more telemetry than it can read, and planning that is slow or fails."""

import asyncio
import threading

import paho.mqtt.publish

from tests.end_to_end.test_run import agent_on
from tests.rigs.brokers import Observer, until, wait_for
from tests.rigs.faults.flood import flood, telemetry_batches
from tests.rigs.networks import many_chains_text
from voraswap_agent.core.plan.job import PlanJob
from voraswap_agent.daemon.backlog import Backlog
from voraswap_agent.daemon.service import Service
from voraswap_protocol import Broker
from voraswap_protocol.network_file import parse_network


def test_a_restart_with_200_chains_finds_every_plan_again(broker_url, tmp_path):
    (file := tmp_path / "many.toml").write_text(many_chains_text(200))
    with agent_on(broker_url, file) as agent:
        wait_for(lambda: len(agent.logged("Activated")) == 200, 90)
        with Observer(broker_url, "voraswap/v1/chains") as plans:
            wait_for(lambda: len(plans.latest) == 200, 60)
        agent.stop()
    with agent_on(broker_url, file) as agent, Observer(broker_url, "voraswap/v1/agents") as agents:
        topic = f"{agent.wait_log('Starting')['agent']}/status"
        wait_for(lambda: sum(len(beat.get("pairs_per_s", ())) == 200 for beat in agents.all(topic)) >= 2, 90)
        assert not agent.logged("Activated")


def test_a_flood_is_shed_and_reported_while_a_halt_still_gets_through(embedded_url, tmp_path):
    (file := tmp_path / "many.toml").write_text(many_chains_text(10))
    batches = telemetry_batches(9, 150_000)
    with agent_on(embedded_url, file) as agent, Observer(embedded_url, "voraswap/v1/chains") as plans:
        wait_for(lambda: len(plans.latest) == 10)
        flood(embedded_url, batches[:100], 10**6)
        port = int(embedded_url.rpartition(":")[2])
        paho.mqtt.publish.single(
            "voraswap/v1/links/c9l0/telemetry", '{"up": false}', hostname="127.0.0.1", port=port
        )
        flood(embedded_url, batches[100:], 10**6)
        assert plans.wait("c9/plan", lambda plan: plan["state"] == "halted")["down"] == ["c9l0"]
        assert agent.wait_log("shedding")["shed"] > 0
        assert not agent.logged("Lost the broker")


def test_the_backlog_sheds_the_oldest_counts_but_spares_news_of_health():
    backlog = Backlog()
    news = [b'{"Up": "no"}', b'{"memories": 2}', b'{"coherenceS": 0.1}', b'{"up": true}']
    for payload in [b'{"up": false}', *news, b'{"memories": null}']:
        backlog.add(("node", payload, False))
    for number in range(30_000):
        backlog.add((str(number), b'{"attempts": 1}', False))
    taken = list(iter(backlog.take, None))
    assert [payload for _, payload, _ in taken[:4]] == news
    assert [topic for topic, _, _ in taken[4:]] == list(map(str, range(20_000, 30_000)))
    assert backlog.shed == 20_002


async def test_a_slow_chain_and_a_failing_one_do_not_hold_up_the_others(embedded_url, monkeypatch):
    release, run = threading.Event(), PlanJob.run

    def troubled(job):
        if job.chain == "c1":
            raise ArithmeticError("a planted fault")
        if job.chain == "c0":
            release.wait(60)
        return run(job)

    monkeypatch.setattr(PlanJob, "run", troubled)
    plans = []
    service = Service(parse_network(many_chains_text(8)), Broker.parse(embedded_url), on_plan=plans.append)
    async with asyncio.TaskGroup() as tasks:
        running = tasks.create_task(service.run())
        try:
            await until(lambda: len(plans) == 6)
            assert {plan.chain for plan in plans} == {f"c{number}" for number in range(2, 8)}
            [trouble] = await until(lambda: service.controller.troubles.get("c1"))
            assert "a planted fault" in trouble.detail
        finally:
            release.set()
        await until(lambda: plans[-1].chain == "c0")
        running.cancel()
