"""Corrections belong to nodes, so that routes, shares and admission use them."""

import pytest

from tests.rigs.calibrated import ModelledLab
from tests.rigs.meshes import detours, hand_over


def crossroads():
    """Three chains cross the hub. Two could go round it, and each of those has a repeater of its own."""
    fibres = [("a", "p", 10), ("p", "hub", 10), ("hub", "b", 10), ("p", "u", 13), ("u", "b", 13)]
    fibres += [("c", "q", 10), ("q", "hub", 10), ("hub", "d", 10), ("q", "v", 13), ("v", "d", 13)]
    fibres += [("e", "hub", 10), ("hub", "f", 10)]
    return {
        "defaults": {"memories": 6, "t2_s": 0.2, "fidelity": 0.995, "swap_success": 0.8},
        "nodes": {"hub": {"memories": 24}},
        "links": [{"between": ends, "length_km": km} for *ends, km in fibres],
        "chains": {name: {"ends": list(name), "objective": "key"} for name in ("ab", "cd", "ef")},
        "agent": {"refine": False},
    }


@pytest.mark.parametrize("swap_fidelity", [0.93, 0.5])
def test_chains_leave_a_repeater_that_is_quietly_noisy_and_the_agent_names_it(swap_fidelity):
    lab, chains = ModelledLab(crossroads()), ("ab", "cd", "ef")
    lab.really(nodes={"hub": {"memories": 24, "swap_fidelity": swap_fidelity}})
    lab.start_agent()
    lab.run(4)
    assert all("hub" in lab.plan(name)["route"] for name in chains)
    lab.deliver(30, chains)
    routes = [lab.plan(name)["route"] for name in chains]
    assert ["hub" in route for route in routes] == [False, False, True]
    assert lab.calibration("ab").suspects == ["hub"] and "suspect" in lab.troubles("ef")
    assert lab.plan("ab")["fidelity"] == pytest.approx(lab.truth("ab").fidelity, abs=0.005)
    hand_over(lab, "restart", crossroads())
    lab.run(15)
    assert [lab.plan(name)["route"] for name in chains] == routes


@pytest.mark.parametrize("then", ["is repaired", "owns up"])
def test_what_was_learnt_of_a_repeater_on_routes_that_are_left_goes_when_it(then):
    lab, chains = ModelledLab(crossroads()), ("ab", "cd", "ef")
    lab.really(nodes={"hub": {"memories": 24, "swap_fidelity": 0.93}})
    lab.start_agent()
    lab.deliver(25, chains)
    if then == "is repaired":
        lab.really(nodes={"hub": {"memories": 24}})
    else:
        lab.send("nodes/hub/telemetry", {"swap_fidelity": 0.93})
    lab.deliver(40, chains)
    for name in chains:
        assert lab.plan(name)["fidelity"] == pytest.approx(lab.truth(name).fidelity, abs=0.006)
        assert not lab.calibration(name).suspects
    assert ("hub" in lab.plan("cd")["route"]) == (then == "is repaired")


def test_a_chain_stays_where_all_nodes_are_as_noisy():
    lab = ModelledLab(detours() | {"chains": {"ab": {"ends": ["a", "b"], "objective": "key"}}})
    lab.really(swap_fidelity=0.97)
    lab.start_agent()
    lab.deliver(60, ["ab"])
    assert lab.plan("ab")["route"] == ["a", "t", "b"] and not lab.calibration("ab").suspects


def test_admission_and_shares_allow_for_a_chain_that_delivers_less_than_its_figures_give():
    tables = detours(memories=16)
    lab = ModelledLab(tables | {"links": tables["links"][:2]})
    lab.start_agent()
    lab.run(1)
    lab.share, most = 0.25, lab.ask("probe", min_pairs_per_s=1e5)["pairs_per_s"]
    lab.ask(min_pairs_per_s=0.15 * most)
    lab.deliver(15, ["app"])
    assert lab.ask("second", min_pairs_per_s=0.15 * most)["state"] == "rejected"
    assert lab.ask("third")["state"] == "accepted"
    lab.deliver(15, ["app", "third"])
    assert lab.answer()["kept"] and 0.25 * lab.truth("app").pairs_per_s > 0.15 * most
