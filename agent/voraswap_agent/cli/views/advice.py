"""Advice in the terminal: the changes that gain most."""

from collections.abc import Sequence

from rich.table import Table

from voraswap_agent.cli.views.plan import plain_console, table
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.library.advice import Advice, is_met
from voraswap_agent.library.upgrades import links_tried
from voraswap_engine import tree
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Route

_SHOWN = 10
_LEAST_GAIN = 0.0005
_LEAST_FIDELITY_GAIN = 0.0005
_CHANGES = {
    "purify": ("purification at", "nodes that can"),
    "asap": ("swapping as soon as possible at", "nodes that can"),
    "loss": ("1 dB less loss on", "success"),
    "swap": ("a better swap at", "swap_success"),
    "t2": ("a longer T2 at", "t2_s"),
    "fidelity": ("half the error on", "fidelity"),
    "swap_fidelity": ("half the swap error at", "swap_fidelity"),
}


def show_advice(advice: Sequence[Advice], plan: Plan, route: Route) -> None:
    if plan.state == "halted":
        # Its plan has said which memories it lacks, and nothing else would help.
        return
    console = plain_console()
    met = is_met(plan)
    useful = [one for one in advice if _is_useful(one, met, route)][:_SHOWN]
    if useful:
        console.print(f"What would {_purpose(met, route)}, one change at a time", style="bold")
        console.print(_table(useful, plan, met))
        if len(advice) > len(useful):
            console.print(
                f"{len(advice) - len(useful)} other changes gain less or nothing. --json lists them all."
            )
    else:
        console.print(f"No single change that was tried would {_purpose(met, route).removesuffix(' most')}.")
    if route.memories is not None:
        console.print("The file pins each link's memories, so more memories at a node would go unused.")
    if (tried := links_tried(route)) < len(route.links):
        console.print(f"Changes were tried at the worst links ({tried}), their nodes and the last swaps.")
    console.print()


def _is_useful(one: Advice, met: bool, route: Route) -> bool:
    if met:
        return one.gain >= _LEAST_GAIN
    return one.value > 0 or (route.minds_fidelity and one.fidelity_gain >= _LEAST_FIDELITY_GAIN)


def _purpose(met: bool, route: Route) -> str:
    if route.minds_fidelity and not met:
        return "reach the goal, or else raise the fidelity most"
    floor = "" if route.min_fidelity is None else " above the floor"
    return f"raise the {'key rate' if route.objective == 'key' else 'rate'}{floor} most"


def _table(advice: Sequence[Advice], plan: Plan, met: bool) -> Table:
    rows = table("change", "figure", "plan", "pairs/s", "fidelity", "key bit/s", "gain", text_columns=3)
    for one in advice:
        unmet = "reaches it" if one.value else f"fidelity {one.fidelity_gain:+.3f}"
        rows.add_row(
            *_words(one),
            _replanned(one, plan),
            f"{one.pairs_per_s:.4g}",
            "-" if one.fidelity is None else f"{one.fidelity:.3f}",
            f"{one.key_bits_per_s:.3g}",
            f"{one.gain:+.1%}" if met else unmet,
        )
    return rows


def _words(one: Advice) -> tuple[str, str]:
    digits = 6 if one.change.endswith("fidelity") else 3
    at, step = printable(one.at), f"{one.before:.{digits}g} → {one.after:.{digits}g}"
    if one.change != "memory":
        what, figure = _CHANGES[one.change]
        return f"{what} {at}", f"{figure} {step}"
    more = one.after - one.before
    what = f"one more memory at {at}" if more == 1 else f"{more} more memories at {at}, which is shared"
    return what, f"memories {one.before} → {one.after}"


def _replanned(one: Advice, plan: Plan) -> str:
    changed = plan.model_copy(update={"order": one.order})
    same_tree = set(tree(choice_of(changed).order)) == set(tree(choice_of(plan).order))
    same_order = one.asap == plan.asap and (one.asap or same_tree)
    parts = ["order"] * (not same_order) + ["memories"] * (one.memories != plan.memories)
    parts += ["rounds"] * (one.purify != plan.purify)
    return f"new {', '.join(parts)}" if parts else "same"
