"""What is wrong with a chain, in words for a person."""

from collections import Counter
from collections.abc import Iterator, Mapping

from voraswap_agent.core.effects import Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.plan.promise import shortfalls
from voraswap_agent.core.report import damage
from voraswap_agent.core.report.views import ChainView
from voraswap_agent.core.rollout.rollout import RESEND_S
from voraswap_protocol.messages import Trouble

KINDS = (
    "halted",
    "held_up",
    *damage.KINDS,
    "stalled",
    "out_of_step",
    "stale",
    "off_forecast",
    "off_fidelity",
    "below_fidelity",
    "below_rate",
    "unexplained",
    "suspect",
    "planner_failed",
    "inverted_tests",
    "not_entangled",
)

_BREAK_A_PROMISE = ("halted", *damage.DEAD, "out_of_step", "below_fidelity", "below_rate")
_OF_A_KIND = 8
_IN_A_HEARTBEAT = 500

_Found = Iterator[tuple[str, str, str]]
"""Each trouble's kind, name and detail."""


def troubles_of(
    chain: ChainView, watch: damage.DamageWatch, estimates: Estimates, now: float
) -> list[Trouble]:
    """The troubles of a chain that this agent leads, the gravest first."""
    settings = estimates.file.agent
    found = (
        *_of_the_chain(chain, now),
        *_of_its_pairs(chain, now),
        *_of_its_calibration(chain),
        *_stalled(chain, now - settings.rollout_timeout_s),
        *_out_of_step(chain, now),
        *_unanswered(chain, chain.route.name not in estimates.file.chains, settings.rollout_timeout_s, now),
        *watch.review(chain, estimates, now),
        *_of_links(chain, estimates, now),
        *watch.noise.of_entanglement(chain),
    )
    ranked = sorted(found, key=lambda one: one[0] not in ("halted", *damage.DEAD))
    if any(kind in damage.DEAD for kind, _, _ in found):
        # The forecast then rests on a mere bound, so falling short of it says nothing more.
        ranked = [one for one in ranked if one[0] not in ("off_forecast", "unexplained")]
    if any(kind == "inverted_tests" for kind, _, _ in found):
        ranked = [one for one in ranked if one[0] != "unexplained"]
    return [Trouble(kind=kind, name=name, detail=detail) for kind, name, detail in ranked]


def is_acute(troubles: list[Trouble]) -> bool:
    """A chain may be run for years without entanglement, as the paper's is. That must hide nothing else."""
    return any(one.kind != "not_entangled" for one in troubles)


def broken_promise(chain: ChainView, troubles: list[Trouble]) -> Trouble | None:
    """Why a chain does not get what it asks for, or None if it does."""
    plan, name = chain.rollout.active, chain.route.name
    if plan is None or plan.state != "active":
        waits = Trouble(kind="halted", name=name, detail=plan.reason if plan else "it has no plan yet")
        return next((one for one in troubles if one.kind in ("halted", "held_up", "planner_failed")), waits)
    found = next((one for one in troubles if one.kind in _BREAK_A_PROMISE), None)
    if found is None and not chain.route.min_pairs_per_s and chain.shows_pairs() is False:
        return Trouble(kind="off_forecast", name=name, detail="it delivers next to nothing")
    return found


def changes(before: Mapping[str, list[Trouble]], found: Mapping[str, list[Trouble]]) -> Iterator[Note]:
    """A line for the log as each trouble begins, as damage is mended, and as a chain's last trouble ends."""
    for name, troubles in found.items():
        known = {(trouble.kind, trouble.name) for trouble in before.get(name, ())}
        for trouble in troubles:
            if (trouble.kind, trouble.name) not in known:
                yield Note("warning", "Trouble", chain=name, kind=trouble.kind, detail=trouble.detail)
        if known and not troubles:
            yield Note("info", "The trouble is over", chain=name)
            continue
        for kind, part in sorted(known.difference((one.kind, one.name) for one in troubles)):
            of_a_part = kind in damage.KINDS and kind not in damage.OF_THE_CHAIN
            if not is_acute(troubles) or (of_a_part and all(one.name != part for one in troubles)):
                yield Note("info", "One trouble is over", chain=name, kind=kind, name=part)


def abridged(troubles: Mapping[str, list[Trouble]]) -> dict[str, list[Trouble]]:
    """The first few of each kind, so that no kind hides another; fewer if many chains are in trouble."""
    for most in (_OF_A_KIND, 1):
        kept = {name: list(_first_of_each_kind(some, most)) for name, some in troubles.items()}
        if sum(map(len, kept.values())) <= _IN_A_HEARTBEAT:
            return kept
    return {name: some[:1] for name, some in troubles.items()}


def _first_of_each_kind(troubles: list[Trouble], most: int) -> Iterator[Trouble]:
    counts: Counter[str] = Counter()
    for trouble in troubles:
        counts[trouble.kind] += 1
        if counts[trouble.kind] <= most:
            yield trouble


def _of_the_chain(chain: ChainView, now: float) -> _Found:
    name, active = chain.route.name, chain.rollout.active
    halted = active is not None and active.state == "halted"
    for outage in chain.down:
        yield "halted", outage.name, f"halted: {outage.why}"
    if halted and not chain.down and chain.is_damped(now):
        yield "halted", name, "halted until all stays up a while"
    if not chain.down and now - chain.held_up_since >= RESEND_S:
        yield from (("held_up", part, why) for part, why in chain.held_up.items())
    if chain.planning_failure:
        yield "planner_failed", name, f"planning failed: {chain.planning_failure}"
    if not halted and (fraction := chain.delivery.off_forecast(now)) is not None:
        cure = "check the file's figures and the nodes"
        yield "off_forecast", name, f"delivers {fraction:.0%} of its forecast: {cure}"


def _of_its_pairs(chain: ChainView, now: float) -> _Found:
    active, outlook = chain.rollout.active, chain.current_outlook(now)
    if active is None or active.state == "halted":
        return
    route, quality = chain.route, chain.delivery.quality
    name, least, floor = route.name, route.min_pairs_per_s, route.min_fidelity
    measured = (
        chain.delivery.rate_apart_from(least, active, chain.rollout.running_since, now) if least else None
    )
    missed = shortfalls(route, outlook if measured is None else outlook._replace(pairs_per_s=measured))
    if "rate" in missed and measured is not None:
        yield "below_rate", name, f"it delivers {measured:.3g} pairs/s, under its minimum of {least:g}"
    elif "rate" in missed and now - chain.rollout.activated_at >= RESEND_S:
        forecast = f"its forecast, {outlook.pairs_per_s:.3g} pairs/s"
        yield "below_rate", name, f"{forecast}, is under its minimum of {least:g}"
    if inverted := quality.inverted(now):
        rates = " and ".join(f"{rate:.0%} of its {basis.upper()} tests" for basis, rate in inverted.items())
        cure = "count errors against the expected outcome of the Bell state delivered"
        yield "inverted_tests", name, f"{rates} err, which no noise explains: {cure}"
    cure = "`voraswap plan --advise` says what would help"
    if "floor" in missed and floor and outlook.fidelity is not None:
        forecast = _under(outlook.fidelity, floor)
        yield "below_fidelity", name, f"its forecast fidelity, {forecast}, is under {floor:g}: {cure}"
    elif floor is not None and (shown := quality.below_floor(now)):
        yield "below_fidelity", name, f"its tests show a fidelity of {shown}, under its floor of {floor:g}"
    elif "key" in missed and outlook.fidelity is not None:
        yield "below_fidelity", name, f"its forecast fidelity, {outlook.fidelity:.3f}, gives no key: {cure}"
    if outlook.fidelity is not None and (shown := quality.off_forecast(now)):
        apart = f"its tests show a fidelity of {shown}, against a forecast of {outlook.fidelity:.3f}"
        yield "off_fidelity", name, f"{apart}: check t2_s, t1_s, swap_fidelity and the links' fidelity"


def _of_its_calibration(chain: ChainView) -> _Found:
    plan = chain.rollout.active
    if plan is None or plan.state != "active":
        return
    if chain.unexplained:
        yield "unexplained", plan.chain, f"{chain.unexplained}: check the file, and how the counts are made"
    for node in plan.calibration.suspects if plan.calibration else ():
        if node in plan.route:
            yield "suspect", node, f"node {node} may be noisier than it says: check its memories and swaps"


def _under(fidelity: float, floor: float) -> str:
    """Three decimals, never rounded up to the floor that it misses."""
    return f"{fidelity if round(fidelity, 3) < floor else fidelity - 0.0005:.3f}"


def _stalled(chain: ChainView, overdue_before: float) -> _Found:
    rollout = chain.rollout
    overdue = [node for node, since in rollout.waiting_for().items() if since <= overdue_before]
    # A refusal tells more than silence, so it goes first.
    for node in sorted(overdue, key=lambda node: rollout.refusal(node) is None):
        refusal = rollout.refusal(node)
        why = "does not answer" if refusal is None else f"refuses: {refusal or 'no reason given'}"
        yield "stalled", node, f"rollout stalled: node {node} {why}"


def _out_of_step(chain: ChainView, now: float) -> _Found:
    active = chain.rollout.active
    if active is None or now - chain.rollout.activated_at < RESEND_S:
        return
    for node in active.route:
        status = chain.statuses.latest.get(node)
        if status and status.active != active.version:
            runs = "no plan" if status.active is None else f"version {str(status.active)[:30]}"
            yield "out_of_step", node, f"node {node} is out of step: it runs {runs}, not {active.version}"


def _unanswered(chain: ChainView, is_requested: bool, timeout_s: float, now: float) -> _Found:
    """Nodes need not answer. But one that is silent among others, or on a promised chain, is suspect."""
    active, heard = chain.rollout.active, chain.statuses
    promised = is_requested or chain.route.min_pairs_per_s
    if active is None or active.state != "active" or not (promised or heard.ledger.hears_any_node):
        return
    if now - max(chain.rollout.activated_at, chain.leading_since) < timeout_s or chain.shows_pairs():
        return
    for node in active.route:
        if node not in heard.latest and (
            promised or heard.latest or heard.ledger.waits_for(heard.chain, node)
        ):
            yield "out_of_step", node, f"node {node} has not answered, so nothing shows that the chain runs"


def _of_links(chain: ChainView, estimates: Estimates, now: float) -> _Found:
    for link in chain.route.links:
        if inverted := estimates.links[link].inverted:
            rates = " and ".join(f"{rate:.0%} in {basis.upper()}" for basis, rate in inverted.items())
            cure = "count errors against the expected outcome of its Bell state"
            yield "inverted_tests", link, f"link {link} errs {rates}, which no noise explains: {cure}"
        if estimates.links[link].up and estimates.links[link].is_stale(
            now, estimates.file.agent.stale_after_s
        ):
            yield "stale", link, f"link {link} is stale: it has gone silent"
