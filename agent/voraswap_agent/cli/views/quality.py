"""How good a plan's pairs are, in the same words wherever a plan is shown."""

import re
from collections.abc import Iterable

from voraswap_agent.core.plan.caveats import BELOW_FIDELITY
from voraswap_protocol.messages import Calibration, Plan

_NAMED_CUTOFFS = 12
_TOO_HIGH = "forecast may be far too high"
_LEAST_LOSS = 0.0005


def delivery(pairs_per_s: float, fidelity: float | None, key_bits_per_s: float | None) -> str:
    return f"{pairs_per_s:.4g} pairs/s, {quality(fidelity, key_bits_per_s)}"


def quality(fidelity: float | None, key_bits_per_s: float | None) -> str:
    if fidelity is None:
        return "no forecast of fidelity"
    key = f"{key_bits_per_s:.3g} bit/s of secret key" if key_bits_per_s else "no secret key"
    return f"fidelity {fidelity:.3f}, {key}"


def aim(plan: Plan) -> str:
    floor = "" if plan.min_fidelity is None else f", floor {plan.min_fidelity:g}"
    return f"objective {plan.objective}{floor}"


def cutoffs(plan: Plan) -> str | None:
    """Each repeater's cut-off, or their range if they are many. None if the plan has none."""
    each = {node: cutoff_s * 1000 for node, cutoff_s in plan.repeater_cutoffs_s().items()}
    if not each:
        return None
    low, high = min(each.values()), max(each.values())
    if low == high:
        return f"cut-off {low:.4g} ms"
    if len(each) > _NAMED_CUTOFFS:
        return f"cut-offs {low:.3g} to {high:.3g} ms"
    return "cut-offs " + ", ".join(f"{ms:.3g} ms at {node}" for node, ms in each.items())


def losses(plan: Plan) -> str | None:
    """The fidelity lost to each cause, the greatest first. None if none is known."""
    if (lost := plan.fidelity_loss) is None:
        return None
    causes = {
        "waiting": sum(lost.waiting),
        "links": sum(lost.links),
        "swaps": sum(lost.swaps),
        "heralds": lost.heralds,
    }
    ranked = sorted(causes.items(), key=lambda cause: -cause[1])
    named = [f"{loss:.3f} to {cause}" for cause, loss in ranked if loss >= _LEAST_LOSS]
    return f"fidelity lost: {', '.join(named)}" if named else None


def details(plan: Plan) -> list[str]:
    """What the plan aims at, its cut-offs and where it loses fidelity: a line each."""
    return [line for line in (aim(plan), cutoffs(plan), losses(plan)) if line]


def calibration(learnt: Calibration) -> str:
    return f"calibrated on {learnt.tests:,} tests and {learnt.pairs:,} pairs: {learnt.summary}"


def warnings(plan: Plan, said: Iterable[str] = ()) -> list[str]:
    """The plan's caveats, but for one that the file's warnings have `said` already."""
    told = any(_TOO_HIGH in warning for warning in said)
    return [f"! {_for_people(caveat)}" for caveat in plan.caveats if not (told and _TOO_HIGH in caveat)]


def short_warnings(plan: Plan) -> list[str]:
    """Each caveat's first clause, without the cure."""
    return list(dict.fromkeys(re.split(r"[.,:] | \(", warning)[0] for warning in warnings(plan)))


def _for_people(caveat: str) -> str:
    return caveat.removeprefix(f"{BELOW_FIDELITY}: ")
