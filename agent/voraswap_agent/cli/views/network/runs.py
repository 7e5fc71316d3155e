"""A whole network's runs on the emulator, as tables and as a plot."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from voraswap_agent.cli.views.comparison import FEW_PAIRS, with_margin
from voraswap_agent.cli.views.figure import drawing, short_name
from voraswap_agent.cli.views.network.summary import along
from voraswap_agent.cli.views.plan import plain_console, table
from voraswap_agent.library.network_runs import EVEN, ROUTED, SHARED, NetworkOutcome
from voraswap_agent.library.simulation import NOT_ENTANGLED, NetworkSimulation, not_entangled
from voraswap_protocol.errors import printable
from voraswap_protocol.network import Network

_COLOURS = {EVEN: "#999999", SHARED: "#56b4e9", ROUTED: "#0072b2"}
_LABELS = {EVEN: "even shares, shortest routes", SHARED: "best shares, shortest routes", ROUTED: ROUTED}
_MOST_NAMED_ROWS = 60


def show_simulation(run: NetworkSimulation, network: Network) -> None:
    console = plain_console()
    console.print(f"{len(run.chains):,} chains together, in {run.seconds:g} simulated seconds", style="bold")
    headings = ("chain", "route", "memories", "pairs", "pairs/s", "fidelity", "key bit/s", "expired/pair")
    rows = table(*headings, text_columns=3)
    for name, one in run.chains.items():
        rows.add_row(
            printable(name),
            along(one.route),
            along(one.memories) if one.memories else "no memories",
            str(one.delivered),
            f"{one.pairs_per_s:.2f}",
            "-" if one.fidelity is None else f"{one.fidelity:.4f}",
            f"{one.key_bits_per_s:.2f}",
            "-" if one.expired_per_pair is None else f"{one.expired_per_pair:.2f}",
        )
    console.print(rows)
    running = [one for one in run.chains.values() if one.memories]
    some = f", over the chains that run ({len(running)})" * (len(running) < len(run.chains))
    console.print(
        f"Weighted geometric mean: {run.geometric_mean or 0:.4g} {_unit(network)}{some}", style="bold"
    )
    notes = {
        "none of what the objective counts, so the mean is 0. Raise --seconds, or see voraswap plan.": [
            one.chain
            for one in running
            if not (one.key_bits_per_s if network.chains[one.chain].objective == "key" else one.delivered)
        ],
        "below min_pairs_per_s in this run.": [
            one.chain for one in running if one.pairs_per_s < (network.chains[one.chain].min_pairs_per_s or 0)
        ],
        "below min_fidelity in this run.": [
            one.chain
            for one in running
            if (one.fidelity or 1) < (network.chains[one.chain].min_fidelity or 0)
        ],
        NOT_ENTANGLED: [one.chain for one in running if not_entangled(one.fidelity)],
    }
    for note, names in notes.items():
        if names:
            console.print(printable(f"! {', '.join(names)}: {note}"), soft_wrap=True)


def show_policies(title: str, outcomes: Sequence[NetworkOutcome], network: Network) -> None:
    console = plain_console()
    console.print(title, style="bold")
    rows = table("chain", "counts", *(_LABELS[one.policy] for one in outcomes), text_columns=2)
    for name, route in network.chains.items():
        runs = (one.chains[name] for one in outcomes)
        rows.add_row(
            printable(name),
            "key bit/s" if route.objective == "key" else "pairs/s",
            *(
                with_margin(run.value) if run.delivered else "0" if run.memories else "no memories"
                for run in runs
            ),
        )
    rows.add_section()
    rows.add_row("weighted geometric mean", "", *(with_margin(one.geometric_mean) for one in outcomes))
    rows.add_row("gain", "", *("-" if one.gain is None else f"{one.gain:.2f}" for one in outcomes))
    console.print(rows)
    lines = [
        f"{_LABELS[one.policy]}: the same plans and run as {one.same_as}" for one in outcomes if one.same_as
    ]
    if left_out := [
        name for name in network.chains if not all(one.chains[name].value.mean for one in outcomes)
    ]:
        lines.append(f"! The means leave out {', '.join(left_out)}, which got nothing under some policy.")
    for one in (one for one in outcomes if not one.same_as):
        runs_of = [(name, run, network.chains[name]) for name, run in one.chains.items() if run.memories]
        if slow := [
            name for name, run, route in runs_of if run.pairs_per_s.high < (route.min_pairs_per_s or 0)
        ]:
            lines.append(f"! {one.policy}: below min_pairs_per_s: {', '.join(slow)}")
        if poor := [
            name
            for name, run, route in runs_of
            if run.fidelity and run.fidelity.high < (route.min_fidelity or 0)
        ]:
            lines.append(f"! {one.policy}: below min_fidelity: {', '.join(poor)}")
    if any(run.memories and run.delivered < FEW_PAIRS for one in outcomes for run in one.chains.values()):
        lines.append("! Some chains delivered too few pairs for a sound interval. Raise --seconds.")
    for line in lines:
        console.print(printable(line), soft_wrap=True)


def plot_policies(title: str, outcomes: Sequence[NetworkOutcome], network: Network, path: Path) -> None:
    names = [*map(short_name, network.chains), "geometric mean"]
    with drawing(path, 9, 2 + 0.3 * min(len(names), _MOST_NAMED_ROWS)) as figure:
        axes = figure.subplots()
        for place, one in enumerate(outcomes):
            values = [*(run.value for run in one.chains.values()), one.geometric_mean]
            shown = {row: value for row, value in enumerate(values) if value and value.mean}
            axes.errorbar(
                [value.mean for value in shown.values()],
                [row + 0.22 * (place - 1) for row in shown],
                xerr=[[v.mean - v.low for v in shown.values()], [v.high - v.mean for v in shown.values()]],
                fmt="o",
                color=_COLOURS[one.policy],
                label=_LABELS[one.policy] + ("" if one.gain is None else f": {one.gain:.2f}"),
            )
        # Proportional fairness counts ratios, which are equal lengths only on this scale.
        if any(run.value.mean for one in outcomes for run in one.chains.values()):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        rows = range(len(names) - 1, -1, -(1 + len(names) // _MOST_NAMED_ROWS))
        axes.set_yticks(rows, [names[row] for row in rows])
        axes.axhline(len(names) - 1.5, color="0.7", linewidth=0.8)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=_unit(network))
        axes.grid(axis="x", which="both")
        figure.legend(loc="outside lower center", ncols=3, fontsize=9)
        figure.suptitle(textwrap.fill(title, 90, max_lines=3))


def _unit(network: Network) -> str:
    key = any(route.objective == "key" for route in network.chains.values())
    return "pairs or bits of key a second, as each objective counts" if key else "pairs/s"
