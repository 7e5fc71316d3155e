"""A plan in the terminal: a table of its links, and its swap tree."""

from datetime import UTC, datetime

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from voraswap_agent.core.plan.choice import choice_of, usual_orders
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.slots import SlotModel
from voraswap_engine import tree
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network

_LEGEND = {
    "order": "the sequence in which the repeaters swap",
    "rank": "a repeater's level in the swap tree: rank 0 swaps first",
    "cut-off": "the age at which a pair is dropped",
    "slot": "the model's time step, in which links make pairs and repeaters swap them",
    "score": "the end-to-end pairs that the model expects in one slot",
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


def plan_line(plan: Plan) -> str:
    """A plan in one line, for a list of them."""
    when = datetime.fromtimestamp(plan.time, UTC).isoformat(" ", "milliseconds").replace("+00:00", "Z")
    what = f"order {listed(plan.order)}  memories {listed(plan.memories)}  {plan.pairs_per_s:.4g} pairs/s"
    return printable(f"{when}  {plan.chain}  {what if plan.state == 'active' else 'halted'}  ({plan.reason})")


def show_plan(plan: Plan, network: Network) -> None:
    assert plan.memories is not None and plan.slot_s is not None and plan.cutoff_s is not None
    console = plain_console()
    route = network.chains[plan.chain]
    within = " within what the file pins" if route.order or route.memories else ""
    proved = f", proved optimal{within}" if plan.optimal else ""
    console.print(
        printable(f"Chain {plan.chain}: {plan.pairs_per_s:.4g} pairs/s forecast{proved}"), style="bold"
    )
    for caveat in plan.caveats:
        console.print(f"! {caveat}")
    console.print(f"order {listed(plan.order)}   memories {listed(plan.memories)}")
    console.print(
        f"score {plan.score:.4g} pairs a slot   slot {plan.slot_s * 1000:.4g} ms   "
        f"cut-off {plan.cutoff_s * 1000:.4g} ms\n"
    )
    links = table("link", "km", "success", "memories", "attempts/slot", "pairs/slot")
    for link, success, memories, capacity in zip(
        plan.links, plan.success, plan.memories, plan.capacity, strict=True
    ):
        figures = (network.links[link].length_km, success, memories, capacity, capacity * success)
        links.add_row(printable(link), *(f"{figure:.4g}" for figure in figures))
    console.print(links)
    console.print(f"\n{draw_tree(plan, console.width)}\n", soft_wrap=True)
    console.print(_rivals(plan, network))
    console.print()


def show_legend() -> None:
    console = plain_console()
    for word, meaning in _LEGEND.items():
        console.print(f"{word:9}{meaning}", style="dim")


def _rivals(plan: Plan, network: Network) -> Table:
    """The usual orders beside the plan, all scored at its slot."""
    assert plan.slot_s and plan.voraswap and plan.balanced
    model, chosen = SlotModel(file_conditions(network, plan.chain), plan.slot_s), choice_of(plan)
    usual = usual_orders(len(plan.links))
    ways = {
        "this plan": model.baseline(chosen),
        "the paper's algorithm": plan.voraswap,
        **{name: model.baseline(chosen._replace(order=order)) for name, order in usual.items()},
        "balanced, even split": plan.balanced,
    }
    rivals = table("way", "order", "memories", "score", "share", text_columns=3)
    for name, way in ways.items():
        share = f"{way.score / plan.score:.0%}" if plan.score else "-"
        rivals.add_row(name, listed(way.order), listed(way.memories), f"{way.score:.4g}", share)
    return rivals


def draw_tree(plan: Plan, width: int) -> str:
    """The swap tree over the chain, or a list of its swaps where that would be too wide."""
    names = [printable(node) for node in plan.route]
    swaps = tree(choice_of(plan).order)
    line, node_columns, link_columns = names[0], [0], []
    for name, memories in zip(names[1:], plan.memories or (), strict=True):
        link_columns.append(cell_len(line) + 3)
        line += f" ──{memories}── "
        node_columns.append(cell_len(line) + (cell_len(name) - 1) // 2)
        line += name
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
