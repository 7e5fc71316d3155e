"""A fault counts once, whether the chain's tests show it first or the figures do."""

import pytest

from tests.rigs.calibrated import FLOOR, chain, started, told
from tests.rigs.meshes import hand_over


def is_forecast_well(lab):
    plan, truth = lab.plan(), lab.truth()
    return (plan["fidelity"], plan["pairs_per_s"] / truth.pairs_per_s) == (
        pytest.approx(truth.fidelity, abs=0.004),
        pytest.approx(1, abs=0.05),
    )


@pytest.mark.parametrize("how", ["restart", "reload"])
@pytest.mark.parametrize("really", [{"t2_s": 0.015}, {"fidelity": 0.975}, {"success": 0.03}])
def test_a_file_that_is_mended_is_not_corrected_twice(really, how):
    lab, _ = started(chain({"objective": "key"}), **really)
    lab.deliver(30)
    hand_over(lab, how, chain({"objective": "key"}, **really))
    lab.run(5)
    assert is_forecast_well(lab)


def test_a_small_edit_of_a_corrected_figure_keeps_what_was_learnt():
    lab, _ = started(t2_s=0.015)
    lab.deliver(30)
    hand_over(lab, "reload", chain(t1_s=0.41))
    lab.run(5)
    assert lab.truth().fidelity > FLOOR - 0.003


@pytest.mark.parametrize("late_s", [0, 30])
def test_a_fall_that_a_link_s_own_tests_explain_is_not_counted_again(late_s):
    lab, _ = started(chain({"objective": "key"}))
    lab.deliver(20)
    lab.really(links={1: {"fidelity": 0.95}})
    lab.deliver(late_s)
    for _ in range(15):
        lab.send("links/r-s/telemetry", {"tests_x": 3000, "errors_x": 100, "tests_z": 3000, "errors_z": 100})
        lab.deliver(1)
    assert lab.calibration().swap_noise == pytest.approx(1, abs=0.005) and is_forecast_well(lab)


def test_nodes_that_begin_to_report_what_was_learnt_get_the_plan_for_the_truth():
    lab, _ = started(t2_s=0.015)
    lab.deliver(30)
    for _ in range(5):
        for node in "arsb":
            lab.send(f"nodes/{node}/telemetry", {"t2_s": 0.015})
        lab.deliver(1)
    assert lab.truth().pairs_per_s > 0.9 * told(t2_s=0.015).pairs_per_s and is_forecast_well(lab)


def test_a_new_fault_that_a_link_reports_does_not_undo_what_was_learnt_of_the_memories():
    lab, _ = started(chain({"objective": "key"}), t2_s=0.015)
    lab.deliver(30)
    lab.really(t2_s=0.015, links={1: {"fidelity": 0.97}})
    for _ in range(20):
        lab.send("links/r-s/telemetry", {"tests_x": 3000, "errors_x": 60, "tests_z": 3000, "errors_z": 60})
        lab.deliver(1)
    assert lab.plan()["fidelity"] == pytest.approx(lab.truth().fidelity, abs=0.007)
