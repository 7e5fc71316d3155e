import pytest

from tests.testbed.chains import line, pairs_per_s, parts, run_for, running
from voraswap_testbed import Change


def one_link(*scenario, **options):
    network = line([20], success=0.5, attempt_rate_hz=5000)
    return running(network, parts(network, [], [2]), scenario, **options)


def success(bench, seconds):
    link = run_for(bench, seconds).links["n0-n1"]
    return link.successes / link.attempts


def test_extra_loss_starts_at_its_time_and_is_counted_from_the_file():
    bench = one_link(
        *(Change(at_s=s, link="n0-n1", extra_loss_db=db) for s, db in ((2, 3), (1, 10), (3, -9)))
    )
    assert [success(bench, 1) for _ in range(4)] == pytest.approx([0.5, 0.05, 0.25, 1], abs=0.02)


def test_a_ramp_moves_evenly_in_decibels_and_then_holds():
    bench = one_link(Change(at_s=0, link="n0-n1", extra_loss_db=6, ramp_s=6))
    expected = [0.5 * 10 ** (-db / 10) for db in (0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6, 6)]
    assert [success(bench, 1) for _ in range(8)] == pytest.approx(expected, abs=0.02)


def test_a_later_change_of_loss_ends_a_ramp():
    ramp = Change(at_s=0, link="n0-n1", extra_loss_db=20, ramp_s=4)
    bench = one_link(ramp, Change(at_s=1, link="n0-n1", extra_loss_db=0))
    run_for(bench, 1)
    assert success(bench, 4) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("subject", [{"link": "n0-n1"}, {"node": "n1"}])
def test_what_is_down_says_so_delivers_nothing_and_comes_back(subject):
    bench = one_link(Change(at_s=0, up=False, **subject), Change(at_s=1.5, up=True, **subject))
    for up in (False, True):
        window = run_for(bench, 1)
        report = window.links["n0-n1"] if "link" in subject else window.nodes["n1"]
        assert report.up is up
        assert (window.chains["main"].delivered > 0) is up


def test_a_silent_link_works_but_reports_nothing_even_afterwards():
    bench = one_link(Change(at_s=0, link="n0-n1", silent=True), Change(at_s=1.5, link="n0-n1", silent=False))
    window = run_for(bench, 1)
    assert window.links == {}
    assert window.chains["main"].delivered > 4000
    assert run_for(bench, 1).links["n0-n1"].attempts == pytest.approx(10_000, abs=2)


def test_memory_seconds_can_be_left_out():
    assert b"memory_seconds" not in run_for(one_link(memory_seconds=False), 0.1).links["n0-n1"].encode()


def test_a_node_that_loses_memories_reports_it_and_uses_no_more():
    window = run_for(one_link(Change(at_s=0, node="n0", memories=1, coherence_s=0.5)), 1)
    assert (window.nodes["n0"].memories, window.nodes["n0"].coherence_s) == (1, 0.5)
    assert window.links["n0-n1"].memory_seconds == pytest.approx(1)


@pytest.mark.parametrize("figure", [{"t2_s": 0.002}, {"t1_s": 0.005}, {"swap_fidelity": 0.9}])
def test_a_quiet_change_acts_but_is_stated_only_once_it_is_made_aloud(figure):
    network = line([20, 20])
    plan = parts(network, [1], [3, 3])
    changes = [Change(at_s=0, node="n1", quiet=True, **figure), Change(at_s=0.75, node="n1", **figure)]
    bench = running(network, plan, changes)
    before, quiet, aloud = (run_for(one, 0.5) for one in (running(network, plan), bench, bench))
    stated = {"coherence_s", "t2_s", "t1_s", "swap_fidelity"}
    assert quiet.counts.chains["main"].fidelity < before.counts.chains["main"].fidelity - 0.005
    assert quiet.nodes["n1"].model_dump(include=stated) == before.nodes["n1"].model_dump(include=stated)
    assert aloud.nodes["n1"].model_dump(include=set(figure)) == figure


def test_swaps_follow_the_scenario():
    network = line([20, 20])
    bench = running(network, parts(network, [1], [3, 3]), [Change(at_s=0, node="n1", swap_success=0.2)])
    node = run_for(bench, 5).nodes["n1"]
    assert node.swap_successes / node.swaps == pytest.approx(0.2, abs=0.03)


def test_a_node_refuses_what_its_other_chains_leave_no_room_for():
    network = line([20, 20], '[chains.back]\nroute = ["n2", "n1", "n0"]')
    bench = running(network, parts(network, [1], [2, 2]))
    assert bench.refuse("n1", "main", parts(network, [1], [3, 3])["n1"]) is None
    assert bench.refuse("n1", "back", parts(network, [1], [1, 1], "back")["n1"]) is None
    reason = bench.refuse("n1", "back", parts(network, [1], [1, 2], "back")["n1"])
    assert reason == "the plan needs 3 memories, and n1 has 2 for it"


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ({"link": "n1-n2"}, "n1 has no link n1-n2 to n0 on its left"),
        ({"neighbor": "n2"}, "n1 has no link n0-n1 to n2 on its left"),
        ({"partner": "n2"}, "partner n2 is not to the left of n1"),
        ({"partner": "nobody"}, "partner nobody is not to the left of n1"),
    ],
)
def test_a_miswired_part_is_refused_and_delivers_nothing_if_forced(wrong, reason):
    network = line([20, 20])
    plan = parts(network, [1], [3, 3])
    part = plan["n1"].model_copy(update={"left": plan["n1"].left.model_copy(update=wrong)})
    bench = running(network, plan | {"n1": part})
    assert bench.refuse("n1", "main", part) == reason
    assert pairs_per_s(bench, 1) == 0


def test_a_link_never_runs_on_more_than_its_max_memories():
    network = line([20], max_memories=2)
    plan = parts(network, [], [3])
    bench = running(network, plan)
    assert bench.refuse("n0", "main", plan["n0"]) == "link n0-n1 takes at most 2 memories, not 3"
    assert run_for(bench, 1).links["n0-n1"].memory_seconds == pytest.approx(2)


def test_a_node_that_is_told_to_run_more_than_it_has_is_on_record():
    bench = one_link(Change(at_s=1, node="n1", memories=0))
    for memories in (4, 5):
        bench.apply("n0", "other", parts(bench.network, [], [memories])["n0"])
    bench.advance(2)
    bench.apply("n1", "main", parts(bench.network, [], [1])["n1"])
    assert [(over.node, over.chain, over.told, over.has) for over in bench.overdrafts] == [
        ("n0", "other", 7, 6)
    ]
