"""A comparison of policies, as a table and as a plot."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from voraswap_agent.cli.views.figure import drawing
from voraswap_agent.cli.views.plan import listed, plain_console, table
from voraswap_agent.library.comparison import ASAP, MOST_PAIRS, UNPURIFIED, Interval, Outcome
from voraswap_agent.library.simulation import NOT_ENTANGLED, not_entangled

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "optimal": "#0072b2",
    "VoraSwap": "#56b4e9",
    "pinned": "#000000",
    MOST_PAIRS: "#f0e442",
    "balanced": "#009e73",
    "balanced, mirrored": "#e69f00",
    "left to right": "#d55e00",
    "right to left": "#cc79a7",
    UNPURIFIED: "#8c564b",
    ASAP: "#777777",
}
# With fewer, most batches are empty and their spread says little.
FEW_PAIRS = 30


def _label(policy: str) -> str:
    """JSON keeps the algorithm's name, which a person would take for this program's."""
    return "the paper's algorithm" if policy == "VoraSwap" else policy


def with_margin(interval: Interval | None) -> str:
    """Such as 52.9 ± 1.4: the margin to two digits, and the mean to the same place."""
    if interval is None:
        return "-"
    margin = interval.high - interval.mean
    places = max(0, 1 - math.floor(math.log10(margin))) if margin > 1e-9 * interval.mean else 0
    if not places and margin < 1 and interval.mean != round(interval.mean):
        return f"{interval.mean:.4g} ± 0"
    return f"{interval.mean:.{places}f} ± {margin:.{places}f}"


def _forecast(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _cutoffs(cutoffs_s: Sequence[float]) -> str:
    each = [f"{cutoff_s * 1000:.3g}" for cutoff_s in cutoffs_s]
    return f"{each[0]} at each" if len(each) > 1 and len(set(each)) == 1 else listed(each)


def show_outcomes(title: str, outcomes: Sequence[Outcome], *, proved: bool) -> None:
    console = plain_console()
    console.print(title, style="bold")
    rows = table("policy", "order", "memories", "forecast", "pairs/s", "expired/pair", text_columns=3)
    if purifies := any(any(outcome.purify) for outcome in outcomes):
        rows.add_column("purify", justify="right")
    for outcome in outcomes:
        rows.add_row(
            _label(outcome.policy),
            "asap" if outcome.order is None else listed(outcome.order),
            listed(outcome.memories),
            _forecast(outcome.forecast, ".4g"),
            with_margin(outcome.pairs_per_s),
            with_margin(outcome.expired_per_pair),
            *[listed(outcome.purify)] * purifies,
        )
    console.print(rows)
    console.print()
    rows = table("policy", "cut-offs, ms", "forecast", "fidelity", "forecast", "key bit/s", text_columns=2)
    for outcome in outcomes:
        rows.add_row(
            _label(outcome.policy),
            _cutoffs(outcome.cutoffs_s),
            _forecast(outcome.forecast_fidelity, ".3f"),
            with_margin(outcome.fidelity),
            _forecast(outcome.forecast_key_bits_per_s, ".3g"),
            with_margin(outcome.key_bits_per_s),
        )
    console.print(rows)
    spoilt = [_label(one.policy) for one in outcomes if one.fidelity and not_entangled(one.fidelity.mean)]
    if spoilt:
        console.print(
            f"! {'every policy' if len(spoilt) == len(outcomes) else '; '.join(spoilt)}: {NOT_ENTANGLED}"
        )
    for outcome in outcomes:
        if outcome.same_as:
            console.print(f"{_label(outcome.policy)}: the same plan and run as {_label(outcome.same_as)}")
            continue
        for caveat in outcome.caveats:
            console.print(f"! {_label(outcome.policy)}: {caveat}")
        if outcome.delivered < FEW_PAIRS:
            console.print(f"! {_label(outcome.policy)}: too few pairs for a sound interval. Raise --seconds.")
    if not proved:
        cure = "Only a fixed order for most pairs can be, and that may need a higher plan_budget_s in [agent]"
        console.print(f"! optimal: the best plan found, not proved best. {cure}.")


def plot_outcomes(title: str, outcomes: Sequence[Outcome], path: Path) -> None:
    panels: dict[str, list[tuple[Interval | None, float | None]]] = {
        "pairs per second": [(one.pairs_per_s, one.forecast) for one in outcomes],
        "fidelity": [(one.fidelity, one.forecast_fidelity) for one in outcomes],
        "secret key, bit/s": [(one.key_bits_per_s, one.forecast_key_bits_per_s) for one in outcomes],
        "expired memories per pair": [(one.expired_per_pair, None) for one in outcomes],
    }
    rows = range(len(outcomes))
    with drawing(path, 13, 4) as figure:
        axes_of = dict(zip(panels, figure.subplots(1, len(panels), sharey=True), strict=True))
        for label, axes in axes_of.items():
            for row, (interval, _) in enumerate(panels[label]):
                if interval is None:
                    axes.text(0, row, " no pair delivered", verticalalignment="center")
                elif not interval.high:
                    axes.text(0, row, " none", verticalalignment="center")
                else:
                    errors = [[interval.mean - interval.low], [interval.high - interval.mean]]
                    axes.barh(row, interval.mean, xerr=errors, capsize=3, color=COLOURS[outcomes[row].policy])
            forecasts = [math.nan if forecast is None else forecast for _, forecast in panels[label]]
            (marks,) = axes.plot(forecasts, rows, "D", color="white", mec="black", label="forecast")
            axes.set_xlabel(label)
            axes.set_xlim(0, 1 if label == "fidelity" else None)
            axes.grid(axis="x")
        half = axes_of["fidelity"].axvline(0.5, color="black", linestyle=":", label="entangled above this")
        axes.set_yticks(rows, [_label(outcome.policy) for outcome in outcomes])
        axes.set_ylim(len(outcomes) - 0.4, -0.6)
        figure.legend(handles=[marks, half], loc="outside lower left", ncols=2)
        figure.suptitle(textwrap.fill(title, 100, max_lines=3))
