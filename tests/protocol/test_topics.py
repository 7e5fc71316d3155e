import re
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from voraswap_protocol.errors import InputError
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.topics import Kind, Topics

TOPICS = Topics("lab/a")


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("R_1-b", "R_1-b"),
        ("a/b+#", "a%2Fb%2B%23"),
        ("a.b~ *>%", "a%2Eb%7E%20%2A%3E%25"),
        ("Sa\u0303o", "S%C3%A3o"),
    ],
)
def test_bytes_outside_the_safe_set_are_percent_encoded(name, level):
    assert TOPICS.of(Kind.LINK_TELEMETRY, name) == f"lab/a/links/{level}/telemetry"


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_is_one_level_and_comes_back(node, chain):
    topic = TOPICS.of(Kind.INSTRUCTION, node, chain)
    assert re.fullmatch(r"lab/a/nodes/[\w%-]+/instructions/[\w%-]+", topic, re.ASCII)
    names = (unicodedata.normalize("NFC", name) for name in (node, chain))
    assert TOPICS.parse(topic) == (Kind.INSTRUCTION, *names)


@pytest.mark.parametrize("kind", Kind)
def test_every_kind_of_topic_is_told_from_the_others(kind):
    assert TOPICS.parse(TOPICS.of(kind, "x", "y")).kind is kind


def test_a_name_left_out_is_a_wildcard():
    assert TOPICS.of(Kind.NODE_STATUS, chain="main") == "lab/a/nodes/+/status/main"


@pytest.mark.parametrize(
    "topic", ["lab/ab/links/x/telemetry", "lab/a/links", "lab/a/links//telemetry", "lab/a/chains/x/plan/y"]
)
def test_a_foreign_topic_means_nothing(topic):
    assert TOPICS.parse(topic) is None


@pytest.mark.parametrize("prefix", ["", "/", "a/#", "a/+/b", "$SYS", "a b", "a\0", "x" * 201])
def test_a_prefix_that_a_broker_would_misread_is_refused(prefix):
    with pytest.raises(InputError, match="cannot start a topic"):
        Topics(prefix)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("mqtts://localhost", "mqtts://localhost:8883"),
        ("mqtt://[::1]:99/", "mqtt://[::1]:99"),
    ],
)
def test_a_brokers_url_gets_its_defaults(url, shown):
    assert str(Broker.parse(url)) == shown


def test_a_brokers_password_is_read_and_never_shown():
    broker = Broker.parse("mqtt://lab:s%40cret@localhost")
    assert (broker.username, broker.password) == ("lab", "s@cret")
    with pytest.raises(InputError) as failure:
        Broker.parse("mqtt://lab:s%40cret@localhost:port")
    assert "cret" not in f"{broker} {broker!r} {failure.value}"
