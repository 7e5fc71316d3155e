"""A network's plan in brief: a row for each chain, what arranging gains, and what memories are worth."""

from collections.abc import Iterator, Sequence

from rich.table import Table

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.network.shares import shortfalls
from voraswap_agent.cli.views.plan import listed, plain_console, table
from voraswap_agent.library.arranging import Arranged, Planned, meets_minimum
from voraswap_agent.library.previews import sharers, what_best_would_gain
from voraswap_protocol.errors import printable

_MOST_PRICES, _MOST_NAMED, _MOST_NODES = 30, 5, 12
_LEAST_FRACTION = 0.0005


def show_summary(planned: Planned, arranged: Arranged | None) -> None:
    console, network = plain_console(), planned.network
    counts = (
        _counted(len(some), word) for word in ("chain", "node", "link") for some in [network.named(word)]
    )
    console.print(f"Network: {', '.join(counts)}; {'best' if arranged else 'even'} sharing", style="bold")
    console.print(_chains(planned))
    for line in _warnings(planned):
        console.print(printable(line), soft_wrap=True)
    console.print()
    if arranged:
        for line in _gains(arranged):
            console.print(line, soft_wrap=True)
        _show_prices(arranged)
        console.print()


def as_json(planned: Planned, arranged: Arranged | None) -> dict[str, object]:
    network, chains = planned.network, {}
    for name, plan in planned.plans.items():
        route = network.chains[name]
        shares = network.shares_of(route)
        chains[name] = {
            **plan.model_dump(
                mode="json",
                include={"state", "route", "links", "memories", "pairs_per_s", "fidelity", "key_bits_per_s"},
            ),
            "shares": shares.nodes,
            "link_shares": shares.links,
            "weight": route.weight,
            "min_pairs_per_s": route.min_pairs_per_s,
            "meets_minimum": meets_minimum(plan, route),
        }
    return {
        "sharing": "best" if network.shares_best else "even",
        "chains": chains,
        "geometric_mean": planned.mean(planned.running),
        "gain": arranged and arranged.gain,
        "left_to_gain": arranged and arranged.left_to_gain,
        "prices": dict(arranged.prices) if arranged else {},
    }


def best_sharing_hint(even: Planned) -> str | None:
    """For a file whose chains share nodes evenly."""
    if not (sharing := sharers(even.network)):
        return None
    start, cure = "Chains share nodes evenly.", "To see it: VORASWAP_SHARING=best voraswap plan FILE"
    setting = 'sharing = "best" under [agent]'
    if (found := what_best_would_gain(even)) is None:
        return f"{start} What {setting} would gain takes longer to work out. {cure}"
    tried = len(found.best.plans)
    sample = f" That is for {tried} of the {len(sharing):,} chains that share. {cure}" * (
        tried < len(even.plans)
    )
    gains = (
        [f"give {found.gain:.2f} times the geometric mean of their rates"]
        if (found.gain or 0) >= 1.005
        else []
    )
    if (more := found.best.served - found.even.served) > 0:
        gains.append(f"give {_counted(more, 'more chain')} all that is asked")
    return f"{start} {setting} would {', and '.join(gains) or 'gain nothing'}.{sample}"


def along(names: Sequence[str] | Sequence[int]) -> str:
    """A route or its shares, with the middle of a long one left out."""
    words = list(map(str, names))
    return listed(words if len(words) <= _MOST_NODES else [*words[:3], "…", *words[-3:]])


def _counted(count: int, word: str) -> str:
    return f"{count:,} {word}{'s' * (count != 1)}"


def _chains(planned: Planned) -> Table:
    network = planned.network
    routes = network.chains.values()
    weights = any(route.weight != 1 for route in routes)
    minimums = any(route.min_pairs_per_s for route in routes)
    extras = ["weight"] * weights + ["minimum"] * minimums
    rows = table(
        "chain", "route", "shares", "km", *extras, "pairs/s", "fidelity", "key bit/s", text_columns=3
    )
    for route in routes:
        plan = planned.plans[route.name]
        runs = plan.state == "active"
        rows.add_row(
            printable(route.name),
            along(route.nodes),
            along(network.shares_of(route).nodes) if runs else "no memories",
            f"{network.length_km(route):.4g}",
            *[f"{route.weight:g}"] * weights,
            *[f"{route.min_pairs_per_s:g}" if route.min_pairs_per_s else "-"] * minimums,
            f"{plan.pairs_per_s:.4g}",
            "-" if plan.fidelity is None else f"{plan.fidelity:.3f}",
            f"{plan.key_bits_per_s:.3g}",
        )
    return rows


def _warnings(planned: Planned) -> Iterator[str]:
    chains_with: dict[str, list[str]] = {}
    for name, plan in planned.plans.items():
        yield from (f"! {name} {line}" for line in shortfalls(plan, planned.network))
        for warning in quality.short_warnings(plan):
            chains_with.setdefault(warning.removeprefix("! "), []).append(name)
    for warning, names in chains_with.items():
        more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        yield f"! {', '.join(names[:_MOST_NAMED])}{more}: {warning}"


def _gains(arranged: Arranged) -> Iterator[str]:
    best, even, chains = arranged.best, arranged.even, len(arranged.best.plans)
    if mean := best.mean(best.running):
        key = any(plan.objective == "key" for plan in best.plans.values())
        unit = "pairs or bits of key a second, as each chain's objective counts" if key else "pairs/s"
        yield f"Weighted geometric mean: {mean:.4g} {unit}"
    if arranged.gain is not None:
        some = f", for {len(arranged.compared)} of {chains} chains" * (len(arranged.compared) < chains)
        yield f"Gain: {arranged.gain:.2f} times that of even shares on shortest routes{some}"
    if min(best.served, even.served) < chains:
        yield (
            f"Chains that get all they ask for: {best.served} of {chains}, "
            f"against {even.served} with even shares on shortest routes"
        )
    if arranged.left_to_gain is None:
        yield "Left to gain: no estimate, as memories are too few for all that the chains ask"
    else:
        yield f"Left to gain: an estimated {arranged.left_to_gain:.1%} at most, by other routes and shares"


def _show_prices(arranged: Arranged) -> None:
    console, network = plain_console(), arranged.network
    dear = {
        node: price for node, price in arranged.prices.items() if price is None or price >= _LEAST_FRACTION
    }
    if not dear:
        console.print("Prices: one more memory at any one node would add next to nothing.")
        return
    console.print("\nPrices: what one more memory at a node would add to that mean", style="bold")
    rows = table("node", "memories", "chains", "price")
    running = [network.chains[name].nodes for name in arranged.best.running]
    for node in sorted(dear, key=lambda node: -(dear[node] or float("inf")))[:_MOST_PRICES]:
        rows.add_row(
            printable(node),
            str(network.nodes[node].memories),
            str(sum(node in nodes for nodes in running)),
            "decisive" if dear[node] is None else f"{dear[node]:+.1%}",
        )
    console.print(rows)
    if None in dear.values():
        console.print("Decisive: memories there decide whether a chain runs, or gets what it asks for.")
    if len(dear) > _MOST_PRICES:
        console.print("The other nodes' prices are lower. --summary --json lists them all.")
    elif len(dear) < len(arranged.prices):
        console.print("At the other nodes it would add next to nothing.")
