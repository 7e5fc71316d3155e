"""A plan as the path instructions of MQNS, NIST's quantum network simulator."""

from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.messages import Plan


def path_instructions(plan: Plan) -> dict[str, object]:
    """The route, each node's rank with the two ends highest, and each link's memories at both its ends."""
    ranks = [part.rank for part in parts(plan).values() if part.rank is not None]
    if plan.asap:
        ranks = [0] * len(plan.route[1:-1])
    purif = {
        f"{left}-{right}": rounds
        for left, right, rounds in zip(plan.route, plan.route[1:], plan.purify, strict=False)
        if rounds
    }
    ends = max(ranks, default=-1) + 1
    return {
        "route": plan.route,
        "swap": [ends, *ranks, ends],
        "m_v": [[count, count] for count in plan.memories or ()],
        **({"purif": purif} if purif else {}),
    }


def left_out(plan: Plan) -> str | None:
    """What a person must see to before MQNS runs the plan, if anything."""
    if plan.state == "halted":
        return f"Chain {plan.chain}: is left out, as {plan.reason}."
    return " ".join(filter(None, (_lost_cutoffs(plan), _unreadable_names(plan)))) or None


def _unreadable_names(plan: Plan) -> str | None:
    links = zip(plan.route, plan.route[1:], plan.purify, strict=False)
    names = dict.fromkeys(name for *ends, rounds in links for name in ends if rounds and "-" in name)
    if not names:
        return None
    return f"Chain {plan.chain}: MQNS splits the keys of purif at hyphens. Rename {', '.join(names)}."


def _lost_cutoffs(plan: Plan) -> str | None:
    """What the export lacks that the plan's forecast rests on, if anything.

    MQNS's `swap_cutoff` limits the wait at one node, in its simulator's ticks, and ours a pair's whole age.
    """
    cutoffs_s = plan.repeater_cutoffs_s()
    if all(cutoff_s == plan.cutoff_s for cutoff_s in cutoffs_s.values()):
        return None
    each = ", ".join(f"{cutoff_s * 1000:.3g} ms at {node}" for node, cutoff_s in cutoffs_s.items())
    return (
        f"Chain {plan.chain}: the export leaves out the cut-offs ({each}), so its fidelity in MQNS will be "
        "lower. They limit a pair's whole age, and MQNS's swap_cutoff limits its wait at one node. "
        "Set swap_cutoff yourself, somewhat below these."
    )
