"""Tests held against the queue model, plan by plan.

The logarithms of a plan's x and z are nearly linear in the *excess*: how much faster than the figures say the
qubits decay, and the extra noise. So each plan is forecast near the present fit, with its slopes, and all its
tests come to a χ² that is quadratic in the excess. That stays true when the plan is long gone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import exp, expm1
from typing import NamedTuple, Self

import numpy as np

from voraswap_agent.core.estimate.corrections import NOISE, T1, T2
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_protocol.messages import Calibration

_STEP, NOISE_STEP = 0.05, 0.002
# The model's error for a plan that is not the latest, and what is added for each unit of distance from that
# plan, in the logarithm of a correlator. The latest has none, as it is there that the fit must be right.
_OTHER_PLAN, _FAR_PLAN = 0.0007, 0.05
_FAR_WORSE = 0.05


def excess(corrections: np.ndarray) -> np.ndarray:
    """With a 1 after it."""
    return np.array([expm1(-corrections[T2]), expm1(-corrections[T1]), corrections[NOISE], 1])


def near(matrix: np.ndarray, corrections: np.ndarray) -> np.ndarray:
    """A misfit in the excess, as one in the corrections themselves, which holds near these."""
    slopes = np.array([-exp(-corrections[T2]), -exp(-corrections[T1]), 1, 0])
    linear = np.diag(slopes)
    linear[:, 3] = excess(corrections) - slopes * np.append(corrections, 0)
    return np.asarray(linear.T @ matrix @ linear)


class Predicted(NamedTuple):
    logs: np.ndarray
    """Of x and z."""
    pairs_per_s: float
    fidelity: float


def predicted(conditions: Conditions, choice: Choice, at: np.ndarray) -> Predicted:
    """The forecast with these corrections in place of any other, so that a correction never chases itself."""
    calibration = Calibration(t2_factor=exp(at[T2]), t1_factor=exp(at[T1]), swap_noise=exp(-at[NOISE]))
    forecast = Objective(replace(conditions, calibration=calibration)).forecast(choice)
    logs = np.log(np.maximum([forecast.x, forecast.z], 1e-6))
    return Predicted(logs, forecast.pairs_per_s, forecast.fidelity)


@dataclass(frozen=True, eq=False)
class Run:
    """One plan, as the model has it near the corrections `at`."""

    choice: Choice
    conditions: Conditions
    at: np.ndarray
    predicted: Predicted
    slopes: np.ndarray
    """Of each logarithm, by each part of the excess."""

    @classmethod
    def of(cls, choice: Choice, conditions: Conditions, at: np.ndarray) -> Self:
        here = predicted(conditions, choice, at)

        def slope(*moved: int) -> np.ndarray:
            there = predicted(conditions, choice, at + _STEP * np.isin(range(len(at)), moved))
            return np.asarray(there.logs - here.logs)

        steps = (excess(at + _STEP) - excess(at))[:NOISE]
        # Only purifying mixes x and z. Otherwise T2 acts on x alone, and T1 on z.
        decay = np.column_stack([slope(T2), slope(T1)]) if choice.purify else np.diag(slope(T2, T1))
        noise = np.full(2, -1.0)
        if any(choice.purify) and (at[NOISE] < -NOISE_STEP or not choice.order):
            noise = (
                predicted(conditions, choice, at + np.array([0, 0, NOISE_STEP])).logs - here.logs
            ) / NOISE_STEP
        return cls(choice, conditions, at, here, np.column_stack([decay / steps, noise]))

    def logs_at(self, corrections: np.ndarray) -> np.ndarray:
        return np.asarray(self.predicted.logs + self.slopes @ (excess(corrections) - excess(self.at))[:3])

    def fidelity_at(self, corrections: np.ndarray) -> float:
        gained = np.exp(self.logs_at(corrections)) - np.exp(self.predicted.logs)
        return float(self.predicted.fidelity + gained @ [0.5, 0.25])

    def fidelity_slope(self, corrections: np.ndarray) -> np.ndarray:
        moved = np.array([self.fidelity_at(corrections + step) for step in 1e-4 * np.eye(3)])
        return np.asarray((moved - self.fidelity_at(corrections)) / 1e-4)


class Batch(NamedTuple):
    """The tests of some windows under one plan."""

    run: Run
    seconds: float
    tests: np.ndarray
    errors: np.ndarray
    """In X and in Z."""
    shift: np.ndarray
    """The logarithms that the figures of its time gave, less those that the run's figures give."""

    def joined(self, later: "Batch") -> "Batch":
        tests = self.tests + later.tests
        shift = (self.shift * self.tests + later.shift * later.tests) / np.maximum(tests, 1e-9)
        return Batch(later.run, self.seconds + later.seconds, tests, self.errors + later.errors, shift)


def misfit(batches: Sequence[Batch], latest: Run, scatter: float = 0.0) -> np.ndarray:
    """The matrix M of χ² = v·M·v, where v is the excess."""
    rows = [np.zeros((1, 4))]
    for run, some in groupby(batches, key=lambda batch: batch.run):
        tests, errors, shifts = np.sum(
            [(one.tests, one.errors, one.tests * one.shift) for one in some], axis=0
        )
        count = np.maximum(tests, 1e-9)
        expected = np.minimum(np.exp(run.predicted.logs + shifts / count), 1)
        gap = (1 - 2 * errors / count) / expected - 1
        # Tests that are far worse than the forecast scatter as they are, and not as it is.
        level = np.minimum(expected, abs(1 - 2 * errors / count) + _FAR_WORSE + 2 / np.sqrt(count))
        # The 4 / count stands for the error that even a perfect pair's tests might have had.
        variance = (1 - level**2 + 4 / count) / count / expected**2 + scatter**2
        if run is not latest:
            variance += _OTHER_PLAN**2 + (_FAR_PLAN * (run.logs_at(latest.at) - latest.predicted.logs)) ** 2
        rows.append(
            np.column_stack([run.slopes, -gap - run.slopes @ excess(run.at)[:3]]) / np.sqrt(variance)[:, None]
        )
    stacked = np.vstack(rows)
    return np.asarray(stacked.T @ stacked)


def chi_squared(matrix: np.ndarray, vector: np.ndarray) -> float:
    return float(vector @ matrix @ vector)
