"""What a chain's tests show on one route: kept, told from garbage, and let go of at a change."""

from dataclasses import dataclass, field, replace
from math import exp

import numpy as np

from voraswap_agent.core.calibration.runs import Batch, Run, chi_squared, excess, misfit, near, predicted
from voraswap_agent.core.calibration.swap_time import slowed
from voraswap_agent.core.estimate.corrections import BOUNDS, NOISE, RATE, headroom
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions

DECAY_PRIOR = np.array([[0.49, 0.49], [0.49, 1.49]])
"""The covariance of the logarithms of the factors on T2 and T1: ±0.7 together, and ±1 for their ratio."""
_NOISE_PRIOR, _PINNED = 0.06, 1e6
_MOST_BATCHES, _MOST_RUNS, _LARGEST_BATCH, _FADING_TESTS = 14, 6, 50_000, 150_000
# In χ². A change is looked for again and again, so it must stand far out.
_CHANGED, _UNEXPLAINED = 24.0, 30.0
_REFUTES, _STILL_REFUTES = 12.0, 4.0
_LASTS_S, _LASTS_BATCHES = 4.0, 3
# A batch is dropped if the forecast of a correlator moved by more, as it is not known when in it that was.
_SAME_FIGURES = 0.02
_FAR = np.array([0.1, 0.3, 0.02])
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 4, 0.7, 1e-3
# Pairs that keep less than this of the correlation that the figures give are not the chain's pairs.
_COLLAPSED = 0.2
_NEAR_MISS, _SHARP_ENOUGH = 0.003, 0.003


@dataclass
class QualityEvidence:
    """A job works on a copy of it."""

    batches: list[Batch] = field(default_factory=list)
    """The oldest first. The last `held` are at odds with the others, and do not count yet."""
    held: int = 0
    earlier: np.ndarray = field(default_factory=lambda: np.zeros((4, 4)))
    """The misfit of tests whose plans are no longer kept, or that another agent had."""
    earlier_tests: float = 0.0
    best: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """The corrections that this route alone suggests."""
    total: np.ndarray = field(default_factory=lambda: np.zeros((4, 4)))
    """The misfit of all that counts."""
    refutes: bool = False
    unexplained: bool = False

    @property
    def counted(self) -> list[Batch]:
        return self.batches[: len(self.batches) - self.held]

    @property
    def tests(self) -> float:
        return self.earlier_tests + _tests(self.counted)

    def fade(self, kept: float) -> None:
        self.earlier, self.earlier_tests = kept * self.earlier, kept * self.earlier_tests
        self.batches = [
            one._replace(tests=kept * one.tests, errors=kept * one.errors) for one in self.batches
        ]

    def run_for(self, choice: Choice, opening: Conditions, closing: Conditions) -> tuple[Run, Run]:
        """The plan on the figures with which a batch began, and on those with which it ended."""
        known = next((one.run for one in reversed(self.batches) if one.run.choice == choice), None)
        first = self._on(known, opening) if known else Run.of(choice, opening, self.best)
        return first, self._on(first, closing)

    def add(self, first: Run, last: Run, now: float, seconds: float, counts: np.ndarray) -> None:
        """`counts` has the tests and the errors, in X and in Z."""
        moved = first.predicted.logs - last.predicted.logs
        if counts[0].any() and abs(moved).max() <= _SAME_FIGURES:
            tests, errors = counts * min(_LARGEST_BATCH / counts[0].sum(), 1)
            self.batches = [*self.batches, Batch(last, now, seconds, tests, errors, moved / 2)]
            self._judge()
            self._shorten()
            self._refit()

    def slow_down(self, extra_s: float) -> None:
        """Swaps are now taken to be so much slower, which explains part of the noise."""
        runs = {one.run for one in self.batches}
        slower = {run: Run.of(run.choice, slowed(run.conditions, extra_s), run.at) for run in runs}
        self.batches = [one._replace(run=slower[one.run]) for one in self.batches]
        self.earlier, self.total, self.earlier_tests = np.zeros((4, 4)), np.zeros((4, 4)), 0.0
        self._refit()

    def _on(self, run: Run, conditions: Conditions) -> Run:
        if conditions.values == run.conditions.values:
            return run
        newer = replace(run, conditions=conditions, predicted=predicted(conditions, run.choice, run.at))
        shift = run.predicted.logs - newer.predicted.logs
        self.batches = [
            one._replace(run=newer, shift=one.shift + shift) if one.run is run else one
            for one in self.batches
        ]
        return newer

    def _judge(self) -> None:
        """Find where the tests stop agreeing with those before, and whether that is a change or garbage."""
        batches, latest = self.batches, self.batches[-1].run
        whole = _least(self.earlier + misfit(batches, latest))[1]
        gains = {
            at: whole
            - _least(self.earlier + misfit(batches[:at], latest))[1]
            - _least(misfit(batches[at:], latest))[1]
            for at in range(0 if self.earlier_tests else 1, len(batches))
        }
        at = max(gains, key=gains.__getitem__, default=0)
        if gains.get(at, 0) < _CHANGED:
            # The first tests have nothing to agree with, so they too must last, and make sense.
            is_first = not self.earlier_tests and len(batches) == self.held + 1
            self._admit(0, batches) if is_first else self._count_all()
            return
        old, recent = batches[:at], batches[at:]
        was, became = _least(self.earlier + misfit(old, latest))[0], _least(misfit(recent, latest))[0]
        ends = [misfit(some, latest) for some in (recent[-1:], recent[len(recent) // 2 :])]
        goes_on = [
            chi_squared(one, np.append(became, 1)) < chi_squared(one, np.append(was, 1)) for one in ends
        ]
        if not any(goes_on):
            self.batches, self.held, self.unexplained = [*old, recent[-1]], 0, False
        elif all(goes_on):
            # The first of them may have begun before the change.
            self._admit(at, recent[1:])
        else:
            self.held = len(recent)

    def _count_all(self) -> None:
        self.held, self.unexplained = 0, False

    def _admit(self, at: int, recent: list[Batch]) -> None:
        """Go on from these batches alone, once they have lasted and some correction explains them."""
        self.held = len(self.batches) - at
        if len(recent) < _LASTS_BATCHES or sum(one.seconds for one in recent) < _LASTS_S:
            return
        trial = QualityEvidence(recent, best=self.best)
        trial._refit()
        self.unexplained = not trial._is_explained()
        if self.unexplained:
            self.batches = [*self.batches[:at], *recent[-_LASTS_BATCHES:]]
            self.held = _LASTS_BATCHES
        else:
            self.batches, self.held, self.best = trial.batches, 0, trial.best
            self.earlier, self.earlier_tests = np.zeros((4, 4)), 0.0

    def _is_explained(self) -> bool:
        latest = self.batches[-1].run
        tests, errors = np.sum([(one.tests, one.errors) for one in self.batches if one.run is latest], axis=0)
        at_most = 1 - 2 * errors / np.maximum(tests, 1) + 2 / np.sqrt(np.maximum(tests, 1e-9))
        given = np.exp(predicted(latest.conditions, latest.choice, np.zeros(3)).logs)
        has_collapsed = (at_most < _COLLAPSED * given).any()
        return (
            not has_collapsed and chi_squared(misfit(self.batches, latest), excess(self.best)) < _UNEXPLAINED
        )

    def _shorten(self) -> None:
        """Join batches, the more the older they are. What cannot be joined is condensed, and then fades."""
        while len(self.batches) > _MOST_BATCHES or len({one.run for one in self.counted}) > _MOST_RUNS:
            counted, latest = self.counted, self.batches[-1].run
            some = counted if len(counted) > 1 else self.batches
            sizes = {
                at: _tests(some[at : at + 2]) / (1 + _tests(some[at + 2 :]))
                for at in range(len(some) - 1)
                if some[at].run is some[at + 1].run and _tests(some[at : at + 2]) <= _LARGEST_BATCH
                if at + 1 != len(counted)
            }
            if sizes and len(self.batches) > _MOST_BATCHES:
                at = min(sizes, key=sizes.__getitem__)
                self.batches = [*self.batches[:at], some[at].joined(some[at + 1]), *self.batches[at + 2 :]]
                self.held -= at >= len(counted)
            else:
                oldest, *self.batches = self.batches
                kept = exp(-_tests([oldest]) / _FADING_TESTS)
                self.earlier = kept * self.earlier + (misfit([oldest], latest) if counted else 0)
                self.earlier_tests = kept * self.earlier_tests + _tests(counted[:1])
                self.held -= not counted

    def _refit(self) -> None:
        """Gauss and Newton's method: fit, forecast each plan again near the fit, and so on until it stays."""
        if not self.counted:
            return
        for _ in range(_MOST_STEPS):
            counted = self.counted
            latest = counted[-1].run
            self.total = exp(-_tests(counted) / _FADING_TESTS) * self.earlier + misfit(counted, latest)
            self.best, least = _most_likely(self.total, self.best, headroom(latest.conditions))
            far = {one.run for one in self.batches if (abs(one.run.at - self.best) > _FAR).any()}
            if not far:
                break
            nearer = {run: Run.of(run.choice, run.conditions, self.best) for run in far}
            self.batches = [one._replace(run=nearer.get(one.run, one.run)) for one in self.batches]
        gain = self.total[3, 3] - least
        self.refutes = gain > (_STILL_REFUTES if self.refutes else _REFUTES) or self._is_under_floor(latest)

    def _is_under_floor(self, latest: Run) -> bool:
        """A floor that is missed is worth correcting for on less evidence, and stays so."""
        slope, floor = latest.fidelity_slope(self.best), latest.conditions.route.min_fidelity
        if floor is None:
            return False
        error = np.sqrt(slope @ np.linalg.solve(near(self.total, self.best)[:3, :3] + _PRIOR, slope))
        fidelity, given = latest.fidelity_at(self.best), latest.fidelity_at(np.zeros(3))
        is_under = error < _SHARP_ENOUGH and fidelity + error < min(floor, given) - _NEAR_MISS
        return bool(is_under or (self.refutes and fidelity < given))


_PRIOR = np.zeros((3, 3))
_PRIOR[:2, :2], _PRIOR[2, 2] = np.linalg.inv(DECAY_PRIOR), _NOISE_PRIOR**-2
_WIDE_PRIOR = np.diag(np.array([2.0, 6.0, 0.1]) ** -2)
"""On the excess itself, where it only has to tell whether two sets of tests can agree."""


def _tests(batches: list[Batch]) -> float:
    return float(sum(one.tests.sum() for one in batches))


def _least(matrix: np.ndarray, prior: np.ndarray = _WIDE_PRIOR) -> tuple[np.ndarray, float]:
    """Where a χ² is least, the prior's included, and that χ²."""
    best = np.linalg.solve(matrix[:3, :3] + prior, -matrix[:3, 3])
    return best, float(matrix[3, 3] + matrix[:3, 3] @ best)


def _most_likely(matrix: np.ndarray, start: np.ndarray, most_removed: float) -> tuple[np.ndarray, float]:
    """The best corrections within the bounds, and their χ². The prior is on them, and not on the excess."""
    best = start
    for turn in range(1, 16):
        step = _least(_bounded(near(matrix, best), most_removed), _PRIOR)[0] - best
        # Later steps are shorter, in case it swings.
        best = best + step * min(_LONGEST_STEP / (abs(step).max() or 1), 1 if turn < 6 else 0.5)
        if abs(step).max() < _SETTLED:
            break
    return best, chi_squared(matrix, excess(best)) + float(best @ _PRIOR @ best)


def _bounded(matrix: np.ndarray, most_removed: float) -> np.ndarray:
    """The misfit, with each correction that it would take past a bound pinned there."""
    low, high = BOUNDS[:, :RATE].copy()
    low[NOISE] = max(low[NOISE], -most_removed)
    for _ in low:
        best = _least(matrix, _PRIOR)[0]
        beyond = abs(best - np.clip(best, low, high)) / _FAR
        if beyond.max() < 0.005:
            break
        worst = int(beyond.argmax())
        row = np.append(np.eye(3)[worst], -np.clip(best, low, high)[worst])
        matrix = matrix + np.outer(row, row) * max(_PINNED, 1e3 * matrix[worst, worst])
    return matrix
