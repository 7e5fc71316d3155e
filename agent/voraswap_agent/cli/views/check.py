"""What `check` found in a file and on a broker, in the terminal."""

from collections.abc import Iterator, Mapping

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.network.shares import shortfalls
from voraswap_agent.cli.views.plan import choice_line
from voraswap_agent.core.plan.caveats import hope_in_purifying
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.planner import plan_from_file
from voraswap_agent.daemon.admin.probe import Findings, Heard, UnknownTopics
from voraswap_agent.daemon.admin.retention import Retention
from voraswap_engine import balanced_order
from voraswap_protocol.errors import printable
from voraswap_protocol.network import Network, Route

_MOST_ROWS = 20
_TOPIC_CHARACTERS = 120
# Links planned in all: a few seconds' worth where there is a goal to check, and far less where there is none.
_LINKS_WITH_A_GOAL, _LINKS_WITHOUT = 200, 50


def quick_to_plan(network: Network) -> set[str]:
    """The chains that `check` has time to plan."""
    chosen, links = set(), 0
    for route in sorted(network.chains.values(), key=lambda route: not route.minds_fidelity):
        if links + len(route.links) <= (_LINKS_WITH_A_GOAL if route.minds_fidelity else _LINKS_WITHOUT):
            chosen.add(route.name)
            links += len(route.links)
    return chosen


def forecast_lines(network: Network, route: Route, with_plan: bool) -> list[str]:
    """What a chain would deliver. Without a plan, only whether its hardware rules its goal out."""
    if with_plan:
        plan = plan_from_file(network, route.name)
        lacks = [f"! It {line}" for line in shortfalls(plan, network)]
        if plan.state == "halted":
            return lacks
        forecast = quality.delivery(plan.pairs_per_s, plan.fidelity, plan.key_bits_per_s)
        features = [choice_line(plan)] * (plan.asap or any(plan.purify))
        return [
            f"forecast {forecast}",
            *features,
            *quality.details(plan),
            *quality.warnings(plan, network.warnings),
            *lacks,
        ]
    if not route.minds_fidelity:
        return []
    objective = Objective(file_conditions(network, route.name))
    order, goal = balanced_order(len(route.links)), objective.goal
    most = objective.conditions.pinned_rounds() or objective.conditions.most_rounds()
    each = (objective.model.without_waiting(order, [min(rounds, cap) for rounds in most]) for cap in range(3))
    ideal = max(each, key=lambda forecast: forecast.fidelity)
    if ideal.fidelity >= goal.floor and (ideal.secret_fraction > 0 or not goal.key):
        return []
    missed = f"the floor of {goal.floor:g}" if ideal.fidelity < goal.floor else "secret key"
    return [
        f"! {missed} is out of reach. Even if no pair waited, the fidelity would be {ideal.fidelity:.3f}. "
        "`voraswap plan` says what is most to blame",
        *(f"! {hope}" for hope in [hope_in_purifying(objective)] if hope),
    ]


def show_findings(findings: Findings, seconds: float) -> None:
    for line in _lines(findings, seconds):
        print(printable(line))


def _lines(findings: Findings, seconds: float) -> Iterator[str]:
    if not findings.denied:
        yield "  This login may write and read instructions, plans and agents' statuses."
    if findings.retention is Retention.FULL:
        yield "  The broker keeps retained messages, and sends them to wildcards."
    elif findings.retention is Retention.EXACT_ONLY:
        yield f"  ! The broker {findings.retention.value}"
    for kind, senders in findings.heard.items():
        reporting = sum(heard.messages > 0 for heard in senders.values())
        yield f"{kind.capitalize()}s reporting in {seconds:g} s: {reporting} of {len(senders)}"
        yield from _senders(senders)
    for source in findings.translator.unused.values():
        yield f"{source.place}: no message matched {source.topic}"
    yield from _unknown_topics("Unknown topics, and messages that no source can read:", findings.unknown)
    yield from _unknown_topics("Other topics on this broker:", findings.foreign)
    if not any(heard.messages or heard.problem for heard in findings.heard["link"].values()):
        yield (
            "No link is reporting. Start the links' software or `voraswap emulate`, listen longer with "
            "--seconds, or see whether the broker's ACL lets this login read their topics."
        )


def _senders(senders: Mapping[str, Heard]) -> Iterator[str]:
    """The troubled ones first, as the list may be cut."""
    troubled = {name for name, heard in senders.items() if heard.problem is not None or heard.unpaired}
    ranked = sorted(senders, key=lambda name: (name not in troubled, senders[name].messages > 0))
    width = max(len(name) for name in ranked[:_MOST_ROWS])
    for name in ranked[:_MOST_ROWS]:
        yield f"  {name:{width}}  {_state(senders[name])}"
    if len(ranked) > _MOST_ROWS:
        yield f"  and {len(ranked) - _MOST_ROWS} more"


def _state(heard: Heard) -> str:
    good = _messages(heard.messages) + (" through [[sources]]" if heard.through_source else "")
    if heard.problem is not None:
        return f"{f'{good}, and ' if heard.messages else ''}a bad message: {heard.problem}"
    if heard.unpaired:
        return f"{good}, but {' '.join(heard.unpaired.values())}"
    if heard.messages:
        return good
    return "silent, but for a retained message of unknown age" if heard.retained else "silent"


def _unknown_topics(heading: str, unknown: UnknownTopics) -> Iterator[str]:
    if unknown.remarks:
        yield heading
    for topic, remark in sorted(unknown.remarks.items()):
        shown = topic[:_TOPIC_CHARACTERS] + "…" * (len(topic) > _TOPIC_CHARACTERS)
        yield f"  {shown} ({_messages(unknown.messages[topic])}){remark and ': '}{remark}"
    if unknown.unlisted:
        yield f"  and {_messages(unknown.unlisted)} on further topics"


def _messages(count: int) -> str:
    return f"{count:,} message{'s' * (count != 1)}"
