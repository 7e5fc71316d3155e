"""[[sources]]: what the file may say, and what becomes of a lab's messages."""

import json
import tracemalloc
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.rigs.networks import chain_text
from voraswap_protocol.errors import InputError
from voraswap_protocol.mqtt.filters import disjoint, overlap
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.sources.translator import Translator

COUNTS = {"time": "payload.t", "attempts": "payload.n", "successes": "payload.k"}
NODE = {"link": None, "node": "'r1'"}


def table(**keys):
    keys = {"topic": "lab/+", "link": "topic[1]", "fields": COUNTS} | keys
    lines = ["[[sources]]"]
    for key, value in keys.items():
        if isinstance(value, dict):
            lines += [f"{key}.{json.dumps(name)} = {json.dumps(item)}" for name, item in value.items()]
        elif value is not None:
            lines.append(f"{key} = {json.dumps(value)}")
    return "\n".join([*lines, ""])


def lab(*tables):
    """A function from a payload to its results: (name, telemetry) or an error's text."""
    translator = Translator(parse_network(chain_text() + "".join(tables)))

    def send(payload, topic="lab/r1-r2", now=0.0):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return [
            str(result)
            if isinstance(result, InputError)
            else (result.address.name, json.loads(result.payload))
            for result in translator.translate(topic, raw, now)
        ]

    return send


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"where": "payload.a = 'b'"},
            "where: \"payload.a = 'b'\" is not JMESPath: it goes wrong at character 11",
        ),
        ({"where": 'payload.a == "b"'}, "where: a query starts at payload or topic"),
        ({"where": "payload["}, 'where: "payload[" is not JMESPath'),
        ({"where": "(" * 490 + "payload" + ")" * 490}, "where: "),
        ({"where": "!" * 60 + "payload"}, "where: is nested over 50 deep"),
        ({"link": "rid"}, "link: a query starts at payload or topic"),
        ({"link": ""}, "link: should be a query"),
        ({"link": "'r1-r9'"}, 'link: the file has no link "r1-r9"'),
        ({"link": "to_strin(payload)"}, 'link: JMESPath has no function "to_strin". Did you mean to_string?'),
        ({"link": "join(payload)"}, "link: join() is given 1 arguments. Give it 2."),
        ({"node": "'r1'"}, ": give exactly one of link, node and chain"),
        ({"ids": {"7": "r1-r22"}}, 'ids.7: the file has no link "r1-r22". Did you mean r1-r2?'),
        (
            {"fields": {"atempts": "payload"}},
            "fields.atempts: a link has no such field. Did you mean attempts?",
        ),
        ({"fields": {"time": "payload"}}, "fields: names nothing that is measured"),
        ({"fields": {"successes": "payload"}}, "fields: successes says nothing without attempts"),
        ({"fields": COUNTS | {"success": "payload"}}, "fields: success stands in for successes"),
        ({"fields": {"success": "{value: payload, unit: 'dB'}"}}, 'fields.success: the unit "dB" is unknown'),
        ({"fields": {"up": "payload"}, "counters": True}, "counters: none of the fields is a count"),
        ({"down_after_s": 5, "changes_only": True}, "down_after_s: silence is normal"),
        ({"link": None, "chain": "'main'", "fields": {}, "down_after_s": 5}, "only a link or a node"),
        ({"up_words": ["ok"]}, "fields.up: is missing"),
        ({"fields": {"up": "payload"}, "up_words": ["ok"], "down_words": ["OK"]}, "is in up_words too"),
        ({"topic": "lab/a+"}, "misplaces a wildcard"),
        ({"topic": "lab/#/a"}, "misplaces a wildcard"),
        ({"topic": "lab\nuser agent"}, "is no topic"),
        ({"topic": "#"}, "also matches voraswap's own"),
        ({"topic": "+/+/chains/+/plan"}, "also matches voraswap's own voraswap/v1/chains/+/plan"),
    ],
)
def test_a_wrong_source_is_refused_with_its_place(keys, words):
    with pytest.raises(InputError, match=r"^lab.toml: sources\[1\]") as refusal:
        parse_network(chain_text() + table() + table(**keys), "lab.toml")
    assert words in str(refusal.value)


def test_nested_fields_are_found_under_the_labs_id_and_filter():
    pick = "payload.channels[?name == 'east'] | [0]"
    fields = {"attempts": f"{pick}.n", "successes": "max_by(payload.channels, &k).k"}
    send = lab(
        table(where="starts_with(payload.kind, 'st')", link="payload.id", ids={"7": "r2-r1"}, fields=fields)
    )
    message = {
        "kind": "stats",
        "id": 7,
        "channels": [{"name": "west", "k": 1}, {"name": "east", "n": 9, "k": 2}],
    }
    assert send(message) == [("r1-r2", {"attempts": 9, "successes": 2})]
    assert (
        send(message | {"kind": "log"})
        == send({"kind": 3})
        == send(b"\xff{")
        == send(message, "lab/a/b")
        == []
    )


def test_a_no_break_space_is_a_space_except_in_quotes():
    send = lab(table(where="payload.kind\xa0==\xa0'a\xa0b'"))
    assert [len(send({"kind": kind, "n": 1, "k": 1})) for kind in ("a\xa0b", "a b")] == [1, 0]


def test_words_mean_up_or_down_and_another_word_is_named():
    send = lab(table(fields={"up": "payload"}, up_words=["Locked", 2], down_words=["fault"]))
    assert [send(word)[0][1]["up"] for word in (b"LOCKED\n", "fault", 2, False)] == [True, False, True, False]
    assert send(b"warming") == [
        'sources[0].fields.up: "warming" is in neither up_words nor down_words. Add it to one.'
    ]


@pytest.mark.parametrize(
    ("value", "unit"), [(9, "ms"), ("9000", "\u00b5s"), (9e3, "\u03bcs"), (0.009, "seconds")]
)
def test_a_quantity_is_converted(value, unit):
    send = lab(table(**NODE, fields={"coherence_s": "payload"}))
    assert send({"value": value, "unit": unit}) == [("r1", {"coherence_s": 0.009})]


@pytest.mark.parametrize(
    ("unit", "words"), [("Ms", '"Ms" is unknown'), ("%", '"%" is unknown'), (None, "is missing")]
)
def test_an_unknown_unit_is_named_and_costs_no_other_source(unit, words):
    send = lab(table(**NODE, fields={"coherence_s": "payload.t2"}), table(fields={"up": "payload.ok"}))
    error, other = send({"t2": {"value": 9, "unit": unit}, "ok": True})
    assert error.startswith(f"sources[0].fields.coherence_s: the unit {words}")
    assert other == ("r1-r2", {"up": True})


def test_counters_give_their_growth_through_repeats_late_readings_and_resets():
    send = lab(table(counters=True))
    readings = [
        (1, 900, 90),
        (3, 1000, 95),
        (3, 1000, 95),
        (2, 950, 92),
        (4, 1200, 99),
        (5, 30, 3),
        (6, 80, 7),
    ]
    readings += [(7, 200, 1), (8, 300, 5)]
    windows = [send({"t": t, "n": n, "k": k})[0][1] for t, n, k in readings]
    assert [
        (w["time"], w["window_s"], w["attempts"], w["successes"]) for w in windows if "attempts" in w
    ] == [
        (3, 2, 100, 5),
        (4, 1, 200, 4),
        (6, 1, 50, 4),
        (8, 1, 100, 4),
    ]


def test_two_senders_on_one_link_keep_their_own_counters():
    send = lab(table(counters=True, ids={"a": "r1-r2", "b": "r1-r2"}))
    send({"n": 10, "k": 1}, "lab/a"), send({"n": 5000, "k": 400}, "lab/b")
    assert send({"n": 30, "k": 2}, "lab/a", now=2) == [
        ("r1-r2", {"attempts": 20, "successes": 1, "window_s": 2})
    ]


def test_strangers_leave_nothing_behind():
    send = lab(table(counters=True))
    tracemalloc.start()
    try:
        for number in range(3000):
            send({"n": 1, "k": 1}, f"lab/{number:0100}")
        # The names alone would take 450 kB. What the interpreter itself caches varies up to 110 kB.
        assert tracemalloc.get_traced_memory()[0] < 300_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("chance", "hits"), [(0.1778, 100), (0.0889, 50), (1e-6, 10), (0, 0), (1, 563)])
def test_a_bare_probability_weighs_as_documented(chance, hits):
    [(_, counts)] = lab(table(fields={"success": "payload"}))({"value": 100 * chance, "unit": "%"})
    assert counts["successes"] == pytest.approx(hits, abs=1)
    assert counts["successes"] / counts["attempts"] == pytest.approx(chance, rel=0.005)


def test_a_small_probability_of_few_attempts_is_not_rounded_away():
    send = lab(table(fields={"success": "payload.p", "attempts": "payload.n"}))
    assert sum(send({"p": 0.002, "n": 100})[0][1]["successes"] for _ in range(100)) == 20


def test_two_sources_do_not_count_one_message_twice():
    send = lab(table(), table(topic="lab/#", fields=COUNTS | {"up": "payload.ok"}))
    assert [telemetry for _, telemetry in send({"n": 9, "k": 2, "ok": True})] == [
        {"attempts": 9, "successes": 2},
        {"up": True},
    ]


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["ms", "1", "", 10**400])
VALUES = LEAVES | st.lists(LEAVES) | st.fixed_dictionaries({"value": LEAVES, "unit": LEAVES})


@given(st.lists(st.dictionaries(st.sampled_from("tnkpu"), VALUES), max_size=4))
def test_any_payload_gives_telemetry_or_an_error_with_its_place(payloads):
    chance = {"success": "payload.p", "attempts": "abs(payload.n)", "memory_seconds": "payload.k"}
    send = lab(table(counters=True), table(link="'r2-r3'", fields=chance | {"up": "payload.u"}))
    for payload in payloads:
        results = send(payload)
        # A word for down gets through beside its message's error.
        assert len(results) == 2 or (len(results) == 3 and results[1] == ("r2-r3", {"up": False}))
        assert all(result.startswith("sources[") for result in results if isinstance(result, str))


FILTERS = st.tuples(st.lists(st.sampled_from("ab+"), max_size=2), st.sampled_from("ab+#"))
TOPICS = ["/".join(levels) for depth in range(1, 5) for levels in product("abc", repeat=depth)]


@given(st.lists(FILTERS.map(lambda parts: "/".join([*parts[0], parts[1]])), max_size=5))
def test_every_wanted_topic_is_subscribed_to_exactly_once(filters):
    subscribed = disjoint(filters)
    for topic in TOPICS:
        if any(overlap(wanted, topic) for wanted in filters):
            assert sum(overlap(one, topic) for one in subscribed) == 1


def test_counters_keep_counting_when_memory_seconds_comes_and_goes():
    send = lab(table(fields=COUNTS | {"memory_seconds": "payload.s"}, counters=True))
    send({"t": 1, "n": 100, "k": 10, "s": 1})
    assert send({"t": 2, "n": 300, "k": 15}) == [
        ("r1-r2", {"time": 2, "window_s": 1, "attempts": 200, "successes": 5})
    ]


def test_down_counts_beside_a_bad_count():
    send = lab(table(fields=COUNTS | {"up": "payload.u"}, up_words=["ok"], down_words=["fault"]))
    down, error = send({"n": -1, "k": -1, "u": "fault"})
    assert down == ("r1-r2", {"up": False})
    assert "fields.attempts" in error


N = 5_000_000


@pytest.mark.parametrize(
    ("totals", "counted"),
    [
        ([N, 0, N + 780], 780),
        ([N, N + 400, 0, 0, 0, N + 780], 780),
        ([N, N + 400, 0, 3, N + 780], 783),
        ([N, N + 400, N - 9, N + 780], 780),
        ([N, -1, N + 780], 780),
        ([N, N + 400, 999_999_999, N + 780], 780),
        ([N, N + 400, 0, 400, 780], 1180),
        ([500, 0, 300, 600, 900], 900),
        ([2**31 - 600, 2**31 - 200, 200 - 2**31, str(600 - 2**31)], 1200),
        ([-900, -500, -100, 300, 700], 1200),
        ([0, N, N + 780], 780),
        ([0, 0, N, N, N + 400, N + 780], 780),
        ([0, N, 2 * N, 3 * N], 3 * N),
        ([0, 400, 780], 780),
        ([0, 1, N, 2 * N, 3 * N], 2 * N + 1),
    ],
)
def test_totals_count_once_through_misreadings_resets_and_wraps(totals, counted):
    send = lab(table(link=None, chain="'main'", fields={"delivered": "payload.n"}, counters=True))
    windows = [send({"n": total}, now=now)[0][1] for now, total in enumerate(totals)]
    assert sum(window.get("delivered", 0) for window in windows) == counted


def test_totals_dated_in_whole_seconds_cover_each_second_once():
    send = lab(table(counters=True))
    windows = [send({"t": at // 10, "n": at, "k": 0}, now=at / 10)[0][1] for at in range(51)]
    assert sum(window.get("window_s", 0) for window in windows) == pytest.approx(5)
