"""What an application is told of its request."""

from decimal import ROUND_DOWN, Context

from voraswap_agent.core.routing.job import Routed, broken_promises
from voraswap_agent.core.routing.search import RATE_MARGIN
from voraswap_protocol.errors import nearest, printable, quoted
from voraswap_protocol.messages import Answer, Request
from voraswap_protocol.network import Network


def why_it_is_void(file: Network, name: str, request: Request, now: float) -> str | None:
    """What is wrong with a request, whatever the network could deliver."""
    if not file.agent.requests:
        return "this agent takes no requests. Set requests = true under [agent] in its file."
    if name in file.chains:
        return (
            f"the network file has a chain {quoted(name)}, which a request cannot replace. Use another name."
        )
    for node in request.ends:
        if node not in file.nodes:
            return f"ends: the network has no node {quoted(node)}. {nearest(node, file.nodes)}"
    first, last = request.ends
    if first == last:
        return f"ends: both are {quoted(first)}. Name two nodes."
    if file.groups[first] != file.groups[last]:
        return f"ends: no fibre leads from {quoted(first)} to {quoted(last)}."
    if request.until is not None and request.until <= now:
        return f"until: it was {now - request.until:.0f} s ago. Give a later time, in Unix seconds."
    return None


def verdict(name: str, request: Request, routed: Routed) -> Answer:
    placed = routed.instead or routed.found.chains[name]
    route, rating = placed.route, placed.rating
    if rating is None:
        why = "it has no open route with memories to spare, beside the chains that go before it"
        return Answer(state="rejected", reason=f"nothing can be had: {why}.", request=request, pairs_per_s=0)
    # Rounded down, so that asking for what could be had succeeds.
    rate = rating.pairs_per_s if routed.instead is None else _three_figures(rating.pairs_per_s / RATE_MARGIN)
    shown, over = float(f"{rate:.3g}"), printable(", ".join(route.nodes))
    figures = f"{shown:g} pairs/s at a fidelity of {rating.fidelity:.3f}, over {over}"
    if routed.instead is None:
        reason = f"it is planned for {figures}."
    elif not rating.met:
        wanted = (
            "secret key"
            if rating.fidelity >= (request.min_fidelity or 0)
            else f"a fidelity of {request.min_fidelity:g}"
        )
        reason = f"{wanted} is out of reach. What could be had is {figures}."
    elif broken := broken_promises(routed.found, name):
        reason = (
            f"chain {quoted(broken[0])} goes before it, and would not get its minimum. "
            f"But for that, {figures} could be had."
        )
    else:
        reason = (
            f"{request.min_pairs_per_s or 0:g} pairs/s cannot be promised. What could be had is {figures}."
        )
    state = "accepted" if routed.instead is None else "rejected"
    return Answer.model_validate(
        {
            "state": state,
            "reason": reason,
            "request": request,
            "pairs_per_s": rate,
            "fidelity": rating.fidelity,
        }
    )


def _three_figures(rate: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal_from_float(rate))
