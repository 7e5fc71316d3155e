"""What an overloaded agent keeps."""

import pytest

from tests.rigs.networks import chain_text
from voraswap_agent.core.listen.listener import Listener
from voraswap_agent.daemon.backlog import Backlog
from voraswap_protocol.network_file import parse_network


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


def test_on_a_shared_topic_each_senders_last_word_is_spared():
    source = """[[sources]]
    topic = "lab"
    node = "payload.id"
    fields = { up = "payload.state", swaps = "payload.n", swap_successes = "payload.n" }
    up_words = ["ok"]
    down_words = ["fault"]
    """
    backlog = Backlog(Listener(parse_network(chain_text() + source), ()).news)
    said = [("r1", "ok"), ("r1", "fault"), ("r2", "ok"), ("r1", "warming"), ("stranger", "fault")]
    messages = [("lab", f'{{"id": "{node}", "state": "{word}"}}'.encode(), False) for node, word in said]
    for message in [*messages, ("lab", b'{"id": "r1", "n": 5}', False)]:
        backlog.add(message)
    for _ in range(17):
        backlog.add(("flood", b" " * 1_000_000, False))
    assert [message for message in iter(backlog.take, None) if message[0] == "lab"] == messages[1:3]
