from random import Random

import pytest

from tests.testbed.chains import line, pairs_per_s, parts, run_for, running
from voraswap_testbed import Bench, Change, Emulator

BEST = ([4, 1, 3, 2], [4, 2, 4, 2, 4])
BALANCED = ([1, 3, 2, 4], [3] * 5)


# The rates are those of an independent memory-by-memory simulation.
@pytest.mark.parametrize(
    ("coherence_s", "expected"), [(0.005, 32.3), (0.01, 52.5), (0.02, 62.8), (0.1, 67.7)]
)
def test_the_six_node_chain_delivers_what_another_simulation_found(coherence_s, expected):
    network = line(coherence_s=coherence_s)
    assert pairs_per_s(running(network, parts(network, *BEST)), 40) == pytest.approx(expected, rel=0.08)


def test_the_balanced_plan_delivers_under_26_pairs_a_second():
    network = line()
    assert 15 < pairs_per_s(running(network, parts(network, *BALANCED)), 20) < 26


def test_equal_seeds_give_equal_runs_and_others_do_not():
    network = line()
    first, again, other = (run_for(running(network, parts(network, *BEST), seed=s), 1) for s in (1, 1, 2))
    assert first == again != other


def test_a_single_link_delivers_memories_times_rate_times_success():
    network = line([20], success=0.1, attempt_rate_hz=1000)
    assert pairs_per_s(running(network, parts(network, [], [5])), 20) == pytest.approx(500, rel=0.03)


def test_a_memory_waits_for_its_herald_before_it_attempts_again():
    # Each round is an attempt of 1 ms and a herald over 100 km, 0.5 ms.
    network = line([100, 100], success=1, attempt_rate_hz=1000, swap_success=1)
    assert pairs_per_s(running(network, parts(network, [1], [1, 1])), 3) == pytest.approx(1000 / 1.5, abs=1)


@pytest.mark.parametrize("success", [1e-320, 1e-300, 1e-4, 0.3, 1])
def test_every_window_counts_its_own_attempts_however_rare_success_is(success):
    network = line([20], success=success, attempt_rate_hz=1000)
    bench = running(network, parts(network, [], [3]))
    for _ in range(20):
        link = run_for(bench, 0.0505).links["n0-n1"]
        assert 150 <= link.attempts <= 153
        assert link.memory_seconds == pytest.approx(3 * 0.0505)


def test_a_memory_that_holds_a_pair_does_not_attempt():
    network = line()
    window = run_for(running(network, parts(network, *BALANCED)), 10)
    for name, link in window.links.items():
        assert link.attempts / link.memory_seconds == pytest.approx(network.links[name].attempt_rate_hz, 1e-3)
        assert link.successes / link.attempts == pytest.approx(network.links[name].success, rel=0.08)
        assert link.memory_seconds < 0.9 * 3 * 10


def test_windows_do_not_disturb_the_run():
    network = line()
    whole = run_for(running(network, parts(network, *BEST)), 2)
    bench = running(network, parts(network, *BEST))
    pieces = [run_for(bench, 1 / 64) for _ in range(128)]
    assert sum(piece.chains["main"].delivered for piece in pieces) == whole.chains["main"].delivered
    assert sum(piece.links["n2-n3"].attempts for piece in pieces) == whole.links["n2-n3"].attempts


def test_one_node_on_another_plan_stops_the_chain_until_it_follows():
    network = line()
    plan = parts(network, *BEST)
    bench = running(network, plan | {"n2": parts(network, *BALANCED)["n2"]})
    assert pairs_per_s(bench, 2) == 0
    bench.apply("n2", "main", plan["n2"])
    assert pairs_per_s(bench, 2) > 35


def test_a_link_runs_on_the_smaller_of_its_ends_memories():
    network = line([20])
    bench = running(network, parts(network, [], [5]) | {"n1": parts(network, [], [2])["n1"]})
    assert run_for(bench, 1).links["n0-n1"].memory_seconds == pytest.approx(2)


def test_pairs_kept_past_the_coherence_time_are_not_delivered():
    network = line(coherence_s=0.005)
    right, too_long = (running(network, parts(network, *BEST, cutoff_s=s)) for s in (None, 1))
    assert pairs_per_s(too_long, 10) < 0.7 * pairs_per_s(right, 10)


@pytest.mark.parametrize("memories", [1, 3])
def test_swap_asap_delivers_every_pair_when_no_swap_fails(memories):
    network = line([10, 30, 20, 10, 25], swap_success=1, coherence_s=100)
    window = run_for(running(network, parts(network, [1, 2, 3, 4], [memories] * 5), swap_asap=True), 5)
    delivered = window.chains["main"].delivered
    assert delivered > 200 * memories
    assert all(0 <= link.successes - delivered <= 3 * memories for link in window.links.values())


def test_swap_asap_loses_to_the_best_order_when_swaps_fail():
    network = line()
    asap, ordered = (running(network, parts(network, *BEST), swap_asap=asap) for asap in (True, False))
    assert 20 < pairs_per_s(asap, 10) < pairs_per_s(ordered, 10)


def test_chains_share_nodes_and_run_along_a_link_either_way():
    network = line([20, 20], '[chains.back]\nroute = ["n2", "n1", "n0"]', memories=8)
    bench = running(network, parts(network, [1], [2, 2]))
    alone = run_for(bench, 5)
    for node, part in parts(network, [1], [2, 2], "back").items():
        bench.apply(node, "back", part)
    both = run_for(bench, 5)
    assert alone.chains["back"].delivered == 0
    for chain in ("main", "back"):
        assert both.chains[chain].delivered == pytest.approx(alone.chains["main"].delivered, rel=0.15)
    assert both.links["n0-n1"].attempts == pytest.approx(2 * alone.links["n0-n1"].attempts, rel=0.1)


def random_plan(network, chain, random):
    links = len(network.chains[chain].links)
    order = random.sample(range(1, links), links - 1)
    memories = [random.randint(1, 4) for _ in range(links)]
    return parts(network, order, memories, chain, cutoff_s=random.choice([0.002, 0.01]))


@pytest.mark.parametrize("seed", range(30))
def test_no_memory_is_lost_or_doubled_whatever_changes(seed):
    """Long links with quick attempts reuse a memory many times while one herald is under way."""
    random = Random(seed)
    lengths = [random.uniform(1, 80) for _ in range(random.randint(2, 5))]
    back = f"[chains.back]\nroute = {[f'n{at}' for at in range(len(lengths), -1, -1)]}"
    network = line(lengths, back, memories=16, success=0.3, attempt_rate_hz=20_000, max_memories=8)
    emulator = Emulator(network, seed=seed, swap_asap=seed % 3 == 0)
    bench = Bench(network, emulator)
    working = dict.fromkeys(network.nodes, 16)
    switches = []
    for _ in range(300):
        if not switches:
            chain = random.choice(list(network.chains))
            switches = [(node, chain, part) for node, part in random_plan(network, chain, random).items()]
            random.shuffle(switches)
        node, chain, part = switches.pop()
        bench.apply(node, chain, part if random.random() < 0.95 else None)
        if random.random() < 0.1:
            working[node] = random.randint(0, 16)
            bench.schedule(Change(at_s=0, node=node, memories=working[node]))
        if random.random() < 0.1:
            link = random.choice(list(network.links))
            bench.schedule(Change(at_s=0, link=link, up=random.random() < 0.8, extra_loss_db=random.random()))
        bench.advance(bench.now + random.expovariate(2000))
        for node in network.nodes:
            uses = emulator.memory_use(node)
            assert sum(use.attempting + len(use.ages_s) for use in uses) <= working[node]
            flight_s = 0 if node in network.chains["main"].repeaters else sum(lengths) / 2e5
            assert all(age_s <= 0.01 + flight_s + 1e-9 for use in uses for age_s in use.ages_s)

    # No pair was used twice: each swap and each delivery took one from every link concerned.
    counts = bench.close_window().counts
    route = network.chains["main"]
    delivered = sum(chain.delivered for chain in counts.chains.values())
    for at, node in enumerate(route.repeaters):
        made = min(counts.links[link].successes for link in route.links[at : at + 2])
        assert delivered <= counts.nodes[node].swap_successes <= counts.nodes[node].swaps <= made

    # No memory is stuck: on links that yield next to nothing, all end up attempting.
    for node in network.nodes:
        bench.schedule(Change(at_s=0, node=node, memories=16))
        for chain in network.chains:
            plan = parts(network, range(1, len(lengths)), [4] * len(lengths), chain, cutoff_s=0.01)
            bench.apply(node, chain, plan[node])
    for link in network.links:
        bench.schedule(Change(at_s=0, link=link, up=True, extra_loss_db=100))
    bench.advance(bench.now + 0.011)
    uses = [use for node in network.nodes for use in emulator.memory_use(node)]
    assert {(use.attempting, use.ages_s) for use in uses} == {(4, ())}
