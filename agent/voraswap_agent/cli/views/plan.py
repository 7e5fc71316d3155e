"""A plan in the terminal: a table of its links, and its swap tree."""

from datetime import UTC, datetime

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.network.shares import route_lines, shortfalls
from voraswap_agent.cli.views.rivals import forecast_rivals, scored_rivals
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_engine import tree
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network

_LEGEND = {
    "fidelity": "how close the mean pair is to a perfect one. At 0.5 and below, pairs are not entangled",
    "key": "the secret bits that BB84 would draw from the pairs, in the long run and without sifting",
    "objective": "what the plan makes the most of: pairs or key",
    "floor": "the least mean fidelity that the plan may have: the file's min_fidelity",
    "lost": "the fidelity that a link, a swap, a wait in memory or the heralds' flight costs",
    "order": "the sequence in which the repeaters swap",
    "asap": "no order: each repeater swaps as soon as it holds a pair on both sides",
    "purify": "a link's rounds of purification: each makes one better pair of two, or none",
    "rank": "a repeater's level in the swap tree: rank 0 swaps first",
    "cut-off": "the age at which a pair is dropped",
    "slot": "the model's time step, in which links make pairs and repeaters swap them",
    "score": "the end-to-end pairs that the model expects in one slot",
    "balanced": "a chain with no planning: the balanced order, and each node's memories split evenly",
    "more": "docs/start/glossary.md",
}


def plain_console() -> Console:
    """A console that takes no text for markup, as names are the users' own."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def table(*headings: str, text_columns: int = 1) -> Table:
    """A table with its text to the left and its numbers to the right."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        made.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    return made


def listed(values: list[str] | list[int] | None) -> str:
    """An order or an allocation, as the flags take it."""
    return printable(",".join(map(str, values or ()))) or "-"


def choice_line(plan: Plan, gap: str = "   ") -> str:
    """What the nodes do, as the flags of `simulate` take it."""
    fields = [f"order {'asap' if plan.asap else listed(plan.order)}", f"memories {listed(plan.memories)}"]
    return gap.join(fields + [f"purify {listed(plan.purify)}"] * any(plan.purify))


def plan_line(plan: Plan) -> str:
    """A plan in one line, for a list of them."""
    when = datetime.fromtimestamp(plan.time, UTC).isoformat(" ", "milliseconds").replace("+00:00", "Z")
    if plan.state != "active":
        return printable(f"{when}  {plan.chain}  halted  ({plan.reason})")
    fields = [
        f"{when}  {plan.chain}  {choice_line(plan, '  ')}",
        quality.delivery(plan.pairs_per_s, plan.fidelity, plan.key_bits_per_s),
        *quality.details(plan),
        *quality.short_warnings(plan),
    ]
    # The reason for a plan that calibration brought about has said it already.
    if plan.calibration and plan.calibration.summary not in plan.reason:
        fields.append(quality.calibration(plan.calibration))
    fields.append(f"({plan.reason})")
    return printable("  ".join(fields))


def show_plan(plan: Plan, network: Network) -> None:
    console = plain_console()
    if plan.state == "halted":
        console.print(printable(f"Chain {plan.chain} {shortfalls(plan, network)[0]}") + "\n", style="bold")
        return
    assert plan.memories is not None and plan.slot_s is not None and plan.cutoff_s is not None
    route = network.chains[plan.chain]
    within = " within what the file pins" if route.order or route.memories else ""
    proved = f", proved optimal{within}" if plan.optimal else ""
    console.print(
        printable(f"Chain {plan.chain}: {plan.pairs_per_s:.4g} pairs/s forecast{proved}"), style="bold"
    )
    console.print(quality.quality(plan.fidelity, plan.key_bits_per_s), style="bold")
    for line in quality.warnings(plan, network.warnings):
        console.print(printable(line))
    for line in (*(f"! It {line}" for line in shortfalls(plan, network)), *route_lines(network, route)):
        console.print(printable(line))
    console.print(choice_line(plan))
    if plan.measures:
        console.print(printable(f"measured at once, with no memory, at {' and '.join(plan.measures)}"))
    for line in quality.details(plan):
        console.print(printable(line))
    # The slot model knows no cut-offs, so its figures would mislead where the plan rests on them.
    by_slots = not (route.minds_fidelity or route.cutoffs_s or plan.asap or any(plan.purify))
    if by_slots:
        console.print(f"score {plan.score:.4g} pairs a slot   slot {plan.slot_s * 1000:.4g} ms")
    console.print()
    console.print(_links(plan, network, by_slots))
    if plan.order:
        console.print()
        console.print(_repeaters(plan))
    console.print(f"\n{draw_tree(plan, console.width)}\n", soft_wrap=True)
    console.print(_scores(plan, network) if by_slots else _forecasts(plan, network))
    console.print()


def show_legend() -> None:
    console = plain_console()
    for word, meaning in _LEGEND.items():
        console.print(f"{word:11}{meaning}", style="dim")


def _links(plan: Plan, network: Network, by_slots: bool) -> Table:
    assert plan.memories is not None and plan.fidelity_loss is not None
    slots = ("attempts/slot", "pairs/slot") if by_slots else ()
    errors = ("error_x", "error_z") if any(plan.link_bias) else ()
    links = table("link", "km", "success", "memories", *slots, "fidelity", *errors, "lost")
    rates = plan.link_errors()
    for at, link in enumerate(plan.links):
        success, capacity = plan.success[at], plan.capacity[at]
        figures = [network.links[link].length_km, success, plan.memories[at]]
        figures += [capacity, capacity * success] if by_slots else []
        cells = [f"{figure:.4g}" for figure in figures]
        links.add_row(
            printable(link),
            *cells,
            f"{plan.link_fidelity[at]:g}",
            *(f"{error:.3g}" for error in rates[at] if errors),
            f"{plan.fidelity_loss.links[at]:z.3f}",
        )
    return links


def _repeaters(plan: Plan) -> Table:
    assert plan.fidelity_loss is not None
    lost = plan.fidelity_loss
    repeaters = table("repeater", "T2 ms", "cut-off ms", "lost waiting", "lost in the swap")
    for at, (node, cutoff_s) in enumerate(plan.repeater_cutoffs_s().items()):
        times = (f"{time_s * 1000:.4g}" for time_s in (plan.t2_s[at + 1], cutoff_s))
        repeaters.add_row(printable(node), *times, f"{lost.waiting[at]:z.3f}", f"{lost.swaps[at]:z.3f}")
    return repeaters


def _forecasts(plan: Plan, network: Network) -> Table:
    rivals = table("way", "order", "memories", "pairs/s", "fidelity", "key bit/s", text_columns=3)
    if purifies := any(plan.purify):
        rivals.add_column("purify", justify="right")
    for name, way, forecast in forecast_rivals(plan, file_conditions(network, plan.chain), network.agent):
        rivals.add_row(
            name,
            "asap" if way.asap else listed([plan.route[number] for number in way.order]),
            listed(list(way.memories)),
            f"{forecast.pairs_per_s:.4g}",
            f"{forecast.fidelity:.3f}" if forecast.pairs_per_s else "-",
            f"{forecast.key_bits_per_s:.3g}",
            *[listed(list(way.purify))] * purifies,
        )
    return rivals


def _scores(plan: Plan, network: Network) -> Table:
    rivals = table("way", "order", "memories", "score", "share", text_columns=3)
    for name, way in scored_rivals(plan, file_conditions(network, plan.chain)).items():
        share = f"{way.score / plan.score:.0%}" if plan.score else "-"
        rivals.add_row(name, listed(way.order), listed(way.memories), f"{way.score:.4g}", share)
    return rivals


def draw_tree(plan: Plan, width: int) -> str:
    """The swap tree over the chain, or a list of its swaps where that would be too wide."""
    names = [printable(node) for node in plan.route]
    swaps = [] if plan.asap else tree(choice_of(plan).order)
    line, node_columns, link_columns = names[0], [0], []
    for name, memories in zip(names[1:], plan.memories or (), strict=True):
        link_columns.append(cell_len(line) + 3)
        line += f" ──{memories}── "
        node_columns.append(cell_len(line) + (cell_len(name) - 1) // 2)
        line += name
    if plan.asap:
        return (
            f"{line}\n" * (cell_len(line) <= width) + "No swap tree: each repeater swaps as soon as it can."
        )
    if cell_len(line) > width:
        return "\n".join(
            f"rank {swap.rank}: {names[swap.repeater]} joins {names[swap.left]} and {names[swap.right]}"
            for swap in sorted(swaps, key=lambda swap: swap.rank)
        )
    rows = [[" "] * cell_len(line) for _ in range(max((swap.rank + 1 for swap in swaps), default=0))]
    # For each span that has been built: the column of its stem, and the row at which that starts.
    stems = {(link, link + 1): (column, 0) for link, column in enumerate(link_columns)}
    for swap in swaps:
        below = (stems.pop((swap.left, swap.repeater)), stems.pop((swap.repeater, swap.right)))
        for column, start in below:
            for row in rows[start : swap.rank]:
                row[column] = "│"
        left, right, middle = below[0][0], below[1][0], node_columns[swap.repeater]
        row = rows[swap.rank]
        row[left : right + 1] = "╭" + "─" * (right - left - 1) + "╮"
        name = names[swap.repeater]
        start = middle - (cell_len(name) - 1) // 2
        row[start : start + cell_len(name)] = [name] + [""] * (cell_len(name) - 1)
        stems[swap.left, swap.right] = (middle, swap.rank + 1)
    return "\n".join([*("".join(row).rstrip() for row in reversed(rows)), line])
