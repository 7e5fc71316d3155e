import pytest

from tests.rigs.brokers import Observer, wait_for
from tests.rigs.commands import Running
from tests.rigs.networks import chain_text
from tests.rigs.steered import fade


@pytest.mark.timeout(900)
async def test_when_a_link_loses_12_db_the_agent_wins_pairs_back_and_no_memory_sticks(tmp_path, embedded_url):
    file = tmp_path / "chain.toml"
    file.write_text(chain_text([15, 45], memories=8, coherence_s=0.05, swap_success=1))
    outcome = await fade(file, embedded_url, "alice-r1", seconds=0.6, timeout_s=250)
    assert outcome.new.memories[0] > outcome.old.memories[0]
    assert outcome.stuck == 0
    assert outcome.steered > 1.5 * outcome.unsteered > 0


def test_short_case_the_agent_runs_six_nodes_on_sequence_over_a_broker(six_node_file, embedded_url):
    with (
        Observer(embedded_url) as observer,
        Running("run", six_node_file, "--broker", embedded_url, "--http", "off"),
        Running("emulate", six_node_file, "--broker", embedded_url, "--backend", "sequence") as nodes,
    ):
        wait_for(lambda: any(window["delivered"] for window in observer.all("chains/main/telemetry")), 150)
        assert nodes.stop() == 0
