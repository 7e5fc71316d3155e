"""The chains of the paper's experiments (Mai et al., arXiv:2504.14040), and their runs on the emulator."""

import sys
import time
from dataclasses import asdict

from tests.rigs.networks import SIX_NODE_KM, chain_network
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.slots import SlotModel
from voraswap_agent.library.comparison import compare_plans, fixed_plans
from voraswap_engine import Chain, paper_slot, score, three_node_slot
from voraswap_protocol.network import LIGHT_KM_PER_S

COHERENCE_MS = (2, 5, 10, 20, 100)
THREE_NODE_KM = (32, 18)
THREE_NODE_MEMORIES = ((1, 1), (1, 5), (2, 4), (3, 3), (4, 2), (5, 1))
SIX_NODE_MEMORIES = ((4, 2, 4, 2, 4), (3, 3, 3, 3, 3))
REPEATERS = (3, 4, 5)
SHAPES = ("uniform", "increasing", "decreasing", "mid-bottleneck")
SECONDS = {"three nodes": 100, "six nodes": 100, "150 km": 10}


def lengths_of(repeaters, shape):
    """150 km, split as the paper has it. A bottleneck is the middle link, or the middle two."""
    links = range(repeaters + 1)
    weights = {
        "uniform": [1 for _ in links],
        "increasing": [2 * link + 1 for link in links],
        "decreasing": [2 * link + 1 for link in reversed(links)],
        "mid-bottleneck": [1.2 if abs(2 * link - repeaters) <= 1 else 1 for link in links],
    }[shape]
    return [150 * weight / sum(weights) for weight in weights]


def cases():
    """Each case's labels and its network."""
    for experiment, lengths, allocations in (
        ("three nodes", THREE_NODE_KM, THREE_NODE_MEMORIES),
        ("six nodes", SIX_NODE_KM, SIX_NODE_MEMORIES),
    ):
        for memories in allocations:
            for coherence_ms in COHERENCE_MS:
                labels = {"experiment": experiment, "memories": list(memories), "coherence_ms": coherence_ms}
                pins = {"memories": memories}
                yield labels, chain_network(lengths, coherence_s=coherence_ms / 1000, pins=pins)
    for repeaters in REPEATERS:
        for shape in SHAPES:
            labels = {"experiment": "150 km", "repeaters": repeaters, "shape": shape}
            pins = {"memories": [25] * (repeaters + 1)}
            yield labels, chain_network(lengths_of(repeaters, shape), memories=50, pins=pins)


def paper_estimate(network, plan):
    """Pairs per second by the paper's rules: whole capacities and a slot of its own for three nodes."""
    figures = file_conditions(network, "main")
    coherence_s = min(figures["coherence_s"])
    if len(plan.links) > 2:
        slot_s = paper_slot(coherence_s, figures.length_km)
        return SlotModel(figures, slot_s).score(choice_of(plan)) / slot_s
    lengths = [network.links[link].length_km for link in plan.links]
    attempts = [count * rate for count, rate in zip(plan.memories, plan.attempt_rate_hz, strict=True)]
    pairs = [rate * success for rate, success in zip(attempts, plan.success, strict=True)]
    slot_s = three_node_slot(coherence_s, lengths, pairs)
    chain = Chain([round(rate * slot_s) for rate in attempts], plan.success, plan.swap_success)
    return score(chain, [1]) / (slot_s + max(lengths) / LIGHT_KM_PER_S)


def run(scale=1.0):
    """Every case's results, as JSON values. `scale` multiplies the simulated times."""
    results, every = [], list(cases())
    for seed, (labels, network) in enumerate(every):
        print(f"Case {seed + 1} of {len(every)}: {labels}", file=sys.stderr, flush=True)
        start, seconds = time.process_time(), SECONDS[labels["experiment"]] * scale
        plans = fixed_plans(network, "main")
        outcomes = compare_plans(network, plans, seconds, seed)
        found = {
            "seconds": seconds,
            "proved": plans["optimal"].optimal,
            "paper_estimate": paper_estimate(network, plans["VoraSwap"]),
            "policies": {outcome.policy: asdict(outcome) for outcome in outcomes},
            "cpu_s": time.process_time() - start,
        }
        results.append(labels | found)
    return results
