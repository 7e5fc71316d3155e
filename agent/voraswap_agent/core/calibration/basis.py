"""The figures that evidence corrects, and what becomes of it when they move.

A chain's tests often show a fault before the links' tests do, or before the file is mended. When the figures
then catch up, their move is taken out of the corrections, or the fault would count twice. But the move may
also be a new fault, so the evidence is blurred along it, and the next tests decide.
"""

from math import log
from statistics import fmean, harmonic_mean

import numpy as np

from voraswap_agent.core.calibration.runs import excess
from voraswap_agent.core.estimate.corrected import all_noise
from voraswap_agent.core.estimate.corrections import BOUNDS, NOISE, RATE
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_protocol.messages.calibration import Evidence

_LOSS, _SWAP_S = 3, 4
# In fidelity, and in the logarithm of a rate.
_LEAST_MOVE, _LEAST_RATE_MOVE = 0.003, 0.2
# A move within so many of its standard errors is the estimates' scatter, and no change of the hardware.
_SCATTER_ERRORS = 3
_BLUR = 0.3
_LARGEST_MISFIT, _STEEPEST, _SLOWEST_SWAP_S = 1e15, 1e3, 0.03


def basis_of(conditions: Conditions) -> list[float]:
    decay = (log(harmonic_mean(conditions.of_memories(name))) for name in ("t2_s", "t1_s"))
    rates = zip(conditions["success"], conditions["attempt_rate_hz"], strict=True)
    rate = harmonic_mean([max(success * hz, 1e-30) for success, hz in rates])
    found = (*decay, all_noise(conditions), log(rate), fmean(conditions["swap_s"] or [0]))
    return [float(f"{one:.6g}") for one in found]


def is_sound(evidence: Evidence) -> bool:
    """Whether a fit could have left it. Anything may be in a retained message."""
    matrix, (low, high) = np.reshape(evidence.misfit, (4, 4)), BOUNDS[:, :RATE]
    largest = abs(matrix).max()
    return bool(
        largest < _LARGEST_MISFIT
        and np.linalg.eigvalsh(matrix + matrix.T)[0] >= -1e-6 * largest
        and max(map(abs, (*evidence.slope, *evidence.basis, evidence.headroom))) < _STEEPEST
        and (abs(np.clip(evidence.near, low, high) - evidence.near) < 0.1).all()
        and max(evidence.extra_swap_s, evidence.extra_swap_s_error) < _SLOWEST_SWAP_S
    )


def is_superseded(evidence: Evidence, basis: list[float]) -> bool:
    """Whether the figures now tell of the loss or the slow swaps that it had found, which act on all else."""
    moved, learnt = basis[_LOSS] - evidence.basis[_LOSS], log(evidence.rate_factor)
    return (moved * learnt > 0 and min(abs(moved), abs(learnt)) > max(_LEAST_RATE_MOVE, abs(learnt) / 3)) or (
        0 < evidence.extra_swap_s < 3 * (basis[_SWAP_S] - evidence.basis[_SWAP_S])
    )


def rebased(evidence: Evidence, basis: list[float], conditions: Conditions) -> Evidence:
    """The evidence on these figures. It is the same object while they are near its own."""
    move, best = np.subtract(basis, evidence.basis)[:RATE], np.array(evidence.near)
    moved, learnt = float(move @ evidence.slope), float(best @ evidence.slope)
    if abs(move * evidence.slope).sum() < _LEAST_MOVE:
        return evidence
    fields: dict[str, object] = {"basis": [*basis[:RATE], *evidence.basis[RATE:]]}
    if evidence.refutes:
        is_scatter = abs(moved) <= _SCATTER_ERRORS * Objective(conditions).fidelity_noise()
        taken = move * (1 if is_scatter else min(max(learnt / moved, 0), 1))
        best = np.clip(best - taken, *BOUNDS[:, :RATE])
        left = np.append(np.exp(-taken[:NOISE]), (1, 1))
        older = np.diag(left)
        older[:RATE, RATE] = excess(taken)[:RATE]
        matrix = older.T @ np.reshape(evidence.misfit, (4, 4)) @ older
        along = np.append(np.append(-np.exp(-best[:NOISE]), 1) * move, 0)
        pull = matrix @ along
        matrix -= np.outer(pull, pull) / (along @ pull + _BLUR**-2)
        fields |= {
            "misfit": matrix.ravel().tolist(),
            "near": best.round(4).tolist(),
            "refutes": bool(abs(best @ evidence.slope) > _BLUR * abs(moved)),
        }
    return evidence.model_copy(update=fields)
