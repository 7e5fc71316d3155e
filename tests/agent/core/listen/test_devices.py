"""Telemetry as devices send it: coarse clocks, retained states, silence, and slips."""

import json
from random import Random

import pytest

from tests.rigs.networks import chain_text
from tests.rigs.virtual import START, Lab
from voraswap_agent.core.control.controller import Controller
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.topics import Publish

LINK = "links/r1-r2/telemetry"
PLAIN = chain_text([9, 9, 9])
AVAILABILITY = """[[sources]]
topic = "lab/+/online"
link = "topic[1]"
ids = { 7 = "r1-r2" }
fields = { up = "payload" }
up_words = ["online"]
down_words = ["offline"]
"""
COUNTS = """[[sources]]
topic = "lab/+/counts"
link = "topic[1]"
fields = { attempts = "payload.n", successes = "payload.k", up = "payload.ok" }
"""
HEARTBEAT = """[[sources]]
topic = "beat/+"
node = "topic[1]"
ids = { A = "r1" }
down_after_s = 3
"""
GOOD = {"attempts": 1000, "successes": 300}


def started(text=PLAIN):
    lab = Lab(parse_network(text))
    lab.start_agent()
    lab.run(2)
    return lab


def say(lab, topic, payload, *, retain=False):
    lab.queue.append(Publish(topic, payload, retain=retain))
    lab.settle()


def state(lab):
    lab.run(2)
    return lab.plan()["state"]


def restart(lab, text=None, meanwhile=lambda: None):
    lab.kill(lab.agents[0])
    meanwhile()
    lab.start_agent(f"agent-{lab.now}", text and parse_network(text))
    lab.run(2)


def estimate_after(windows):
    controller = Controller(parse_network(PLAIN.replace("length_km", "success = 1e-5\nlength_km")), "agent")
    for number, window in enumerate(windows):
        controller.receive(f"voraswap/v1/{LINK}", json.dumps(window).encode(), START + number / 10)
    return controller.estimates.links["r1-r2"]["success"].value, controller.outcomes


@pytest.mark.parametrize("copies", [0, 0.3])
@pytest.mark.parametrize("per_date", [1, 10, 600, 10**9])
def test_empty_windows_count_however_coarse_their_dates_and_copies_bias_nothing(per_date, copies):
    random, windows = Random(1), []
    for number in range(2000):
        window = {"time": START + number // per_date, "attempts": 10_000, "successes": int(number % 10 == 7)}
        windows += [window] * (1 + (random.random() < copies))
    assert estimate_after(windows)[0] == pytest.approx(1e-5, rel=0.07)


def test_a_copy_is_dropped_where_each_window_has_its_own_time():
    windows = [
        {"time": START + at / 10, "attempts": 10_000, "successes": int(at % 10 == 7)} for at in range(500)
    ]
    value, outcomes = estimate_after(copy for one in windows for copy in [one] * (1 + 3 * one["successes"]))
    assert (value, outcomes["duplicate"]) == (pytest.approx(1e-5), 150)


@pytest.mark.parametrize("extra", [{}, {"attempts": 0, "successes": 0}])
@pytest.mark.parametrize(
    "states",
    [
        [(START, False), (START, True), (START, False)],
        [(START, True), (START, False), (START, True)],
        [("1970-01-01T00:00:07", True), (None, False), ("1970-01-01T00:00:07", True)],
        [(7, True), (9, False), (7, True)],
        [(START, True), (START - 2, False)],
    ],
)
def test_the_last_state_wins(states, extra):
    lab = started()
    for time, up in states:
        lab.send(LINK, {"time": time, "up": up, **extra})
    assert state(lab) == ("active" if up else "halted")


@pytest.mark.parametrize(
    ("topic", "down", "up"),
    [("lab/7/online", b"offline", b"online"), (f"voraswap/v1/{LINK}", b'{"up": 0}', b'{"up": 1}')],
)
@pytest.mark.parametrize("state_first", [True, False])
def test_a_state_that_was_retained_while_the_agent_was_away_counts(topic, down, up, state_first):
    lab = started(PLAIN + AVAILABILITY)
    for payload, expected in ((down, "halted"), (up, "active")):

        def retain(payload=payload):
            lab.retained.pop(topic, None)
            lab.retained = {topic: payload} | lab.retained if state_first else lab.retained | {topic: payload}

        restart(lab, meanwhile=retain)
        assert state(lab) == expected


def test_a_retained_state_yields_to_a_later_one_that_was_heard():
    lab = started()
    lab.send(LINK, {"time": lab.now - 100, "up": False}, retain=True)
    lab.send(LINK, {"time": lab.now, "up": True})
    lab.agents[0].connect()
    assert state(lab) == "active"


def test_exact_topics_fetch_retained_states_and_are_then_given_up():
    controller = Controller(parse_network(PLAIN + AVAILABILITY), "agent")
    usual = controller.telemetry_filters()
    controller.use_exact_topics()
    assert {"lab/7/online", f"voraswap/v1/{LINK}"} < set(controller.telemetry_filters())
    controller.synced(START)
    assert controller.telemetry_filters() == usual


def test_a_sources_down_outlasts_successes_and_a_restart_that_reorders_the_sources():
    lab = started(PLAIN + AVAILABILITY + COUNTS)
    say(lab, "lab/7/online", b"offline")
    restart(lab, PLAIN + COUNTS + AVAILABILITY)
    say(lab, "lab/r1-r2/counts", b'{"n": 1000, "k": 300}')
    lab.send(LINK, GOOD)
    assert state(lab) == "halted"
    say(lab, "lab/7/online", b"online")
    assert state(lab) == "active"


@pytest.mark.parametrize("rest", ["", COUNTS, AVAILABILITY.replace('"r1-r2"', '"alice-r1"')])
@pytest.mark.parametrize("by_restart", [True, False])
def test_a_sources_down_goes_with_the_source(rest, by_restart):
    lab = started(PLAIN + AVAILABILITY + COUNTS)
    say(lab, "lab/7/online", b"offline")
    assert state(lab) == "halted"
    restart(lab, PLAIN + rest) if by_restart else lab.reload(parse_network(PLAIN + rest))
    assert state(lab) == "active"


@pytest.mark.parametrize("owner", ["links", "nodes"])
@pytest.mark.parametrize("older_plan", [True, False])
def test_a_link_and_a_node_of_one_name_stay_apart_through_a_restart(owner, older_plan):
    lab = started(PLAIN.replace("[[links]]", '[[links]]\nid = "r2"', 1))
    lab.send(f"{owner}/r2/telemetry", {"up": False})

    def age_the_plan():
        if older_plan:
            plan = {key: value for key, value in lab.plan().items() if key != "down_reports"}
            lab.send("chains/main/plan", plan, retain=True)

    restart(lab, meanwhile=age_the_plan)
    assert (state(lab), lab.plan()["reason"]) == ("halted", f"{owner[:-1]} r2 is down")
    lab.send(f"{owner}/r2/telemetry", {"up": True})
    assert state(lab) == "active"


@pytest.mark.parametrize(
    "word", ["nan", "-nan", "NAN", "-inf", "INF", "-nan(ind)", "1.#QNAN0", "-1.#IND00", "-Infinity"]
)
def test_what_c_prints_for_no_number_spoils_no_other_field(word):
    lab = started(PLAIN + COUNTS)
    say(lab, "lab/r1-r2/counts", f'{{"note": "nan \\" inf", "ok": false, "temp": {word}}}'.encode())
    lab.send("nodes/r1/telemetry", f'{{"Up": false, "temps": [1, {word}]}}'.encode())
    assert (state(lab), lab.plan()["down"]) == ("halted", ["r1-r2", "r1"])
    assert not lab.agents[0].controller.outcomes["bad"]


@pytest.mark.parametrize(
    ("topic", "payload", "words"),
    [
        (LINK, {"attempts": 1000, "sucesses": 10}, 'attempts came without successes. If "sucesses" is'),
        (LINK, {"attempts": 1000, "success": 10}, 'If "success" is that count, call it successes.'),
        (LINK, {"time": 5, "success": 0.1}, '"success" came with nothing that is measured'),
        ("nodes/r1/telemetry", {"swap_successes": 3}, "swap_successes came without swaps"),
        ("chains/main/telemetry", {"tests_z": 30}, "tests_z came without errors_z"),
    ],
)
def test_a_count_without_its_partner_is_named_once(topic, payload, words):
    lab = started()
    for _ in range(3):
        lab.send(topic, payload)
    [note] = [note for note in lab.agents[0].notes if note.level == "warning"]
    assert words in note.fields["problem"]


def test_a_probability_beside_its_trials_is_read():
    assert estimate_after([{"attempts": 10_000, "Success": 2e-5}] * 2000)[0] == pytest.approx(2e-5, rel=0.02)
    lab = started()
    lab.send("nodes/r1/telemetry", {"swaps": 10_000, "swap_success": 0.3})
    lab.send(LINK, {"tests_x": 10_000, "tests_z": 10_000, "error_rate": 0.04})
    estimates = lab.agents[0].controller.estimates
    assert estimates.nodes["r1"]["swap_success"].value == pytest.approx(0.3, rel=0.01)
    assert estimates.links["r1-r2"]["link_fidelity"].value == pytest.approx(0.94, abs=0.005)


def test_silence_means_down_until_the_next_message_even_through_a_restart():
    lab = started(PLAIN + HEARTBEAT)
    for _ in range(3):
        say(lab, "beat/A", b"1")
        assert state(lab) == "active"
    assert (state(lab), lab.plan()["reason"]) == ("halted", "node r1 is down: it has gone silent")
    restart(lab)
    assert lab.plan()["state"] == "halted"
    say(lab, "beat/A", b"2")
    assert state(lab) == "active"


def test_a_named_node_that_is_never_heard_is_down_but_not_for_the_agents_own_absence():
    lab = started(PLAIN + HEARTBEAT)
    agent = lab.agents[0]
    agent.carry_out(agent.controller.disconnected(lab.now))
    lab.run(10)
    agent.connect()
    assert [state(lab), state(lab)] == ["active", "halted"]


@pytest.mark.parametrize(
    ("source", "topic", "payload", "stale"),
    [
        (AVAILABILITY, "lab/7/online", b"online", False),
        (AVAILABILITY + "changes_only = false", "lab/7/online", b"online", True),
        (COUNTS, "lab/r1-r2/counts", b'{"ok": true}', True),
        (COUNTS + "changes_only = true", "lab/r1-r2/counts", b'{"ok": true}', False),
    ],
)
def test_a_link_whose_source_sends_only_changes_is_not_stale(source, topic, payload, stale):
    lab = started(PLAIN + source)
    say(lab, topic, payload)
    lab.run(12)
    troubles = lab.agents[0].controller.troubles.get("main", ())
    assert any(trouble.kind == "stale" for trouble in troubles) is stale
