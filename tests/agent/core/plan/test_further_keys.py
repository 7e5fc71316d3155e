"""swap_s, measures, error_x and error_z, and loss_db: in the file, the plans, the emulator and the agent."""

from math import exp

import pytest

from tests.rigs.commands import voraswap
from tests.rigs.meshes import detours, started
from tests.rigs.networks import chain_text
from tests.rigs.virtual import Lab
from voraswap_agent import parse_network, plan_network
from voraswap_agent.core.plan.parts import parts
from voraswap_engine import Hardware, forecast
from voraswap_protocol.errors import InputError
from voraswap_testbed import Bench, Change, Emulator

PHASE_ERRORS = "error_x = 0.05\nerror_z = 0"


def text_of(defaults, lengths=(20, 25, 15), link="", **chain):
    text = chain_text(lengths, memories=4, coherence_s=0.1, swap_success=0.8, pins=chain)
    return text.replace("[defaults]", f"[defaults]\n{defaults}").replace("[[links]]", f"[[links]]\n{link}", 1)


def planned(text):
    network = parse_network(text)
    return network, plan_network(network)["main"]


def emulated(network, plan, seconds, scenario=()):
    return Bench(network, Emulator(network, seed=1), scenario).measure("main", parts(plan), seconds)


@pytest.mark.parametrize("asap", [False, True])
@pytest.mark.parametrize("keys", ["swap_s = 0.001", "measures = true", "error_x = 0.02\nerror_z = 0.002"])
def test_the_forecast_holds_in_the_emulator(keys, asap):
    network, plan = planned(text_of(f'{keys}\ncan = ["asap"]', asap=asap, cutoffs_s=[0.02, 0.02]))
    run = emulated(network, plan, 8)
    assert plan.pairs_per_s == pytest.approx(run.delivered / 8, rel=0.08)
    assert plan.fidelity == pytest.approx(run.fidelity, abs=0.006)


def test_a_slow_swap_holds_its_memories_and_four_qubits_decay_though_the_cutoff_passes():
    text = text_of("success = 1\nattempt_rate_hz = 1e6", [0, 0], memories=[2, 2], cutoffs_s=[0.001])
    network, plan = planned(text.replace("swap_success = 0.8", "swap_success = 1"))
    run = emulated(network, plan, 1, [Change(at_s=0, node="r1", swap_s=0.01)])
    assert run.delivered == pytest.approx(2 / 0.01, abs=2)
    assert run.fidelity == pytest.approx((1 + 3 * exp(-4 * 0.01 / 0.1)) / 4, abs=1e-4)


def test_slow_swaps_get_a_tree_that_their_pairs_outlast():
    _, plan = planned(text_of("swap_s = 0.03", [5, 5, 5, 40]))
    assert plan.order[-1] == "r2"
    assert plan.pairs_per_s > 1


def test_a_cutoff_leaves_a_repeater_the_time_to_ask_before_it_swaps():
    _, plan = planned(text_of("swap_s = 0.0006", [30, 30, 30], min_fidelity=1))
    herald_s = 30 / 2e5
    assert plan.pairs_per_s > 1 and min(plan.cutoffs_s) > herald_s + 0.00058


def test_three_links_with_phase_errors_only_give_more_key_than_werner_links():
    figures = {"success": 0.1, "attempt_rate_hz": 1e4, "t2_s": 1e6}
    for noise, bits in (({"error_x": 0.05, "error_z": 0}, 0.43), ({"fidelity": 0.95}, 0.10)):
        found = forecast(Hardware([1, 1, 1], **figures, **noise), [1, 2], 2)
        assert found.key_bits_per_s / found.pairs_per_s == pytest.approx(bits, abs=0.005)


def test_a_links_own_noise_goes_before_the_defaults_in_either_form():
    for defaults, own, first in (
        (PHASE_ERRORS, "fidelity = 0.97", 0.02),
        ("fidelity = 0.97", PHASE_ERRORS, 0.05),
    ):
        errors = planned(text_of(defaults, link=own))[1].link_errors()
        assert [x for x, _ in errors] == pytest.approx([first, 0.07 - first, 0.07 - first])


def test_an_end_that_measures_needs_no_figures_and_is_told_to_hold_nothing():
    text = text_of("", objective="key").replace("memories = 4\ncoherence_s = 0.1\n", "")
    text += "".join(f"[nodes.{end}]\nmeasures = true\n" for end in ("alice", "bob"))
    text += "".join(f'[nodes.{node}]\nmemories = 6\nt2_s = 0.1\ncan = ["purify"]\n' for node in ("r1", "r2"))
    network, plan = planned(text)
    told, bench = parts(plan), Bench(network, Emulator(network))
    assert [part.memories for part in told.values()] == [0, 6, 6, 0]
    assert (told["alice"].right.measures, told["r1"].left.measures) == (True, False)
    assert not any(bench.refuse(node, "main", part) for node, part in told.items())
    assert bench.measure("main", told, 1).delivered > 50
    assert not bench.overdrafts


@pytest.mark.parametrize("sharing", ["even", "best"])
def test_a_node_gives_all_its_memories_to_the_chain_for_which_it_does_not_measure(sharing):
    text = text_of("measures = true") + f'sharing = "{sharing}"\n'
    text += '[chains.side]\nroute = ["r2", "bob"]\n[chains.part]\nroute = ["r1", "r2"]\nmemories = [3]\n'
    plans = plan_network(parse_network(text))
    assert plans["main"].memories == planned(text_of("measures = true"))[1].memories
    assert (plans["side"].memories, plans["part"].memories) == ([1], [3])
    assert plans["side"].fidelity == 1


@pytest.mark.parametrize("sharing", ["even", "best"])
def test_ends_without_memories_are_routed_rerouted_and_admitted(sharing):
    tables = detours(sharing, ["ab"]) | {"nodes": {via: {"memories": 8, "t2_s": 0.1} for via in "tuv"}}
    lab, agent = started(tables | {"defaults": {"measures": True}})
    assert (lab.plan("ab")["route"], lab.plan("ab")["memories"]) == (["a", "t", "b"], [4, 4])
    lab.ask(min_pairs_per_s=50)
    lab.ask("near", ("a", "t"), min_pairs_per_s=50)
    lab.send("links/t-b/telemetry", {"up": False})
    lab.run(6)
    assert all(lab.runs(chain) for chain in ("ab", "app", "near"))
    assert "t" not in lab.plan("ab")["route"]
    assert not any(agent.controller.troubles.values())


def test_the_errors_of_a_link_that_has_been_left_outlast_a_restart():
    lab, agent = started(detours("best", ["ab"]))
    lab.send("links/a-t/telemetry", {"error_x": 0.02, "error_z": 0.03})
    lab.send("links/t-b/telemetry", {"up": False})
    lab.run(4)
    lab.kill(agent)
    agent = lab.start_agent("again")
    lab.run(4)
    assert "t" not in lab.plan("ab")["route"]
    assert agent.controller.estimates.links["a-t"]["link_bias"].value == pytest.approx(-0.2)


def test_loss_db_is_the_whole_fibres_loss():
    measured, _ = planned(text_of("attenuation_db_per_km = 0.5", link='loss_db = "4 dB"'))
    assert measured.links["alice-r1"].success == planned(text_of(""))[0].links["alice-r1"].success


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (text_of("", link="loss_db = 4\nsuccess = 0.1"), "links[0].loss_db: success is given too"),
        (text_of("", link="loss_db = 4\nattenuation_db_per_km = 0.2"), "in place of attenuation_db_per_km"),
        (text_of("success = 0.1", link="loss_db = 4"), "links[0].loss_db: success under [defaults]"),
        (text_of("", link="loss_db = -4"), "Write 4."),
        (text_of("error_x = 0.1"), "defaults.error_z: is missing beside error_x"),
        (text_of("", link=f"{PHASE_ERRORS}\nfidelity = 0.9"), "links[0].error_x: error_x and error_z take"),
        (text_of("error_x = 0.04\nerror_z = 0.96"), "against the expected outcome, which here gives 0.04"),
        (text_of("swap_s = 300"), "Check that swap_s is in seconds"),
        (text_of("swap_s = 0.01", order=["r1", "r2"], cutoffs_s=[0.005, 0.005]), "would drop every pair"),
        (text_of('measures = true\ncan = ["purify"]', purify=[1, 0, 0]), '"alice" measures its photons'),
        (text_of("measures = true").replace("memories = 4\n", ""), "It measures only as an end"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_told_its_cure(text, cure):
    with pytest.raises(InputError) as refusal:
        parse_network(text)
    assert cure in str(refusal.value)


def test_the_agent_plans_on_each_basis_and_keeps_that_over_a_restart():
    lab = Lab(parse_network(text_of("fidelity = 0.99\nmeasures = true", objective="key")))
    agent = lab.start_agent()
    lab.run(4)
    lab.send("links/r1-r2/telemetry", {"tests_x": 9000, "errors_x": 900, "tests_z": 9000, "errors_z": 0})
    lab.send("links/r2-bob/telemetry", {"tests_z": 9000, "errors_z": 8900})
    lab.run(8)
    plan = lab.plan()
    assert plan["link_bias"] == pytest.approx([0, 1, 0], abs=0.01)
    assert plan["link_fidelity"] == pytest.approx([0.99, 0.9, 0.99], abs=0.002)
    assert ("inverted_tests", "r2-bob") in [(one.kind, one.name) for one in agent.controller.troubles["main"]]
    lab.kill(agent)
    agent = lab.start_agent("again")
    lab.run(8)
    assert list(agent.controller.chains["main"].conditions()["link_bias"]) == plan["link_bias"]
    assert lab.plan() == plan


def test_init_writes_the_keys_from_flags_and_from_a_csv(tmp_path):
    (tmp_path / "links.csv").write_text("from;to;Length (km);Loss (dB);Error X;Error Z\na;b;20;5,5;2%;0\n")
    flags = ["--lengths", "20,20", "--loss", "5.5,6", "--error-x", "0.02", "--error-z", "0"]
    for source in (["--from", tmp_path / "links.csv"], flags):
        network = parse_network(voraswap("init", "-", *source, "--swap-time", "300us", "--measures").stdout)
        link, node = next(iter(network.links.values())), next(iter(network.nodes.values()))
        assert (link.success, link.fidelity, link.bias) == pytest.approx(
            (0.4073 * 10**-0.55, 0.98, 1), rel=1e-3
        )
        assert (node.swap_s, node.measures) == (3e-4, True)
