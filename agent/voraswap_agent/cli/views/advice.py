"""Advice in the terminal: the changes that gain most."""

from collections.abc import Sequence

from voraswap_agent.cli.views.plan import plain_console, table
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.library.advice import Advice, links_tried
from voraswap_engine import tree
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Route

_SHOWN = 10
_LEAST_GAIN = 0.0005


def show_advice(advice: Sequence[Advice], plan: Plan, route: Route) -> None:
    console = plain_console()
    useful = [one for one in advice if one.gain >= _LEAST_GAIN][:_SHOWN]
    if useful:
        console.print("What would raise the rate most, one change at a time", style="bold")
        rows = table("change", "figure", "plan", "pairs/s", "gain", text_columns=3)
        for one in useful:
            rows.add_row(*_words(one), _replanned(one, plan), f"{one.pairs_per_s:.4g}", f"{one.gain:+.1%}")
        console.print(rows)
        if len(advice) > len(useful):
            console.print(
                f"{len(advice) - len(useful)} other changes gain less or nothing. --json lists them all."
            )
    else:
        console.print("No single memory, decibel or better swap would raise the forecast.")
    if route.memories is not None:
        console.print("The file pins each link's memories, so more memories at a node would go unused.")
    if (tried := links_tried(len(route.links))) < len(route.links):
        console.print(f"Changes were tried at the slowest links ({tried}), their nodes and the last swaps.")
    console.print()


def _words(one: Advice) -> tuple[str, str]:
    at, step = printable(one.at), f"{one.before:.3g} → {one.after:.3g}"
    if one.change == "loss":
        return f"1 dB less loss on {at}", f"success {step}"
    if one.change == "swap":
        return f"a better swap at {at}", f"swap_success {step}"
    more = one.after - one.before
    what = f"one more memory at {at}" if more == 1 else f"{more} more memories at {at}, which is shared"
    return what, f"memories {one.before} → {one.after}"


def _replanned(one: Advice, plan: Plan) -> str:
    changed = plan.model_copy(update={"order": one.order})
    same_tree = set(tree(choice_of(changed).order)) == set(tree(choice_of(plan).order))
    parts = ["order"] * (not same_tree) + ["memories"] * (one.memories != plan.memories)
    return f"new {', '.join(parts)}" if parts else "same"
