"""A plan's fidelity as two panels: what rate it trades for, and where it is lost."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_engine.queues.search.tuning import trade_off
from voraswap_protocol.messages import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATE, _KEY, _PLAN, _LINE = "#0072b2", "#009e73", "#d55e00", "0.4"
_CAUSES = {"link": "#0072b2", "swap": "#cc79a7", "waiting": "#e69f00", "heralds": "0.6"}
_MOST_NAMED_BARS = 45


def draw_trade_off(axes: "Axes", plan: Plan, conditions: Conditions) -> None:
    axes.set_title("Rate against fidelity, as the cut-offs shrink", loc="left", fontsize=10)
    if plan.fidelity is None:
        _say(axes, "The chain delivers no pairs.")
        return
    curve = trade_off(Objective(conditions).model, choice_of(plan))
    fidelities = [point.fidelity for point in curve]
    if len(curve) > 1:
        axes.plot(fidelities, [point.pairs_per_s for point in curve], color=_RATE, label="pairs/s")
        if any(keys := [point.key_bits_per_s for point in curve]):
            axes.plot(fidelities, keys, color=_KEY, label="secret key, bit/s")
    else:
        axes.set_title("Rate and fidelity: no repeater, so no trade", loc="left", fontsize=10)
    axes.plot(plan.fidelity, plan.pairs_per_s, "o", color=_PLAN, label="this plan")
    if plan.key_bits_per_s:
        axes.plot(plan.fidelity, plan.key_bits_per_s, "o", color=_PLAN, fillstyle="none", label="its key")
    axes.axvline(0.5, color=_LINE, linestyle=":", label="entangled above ½")
    if plan.min_fidelity is not None:
        axes.axvline(plan.min_fidelity, color=_LINE, linestyle="--", label=f"floor {plan.min_fidelity:g}")
    most = max(plan.pairs_per_s, *(point.pairs_per_s for point in curve))
    left = min(0.5, plan.min_fidelity or 1, *fidelities) - 0.03
    axes.set(xlabel="mean fidelity", ylabel="per second", xlim=(left, 1.01), ylim=(0, 1.1 * most))
    axes.grid()
    axes.legend(fontsize=8, frameon=True, edgecolor="none")


def draw_losses(axes: "Axes", plan: Plan, shorten: Callable[[str], str]) -> None:
    """A bar for each link and repeater along the chain, and one for the heralds' flights."""
    axes.set_title("Where the fidelity is lost", loc="left", fontsize=10)
    if (lost := plan.fidelity_loss) is None or plan.fidelity is None:
        _say(axes, "No pairs, so no fidelity to lose.")
        return
    last = 2 * len(plan.links) - 1
    links, repeaters = range(0, last, 2), range(1, last, 2)
    bars = {
        "link": (links, lost.links, [0.0] * len(links)),
        "swap": (repeaters, lost.swaps, lost.waiting),
        "waiting": (repeaters, lost.waiting, [0.0] * len(repeaters)),
        "heralds": (range(last, last + 1), [lost.heralds], [0.0]),
    }
    for cause, (places, heights, bottoms) in bars.items():
        if sum(heights):
            axes.bar(
                places, heights, bottom=bottoms, color=_CAUSES[cause], label=f"{cause} {sum(heights):.3f}"
            )
    names = dict(zip((*links, *repeaters, last), (*plan.links, *plan.route[1:-1], "heralds"), strict=True))
    named = sorted(names)[:: -(-len(names) // _MOST_NAMED_BARS)]
    axes.set_xticks(named, [shorten(names[place]) for place in named], rotation=60, ha="right", fontsize=8)
    axes.set(ylabel="fidelity lost", xlim=(-0.7, last + 0.7), ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.grid(axis="y")
    if axes.containers:
        axes.legend(fontsize=8, ncols=4, loc="upper left", columnspacing=0.8, handlelength=0.8)


def _say(axes: "Axes", text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=_LINE, transform=axes.transAxes)
    axes.set_axis_off()
