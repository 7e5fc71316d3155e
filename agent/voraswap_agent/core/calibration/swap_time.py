"""How much longer swaps take than the file says.

A slow swap and a noisy one cost fidelity alike. But only the slow one ages the pairs, so that short cut-offs
drop them all. It shows in the rates of two plans: that with the shorter cut-offs falls further short.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective

_TRIED_S = np.geomspace(3e-5, 1e-2, 9).tolist()
_HALVINGS = 4
# In the logarithm of a rate: the model's error for one plan, and the prior of a factor on all.
_MODEL_ERROR, _FACTOR_PRIOR = 0.04, 0.3
# In χ².
_CLEAR, _EXPLAINS = 6.0, 20.0
_DELIVERS = 0.2


def slowed(conditions: Conditions, extra_s: float) -> Conditions:
    return conditions.with_values("swap_s", [max(seconds + extra_s, 0) for seconds in conditions["swap_s"]])


@dataclass(eq=False)
class Ran:
    """A plan, on uncorrected figures."""

    choice: Choice
    conditions: Conditions
    _rates: dict[float, float] = field(default_factory=dict)

    def kept(self, extra_s: float) -> float:
        """The share of its rate that is left if swaps take so much longer."""
        for seconds in {0.0, extra_s} - self._rates.keys() if extra_s else ():
            self._rates[seconds] = (
                Objective(slowed(self.conditions, seconds)).forecast(self.choice).pairs_per_s
            )
        return self._rates[extra_s] / (self._rates[0] or 1) if extra_s else 1.0


class Yield(NamedTuple):
    ran: Ran
    pairs: float
    expected: float
    """On the uncorrected figures."""


def extra_swap_s(yields: Sequence[Yield], held: tuple[float, float]) -> tuple[float, float]:
    """The extra time and its standard error. What is `held` stays unless the rates clearly say otherwise."""
    # A chain that has stopped looks just like one whose swaps take for ever.
    if len(yields) < 2 or not any(one.pairs > _DELIVERS * one.expected for one in yields):
        return held
    if not yields[0].ran.conditions["swap_s"] or (now := _misfit(yields, held[0])) < _CLEAR:
        return held
    best_s, step = min(_TRIED_S, key=lambda seconds: _misfit(yields, seconds)), _TRIED_S[1] / _TRIED_S[0]
    for _ in range(_HALVINGS):
        step = sqrt(step)
        best_s = min(best_s / step, best_s, best_s * step, key=lambda seconds: _misfit(yields, seconds))
    least = _misfit(yields, best_s)
    if least > _EXPLAINS or _misfit(yields, 0) < least + _CLEAR:
        return 0.0, 0.0
    if now < least + _CLEAR / 2:
        return held
    curvature = _misfit(yields, best_s / step) + _misfit(yields, best_s * step) - 2 * least
    return best_s, best_s * min(max((step - 1) * sqrt(2 / max(curvature, 1e-9)), step - 1), 1)


def _misfit(yields: Sequence[Yield], extra_s: float) -> float:
    """χ², with the best factor on all rates."""
    gaps = np.array([log((one.pairs + 1) / (one.expected * one.ran.kept(extra_s) + 1)) for one in yields])
    # The model is the less sure, the more of the rate it takes the slow swaps to cost.
    lost = np.array([log(max(one.ran.kept(extra_s), 1e-3)) for one in yields])
    sure = 1 / (1 / np.array([one.pairs + 1 for one in yields]) + _MODEL_ERROR**2 + (0.2 * lost) ** 2)
    return float(sure @ gaps**2 - (sure @ gaps) ** 2 / (sure.sum() + _FACTOR_PRIOR**-2))
