"""The sentence that tells a person why a plan changed."""

from functools import partial
from math import inf

from voraswap_agent.core.estimate.corrected import has_moved
from voraswap_agent.core.plan.conditions import CUTOFF_TOLERANCE, Conditions
from voraswap_protocol.figures import FIGURES
from voraswap_protocol.messages import Plan
from voraswap_protocol.noise import error_rates

NO_ROOM = "no route has memories left for it, beside the chains that go before it"
UNPLACED = "it waits for a route"
REFINED = "a longer search found a better plan"

_NAMED_CHANGES = 2
_LEAST_CHANGE, _LARGE_CHANGE = 1.01, 1.5
_NAMED_CORRECTION = 3
_LEAST_BIAS_CHANGE = 0.05


def what_changed(before: Plan, conditions: Conditions) -> str:
    """The largest changes since a plan on the same route was made."""
    if freed := [half for half in before.pinned if getattr(conditions.route, half, True) is None]:
        return f"no longer pinned: {' and '.join(freed)}"
    changes = []
    for name, figure in FIGURES.items():
        owners = conditions.route.owners(figure.of)
        for owner, old, new in zip(owners, getattr(before, name), conditions[name], strict=False):
            if figure.unit == "bias":
                if abs(new - old) > _LEAST_BIAS_CHANGE:
                    changes.append((1 + abs(new - old), _errors_changed(before, conditions, owner)))
                continue
            # A fidelity changes by as much as its distance from 1 does, but very near 1 that is noise.
            low, high = sorted((1.005 - old, 1.005 - new) if figure.unit == "fidelity" else (old, new))
            factor = high / low if low > 0 else (inf if old != new else 1)
            shown = "{:.4g}".format if figure.unit == "fidelity" else partial(_short, factor=factor)
            if factor > _LEAST_CHANGE:
                moved = f"{'rose' if new > old else 'fell'} from {shown(old)} to {shown(new)}"
                changes.append((factor, f"{figure.owner} {owner}: {figure.key} {moved}"))
    changes.sort(key=lambda change: -change[0])
    # Beside a large change, one under half its size in decibels is mostly noise.
    named = [text for factor, text in changes[:_NAMED_CHANGES] if factor**2 >= changes[0][0]]
    if not conditions.calibration and has_moved(before.calibration, None):
        return "; ".join([*named, "the corrections that it had learnt no longer apply"])
    if (learnt := conditions.calibration) and has_moved(before.calibration, learnt, _NAMED_CORRECTION):
        # Beside what the chain itself has shown, small changes of estimates are not the cause.
        return "; ".join([*(named if changes and changes[0][0] > _LARGE_CHANGE else ()), learnt.summary])
    if learnt and learnt.fidelity_error is not None and not (changes and changes[0][0] > _LARGE_CHANGE):
        return f"after {learnt.tests:,} tests, {learnt.summary}"
    return "; ".join(named) or "a better plan for the same figures"


def _errors_changed(before: Plan, conditions: Conditions, link: str) -> str:
    at = conditions.route.links.index(link)
    x, z = error_rates(conditions["link_fidelity"][at], conditions["link_bias"][at])
    was = " and ".join(f"{error:.2g}" for errors in before.link_errors()[at : at + 1] for error in errors)
    return f"link {link}: error_x and error_z went from {was} to {x:.2g} and {z:.2g}"


def file_change(plan: Plan, conditions: Conditions) -> str | None:
    """What the network file now says that a plan on the same route does not heed, or None."""
    route = conditions.route
    if route.order is not None and tuple(plan.order or ()) != route.order:
        return "the network file pins the order"
    if (
        route.memories
        and tuple(plan.memories or ()) != route.memories
        and not conditions.why_memories_do_not_fit(route.memories)
    ):
        return "the network file pins the memories"
    if (route.objective, route.min_fidelity) != (plan.objective, plan.min_fidelity):
        key = "min_fidelity" if route.objective == plan.objective else "objective"
        return f"the network file's {key} changed"
    if route.cutoffs_s and plan.cutoffs_s != [
        min(pinned, plan.cutoff_s or inf) for pinned in route.cutoffs_s
    ]:
        return "the network file pins the cut-offs"
    if any(
        running_s * CUTOFF_TOLERANCE < min(pinned_s, conditions.cutoff_s)
        for running_s, pinned_s in zip(plan.cutoffs_s, route.cutoffs_s or (), strict=False)
    ):
        return "the coherence time no longer holds the pinned cut-offs so short"
    if "cutoffs_s" in plan.pinned and route.cutoffs_s is None and not route.minds_fidelity:
        return "no longer pinned: cutoffs_s"
    if conditions.pinned_rounds() not in (None, tuple(plan.purify) or (0,) * len(route.links)):
        return "the network file pins the rounds of purification"
    if conditions.asap() not in (None, plan.asap):
        return f"the network file pins {'asap' if route.order is None else 'the order'}"
    if route.slot_s not in (None, plan.slot_s):
        return "the network file pins the slot"
    for figure, positions in conditions.from_file.items():
        then, now = getattr(plan, figure), conditions[figure]
        if len(then) == len(now) and any(then[position] != now[position] for position in positions):
            key = "error_x or error_z" if figure == "link_bias" else FIGURES[figure].key
            return f"the network file's {key} changed"
    return None


def _short(value: float, factor: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.{2 if factor > 1.2 else 3}g}"
