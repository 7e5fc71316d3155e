"""The agent learns from what a chain delivers, keeps that, and is not fooled."""

import json

import pytest

from tests.rigs.calibrated import FLOOR, ClosedLoop, ModelledLab, chain, started, told
from tests.rigs.meshes import hand_over
from voraswap_agent import parse_network
from voraswap_agent.core.control.replay import replay
from voraswap_protocol.messages import Plan
from voraswap_protocol.recording import Record

STOPPED = {"delivered": 0, "tests_x": 0, "errors_x": 0, "tests_z": 0, "errors_z": 0}


@pytest.mark.parametrize(
    ("really", "words"),
    [
        ({"t2_s": 0.015}, "T2 were 1"),
        ({"t1_s": 0.025}, "T1 were 2"),
        ({"swap_fidelity": 0.98}, "swaps had a fidelity of 0.98"),
        ({"swap_s": 2.5e-4}, "behaves as if"),
    ],
)
def test_a_floor_is_kept_at_nearly_the_rate_of_a_planner_that_is_told_the_truth(really, words):
    lab, agent = started(**really)
    lab.deliver(120)
    assert (
        lab.truth().fidelity > FLOOR - 0.003 and lab.truth().pairs_per_s > 0.88 * told(**really).pairs_per_s
    )
    assert words in lab.calibration().summary and "the chain behaves as if" in agent.plans[1].reason
    assert lab.plan()["fidelity"] == pytest.approx(lab.truth().fidelity, abs=0.006)
    assert lab.plan()["pairs_per_s"] == pytest.approx(lab.truth().pairs_per_s, rel=0.06)


def test_a_chain_that_is_better_than_its_file_gets_longer_cut_offs():
    lab, agent = started(chain(t2_s=0.012), t2_s=0.04)
    lab.deliver(60)
    first, last = agent.plans[0], agent.plans[-1]
    assert min(last.cutoffs_s) > 1.5 * min(first.cutoffs_s) and lab.truth().fidelity > FLOOR - 0.003


def test_on_the_emulator_key_is_won_back_from_memories_that_are_worse_than_the_file_says():
    goal, really = {"objective": "key"}, {"t2_s": 0.006}
    loop = ClosedLoop(parse_network(chain(goal)), parse_network(chain(goal, **really)), window_s=0.5)
    first = loop.plan()
    loop.run(25)
    assert loop.plan().calibration.t2_factor == pytest.approx(0.15, rel=0.2)
    assert loop.plan().key_bits_per_s == pytest.approx(told(goal, **really).key_bits_per_s, rel=0.15)
    assert max(loop.plan().cutoffs_s) < max(first.cutoffs_s) / 2


@pytest.mark.parametrize("can", ["purify", "asap"])
def test_it_learns_under_plans_that_purify_or_swap_as_soon_as_possible(can):
    pins = {"purify": [1, 1, 1]} if can == "purify" else {"asap": True}
    lab, _ = started(chain({"min_fidelity": FLOOR, **pins}, can=[can]), t2_s=0.02)
    lab.deliver(25)
    assert lab.plan()[can] == pins[can] and lab.truth().fidelity > FLOOR - 0.005
    assert lab.calibration().t2_factor == pytest.approx(0.5, rel=0.25)


def test_swaps_so_slow_that_short_cut_offs_starve_the_chain_are_told_from_noise():
    goal = {"min_fidelity": 0.88}
    lab, _ = started(chain(goal), swap_s=1.2e-3)
    lab.deliver(90)
    assert lab.calibration().extra_swap_s == pytest.approx(1.2e-3, rel=0.5)
    assert "its swaps took" in lab.calibration().summary
    assert lab.truth().pairs_per_s > 0.7 * told(goal, swap_s=1.2e-3).pairs_per_s


def test_the_margin_above_a_floor_shrinks_as_tests_come_in():
    lab, _ = started(t2_s=0.015)
    margins = []
    for seconds in (10, 150):
        lab.deliver(seconds)
        margins.append(lab.plan()["fidelity"] - FLOOR)
    assert margins[0] > 2 * margins[1] > 0


def test_a_chain_that_is_as_its_file_says_keeps_its_plan():
    lab, agent = started()
    lab.deliver(100)
    learnt = lab.calibration()
    assert len(agent.plans) == 1 and learnt.tests > 30_000 and learnt.summary.endswith("as its figures say")


def test_without_chain_telemetry_or_with_calibrate_off_nothing_changes():
    silent, agent = started(t2_s=0.015)
    silent.run(20)
    off, warning = started(chain(agent={"calibrate": False}), t2_s=0.015)
    off.deliver(20)
    assert len(agent.plans) == len(warning.plans) == 1 and silent.calibration() is off.calibration() is None
    assert "below_fidelity" in off.troubles("main")


@pytest.mark.parametrize("how", ["restart", "takeover", "reload"])
def test_it_outlasts(how):
    lab, _ = started(t2_s=0.015)
    lab.deliver(40)
    before, version = lab.calibration(), lab.plan()["version"]
    hand_over(lab, how, chain(agent={"stale_after_s": 20}))
    lab.run(10)
    assert lab.plan()["version"] == version
    assert lab.calibration().t2_factor == pytest.approx(before.t2_factor, rel=0.02)
    lab.deliver(20)
    assert lab.calibration().tests > 1.15 * before.tests and lab.truth().fidelity > FLOOR - 0.003


def test_a_sudden_change_is_noticed_both_ways():
    lab, _ = started()
    lab.deliver(60)
    # Under the short cut-offs that poor memories get, better ones show less.
    for t2_s, seconds in ((0.015, 10), (0.04, 40)):
        lab.really(t2_s=t2_s)
        lab.deliver(seconds)
        assert lab.calibration().t2_factor == pytest.approx(t2_s / 0.04, rel=0.3)


def test_old_evidence_fades():
    lab, _ = started(t2_s=0.015)
    lab.deliver(30)
    before = lab.calibration().tests
    lab.kill(lab.agents[0])
    lab.now += 3 * 86_400
    lab.start_agent("later")
    lab.deliver(5)
    assert lab.calibration().tests < before / 2


@pytest.mark.parametrize(
    ("seconds", "garbage"),
    [
        (3, {"tests_x": 300, "errors_x": 90}),
        (1, {"tests_x": 10**9, "errors_x": 0, "delivered": 10**9}),
        (20, {"tests_x": 300, "errors_x": 150, "tests_z": 300, "errors_z": 150}),
        (20, STOPPED),
    ],
)
@pytest.mark.parametrize("after_s", [0, 60])
def test_garbage_and_a_stopped_chain_do_not_move_it(after_s, seconds, garbage):
    lab, agent = started()
    lab.deliver(after_s)
    lab.deliver(seconds, **garbage)
    assert ("unexplained" in lab.troubles("main")) == (seconds == 20)
    lab.deliver(20)
    learnt = lab.calibration()
    assert (
        len(agent.plans) == 1 and (learnt.t2_factor, learnt.swap_noise) == (1, 1) and not lab.troubles("main")
    )
    assert learnt.rate_factor == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_the_windows_in_which_a_slow_chain_stopped_and_began_do_not_move_its_rate(seed):
    lab = ModelledLab(chain({"objective": "key"}, memories=2, swap_success=0.4), seed)
    lab.start_agent()
    lab.deliver(60 + 2 * seed)
    for seconds, counts in ((40, STOPPED), (10, {})):
        lab.deliver(seconds, **counts)
        assert lab.calibration().rate_factor == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "damage",
    [
        {"misfit": [1e308] * 16},
        {"misfit": [-1e3] * 16},
        {"slope": [1e308] * 3},
        {"near": [-9, -9, 9]},
        {"extra_swap_s": 1},
    ],
)
def test_damaged_evidence_in_a_retained_plan_is_left_out_with_a_warning(damage):
    lab, agent = started(t2_s=0.015)
    lab.deliver(10)
    lab.kill(agent)
    plan = lab.plan()
    plan["calibration"]["evidence"][0] |= damage
    lab.retained["voraswap/v1/chains/main/plan"] = json.dumps(plan).encode()
    later = lab.start_agent("later")
    lab.deliver(20)
    assert any("evidence is damaged" in str(note.fields) for note in later.notes)
    assert lab.calibration().t2_factor == pytest.approx(0.375, rel=0.3)


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"tests_x": 0, "errors_x": 0}, "no tests in X that count"),
        ({"errors_x": 100, "tests_x": 100}, "no tests that count"),
    ],
)
def test_it_does_not_vouch_for_what_is_not_tested(counts, words):
    lab, _ = started()
    lab.deliver(15, **counts)
    assert words in lab.calibration().summary and "behaves as its" not in lab.calibration().summary


def test_a_single_link_with_phase_errors_only_can_turn_out_to_have_others_too():
    tables = chain({"objective": "key", "route": ["a", "r"]}, error_x=0.02, error_z=0)
    del tables["defaults"]["fidelity"], tables["links"][1:]
    lab = ModelledLab(tables)
    lab.really(error_x=0.04, error_z=0.02)
    lab.start_agent()
    lab.deliver(15)
    assert lab.plan()["key_bits_per_s"] == pytest.approx(lab.truth().key_bits_per_s, rel=0.05)


def test_a_plan_says_when_calibration_is_turned_off():
    lab, _ = started(t2_s=0.015)
    lab.deliver(15)
    hand_over(lab, "reload", chain(agent={"calibrate": False}))
    lab.run(10)
    assert "no longer apply" in lab.plan()["reason"]


def test_windows_that_span_a_change_of_plan_or_in_which_a_node_lags_do_not_count():
    lab, _ = started(t2_s=0.015)
    lab.deliver(8, window_s=60)
    assert lab.calibration() is None
    lab.nodes["r"].deaf = True
    lab.send("nodes/r/telemetry", {"memories": 4})
    for _ in range(10):
        lab.run(1)
        lab.send("chains/main/telemetry", {"window_s": 1, "delivered": 100, "tests_x": 100, "errors_x": 20})
    assert lab.calibration() is None


@pytest.mark.parametrize("begins_s", [0, 28])
def test_a_replay_holds_the_counts_against_the_recorded_plans_and_learns_the_same(begins_s):
    lab = ModelledLab(chain())
    lab.really(t2_s=0.015)
    lab.start_agent()
    lab.deliver(begins_s)
    records = [Record(lab.now, topic, payload, True) for topic, payload in lab.retained.items()]
    lab.listeners.append(lambda one: records.append(Record(lab.now, one.topic, one.payload)))
    lab.deliver(40 - begins_s)
    last = [one for one in replay(lab.network, records) if isinstance(one, Plan)][-1]
    assert last.calibration.t2_factor == pytest.approx(lab.calibration().t2_factor, rel=0.1)
    assert "the chain behaves as if T2 were" in last.reason
    assert last.calibration.tests > 250 * begins_s
