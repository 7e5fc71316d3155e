import json

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_text, many_chains_text


def exported(tmp_path, text):
    path = tmp_path / "network.toml"
    path.write_text(text)
    done = voraswap("plan", path, "--format", "mqns")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("order", "memories", "swap"),
    [
        (["r4", "r1", "r3", "r2"], [4, 2, 4, 2, 4], [3, 0, 2, 1, 0, 3]),
        (["r1", "r2", "r3"], [1, 2, 3, 1], [3, 0, 1, 2, 3]),
        ([], [5], [0, 0]),
    ],
)
def test_an_export_ranks_the_ends_highest_and_gives_memories_to_both_ends(tmp_path, order, memories, swap):
    text = chain_text([20] * len(memories), pins={"order": order, "memories": memories})
    assert exported(tmp_path, text) == [
        {"route": ["alice", *sorted(order), "bob"], "swap": swap, "m_v": [[count] * 2 for count in memories]}
    ]


def test_each_chain_is_exported_on_a_line_of_its_own(tmp_path):
    assert len({tuple(path["route"]) for path in exported(tmp_path, many_chains_text(3))}) == 3
