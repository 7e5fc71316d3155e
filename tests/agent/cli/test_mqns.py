import json

import pytest
from typer.testing import CliRunner

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_text, many_chains_text, noisy_text, sure_swaps_text
from voraswap_agent.cli.main import app


@pytest.fixture
def export(tmp_path):
    """Gives each chain's instructions, and the warnings."""

    def export(text):
        (path := tmp_path / "network.toml").write_text(text)
        done = CliRunner().invoke(app, ["plan", str(path), "--format", "mqns"], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()], done.stderr

    return export


def three_links(**pins):
    """Light crosses them in 0.1, 0.2 and 0.05 ms."""
    return chain_text([20, 40, 10], coherence_s=1, pins={"order": ["r1", "r2"], **pins})


@pytest.mark.parametrize(
    ("order", "memories", "swap"),
    [
        (["r4", "r1", "r3", "r2"], [4, 2, 4, 2, 4], [3, 0, 2, 1, 0, 3]),
        (["r1", "r2", "r3"], [1, 2, 3, 1], [3, 0, 1, 2, 3]),
        ([], [5], [0, 0]),
    ],
)
def test_an_export_ranks_the_ends_highest_and_gives_memories_to_both_ends(export, order, memories, swap):
    text = chain_text([20] * len(memories), pins={"order": order, "memories": memories})
    assert export(text)[0] == [
        {"route": ["alice", *sorted(order), "bob"], "swap": swap, "m_v": [[count] * 2 for count in memories]}
    ]


def test_each_chain_is_exported_on_a_line_of_its_own(export):
    assert len({tuple(path["route"]) for path in export(many_chains_text(3))[0]}) == 3


@pytest.mark.parametrize(
    ("goal", "share"),
    [
        ({}, 0.65),
        ({"objective": "key"}, 0.65),
        ({"min_fidelity": 0.8}, 0.5),
        ({"objective": "key", "min_fidelity": 0.8}, 0.5),
    ],
)
def test_each_side_may_wait_a_share_of_what_its_least_age_leaves_the_right_side_first(export, goal, share):
    [path], warnings = export(three_links(cutoffs_s=[0.002, 0.003], **goal))
    # r2's left pair is as old as the longer link's four flights, and r1's herald over that link.
    left_ms = [2 - 0.8, 2 - 0.4, 3 - 0.2, 3 - (0.8 + 0.2)]
    assert path["swap_cutoff"] == pytest.approx([share * ms / 1000 for ms in left_ms])
    assert not warnings


def test_a_plan_for_key_brings_the_cut_offs_that_were_planned(export):
    [path], _ = export(three_links(objective="key"))
    assert len(path["swap_cutoff"]) == 4 and all(0 < wait_s < 0.65 for wait_s in path["swap_cutoff"])


def test_a_side_whose_pairs_come_too_old_gets_no_time_and_a_warning(export):
    [path], warnings = export(three_links(cutoffs_s=[0.0006, 0.003]))
    assert path["swap_cutoff"][:2] == pytest.approx([0, 0.00013])
    assert "pairs reach r1 already older than the cut-off" in warnings


def test_swapping_as_soon_as_possible_gets_no_cut_offs_and_no_advice_to_set_them(export):
    [path], warnings = export(sure_swaps_text(asap=True, objective="key"))
    assert "swap_cutoff" not in path and "swap_cutoff" not in warnings
    assert "the export has no cut-offs" in warnings


def test_an_export_that_purifies_allows_for_the_rounds_and_warns_of_the_other_protocol(export):
    [path], warnings = export(noisy_text(purify=[2, 0, 1], order=["r1", "r2"], cutoffs_s=[0.01, 0.01]))
    assert path["swap_cutoff"][1] == pytest.approx(0.65 * (0.01 - (4 + 2 * 2) * 0.0001))
    assert "BBPSSW" in warnings


def test_a_hyphen_is_refused_only_at_a_link_that_purifies(export, tmp_path):
    assert export(noisy_text(purify=[0, 0, 1]).replace("alice", "new-york"))[0][0]["purif"] == {"r2-bob": 1}
    (path := tmp_path / "hyphen.toml").write_text(noisy_text(purify=[1, 0, 0]).replace("alice", "new-york"))
    done = voraswap("plan", path, "--format", "mqns")
    assert done.returncode and not done.stdout
    assert "Rename new-york in the file" in done.stderr


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ("[nodes.r2]\nswap_s = 0.0003", "swap_s at r2."),
        ("[nodes.bob]\nmeasures = true", "measures at bob."),
        ("", "unequal error_x and error_z on r1-r2."),
    ],
)
def test_an_export_names_the_hardware_that_it_cannot_carry(export, tables, named):
    errors = f"length_km = 40\nerror_x = 0.01\nerror_z = {0.01 if tables else 0.001}"
    _, warnings = export(three_links().replace("length_km = 40", errors) + tables)
    assert f"cannot carry {named}" in warnings
