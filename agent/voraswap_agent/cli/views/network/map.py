"""A network's map: each chain's route in a colour, and each node as a pie of its memories by chain."""

from collections.abc import Mapping
from math import sqrt
from typing import TYPE_CHECKING, Any

from voraswap_agent.cli.views.figure import short_name
from voraswap_agent.core.report.places import places
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_NODES, _MOST_NAMED_CHAINS, _LEGEND_ROWS = 300, 100, 50
_FEW_NODES = 40
_LEGEND_WIDTH_IN, _FREE, _FIBRE = 2.8, "white", "0.8"


def map_size_in(network: Network) -> tuple[float, float]:
    side_in = min(max(1.7 * sqrt(len(network.nodes)), 7), 30)
    heights = [y for _, y in places(network).values()]
    rows = min(len(network.chains), _LEGEND_ROWS)
    columns = 1 + (_LEGEND_ROWS < len(network.chains) <= _MOST_NAMED_CHAINS)
    tall_in = max(side_in * (max(heights) - min(heights)) + 2, 0.2 * rows + 1.5)
    return side_in + columns * _LEGEND_WIDTH_IN, tall_in


def draw_map(axes: "Axes", network: Network, plans: Mapping[str, Plan], title: str) -> None:
    """Only the chains that have a plan here are in colour."""
    at = {node: complex(*place) for node, place in places(network).items()}
    radius = _radius(at)
    colours = dict(zip(plans, _colours(len(plans)), strict=True))
    running = [name for name, plan in plans.items() if plan.state == "active"]
    _draw_links(axes, network, {name: colours[name] for name in running}, at, radius)
    _draw_nodes(axes, network, colours, at, radius)
    for name, plan in plans.items() if len(plans) <= _MOST_NAMED_CHAINS else ():
        ends = f"{short_name(plan.route[0])} to {short_name(plan.route[-1])}"
        rate = f"{plan.pairs_per_s:.4g} pairs/s" if name in running else "no memories"
        # A label that starts with an underscore would be left out.
        label = f" {short_name(name)}: {ends}, {rate}"
        axes.plot([], [], "-" if name in running else ":", color=colours[name], linewidth=3, label=label)
    if 0 < len(plans) <= _MOST_NAMED_CHAINS:
        axes.legend(
            loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, ncols=1 + (len(plans) > _LEGEND_ROWS)
        )
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes.set_xlabel(
        "A node's pie is its memories by chain, and white is unused. Grey fibres carry no chain.",
        color="0.45",
        fontsize=9,
    )
    axes.update_datalim([(one.real + side, one.imag + side) for one in at.values() for side in (-0.06, 0.06)])
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xticks=[], yticks=[], xmargin=0, ymargin=0)
    axes.spines[:].set_visible(False)


def _radius(at: Mapping[str, complex]) -> float:
    """Small enough to show the links between close neighbours."""
    from scipy.spatial import KDTree

    points = [(one.real, one.imag) for one in at.values()]
    nearest = sorted(KDTree(points).query(points, k=[2])[0][:, 0].tolist())
    return min(0.33 * float(nearest[len(nearest) // 10]), 0.04)


def _colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    # The strong colours come first, and none is grey, as an idle fibre is.
    strong = [colormaps["tab20"](at) for at in (*range(0, 20, 2), *range(1, 20, 2)) if at not in (14, 15)]
    palette = strong + [colormaps["tab20b"](at) for at in (*range(0, 20, 2), *range(1, 20, 2))]
    return [palette[at % len(palette)] for at in range(count)]


def _draw_links(
    axes: "Axes", network: Network, colours: Mapping[str, Any], at: Mapping[str, complex], radius: float
) -> None:
    """Between two nodes, each chain on each parallel fibre has a lane."""
    from matplotlib.collections import LineCollection

    on_link: dict[str, list[Any]] = {}
    for name, colour in colours.items():
        for link in network.chains[name].links:
            on_link.setdefault(link, []).append(colour)
    lanes: dict[tuple[str, ...], list[Any]] = {}
    for name, fibre in network.links.items():
        between = lanes.setdefault(tuple(sorted(fibre.between)), [])
        between += [None] * bool(between) + on_link.get(name, [_FIBRE])
    lines, inks = [], []
    for (one, other), between in lanes.items():
        across = 1j * (at[other] - at[one]) / abs(at[other] - at[one]) * radius * min(0.3, 1.8 / len(between))
        for lane, ink in enumerate(between):
            if ink is not None:
                ends = (at[node] + across * (lane - (len(between) - 1) / 2) for node in (one, other))
                lines.append([(end.real, end.imag) for end in ends])
                inks.append(ink)
    widths = [1.0 if ink is _FIBRE else 1.3 + 30 * radius for ink in inks]
    axes.add_collection(LineCollection(lines, colors=inks, linewidths=widths, zorder=1))


def _draw_nodes(
    axes: "Axes", network: Network, colours: Mapping[str, Any], at: Mapping[str, complex], radius: float
) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Patch, Wedge

    held: dict[str, dict[str, int]] = {node: {} for node in at}
    for name, route in network.chains.items():
        for node, share in zip(route.nodes, network.shares_of(route).nodes, strict=True):
            if share and not network.measures(route, node):
                held[node][name] = share
    patches, roomy = list[Patch](), len(at) <= _FEW_NODES
    for node, shares in held.items():
        centre, has = (at[node].real, at[node].imag), network.nodes[node].memories
        size = radius if shares else 0.5 * radius
        patches.append(Circle(centre, size, facecolor=_FREE, edgecolor="none"))
        start = 90.0
        for name, share in shares.items():
            end = start - 360 * share / has
            colour = colours.get(name, _FIBRE)
            patches.append(
                Wedge(centre, size, end, start, facecolor=colour, edgecolor="white", linewidth=0.5)
            )
            start = end
        patches.append(Circle(centre, size, facecolor="none", edgecolor="0.25", linewidth=0.8))
        if len(at) <= _MOST_NAMED_NODES:
            axes.text(
                centre[0],
                centre[1] - 1.15 * size,
                f"{short_name(node)} ({sum(shares.values())}/{has})"
                if shares and roomy
                else short_name(node),
                ha="center",
                va="top",
                fontsize=8 if roomy else 7,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.6},
                zorder=3,
            )
    axes.add_collection(PatchCollection(patches, match_original=True, zorder=2))
