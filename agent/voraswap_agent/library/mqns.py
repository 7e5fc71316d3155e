"""A plan as the path instructions of MQNS, NIST's quantum network simulator."""

from collections.abc import Iterator
from itertools import accumulate, compress

from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.parts import parts
from voraswap_engine import tree
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network
from voraswap_protocol.network.topology import LIGHT_KM_PER_S

# Our cut-off limits a pair's whole age, and MQNS's only its wait at one node. Waits add up over the swaps, so
# each may take only a share of the time that is left. These two shares come from scans in MQNS at 278041c.
_SHARE, _SHARE_WITH_FLOOR = 0.65, 0.5
_FLIGHTS_TO_HERALD = 4
_FLIGHTS_TO_PURIFY = 2


def path_instructions(plan: Plan, network: Network) -> dict[str, object]:
    """The route, the ranks with the ends highest, each link's memories at both ends, waits and rounds."""
    ranks = [part.rank for part in parts(plan).values() if part.rank is not None]
    if plan.asap:
        ranks = [0] * len(plan.route[1:-1])
    ends = max(ranks, default=-1) + 1
    # MQNS at 278041c applies a repeater's first time to its right side, though it documents the opposite.
    waits_s = [wait_s for left, right in _waits_s(plan, network).values() for wait_s in (right, left)]
    purif = _rounds(plan)
    return {
        "route": plan.route,
        "swap": [ends, *ranks, ends],
        "m_v": [[count, count] for count in plan.memories or ()],
        **({"swap_cutoff": waits_s} if waits_s else {}),
        **({"purif": purif} if purif else {}),
    }


def warnings(plan: Plan, network: Network) -> list[str]:
    """What a person should know before MQNS runs the plan."""
    found = [f"is left out, as {plan.reason}."] if plan.state == "halted" else _differences(plan, network)
    return [f"Chain {plan.chain}: {warning}" for warning in found]


def _differences(plan: Plan, network: Network) -> Iterator[str]:
    if plan.asap and _rests_on_cutoffs(plan):
        yield (
            "the export has no cut-offs, as with them MQNS delivers almost nothing when it swaps as soon as "
            "possible. Its fidelity there will be lower. To export cut-offs, pin a fixed order in the file."
        )
    if hurried := [node for node, waits_s in _waits_s(plan, network).items() if 0 in waits_s]:
        yield (
            f"in MQNS, pairs reach {', '.join(hurried)} already older than the cut-off, so they get no time "
            "to wait. Expect fewer pairs of lower fidelity, or none. Pin longer cutoffs_s in the file."
        )
    if any(plan.purify):
        yield (
            "MQNS purifies by BBPSSW, and the plan assumes DEJMPS, so expect less fidelity and key there. "
            "On a link of 0.95, two rounds give about 0.97, where DEJMPS gives 0.996."
        )
    if hardware := _hardware_left_out(plan):
        yield (
            f"the export cannot carry {', nor '.join(hardware)}. The plan and its forecast rest on that. "
            "Model it in MQNS yourself, or take it out of the file and export again."
        )


def _hardware_left_out(plan: Plan) -> list[str]:
    """What makes the nodes or links act otherwise than by instant swaps of stored Werner pairs."""
    places = {
        "swap_s at": list(compress(plan.route[1:-1], plan.swap_s)),
        "measures at": plan.measures,
        "unequal error_x and error_z on": list(compress(plan.links, plan.link_bias)),
    }
    return [f"{what} {', '.join(names)}" for what, names in places.items() if names]


def _rounds(plan: Plan) -> dict[str, int]:
    """The rounds of each link that purifies, under the name that MQNS has for it."""
    links = zip(plan.route, plan.route[1:], plan.purify, strict=False)
    purified = {(left, right): rounds for left, right, rounds in links if rounds}
    if names := dict.fromkeys(name for ends in purified for name in ends if "-" in name):
        raise InputError(
            f"--format mqns: chain {plan.chain} purifies, and MQNS cannot purify at a node with a hyphen in "
            f"its name. Rename {', '.join(names)} in the file, with _ in place of -."
        )
    return {"-".join(ends): rounds for ends, rounds in purified.items()}


def _rests_on_cutoffs(plan: Plan) -> bool:
    """A plan for most pairs keeps them while memories last, as MQNS does without being told."""
    wanted = plan.objective == "key" or plan.min_fidelity is not None or "cutoffs_s" in plan.pinned
    return wanted and len(plan.route) > 2


def _waits_s(plan: Plan, network: Network) -> dict[str, tuple[float, ...]]:
    """How long a pair may wait on the left and on the right of each repeater, along the route."""
    if plan.asap or not _rests_on_cutoffs(plan):
        return {}
    share = _SHARE if plan.min_fidelity is None else _SHARE_WITH_FLOOR
    ages_s = _least_ages_s(plan, network)
    return {
        node: tuple(float(f"{share * max(0, cutoff_s - age_s):.4g}") for age_s in ages_s[node])
        for node, cutoff_s in plan.repeater_cutoffs_s().items()
    }


def _least_ages_s(plan: Plan, network: Network) -> dict[str, tuple[float, float]]:
    """The age in MQNS of a pair that never waited, when each repeater can first use it: left and right."""
    flights_s = [network.links[link].length_km / LIGHT_KM_PER_S for link in plan.links]
    place_s = list(accumulate(flights_s, initial=0.0))
    age_s: dict[tuple[int, int], float] = {}  # by the node that knows of the pair, and its partner
    for link, flight_s in enumerate(flights_s):
        flights = _FLIGHTS_TO_HERALD + _FLIGHTS_TO_PURIFY * (plan.purify[link] if plan.purify else 0)
        age_s[link, link + 1] = age_s[link + 1, link] = flights * flight_s
    found = {}
    for at, left, right, _ in tree(choice_of(plan).order):
        found[plan.route[at]] = sides_s = age_s[at, left], age_s[at, right]
        age_s[left, right] = max(sides_s) + place_s[at] - place_s[left]
        age_s[right, left] = max(sides_s) + place_s[right] - place_s[at]
    return found
