"""`record` and `run --dry-run` on real brokers."""

import json

from tests.end_to_end.test_run import DEGRADED, PLAN, agent_on
from tests.rigs.brokers import wait_for
from tests.rigs.commands import Running, voraswap


def test_a_recording_replays_to_the_plans_that_the_live_agent_made(
    broker_url, observer, six_node_file, tmp_path
):
    observer.publish("links/r2-r3/telemetry", {"attempts": 9000, "successes": 1}, retain=True)
    with Running("record", "--broker", broker_url) as recorder:
        wait_for(lambda: recorder.stdout)
        with agent_on(broker_url, six_node_file):
            first = observer.wait(PLAN)
            observer.publish("links/r1-r2/telemetry", DEGRADED)
            second = observer.wait(PLAN, lambda plan: plan["version"] > first["version"])
        wait_for(lambda: str(second["version"]) in recorder.stdout)
        assert recorder.stop() == 0
        (tmp_path / "day.jsonl").write_text(recorded := recorder.stdout)
    assert json.loads(recorded.splitlines()[0]) | {"time": 0} == {
        "time": 0,
        "topic": "voraswap/v1/links/r2-r3/telemetry",
        "payload": {"attempts": 9000, "successes": 1},
        "retained": True,
    }
    replayed = voraswap("replay", six_node_file, tmp_path / "day.jsonl", "--json").stdout.splitlines()
    timeless = {"time": 0, "version": 0}
    assert [json.loads(line) | timeless for line in replayed] == [first | timeless, second | timeless]


def test_a_dry_run_shows_its_plans_and_publishes_only_its_marker(broker_url, observer, six_node_file):
    with agent_on(broker_url, six_node_file, "--dry-run") as agent:
        wait_for(lambda: "4,2,4,2,4" in agent.stdout)
        observer.publish("links/r1-r2/telemetry", DEGRADED)
        wait_for(lambda: "success fell" in agent.stdout)
        assert agent.stop() == 0
        name = agent.logged("Starting")[0]["agent"]
    observer.publish("end", {"of": "test"})
    observer.wait("end")
    assert {topic for topic, _ in observer.heard} == {f"agents/{name}/sync", "links/r1-r2/telemetry", "end"}
