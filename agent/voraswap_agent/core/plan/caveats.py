"""What a person should know before trusting a plan, each as a sentence."""

from collections.abc import Iterator
from dataclasses import replace
from math import isclose
from operator import truediv
from statistics import fmean

from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_engine import Forecast, balanced_order
from voraswap_engine.queues.losses import Losses
from voraswap_protocol.network import LIGHT_KM_PER_S
from voraswap_protocol.network.topology import ASSUMED_HZ_KM, DOUBTFUL_RATE_HZ
from voraswap_protocol.values import MOST_ROUNDS

BELOW_FIDELITY = "below_fidelity"
"""How the caveat starts when the floor, or any key, is out of reach."""

_MOST_LINKS = 10
_MOST_MEMORIES = 25
_LEAST_SWAP_SUCCESS = 0.3
_FEW_ROUND_TRIPS = 3
# Double-heralded links make under 0.08 pairs a memory in the time that a herald takes to cross them.
_MOST_PAIRS_IN_FLIGHT = 0.1
_MOST_PAIRS_IN_A_SWAP = 1.0
_NAMED_LINKS = 3
_FEW_SAMPLED_PAIRS = 100


def caveats(objective: Objective, choice: Choice, lost: Losses) -> list[str]:
    untested = (f"the forecast is outside its tested range: {why}" for why in _untested(objective, choice))
    conditions = objective.conditions
    return [
        *_of_quality(objective, choice, lost),
        *_perfect_links(conditions),
        *_assumed_rates(conditions),
        *_under_the_minimum(objective, choice),
        *_cut_short(conditions),
        *_unheeded_pins(conditions),
        *untested,
    ]


def most_to_blame(conditions: Conditions, lost: Losses) -> str:
    """The figure that costs the most fidelity, and where it is worst."""
    route, t2_s = conditions.route, conditions["t2_s"]
    decay = sum(lost.waiting) + lost.heralds
    if decay >= max(sum(lost.links), sum(lost.swaps)):
        shortest_s, node = min(zip(t2_s, route.nodes, strict=True), key=lambda pair: pair[0])
        where = "at every node" if shortest_s == max(conditions.of_memories("t2_s")) else f"at {node}"
        return f"t2_s, which is {shortest_s:.3g} {where}, costs {decay:.3f}"
    if sum(lost.links) < sum(lost.swaps) and _swaps_cost_more_by_time(conditions):
        longest_s, node = max(
            zip(conditions["swap_s"], route.repeaters, strict=True), key=lambda pair: pair[0]
        )
        where = "at every repeater" if longest_s == min(conditions["swap_s"]) else f"at {node}"
        return f"swap_s, which is {longest_s:.3g} {where}, costs {sum(lost.swaps):.3f} with the swaps' noise"
    if sum(lost.links) >= sum(lost.swaps):
        figure, values, names, total = (
            "the links' fidelity",
            conditions["link_fidelity"],
            route.links,
            sum(lost.links),
        )
    else:
        figure, values, names, total = (
            "swap_fidelity",
            conditions["swap_fidelity"],
            route.repeaters,
            sum(lost.swaps),
        )
    lowest, name = min(zip(values, names, strict=True), key=lambda pair: pair[0])
    where = "everywhere" if lowest == max(values) and len(values) > 1 else f"at {name}"
    return f"{figure}, which is {lowest:.4g} {where}, costs {total:.3f}"


def _swaps_cost_more_by_time(conditions: Conditions) -> bool:
    """Four qubits that decay for t take about 3t/T2 off a fidelity."""
    by_time = 3 * sum(map(truediv, conditions["swap_s"], conditions["t2_s"][1:]))
    return by_time > sum(1 - fidelity for fidelity in conditions["swap_fidelity"])


def hope_in_purifying(objective: Objective, lost: Losses | None = None) -> str | None:
    """For a goal out of reach, whether nodes that could purify might reach it. `lost` is the plan's."""
    conditions, route = objective.conditions, objective.conditions.route
    if route.purify is not None or all(conditions.most_rounds()):
        return None
    able = replace(conditions, can=tuple(frozenset({*can, "purify"}) for can in conditions.can))
    order, waiting = balanced_order(len(route.links)), sum(lost.waiting) if lost else 0.0
    for wanted in range(1, MOST_ROUNDS + 1):
        most = [min(wanted, count - 1) for count in route.memories or [wanted + 1] * len(route.links)]
        rounds = replace(able, route=replace(route, purify=tuple(most))).pinned_rounds() or ()
        if not conditions.why_a_node_cannot(rounds, False):
            continue
        ideal = objective.model.without_waiting(order, rounds)
        # Purified pairs wait no less than these do, and decay takes the fidelity towards a quarter.
        kept = max(1 - waiting / max(ideal.fidelity - 0.25, 1e-9), 0.0)
        best = Forecast(0.0, ideal.x * kept, ideal.y * kept, ideal.z * kept)
        if best.fidelity >= objective.goal.floor and (best.secret_fraction > 0 or not objective.goal.key):
            return (
                f"purification could bring the goal within reach: it would give a fidelity of "
                f'{ideal.fidelity:.3f} if no pair waited. It needs nodes with can = ["purify"]'
            )
    return None


def _of_quality(objective: Objective, choice: Choice, lost: Losses) -> Iterator[str]:
    forecast, goal, route = objective.forecast(choice), objective.goal, objective.conditions.route
    if not forecast.pairs_per_s:
        if route.cutoffs_s and objective.model.rough(choice._replace(cutoffs_s=None)).pairs_per_s:
            yield "the pinned cutoffs_s drop every pair before its heralds arrive. Lengthen them"
        elif objective.conditions.has_slow_swaps:
            yield "the swaps take so long that no pair outlasts them. Check swap_s, which is in seconds"
        return
    blame = f"Most to blame: {most_to_blame(objective.corrected, lost)}"
    if route.minds_fidelity and not goal.is_met(forecast):
        missed = f"the floor of {goal.floor:g} is" if forecast.fidelity < goal.floor else "secret key is"
        how = "with the pinned cut-offs" if route.cutoffs_s else "at a useful rate"
        best = f"The best fidelity {how} is {forecast.fidelity:.3f}"
        yield f"{BELOW_FIDELITY}: {missed} out of reach. {best}. {blame}"
        if hope := hope_in_purifying(objective, lost):
            yield hope
    if forecast.fidelity > 0.5:
        return
    hopeless = route.minds_fidelity and not goal.is_met(forecast)
    if hopeless or objective.model.without_waiting(choice.order, choice.purify).fidelity <= 0.5:
        cure = f"It needs better hardware. {blame}"
    elif route.cutoffs_s:
        cure = "Shorten the pinned cut-offs, or leave them to the agent and set min_fidelity"
    else:
        cure = 'Give the chain objective = "key", or a min_fidelity over 0.5, to trade rate for fidelity'
    yield f"the pairs are not entangled: their fidelity is {forecast.fidelity:.2f}, not over 0.5. {cure}"


def _perfect_links(conditions: Conditions) -> Iterator[str]:
    fidelities, links = conditions["link_fidelity"], conditions.route.links
    perfect = [links[at] for at in conditions.from_file.get("link_fidelity", ()) if fidelities[at] == 1]
    cure = "Give them a fidelity in the file, or send test counts"
    if len(perfect) == len(links):
        yield f"the links are taken as perfect, so the real fidelity is lower. {cure}"
    elif perfect:
        names = ", ".join(perfect[:_NAMED_LINKS]) + (", …" if len(perfect) > _NAMED_LINKS else "")
        yield f"some links are taken as perfect ({names}). {cure}"


def _assumed_rates(conditions: Conditions) -> Iterator[str]:
    rates, lengths_km = conditions["attempt_rate_hz"], conditions.lengths_km
    doubtful = [
        (rates[at], conditions.route.links[at])
        for at in conditions.from_file.get("attempt_rate_hz", ())
        if rates[at] > DOUBTFUL_RATE_HZ and isclose(rates[at] * lengths_km[at], ASSUMED_HZ_KM)
    ]
    if doubtful:
        rate, link = max(doubtful)
        yield (
            f"the forecast may be far too high: {rate / 1e6:.3g} MHz of attempts is assumed on the short "
            f"link {link}. Set attempt_rate_hz, or send memory_seconds"
        )


def _under_the_minimum(objective: Objective, choice: Choice) -> Iterator[str]:
    least, rate = objective.conditions.route.min_pairs_per_s, objective.forecast(choice).pairs_per_s
    if least and rate < least:
        yield f"below_rate: its forecast, {rate:.3g} pairs/s, is under its min_pairs_per_s of {least:g}"


def _cut_short(conditions: Conditions) -> Iterator[str]:
    if (longest_s := max(conditions.route.cutoffs_s or [0])) > conditions.cutoff_s:
        yield (
            f"a pinned cut-off of {longest_s:g} s is longer than the memories last, "
            f"so {conditions.cutoff_s:.3g} s is used. Cut-offs are in seconds"
        )


def _unheeded_pins(conditions: Conditions) -> Iterator[str]:
    route = conditions.route
    if why := conditions.why_a_node_cannot(route.purify or (), bool(route.asap)):
        yield f"the plan does not do all that the file pins, as {why}, by its own status"
    elif conditions.pinned_rounds() != route.purify:
        yield "the plan has fewer rounds of purification than the file pins, for want of memories"


def _untested(objective: Objective, choice: Choice) -> Iterator[str]:
    conditions, links = objective.conditions, len(choice.memories)
    flight_s = conditions.length_km / LIGHT_KM_PER_S / links
    if links > 1 and min(conditions["coherence_s"]) < _FEW_ROUND_TRIPS * conditions.round_trip_s:
        yield f"the coherence time is under {_FEW_ROUND_TRIPS} round trips"
    if max(conditions["swap_s"], default=0) * min(objective.model.link_rates) > _MOST_PAIRS_IN_A_SWAP:
        yield "its swaps take longer than a memory needs to make a pair"
    if links > _MOST_LINKS:
        yield f"the chain has over {_MOST_LINKS} links"
    if choice.asap and (pairs := objective.model.sample(choice).pairs) < _FEW_SAMPLED_PAIRS:
        yield f"it rests on a sample of only {pairs} pairs"
    if links > 1 and fmean(choice.memories) > _MOST_MEMORIES:
        yield f"its links have over {_MOST_MEMORIES} memories"
    if min(conditions["swap_success"], default=1) < _LEAST_SWAP_SUCCESS:
        yield f"a swap success is under {_LEAST_SWAP_SUCCESS}"
    if links > 1 and min(objective.model.link_rates) * flight_s > _MOST_PAIRS_IN_FLIGHT:
        yield "its links are so fast that memories mostly wait for heralds"
