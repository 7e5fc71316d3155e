"""The sentence that tells a person why a plan changed."""

from math import inf

from voraswap_agent.core.figures import Figures, owners
from voraswap_protocol.messages import Plan

_NAMED_CHANGES = 2
_LEAST_CHANGE = 1.01


def what_changed(before: Plan, figures: Figures) -> str:
    """The largest changes since a plan on the same route was made."""
    if freed := [half for half in before.pinned if getattr(figures.route, half, True) is None]:
        return f"no longer pinned: {' and '.join(freed)}"
    changes = []
    for figure, names in owners(figures.route).items():
        kind = "link" if figure in ("success", "attempt_rate_hz") else "node"
        for name, old, new in zip(names, getattr(before, figure), getattr(figures, figure), strict=False):
            factor = max(old, new) / min(old, new) if min(old, new) > 0 else (inf if old != new else 1)
            if factor > _LEAST_CHANGE:
                moved = (
                    f"{'rose' if new > old else 'fell'} from {_short(old, factor)} to {_short(new, factor)}"
                )
                changes.append((factor, f"{kind} {name}: {figure.removeprefix('node_')} {moved}"))
    changes.sort(key=lambda change: -change[0])
    # Beside a large change, one under half its size in decibels is mostly noise.
    named = [text for factor, text in changes[:_NAMED_CHANGES] if factor**2 >= changes[0][0]]
    return "; ".join(named) or "a better plan for the same figures"


def file_change(plan: Plan, figures: Figures) -> str | None:
    """What the network file now says that a plan on the same route does not heed, or None."""
    route = figures.route
    if route.order is not None and tuple(plan.order or ()) != route.order:
        return "the network file pins the order"
    if (
        route.memories
        and tuple(plan.memories or ()) != route.memories
        and not figures.overdrawn(route.memories)
    ):
        return "the network file pins the memories"
    if route.slot_s not in (None, plan.slot_s):
        return "the network file pins the slot"
    for figure, positions in figures.from_file.items():
        then, now = getattr(plan, figure), getattr(figures, figure)
        if len(then) == len(now) and any(then[position] != now[position] for position in positions):
            return f"the network file's {figure.removeprefix('node_')} changed"
    return None


def _short(value: float, factor: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.{2 if factor > 1.2 else 3}g}"
