"""All of a network's chains at once on simulated repeaters, and the ways of arranging them side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import hypot

from voraswap_agent.core.plan.parts import parts
from voraswap_agent.library.arranging import Planned, Progress, arrange_best, geometric_mean
from voraswap_agent.library.comparison import BATCHES, Interval, Measured, summed
from voraswap_agent.library.limits import check_size
from voraswap_protocol.network import Network
from voraswap_testbed import Bench, Emulator

EVEN, SHARED, ROUTED = "even shares", "best shares", "best routes and shares"


@dataclass(frozen=True)
class ChainOutcome(Measured):
    route: list[str]
    memories: list[int]
    """Empty for a chain that gets none."""
    forecast: float
    value: Interval
    """Pairs or bits of key per second, as its objective counts."""


@dataclass(frozen=True)
class NetworkOutcome:
    policy: str
    chains: dict[str, ChainOutcome]
    geometric_mean: Interval | None
    """Of the values, by weight, over the chains that have some under every policy."""
    gain: float | None
    """That mean over the first policy's."""
    same_as: str | None
    """An earlier policy that gives the same plans, and whose run this is."""


def start_all(bench: Bench, planned: Planned) -> None:
    for name in planned.running:
        for node, part in parts(planned.plans[name]).items():
            bench.apply(node, name, part)
    bench.close_window()


def check_sizes(planned: Planned, seconds: float) -> None:
    for name in planned.running:
        check_size(planned.plans[name], seconds, "network")


def arrangements(network: Network, progress: Progress = lambda done: None) -> dict[str, Planned]:
    """Each policy's plans, whatever the file's `sharing` says."""
    roams = any(route.roams for route in network.chains.values())
    fixed = {name: replace(route, roams=False) for name, route in network.chains.items()}
    shared = arrange_best(replace(network, chains=fixed), lambda done: progress(done / (1 + roams)))
    routed = (
        arrange_best(network, lambda done: progress((1 + done) / 2), even=shared.even) if roams else shared
    )
    return {EVEN: shared.even, SHARED: shared.best, ROUTED: routed.best}


def compare_arrangements(policies: Mapping[str, Planned], seconds: float, seed: int) -> list[NetworkOutcome]:
    """Run each distinct set of plans once."""
    firsts = {
        policy: next(name for name, other in policies.items() if other.plans == one.plans)
        for policy, one in policies.items()
    }
    runs = {policy: _measure(policies[policy], seconds, seed) for policy in dict.fromkeys(firsts.values())}
    chains = policies[EVEN].network.chains
    counted = [name for name in chains if all(run[name].value.mean for run in runs.values())]
    weights = [chains[name].weight for name in counted]
    means = {policy: _mean([run[name].value for name in counted], weights) for policy, run in runs.items()}
    outcomes = []
    for policy, first in firsts.items():
        mean, even = means[first], means[EVEN]
        gain = mean.mean / even.mean if mean and even else None
        outcomes.append(NetworkOutcome(policy, runs[first], mean, gain, None if first == policy else first))
    return outcomes


def _measure(planned: Planned, seconds: float, seed: int) -> dict[str, ChainOutcome]:
    bench, batch_s = Bench(planned.network, Emulator(planned.network, seed=seed)), seconds / BATCHES
    start_all(bench, planned)
    batches = []
    for _ in range(1 + BATCHES):
        bench.advance(bench.now + batch_s)
        batches.append(bench.close_window().counts.chains)
    outcomes = {}
    for name, plan in planned.plans.items():
        # The memories fill in the first batch.
        measured = summed([batch[name] for batch in batches[1:]], batch_s)
        value = measured.key_bits_per_s if plan.objective == "key" else measured.pairs_per_s
        outcomes[name] = ChainOutcome(
            **vars(measured),
            route=list(plan.route),
            memories=list(plan.memories or ()),
            forecast=plan.pairs_per_s,
            value=value or Interval(0.0, 0.0, 0.0),
        )
    return outcomes


def _mean(values: Sequence[Interval], weights: Sequence[float]) -> Interval | None:
    """Chains keep memories of their own, so their relative errors are independent, and add in quadrature."""
    weighted = list(zip(values, weights, strict=True))
    if not (mean := geometric_mean((value.mean, weight) for value, weight in weighted)):
        return None
    margin = hypot(*(weight * (value.high / value.mean - 1) for value, weight in weighted)) / sum(weights)
    return Interval(mean, max(mean * (1 - margin), 0.0), mean * (1 + margin))
