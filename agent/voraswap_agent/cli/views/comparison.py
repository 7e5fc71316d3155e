"""A comparison of policies, as a table and as a plot."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from voraswap_agent.cli.views.figure import drawing
from voraswap_agent.cli.views.plan import listed, plain_console, table
from voraswap_agent.library.comparison import ASAP, Interval, Outcome

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "optimal": "#0072b2",
    "VoraSwap": "#56b4e9",
    "pinned": "#000000",
    "balanced": "#009e73",
    "balanced, mirrored": "#e69f00",
    "left to right": "#d55e00",
    "right to left": "#cc79a7",
    ASAP: "#777777",
}
# With fewer, most batches are empty and their spread says little.
_FEW_PAIRS = 30


def _label(policy: str) -> str:
    """JSON keeps the algorithm's name, which a person would take for this program's."""
    return "the paper's algorithm" if policy == "VoraSwap" else policy


def with_margin(interval: Interval | None) -> str:
    """Such as 52.9 ± 1.4: the margin to two digits, and the mean to the same place."""
    if interval is None:
        return "-"
    margin = interval.high - interval.mean
    places = max(0, 1 - math.floor(math.log10(margin))) if margin > 1e-9 * interval.mean else 0
    return f"{interval.mean:.{places}f} ± {margin:.{places}f}"


def show_outcomes(title: str, outcomes: Sequence[Outcome], *, proved: bool) -> None:
    console = plain_console()
    console.print(title, style="bold")
    rows = table("policy", "order", "memories", "forecast", "pairs/s", "expired/pair", text_columns=3)
    for outcome in outcomes:
        rows.add_row(
            _label(outcome.policy),
            listed(outcome.order),
            listed(outcome.memories),
            "-" if outcome.forecast is None else f"{outcome.forecast:.4g}",
            with_margin(outcome.pairs_per_s),
            with_margin(outcome.expired_per_pair),
        )
    console.print(rows)
    for outcome in outcomes:
        if outcome.same_as:
            console.print(f"{_label(outcome.policy)}: the same plan and run as {_label(outcome.same_as)}")
            continue
        for caveat in outcome.caveats:
            console.print(f"! {_label(outcome.policy)}: {caveat}")
        if outcome.delivered < _FEW_PAIRS:
            console.print(f"! {_label(outcome.policy)}: too few pairs for a sound interval. Raise --seconds.")
    if not proved:
        console.print("! optimal: the best plan found, not proved best. Raise plan_budget_s in [agent].")


def plot_outcomes(title: str, outcomes: Sequence[Outcome], path: Path) -> None:
    with drawing(path, 10, 4) as figure:
        rates, waste = figure.subplots(1, 2, sharey=True)
        for row, outcome in enumerate(outcomes):
            for axes, interval in ((rates, outcome.pairs_per_s), (waste, outcome.expired_per_pair)):
                if interval is None:
                    axes.text(0, row, " no pair delivered", verticalalignment="center")
                else:
                    errors = [[interval.mean - interval.low], [interval.high - interval.mean]]
                    axes.barh(row, interval.mean, xerr=errors, capsize=3, color=COLOURS[outcome.policy])
        forecasts = [math.nan if outcome.forecast is None else outcome.forecast for outcome in outcomes]
        rates.plot(forecasts, range(len(outcomes)), "D", color="white", mec="black", label="forecast")
        rates.set_yticks(range(len(outcomes)), [_label(outcome.policy) for outcome in outcomes])
        rates.set_ylim(len(outcomes) - 0.4, -0.6)
        for axes, label in ((rates, "pairs per second"), (waste, "expired memories per pair")):
            axes.set_xlabel(label)
            axes.set_xlim(left=0)
            axes.grid(axis="x")
        figure.legend(loc="outside lower left")
        figure.suptitle(textwrap.fill(title, 100, max_lines=3))
