"""[[sources]] that map test counts, error rates, fidelities and decay times."""

import pytest

from tests.protocol.sources.test_sources import NODE, lab, table
from voraswap_protocol.errors import InputError

CHAIN = {"link": None, "chain": "'main'"}
TESTS = {"tests_x": "payload.n", "errors_x": "payload.k"}


def percent(query):
    return f"{{value: {query}, unit: '%'}}"


def test_fidelities_and_decay_times_take_units():
    times = {"t2_s": "{value: payload.t2, unit: 'ms'}", "t1_s": "payload.t1"}
    send = lab(
        table(fields={"fidelity": percent("payload.f")}),
        table(**NODE, fields={**times, "swap_fidelity": percent("payload.f")}),
    )
    assert send({"f": 98, "t2": 50, "t1": 2}) == [
        ("r1-r2", {"fidelity": 0.98}),
        ("r1", {"t2_s": 0.05, "t1_s": 2, "swap_fidelity": 0.98}),
    ]


@pytest.mark.parametrize("subject", [{}, CHAIN])
@pytest.mark.parametrize(
    ("fields", "counts"),
    [
        ({"error_rate_z": "payload.e"}, {"tests_z": 2000, "errors_z": 40}),
        ({"error_rate": percent("`2`")}, {"tests_x": 2000, "errors_x": 40, "tests_z": 2000, "errors_z": 40}),
        ({"error_rate_x": "payload.e", "tests_x": "payload.n"}, {"tests_x": 100, "errors_x": 2}),
        ({"error_rate": "payload.e", "tests_z": "payload.n"}, {"tests_z": 100, "errors_z": 2}),
    ],
)
def test_an_error_rate_stands_in_for_counts(subject, fields, counts):
    assert lab(table(**subject, fields=fields))({"e": 0.02, "n": 100})[0][1] == counts


def test_fractions_of_an_error_carry_over_in_each_basis():
    rates = {"error_rate_x": "`0.03`", "error_rate_z": "`0.01`"}
    send = lab(table(fields={**rates, "tests_x": "payload", "tests_z": "payload"}))
    sent = [send(10)[0][1] for _ in range(100)]
    assert [sum(one[field] for one in sent) for field in ("errors_x", "errors_z")] == [30, 10]


def test_running_totals_of_tests_may_come_apart_from_those_of_attempts():
    send = lab(table(fields={**TESTS, "attempts": "payload.a", "successes": "payload.s"}, counters=True))
    send({"a": 100, "s": 10, "n": 50, "k": 1})
    assert send({"a": 300, "s": 40}, now=1)[0][1] == {"attempts": 200, "successes": 30, "window_s": 1}
    assert send({"n": 80, "k": 3}, now=2)[0][1] == {"tests_x": 30, "errors_x": 2, "window_s": 2}


def test_an_error_rate_beside_a_first_total_assumes_no_tests():
    send = lab(table(fields={"tests_x": "payload.n", "error_rate_x": "payload.e"}, counters=True))
    assert "tests_x" not in send({"n": 500, "e": 0.1})[0][1]
    assert send({"n": 600, "e": 0.1})[0][1] == {"tests_x": 100, "errors_x": 10}


def test_two_sources_may_take_attempts_and_tests_from_one_message():
    results = lab(table(), table(fields=TESTS))({"n": 100, "k": 3})
    assert [one for _, one in results] == [{"attempts": 100, "successes": 3}, {"tests_x": 100, "errors_x": 3}]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fields": {"errors_z": "payload"}}, "errors_z says nothing without tests_z"),
        ({"fields": {"tests_z": "payload"}}, "tests_z says nothing without errors_z or error_rate_z"),
        ({"fields": {**TESTS, "error_rate": "payload"}}, "error_rate stands in for errors_x"),
        ({"fields": {"error_rate_x": "payload", "error_rate": "payload"}}, "Keep one of them"),
        ({**NODE, "fields": {"error_rate": "payload"}}, "a node has no such field"),
    ],
)
def test_fields_that_say_nothing_together_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        lab(table(**keys))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fields": {"fidelity": "`99`"}}, "fields.fidelity: should be a fidelity between 0.25 and 1"),
        ({"fields": {"error_rate": "`2`"}}, "If that is a percentage, write 0.02"),
        ({"fields": {"tests_x": "`2`", "errors_x": "`3`"}}, "errors_x: 3 is more than tests_x"),
        ({**NODE, "fields": {"t2_s": "`3`", "t1_s": "`1`"}}, "t1_s: 1 is under half of t2_s"),
    ],
)
def test_an_impossible_value_names_its_source(keys, words):
    (problem,) = lab(table(**keys))({})
    assert problem.startswith("sources[0].fields")
    assert words in problem
