"""Noise is damage, and a chain's own tests are read rightly: in virtual time."""

import numpy as np
import pytest

from tests.agent.core.report.test_damage import LINK, NODE, report, started, status_text, troubles, warned
from tests.agent.core.report.test_state import Watched
from tests.rigs.networks import chain_network, chain_text, noisy_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.report.network_map import map_state
from voraswap_protocol.messages import Plan
from voraswap_protocol.network_file import parse_network
from voraswap_testbed.bench import Bench
from voraswap_testbed.emulator import Emulator

CHAIN = "chains/main/telemetry"


def usable(lengths=(20, 30, 20), **goal):
    text = chain_text(lengths, coherence_s=0.1, pins=goal)
    return parse_network(text.replace("[defaults]", "[defaults]\nfidelity = 0.99"))


def counts(x, z, tests=10_000):
    return {"tests_x": tests, "errors_x": round(x * tests), "tests_z": tests, "errors_z": round(z * tests)}


def kinds(lab):
    return {kind for kind, _ in troubles(lab)}


@pytest.mark.parametrize(
    ("links", "rounds", "fidelity"),
    [("fidelity = 0.81", 2, 0.858), ("error_x = 0.1\nerror_z = 0.0", 1, 0.964)],
)
def test_purified_pairs_are_measured_at_their_true_fidelity(links, rounds, fidelity):
    text = noisy_text(purify=[rounds] * 3).replace("fidelity = 0.93", links)
    text = text.replace("coherence_s = 1", "coherence_s = 10")
    watched = Watched(lab := Lab(network := parse_network(text)))
    bench = Bench(network, Emulator(network, seed=1), tested_fraction=0)
    bench.measure("main", parts(Plan.model_validate(lab.plan())), 0.3)
    bench.advance(bench.now + 2)
    made = bench.close_window().counts.chains["main"]
    assert made.fidelity == pytest.approx(fidelity, abs=0.003)
    rates = ((1 - total / made.delivered) / 2 for total in (made.sum_x, made.sum_z))
    watched.run(2)
    report(lab, 8, CHAIN, **counts(*rates, tests=100_000))
    assert watched.run(1)["measured_fidelity"]["value"] == pytest.approx(made.fidelity, abs=0.001)
    assert "off_fidelity" not in warned(lab)


@pytest.mark.parametrize(
    ("x", "z", "words"),
    [(0.06, 0.94, "94% of its Z tests err"), (0.9, 0.94, "90% of its X tests and 94% of its Z tests err")],
)
def test_tests_counted_against_the_wrong_outcome_are_named_and_give_no_fidelity(x, z, words):
    watched = Watched(lab := Lab(usable(min_fidelity=0.9)))
    [first] = watched.run(2)["plans"]
    # So few at a time that they are far off the forecast before they prove the inversion.
    report(lab, 12, CHAIN, **counts(x, z, tests=50))
    assert words in troubles(lab)["inverted_tests", "main"]
    assert "expected outcome of the Bell state" in troubles(lab)["inverted_tests", "main"]
    assert warned(lab) == ["inverted_tests"]
    state = watched.run(1)
    assert (state["measured_fidelity"], state["forecast_fidelity"]) == (None, first["fidelity"])


def test_a_fidelity_is_measured_again_once_the_tests_are_counted_rightly():
    watched = Watched(lab := Lab(usable(min_fidelity=0.9)))
    report(lab, 12, CHAIN, **counts(0.06, 0.94, tests=50))
    assert kinds(lab) == {"inverted_tests"}
    error = (1 - lab.plan()["fidelity"]) / 1.5
    report(lab, 8, CHAIN, **counts(error, error, tests=1000))
    assert not troubles(lab)
    assert watched.run(1)["measured_fidelity"]["value"] == pytest.approx(lab.plan()["fidelity"], abs=0.01)


def test_pure_noise_is_not_entangled_and_is_not_taken_for_inverted_tests():
    lab, random = started(usable()), np.random.default_rng(1)
    for _ in range(40):
        report(lab, 1, CHAIN, **counts(*random.binomial(200, 0.5, 2) / 200, tests=200))
    assert "its tests show a fidelity of 0.2" in troubles(lab)["not_entangled", "main"]
    assert "inverted_tests" not in warned(lab)


def test_the_papers_chain_is_not_healthy_unless_its_tests_show_entanglement():
    watched = Watched(lab := Lab(chain_network()))
    state = watched.run(2)
    assert (state["health"], kinds(lab)) == ("trouble", {"not_entangled"})
    assert f"{lab.plan()['fidelity']:.3f}, not over 0.5" in state["summary"]
    for up in (False, True):
        report(lab, 2, LINK, up=up)
    assert [note.fields["kind"] for note in lab.agents[0].notes if "is over" in note.event][-1] == "halted"
    report(lab, 2, CHAIN, **counts(0.2, 0.2))
    assert "not_entangled" not in kinds(lab)


@pytest.mark.parametrize(
    ("topic", "good", "bad", "kind", "words"),
    [
        (LINK, counts(0.007, 0.007), counts(0.0533, 0.0533), "noisy_link", "fidelity 0.920, against 0.99"),
        (LINK, {"fidelity": 0.97}, {"fidelity": 0.92}, "noisy_link", "fidelity 0.920, against 0.99"),
        (NODE, {"t2_s": 0.07}, {"t2_s": 0.03}, "noisy_node", "says: T2 30 ms, against 100"),
        (NODE, {"t1_s": 0.1}, {"t1_s": 0.04}, "noisy_node", "says: T1 40 ms, against 100"),
        (NODE, {"swap_fidelity": 0.99}, {"swap_fidelity": 0.95}, "noisy_node", "0.950, against 1"),
    ],
)
def test_a_noisy_part_is_named_everywhere_until_it_is_mended(topic, good, bad, kind, words, capsys):
    watched, name = Watched(lab := Lab(usable())), topic.split("/")[1]
    report(lab, 5, topic, **good)
    assert watched.run(1)["health"] == "healthy"
    report(lab, 9, topic, **bad)
    assert troubles(lab)[kind, name].endswith(words)
    assert watched.run(1)["health"] == "trouble"
    assert words in status_text(lab, capsys)
    drawn = map_state(watched.controller, watched.history, watched.controller.admission.requests, lab.now)
    assert [(one["name"], one["health"]) for one in drawn["links"] + drawn["nodes"]] == [(name, "noisy")]
    report(lab, 7, topic, **good)
    assert not troubles(lab) and warned(lab) == [kind]


def test_a_link_with_few_tests_is_not_called_noisy_by_chance():
    lab, random = started(usable()), np.random.default_rng(2)
    for _ in range(100):
        report(lab, 1, LINK, **counts(*random.binomial(5, 0.02, 2) / 5, tests=5))
    assert not warned(lab)


def test_key_that_noise_has_taken_is_a_trouble_until_the_file_is_corrected():
    lab = started(usable((32, 18, 35, 16, 24), objective="key"))
    lab.run(4)
    before = lab.plan()["key_bits_per_s"]
    report(lab, 10, LINK, fidelity=0.92)
    assert kinds(lab) == {"noisy_link", "key_collapsed"}
    assert f"from {before:.3g} to 0." in troubles(lab)["key_collapsed", "main"]
    text = chain_text(coherence_s=0.1, pins={"objective": "key"})
    text = text.replace("[defaults]", "[defaults]\nfidelity = 0.99")
    lab.reload(parse_network(text.replace("length_km = 18", "length_km = 18\nfidelity = 0.92")))
    lab.run(8)
    assert not troubles(lab)


def test_a_past_plan_keeps_the_forecast_that_it_was_made_with():
    watched = Watched(lab := Lab(usable()))
    [first] = watched.run(2)["plans"]
    lab.send(LINK, {"fidelity": 0.92})
    state = watched.run(3)
    assert lab.plan()["version"] == first["version"]
    assert state["forecast_fidelity"] == lab.plan()["fidelity"] < first["fidelity"] - 0.03
    assert state["plans"] == [first]


def test_a_stop_keeps_its_first_reason_when_it_gets_another():
    watched = Watched(lab := Lab(usable()))
    lab.send(LINK, {"up": False})
    first = watched.run(2)["plans"][0]
    lab.send(NODE, {"up": False})
    latest, earlier, *_ = watched.run(2)["plans"]
    assert earlier == first and "node r2" in latest["reason"]


def test_fidelity_and_key_are_kept_over_time_measured_beside_forecast():
    watched = Watched(lab := Lab(usable(min_fidelity=0.9)))
    watched.run(2, delivered=50)
    lab.send(CHAIN, counts(0.05, 0.02))
    state, plan = watched.run(2, delivered=50), lab.plan()
    fidelity, key = (pytest.approx(plan[name], rel=1e-3) for name in ("fidelity", "key_bits_per_s"))
    _, *first = state["quality_samples"][0]
    assert first == [fidelity, None, None, 0.9, key, None, None]
    _, _, fidelity, error, _, _, key, _ = state["quality_samples"][-1]
    assert (fidelity, error) == pytest.approx((0.94, 0.0023), abs=2e-4)
    # 1 − h₂(0.05) − h₂(0.02) = 0.572
    assert key == pytest.approx(50 * 0.572, rel=0.005)
    assert state["measured_key_bits_per_s"]["value"] == pytest.approx(key, rel=1e-3)
