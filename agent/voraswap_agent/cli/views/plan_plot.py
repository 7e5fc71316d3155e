"""Plans as a figure: nodes and links to length, with the swap tree as arcs above them, and its fidelity."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from voraswap_agent.cli.views import quality
from voraswap_agent.cli.views.figure import drawing, short_name
from voraswap_agent.cli.views.network.map import draw_map, map_size_in
from voraswap_agent.cli.views.quality_plot import draw_losses, draw_trade_off
from voraswap_agent.core.plan.choice import choice_of, slowest_first
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_engine import tree
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _LINK, _ARC, _BOTTLENECK = "0.15", "0.45", "#0072b2", "#d55e00"
_CHAIN_HEIGHT_IN, _LEAST_WIDTH_IN, _MOST_WIDTH_IN = 8.2, 10.0, 40.0
_LABEL_WIDTH_IN, _CHARACTER_WIDTH_IN = 0.85, 0.085


def plot_plans(
    plans: Sequence[Plan],
    network: Network,
    path: Path,
    mapped: Mapping[str, Plan] | None = None,
    title: str = "",
) -> None:
    """Draw `plans` one under the other, below a map of the `mapped` ones with this title."""
    most_links = max((len(plan.links) for plan in plans), default=0)
    map_width_in, map_height_in = (0.0, 0.0) if mapped is None else map_size_in(network)
    width_in = min(max(_LEAST_WIDTH_IN, 1.25 * _LABEL_WIDTH_IN * most_links, map_width_in), _MOST_WIDTH_IN)
    heights_in = [height_in for height_in in (map_height_in, _CHAIN_HEIGHT_IN * len(plans)) if height_in]
    with drawing(path, width_in, sum(heights_in)) as whole:
        panels = whole.subfigures(len(heights_in), squeeze=False, height_ratios=heights_in)[:, 0]
        if mapped is not None:
            draw_map(panels[0].subplots(), network, mapped, title)
        if not plans:
            return
        figure = panels[-1]
        grid = figure.add_gridspec(2 * len(plans), 2, height_ratios=[4, 3] * len(plans))
        for row, plan in enumerate(plans):
            _draw_chain(figure.add_subplot(grid[2 * row, :]), plan, network, width_in)
            draw_trade_off(
                figure.add_subplot(grid[2 * row + 1, 0]), plan, file_conditions(network, plan.chain)
            )
            draw_losses(figure.add_subplot(grid[2 * row + 1, 1]), plan, short_name)


def _draw_chain(axes: "Axes", plan: Plan, network: Network, width_in: float) -> None:
    lengths = [network.links[link].length_km for link in plan.links]
    places = _places(lengths)
    _draw_links(axes, plan, lengths, places, width_in)
    _draw_nodes(axes, plan, places, width_in)
    if plan.asap:
        axes.text(0.5, 0.4, "No order: each repeater swaps as soon as it can", ha="center", color=_ARC)
    else:
        _draw_swaps(axes, plan, places)
    proved = ", proved optimal" if plan.optimal else ""
    forecast = f"{plan.pairs_per_s:.4g} pairs/s forecast over {sum(lengths):g} km{proved}"
    title = [
        f"Chain {short_name(plan.chain)}: {forecast}",
        f"{quality.quality(plan.fidelity, plan.key_bits_per_s)}; {quality.aim(plan)}",
        *map(printable, quality.short_warnings(plan)),
    ]
    axes.set_title("\n".join(title), loc="left", fontweight="bold", fontsize=11)
    axes.set(xlim=(-0.04, 1.04), ylim=(-0.42, 1.12), yticks=[])
    axes.spines[:].set_visible(False)
    if plan.order and not plan.asap:
        axes.set_xlabel(
            "Each arc is the pair that a swap makes. Over its repeater stands the rank: 0 swaps first.",
            color=_LINK,
            fontsize=9,
        )


def _places(lengths: Sequence[float]) -> list[float]:
    """Each node's place from 0 to 1. Nodes on one bench, with no length between them, are spaced evenly."""
    steps = lengths if sum(lengths) else [1.0] * len(lengths)
    return [place / sum(steps) for place in accumulate(steps, initial=0.0)]


def _draw_links(
    axes: "Axes", plan: Plan, lengths: Sequence[float], places: Sequence[float], width_in: float
) -> None:
    bottleneck = None if plan.asap else slowest_first(plan)[0]
    # Where each of two rows of labels is free again. A short link's label drops to the second.
    free, half = [-1.0, -1.0], _LABEL_WIDTH_IN / width_in / 2
    for link, ((left, right), memories) in enumerate(zip(pairwise(places), plan.memories or (), strict=True)):
        worst, middle = link == bottleneck, (left + right) / 2
        colour = _BOTTLENECK if worst else _LINK
        axes.plot([left, right], [0, 0], color=colour, linewidth=6 if worst else 2.5, solid_capstyle="butt")
        row = next((row for row, start in enumerate(free) if start <= middle - half), None)
        if row is None and not worst:
            continue
        row = row or 0
        free[row] = middle + half
        lines = [f"{memories} {'memory' if memories == 1 else 'memories'}", f"{lengths[link]:g} km"]
        if plan.purify and (rounds := plan.purify[link]):
            lines.append(f"purified {'once' if rounds == 1 else 'twice'}")
        axes.annotate(
            "\n".join(["bottleneck"] * worst + lines),
            (middle, 0),
            (0, -9 - 34 * row),
            textcoords="offset points",
            arrowprops={"arrowstyle": "-", "color": "0.8"} if row else None,
            ha="center",
            va="top",
            fontsize=8,
            color=colour if worst else _INK,
            fontweight="bold" if worst else "normal",
        )


def _draw_nodes(axes: "Axes", plan: Plan, places: Sequence[float], width_in: float) -> None:
    names = [short_name(node) for node in plan.route]
    axes.vlines(places, -0.42, 0, color="0.88", linewidth=0.8, zorder=0)
    axes.plot(places[1:-1], [0] * (len(places) - 2), "o", color=_INK, markersize=9, zorder=4)
    axes.plot([places[0], places[-1]], [0, 0], "s", color=_INK, markersize=10, zorder=4)
    crowded = any(
        (len(first) + len(second)) / 2 * _CHARACTER_WIDTH_IN > (right - left) * width_in * 0.85
        for (first, left), (second, right) in pairwise(zip(names, places, strict=True))
    )
    axes.set_xticks(places, names, rotation=35 if crowded else 0, ha="right" if crowded else "center")
    axes.tick_params(length=0)


def _draw_swaps(axes: "Axes", plan: Plan, places: Sequence[float]) -> None:
    turn = np.linspace(0, np.pi, 120)
    for swap in tree(choice_of(plan).order):
        left, repeater, right = places[swap.left], places[swap.repeater], places[swap.right]
        # Half ellipses never cross if their height grows at least as the root of their width.
        middle, radius, height = (left + right) / 2, (right - left) / 2, (right - left) ** 0.6
        axes.plot(middle + radius * np.cos(turn), height * np.sin(turn), color=_ARC)
        top = height * ((repeater - left) * (right - repeater)) ** 0.5 / radius if radius else 0
        axes.plot([repeater, repeater], [0, top], ":", color=_ARC, linewidth=1)
        badge = {"boxstyle": "circle", "facecolor": "white", "edgecolor": _ARC}
        axes.text(repeater, top, str(swap.rank), ha="center", va="center", fontsize=8, bbox=badge)
