"""A plan as the path instructions of MQNS, NIST's quantum network simulator."""

from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.messages import Plan


def path_instructions(plan: Plan) -> dict[str, object]:
    """The route, each node's rank with the two ends highest, and each link's memories at both its ends."""
    ranks = [part.rank for part in parts(plan).values() if part.rank is not None]
    ends = max(ranks, default=-1) + 1
    return {
        "route": plan.route,
        "swap": [ends, *ranks, ends],
        "m_v": [[count, count] for count in plan.memories or ()],
    }
