"""How far VoraSwap's order falls short of the optimal one, in the model and on the emulator."""

import math
import random
from statistics import mean

from benchmarks.report import print_table
from tests.rigs.networks import chain_network
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_testbed import Bench, Emulator

FIBRES = {"ordinary fibres of 10 to 35 km": (10, 35), "very uneven fibres of 3 to 60 km": (3, 60)}
CHAINS = 30
EMULATED_CHAINS = 10
BOTTLENECK_S = 100
EMULATED_S = 20


def both_plans(lengths, **keywords):
    """The network, VoraSwap's plan and the optimal one, as the agent makes them."""
    network = chain_network(lengths, **keywords)
    best = plan_from_file(network, "main")
    if not best.optimal:
        raise SystemExit(f"No plan was proved optimal for fibres of {lengths} km.")
    return network, best.model_copy(update=dict(best.voraswap)), best


def delivered(network, plan, seconds, seed):
    return Bench(network, Emulator(network, seed=seed)).measure("main", parts(plan), seconds).delivered


def emulated_gain(network, voraswap, best, seconds, seed):
    """The optimal plan's gain and that figure's standard error, with the counts taken as Poisson."""
    if (voraswap.order, voraswap.memories) == (best.order, best.memories):
        return 0.0, 0.0
    before = delivered(network, voraswap, seconds, 2 * seed)
    after = delivered(network, best, seconds, 2 * seed + 1)
    return after / before - 1, after / before * math.sqrt(1 / before + 1 / after)


def rows(shortest_km, longest_km):
    for links in (4, 6, 8, 12, 16):
        draw = random.Random(links)
        # Pinned memories leave the order as the only difference, and VoraSwap as the paper has it.
        keywords = {"coherence_s": 0.05, "pins": {"memories": [3] * links}}
        chains = [
            both_plans([draw.uniform(shortest_km, longest_km) for _ in range(links)], **keywords)
            for _ in range(CHAINS)
        ]
        gains = [best.score / voraswap.score - 1 for _, voraswap, best in chains]
        runs = [emulated_gain(*chains[seed], EMULATED_S, seed) for seed in range(EMULATED_CHAINS)]
        measured, errors = zip(*runs, strict=True)
        yield (
            links,
            sum(gain > 1e-9 for gain in gains),
            f"{mean(gains):.1%}",
            f"{max(gains):.1%}",
            f"{mean(gains[:EMULATED_CHAINS]):.1%}",
            f"{mean(measured):.1%} ± {math.hypot(*errors) / len(errors):.1%}",
        )


def bottleneck_rows():
    weights = [1, 1, 1.2, 1.2, 1, 1]
    lengths = [150 * weight / sum(weights) for weight in weights]
    network, voraswap, best = both_plans(lengths, memories=50, pins={"memories": [25] * 6, "slot_s": 0.0085})
    for seed, (name, plan) in enumerate({"VoraSwap": voraswap, "optimal": best}.items()):
        pairs = delivered(network, plan, BOTTLENECK_S, seed)
        rate = f"{pairs / BOTTLENECK_S:.0f} ± {math.sqrt(pairs) / BOTTLENECK_S:.0f}"
        yield name, ", ".join(plan.order), f"{plan.score:.3f}", f"{plan.score / plan.slot_s:.0f}", rate


if __name__ == "__main__":
    model = ["links", f"chains of {CHAINS} that gain", "mean gain", "highest gain"]
    emulator = [f"first {EMULATED_CHAINS}: model", f"first {EMULATED_CHAINS}: emulator"]
    for fibres, span in FIBRES.items():
        print_table(f"The optimum's gain on {fibres}", model + emulator, rows(*span))
    headings = ["plan", "order", "score", "score / slot", "emulator, pairs/s"]
    print_table("150 km with a bottleneck in the middle", headings, bottleneck_rows())
