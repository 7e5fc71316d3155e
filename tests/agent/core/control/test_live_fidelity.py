"""Fidelity through a whole agent, in virtual time: what it keeps, what it refuses, and what it warns of."""

import json

import pytest

from tests.rigs.networks import chain_text
from tests.rigs.virtual import START, Lab
from voraswap_agent.core.control.replay import replay
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Plan
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.recording import Record

NEW_LISTS = ("link_fidelity", "t2_s", "t1_s", "swap_fidelity")
REPORTS = {
    "links/r1-r2/telemetry": {"tests_x": 9000, "errors_x": 180, "tests_z": 9000, "errors_z": 180},
    "links/r2-bob/telemetry": {"fidelity": 0.98},
    "nodes/r1/telemetry": {"t2_s": 0.3, "t1_s": 2, "swap_fidelity": 0.995},
    # Fewer memories force a plan, which records all the rest.
    "nodes/r2/telemetry": {"t2_s": 0.2, "memories": 2},
}
REPORTED = [[0.99, 0.97, 0.98], [0.1, 0.3, 0.2, 0.1], [0.1, 2, 0.2, 0.1], [0.995, 1]]


def network_of(defaults="t2_s = 0.1\nfidelity = 0.99", **chain):
    return parse_network(chain_text([20, 25, 15], pins=chain).replace("coherence_s = 0.01", defaults))


def reported(*names):
    lab = Lab(network_of(objective="key"))
    agents = [lab.start_agent(name) for name in names]
    lab.run(4)
    for topic, payload in REPORTS.items():
        lab.send(topic, payload)
    lab.run(3)
    return lab, *agents


def figures(agent):
    return agent.controller.chains["main"].conditions()


def assert_as_reported(lists):
    assert [list(lists[name]) for name in NEW_LISTS] == [pytest.approx(one, abs=3e-4) for one in REPORTED]


def troubles(agent):
    return {trouble.kind: trouble.detail for trouble in agent.controller.troubles.get("main", ())}


@pytest.mark.parametrize("event", ["restart", "standby", "reload"])
def test_the_figures_and_the_plan_outlast(event):
    lab, agent, *standby = reported("a", *["b"] * (event == "standby"))
    plan = lab.plan()
    if event == "reload":
        agent.carry_out(agent.controller.reload(network_of(objective="key"), ["main"], lab.now))
    else:
        lab.kill(agent)
        agent = standby[0] if standby else lab.start_agent("again")
    lab.run(8)
    assert agent.controller.chains["main"].leading
    assert_as_reported(figures(agent))
    assert lab.plan() == plan


def test_after_a_restart_a_time_that_only_followed_another_still_follows_it():
    lab, agent = reported("a")
    lab.kill(agent)
    agent = lab.start_agent("again")
    for node in ("r1", "r2"):
        lab.send(f"nodes/{node}/telemetry", {"t2_s": 0.5})
    assert figures(agent)["t1_s"][1:3] == (2, 0.5)
    assert figures(agent)["coherence_s"][1:3] == (0.5, 0.5)


def test_a_restored_fidelity_outweighs_a_few_tests_and_yields_to_many():
    lab, agent = reported("a")
    lab.kill(agent)
    agent = lab.start_agent("again")
    lab.send("links/r1-r2/telemetry", {"tests_x": 100, "errors_x": 0, "tests_z": 100, "errors_z": 0})
    assert figures(agent)["link_fidelity"][1] == pytest.approx(0.97, abs=0.002)
    lab.send("links/r1-r2/telemetry", {"tests_x": 9000, "errors_x": 0, "tests_z": 9000, "errors_z": 0})
    assert figures(agent)["link_fidelity"][1] > 0.999


def test_a_plan_without_the_lists_of_fidelity_still_restores():
    lab = Lab(network_of("coherence_s = 0.1"))
    agent = lab.start_agent()
    lab.send("nodes/r1/telemetry", {"coherence_s": 0.05})
    lab.kill(agent)
    new = {*NEW_LISTS, "cutoffs_s", "fidelity", "key_bits_per_s", "fidelity_loss", "objective"}
    plan = {key: value for key, value in lab.plan().items() if key not in new}
    plan["from_file"] = {key: value for key, value in plan["from_file"].items() if key not in new}
    lab.send("chains/main/plan", plan, retain=True)
    agent = lab.start_agent("again")
    lab.run(8)
    assert lab.plan()["version"] == plan["version"]
    assert figures(agent)["t1_s"] == (0.1, 0.05, 0.1, 0.1)


def test_pinned_cutoffs_come_back_when_the_memories_recover():
    lab = Lab(network_of(objective="key", cutoffs_s=[0.02, 0.02]))
    lab.start_agent()
    for t2_s, cutoff_s in ((0.005, 0.0047), (0.1, 0.02)):
        lab.run(8)
        lab.send("nodes/r1/telemetry", {"t2_s": t2_s})
        lab.run(8)
        assert lab.plan()["cutoffs_s"] == pytest.approx([cutoff_s] * 2)


def test_a_replay_plans_on_the_same_figures():
    records = [
        Record(START + second, f"voraswap/v1/{topic}", json.dumps(payload).encode())
        for second, (topic, payload) in enumerate(REPORTS.items())
    ]
    plans = [one for one in replay(network_of(objective="key"), records) if isinstance(one, Plan)]
    assert_as_reported(plans[-1].model_dump())


@pytest.mark.parametrize(
    ("topic", "payload", "cure"),
    [
        ("links/r1-r2", {"fidelity": 99}, "If that is a percentage, write 0.99."),
        ("nodes/r1", {"swap_fidelity": 0.01}, "If that is the infidelity, write 0.99."),
        ("links/r1-r2", {"tests_z": 5, "errors_z": 6}, "errors_z: 6 is more than tests_z, 5."),
        ("chains/main", {"tests_x": 0, "errors_x": 1}, "errors_x: 1 is more than tests_x, 0."),
        ("nodes/r1", {"t2_s": 1, "t1_s": 0.4}, "Raise it to 0.5 or more"),
    ],
)
def test_a_bad_figure_in_telemetry_is_logged_with_its_cure_and_changes_nothing(topic, payload, cure):
    lab = Lab(network_of())
    agent = lab.start_agent()
    before = figures(agent)
    lab.send(f"{topic}/telemetry", payload)
    assert sum(cure in str(note.fields) for note in agent.notes) == 1
    assert figures(agent) == before


@pytest.mark.parametrize(
    ("defaults", "chain", "message"),
    [
        ("fidelity = 99", {}, r"defaults\.fidelity: .* write 0\.99"),
        ("swap_fidelity = 0.2", {}, r"defaults\.swap_fidelity: .* 0\.25 is pure noise"),
        ("t1_s = 0.04", {}, r"defaults\.t1_s: .* Raise it to 0\.05"),
        ("", {"min_fidelity": 85}, r"chains\.main\.min_fidelity: .* write 0\.85"),
        ("", {"cutoffs_s": [0.0001, 0.01]}, r'chains\.main\.cutoffs_s: "r1" .* more than 0\.000125 s'),
    ],
)
def test_a_bad_figure_in_the_file_is_refused_with_its_place_and_cure(defaults, chain, message):
    with pytest.raises(InputError, match=message):
        network_of(f"t2_s = 0.1\n{defaults}", **chain)


@pytest.mark.parametrize(
    ("chain", "words"), [({"objective": "key"}, "gives no key"), ({"min_fidelity": 0.85}, "is under 0.85")]
)
def test_a_link_too_noisy_for_any_plan_is_a_trouble_until_it_is_mended(chain, words):
    lab = Lab(network_of(**chain))
    agent = lab.start_agent()
    lab.run(3)
    assert not troubles(agent)
    lab.send("links/r1-r2/telemetry", {"fidelity": 0.8})
    lab.run(3)
    assert words in troubles(agent)["below_fidelity"]
    lab.send("links/r1-r2/telemetry", {"fidelity": 0.99})
    lab.run(3)
    assert not troubles(agent)


@pytest.mark.parametrize(
    ("shortfall", "kinds"),
    [(-0.005, set()), (0.012, {"below_fidelity"}), (0.1, {"below_fidelity", "off_fidelity"})],
)
def test_the_chains_own_tests_are_held_against_its_floor_and_its_forecast(shortfall, kinds):
    lab = Lab(network_of(min_fidelity=0.9))
    agent = lab.start_agent()
    lab.run(3)
    fidelity = lab.plan()["fidelity"] - shortfall
    errors = round(100_000 * (1 - fidelity) / 1.5)
    for _ in range(7):
        lab.run(1)
        tests = {"tests_x": 100_000, "errors_x": errors, "tests_z": 100_000, "errors_z": errors}
        lab.send("chains/main/telemetry", {"window_s": 1, **tests})
    lab.run(1)
    assert troubles(agent).keys() == kinds
    measured = agent.controller.chains["main"].delivery.quality.fidelity(lab.now)
    assert measured.value == pytest.approx(fidelity, abs=1e-4)


def test_a_fidelity_that_changes_no_plan_outlasts_a_restart():
    lab = Lab(network_of())
    agent = lab.start_agent()
    lab.run(2)
    version = lab.plan()["version"]
    lab.send("links/r1-r2/telemetry", {"fidelity": 0.4})
    lab.run(2)
    assert lab.plan()["version"] == version
    assert "not entangled" in lab.plan()["caveats"][0]
    lab.kill(agent)
    again = lab.start_agent("again")
    lab.run(4)
    assert again.controller.chains["main"].outlook.fidelity == pytest.approx(0.38, abs=0.02)
