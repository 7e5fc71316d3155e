"""One plot for each of the paper's experiments."""

import math

import numpy as np

from benchmarks.paper.cases import COHERENCE_MS, REPEATERS, SHAPES, SIX_NODE_MEMORIES
from voraswap_agent.cli.views.comparison import COLOURS
from voraswap_agent.cli.views.figure import drawing
from voraswap_agent.cli.views.plan import listed

FIGURES = {"pairs_per_s": "pairs per second", "expired_per_pair": "expired memories per pair"}
ESTIMATE = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "estimate by the paper's rule"}


def select(results, experiment, **labels):
    return [case for case in results if (labels | {"experiment": experiment}).items() <= case.items()]


def measured(cases, policy, figure):
    """The means, and their distances to the intervals' ends."""
    nothing = dict.fromkeys(("mean", "low", "high"), math.nan)
    intervals = [case["policies"][policy][figure] or nothing for case in cases]
    mean, low, high = (np.array([one[key] for one in intervals]) for key in nothing)
    return mean, [mean - low, high - mean]


def logarithmic(axes):
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", labelleft=False)


def along_coherence(axes):
    axes.set_xscale("log")
    axes.set_xticks(COHERENCE_MS, map(str, COHERENCE_MS))
    axes.set_xticks([], minor=True)
    axes.grid()


def legend(figure, axes):
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def three_nodes(figure, results):
    single, *split = figure.subplots(1, 1 + len(COHERENCE_MS), width_ratios=[1.6] + [1] * len(COHERENCE_MS))
    panels = [(single, COHERENCE_MS, select(results, "three nodes", memories=[1, 1]))]
    single.set(title="one memory a link", xlabel="coherence, ms", ylabel=FIGURES["pairs_per_s"])
    along_coherence(single)
    for axes, coherence_ms in zip(split, COHERENCE_MS, strict=True):
        cases = select(results, "three nodes", coherence_ms=coherence_ms)
        cases = [case for case in cases if case["memories"] != [1, 1]]
        panels.append((axes, [listed(case["memories"]) for case in cases], cases))
        axes.set(title=f"{coherence_ms} ms", xlabel="memories")
        axes.sharey(split[0])
        axes.grid()
    for axes, places, cases in panels:
        rates = measured(cases, "optimal", "pairs_per_s")
        axes.errorbar(places, *rates, fmt="o-", markersize=4, color=COLOURS["optimal"], label="emulator")
        axes.plot(places, [case["paper_estimate"] for case in cases], **ESTIMATE)
        forecasts = [case["policies"]["optimal"]["forecast"] for case in cases]
        axes.plot(places, forecasts, "x", color="#d55e00", label="forecast", zorder=3)
    single.set_ylim(bottom=0)
    split[0].set_ylim(bottom=0)
    legend(figure, single)


def six_nodes(figure, results):
    grid = figure.subplots(2, len(SIX_NODE_MEMORIES), sharex=True, sharey="row")
    for column, memories in zip(grid.T, SIX_NODE_MEMORIES, strict=True):
        cases = select(results, "six nodes", memories=list(memories))
        for axes, name in zip(column, FIGURES, strict=True):
            for policy in cases[0]["policies"]:
                # The optimal plan's line is wider, to show beneath VoraSwap's where they agree.
                width = 4 if policy == "optimal" else 1.5
                style = {"color": COLOURS[policy], "linewidth": width, "elinewidth": 1, "label": policy}
                axes.errorbar(COHERENCE_MS, *measured(cases, policy, name), marker=".", **style)
            along_coherence(axes)
        column[0].plot(COHERENCE_MS, [case["paper_estimate"] for case in cases], **ESTIMATE)
        column[0].set_title(f"memories {listed(memories)}")
        column[1].set_xlabel("coherence, ms")
        column[1].set_yscale("symlog", linthresh=1, linscale=0.5)
        column[1].yaxis.set_major_formatter("{x:g}")
    for axes, label in zip(grid[:, 0], FIGURES.values(), strict=True):
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    legend(figure, grid[0, 0])


def long_chains(figure, results):
    grid = figure.subplots(2, len(REPEATERS), sharex=True, sharey="row")
    for column, repeaters in zip(grid.T, REPEATERS, strict=True):
        cases = select(results, "150 km", repeaters=repeaters)
        policies = list(cases[0]["policies"])
        width = 0.84 / len(policies)
        for axes, name in zip(column, FIGURES, strict=True):
            for number, policy in enumerate(policies):
                places = np.arange(len(SHAPES)) + (number - (len(policies) - 1) / 2) * width
                mean, errors = measured(cases, policy, name)
                style = {"color": COLOURS[policy], "label": policy, "error_kw": {"linewidth": 0.8}}
                axes.bar(places, mean, width, yerr=errors, **style)
            axes.grid(axis="y")
        column[0].set_title(f"{repeaters} repeaters")
        column[1].set_xticks(range(len(SHAPES)), [shape.replace("-", "-\n") for shape in SHAPES])
        logarithmic(column[1])
    for axes, label in zip(grid[:, 0], FIGURES.values(), strict=True):
        axes.set_ylabel(label)
    legend(figure, grid[0, 0])


def draw(results, folder):
    for name, plot, size in (
        ("three-nodes", three_nodes, (12, 3.6)),
        ("six-nodes", six_nodes, (10, 7)),
        ("150-km", long_chains, (12, 6.5)),
    ):
        with drawing(folder / f"{name}.png", *size) as figure:
            plot(figure, results)
