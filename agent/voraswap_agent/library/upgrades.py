"""The small changes to a chain's hardware that advice tries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Literal, NamedTuple

from voraswap_agent.core.plan.choice import choice_of, slowest_first
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_engine import tree
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Route

_MOST_LINKS = 20
# Each change costs time in proportion to the chain's links, so those tried times all are kept to this.
_MOST_LINKS_SCORED = 1000
# The same where each change needs a search for cut-offs.
_MOST_LINKS_SEARCHED = 64
# The last swaps handle every pair, so they matter wherever the slow links are.
_LAST_SWAPS = 3

_DECIBEL = 10**0.1
_SWAP_STEP = 0.05

UpgradeKind = Literal["memory", "loss", "swap", "t2", "fidelity", "swap_fidelity", "purify", "asap"]


class Upgrade(NamedTuple):
    kind: UpgradeKind
    at: str
    before: float
    after: float
    conditions: Conditions


def links_tried(route: Route) -> int:
    """At how many of a chain's links changes are tried, the worst first."""
    links = len(route.links)
    most = _MOST_LINKS_SEARCHED if route.minds_fidelity else _MOST_LINKS_SCORED
    return min(links, _MOST_LINKS, max(most // links, 1))


def upgrades(network: Network, conditions: Conditions, plan: Plan) -> Iterator[Upgrade]:
    yield from _for_rate(network, conditions, plan)
    yield from _with_new_abilities(conditions)
    if conditions.route.minds_fidelity:
        yield from _with_half_the_error(conditions)
        yield from _with_longer_t2(network, conditions, plan)


def _for_rate(network: Network, conditions: Conditions, plan: Plan) -> Iterator[Upgrade]:
    route = conditions.route
    links = sorted(slowest_first(plan)[: links_tried(route)])
    for link in links:
        if (success := conditions["success"][link]) < 1:
            better = min(success * _DECIBEL, 1.0)
            changed = conditions.with_value("success", link, better)
            yield Upgrade("loss", route.links[link], success, better, changed)
    last = sorted(tree(choice_of(plan).order), key=lambda swap: swap.rank)[-_LAST_SWAPS:]
    ends = {link + side for link in links for side in (0, 1)}
    for number in sorted(ends | {swap.repeater for swap in last}):
        node = route.nodes[number]
        if node in route.repeaters and (swap := conditions["swap_success"][number - 1]) < 1:
            better = min(round(swap + _SWAP_STEP, 12), 1.0)
            changed = conditions.with_value("swap_success", number - 1, better)
            yield Upgrade("swap", node, swap, better, changed)
        if route.memories is None and number not in conditions.measuring_at:
            has, shares = int(conditions["node_memories"][number]), list(conditions.shares.nodes)
            more, shares[number] = _for_a_larger_share(network, route, node, shares[number])
            changed = conditions.with_value("node_memories", number, more)
            changed = Conditions.of(changed, conditions.shares._replace(nodes=tuple(shares)))
            yield Upgrade("memory", node, has, more, changed)


def _for_a_larger_share(network: Network, route: Route, node: str, share: int) -> tuple[int, int]:
    """The memories that the node needs for it, and the chain's share of them."""
    has = network.nodes[node].memories
    if route.name in network.shares:
        return has + 1, share + 1
    # Shared evenly, a node may need several more before one falls to this chain.
    more = next(total for total in count(has + 1) if network.node_share(route, node, total) > share)
    return more, network.node_share(route, node, more)


def _with_new_abilities(conditions: Conditions) -> Iterator[Upgrade]:
    """The figure that changes is how many nodes can."""
    features: tuple[Literal["purify", "asap"], ...] = ("purify", "asap")
    for feature in features:
        # Purification only costs pairs.
        if feature == "purify" and not conditions.route.minds_fidelity:
            continue
        able = replace(conditions, can=tuple(frozenset({*can, feature}) for can in conditions.can))
        if (able.most_rounds(), able.asap()) != (conditions.most_rounds(), conditions.asap()):
            before = sum(feature in can for can in conditions.can)
            yield Upgrade(feature, "every node", before, len(able.can), able)


def _with_half_the_error(conditions: Conditions) -> Iterator[Upgrade]:
    route = conditions.route
    figures: list[tuple[UpgradeKind, str, Sequence[str]]] = [
        ("fidelity", "link_fidelity", route.links),
        ("swap_fidelity", "swap_fidelity", route.repeaters),
    ]
    for kind, figure, owners in figures:
        values = conditions[figure]
        for at in sorted(range(len(values)), key=values.__getitem__)[: links_tried(route)]:
            if values[at] < 1:
                better = round((1 + values[at]) / 2, 12)
                yield Upgrade(kind, owners[at], values[at], better, conditions.with_value(figure, at, better))


def _with_longer_t2(network: Network, conditions: Conditions, plan: Plan) -> Iterator[Upgrade]:
    """Twice the T2, as an edit of the file would give it: the times that follow T2 move with it."""
    route, t2_s = conditions.route, conditions["t2_s"]
    waiting = (0.0, *plan.fidelity_loss.waiting, 0.0) if plan.fidelity_loss else [0.0] * len(t2_s)
    worst_first = sorted(
        set(range(len(t2_s))).difference(conditions.measuring_at), key=lambda at: (t2_s[at], -waiting[at])
    )
    for at in worst_first[: links_tried(route) + 1]:
        following = {"t1_s", "coherence_s"} & set(network.nodes[route.nodes[at]].derived)
        # No memory has a T2 over twice its T1.
        longer_s = 2 * (t2_s[at] if "t1_s" in following else min(t2_s[at], conditions["t1_s"][at]))
        if longer_s > t2_s[at]:
            changed = conditions
            for figure in ("t2_s", *following):
                changed = changed.with_value(figure, at, longer_s)
            yield Upgrade("t2", route.nodes[at], t2_s[at], longer_s, changed)
