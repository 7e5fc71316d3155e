"""Purification as a notebook meets it."""

from pathlib import Path

import pytest

from voraswap_agent.library.simulation import simulate
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import read_network

SIX_NODES = Path(__file__).parents[3] / "examples" / "six-node.toml"


def test_rounds_are_simulated_whatever_the_nodes_can() -> None:
    assert simulate(read_network(SIX_NODES), 0.1, purify=[1, 0, 0, 0, 1]).purify == [1, 0, 0, 0, 1]


def test_rounds_without_the_memories_name_the_link() -> None:
    with pytest.raises(InputError, match="alice-r1"):
        simulate(read_network(SIX_NODES), 0.1, purify=[2, 0, 0, 0, 0], memories=[2] * 5)
