"""From a plan to each node's part of it."""

from voraswap_agent.core.plan.choice import choice_of
from voraswap_engine import tree
from voraswap_protocol.messages import Part, Plan, Side


def parts(plan: Plan) -> dict[str, Part]:
    """Each node's part, along the route. Those of a halted plan are stops."""
    route = plan.route
    if plan.state == "halted":
        return dict.fromkeys(route, Part(version=plan.version))
    order, memories, *_ = choice_of(plan)
    last, cutoffs_s = len(route) - 1, plan.repeater_cutoffs_s()

    def side(link: int, neighbor: int, partner: int) -> Side:
        return Side(
            link=plan.links[link],
            neighbor=route[neighbor],
            memories=memories[link],
            partner=route[partner],
            purify=plan.purify[link] if plan.purify else 0,
            measures=route[link + (neighbor == link)] in plan.measures,
        )

    def part(at: int, rank: int | None, left: Side | None, right: Side | None) -> Part:
        cutoff_s = cutoffs_s.get(route[at], plan.cutoff_s)
        return Part(
            version=plan.version,
            rank=rank,
            cutoff_s=cutoff_s,
            left=left,
            right=right,
            asap=plan.asap and rank is not None,
        )

    found = {
        0: part(0, None, None, side(0, 1, last)),
        last: part(last, None, side(last - 1, last - 1, 0), None),
    }
    for swap in tree(order):
        at = swap.repeater
        found[at] = part(at, swap.rank, side(at - 1, at - 1, swap.left), side(at, at + 1, swap.right))
    return {node: found[number] for number, node in enumerate(route)}
