"""What an overloaded agent keeps."""

import pytest

from voraswap_agent.daemon.backlog import Backlog


@pytest.mark.parametrize(
    ("field", "kept"),
    [
        *((field, True) for field in ("up", "coherence_s", "t2_s", "T1S", "swapFidelity", "fidelity")),
        ("tests_x", False),
    ],
)
def test_a_flood_sheds_counts_but_not_what_may_be_stated_only_once(field, kept):
    backlog, message = Backlog(), ("sender", f'{{"{field}": 1}}'.encode(), False)
    backlog.add(message)
    for _ in range(17):
        backlog.add(("flood", b" " * 1_000_000, False))
    assert (backlog.take() == message) is kept
