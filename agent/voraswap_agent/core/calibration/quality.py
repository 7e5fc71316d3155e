"""What a chain's tests show on one route: kept, told from garbage, and let go of at a change."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import exp, inf

import numpy as np

from voraswap_agent.core.calibration.runs import (
    NOISE_STEP,
    Batch,
    Run,
    chi_squared,
    excess,
    misfit,
    near,
    predicted,
)
from voraswap_agent.core.calibration.swap_time import slowed
from voraswap_agent.core.estimate.corrected import headroom
from voraswap_agent.core.estimate.corrections import BOUNDS, NOISE, RATE
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions

DECAY_PRIOR = np.array([[0.49, 0.49], [0.49, 1.49]])
"""The covariance of the logarithms of the factors on T2 and T1: ±0.7 together, and ±1 for their ratio."""
_NOISE_PRIOR, _FAILING, _PINNED = 0.06, 0.15, 1e6
_MOST_BATCHES, _MOST_RUNS, _LARGEST_BATCH, _FADING_TESTS = 14, 6, 50_000, 150_000
# In χ². A change is looked for again and again, so it must stand far out.
_SURPRISING, _CHANGED, _UNEXPLAINED = 14.0, 24.0, 30.0
# Real correlators differ by about this share from one batch to the next, however many tests there are.
_SCATTER = 0.003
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
    changed_s: float = 0.0
    """If a change has just been found: for how long the tests since it were counted."""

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

    def add(self, first: Run, last: Run, pieces: Iterable[tuple[float, np.ndarray, np.ndarray]]) -> None:
        """Each piece has its seconds, its tests and its errors."""
        moved = first.predicted.logs - last.predicted.logs
        tested = [piece for piece in pieces if piece[1].any()]
        if not tested or abs(moved).max() > _SAME_FIGURES:
            return
        for seconds, tests, errors in tested:
            share = min(_LARGEST_BATCH / tests.sum(), 1)
            run = next((one.run for one in reversed(self.batches) if one.run.choice == last.choice), last)
            self._judge(Batch(run, seconds, share * tests, share * errors, moved / 2))
        self._shorten()
        if self.batches and not self.held:
            self._forget_before_a_drift()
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

    def _judge(self, new: Batch) -> None:
        """A batch that is at odds with the others is held, until those after it show a change or garbage."""
        counted, held = self.counted, self.batches[len(self.counted) :]
        known, alone = self.earlier + misfit(counted, new.run), misfit([new], new.run, _SCATTER)
        surprise = _least(known + alone)[1] - _least(known)[1] if self.tests else inf
        if held and surprise < _SURPRISING:
            before = misfit(held[-1:], new.run, _SCATTER)
            if surprise < _least(before + alone)[1] - _least(before)[1]:
                # This one goes too, as it may hold the end of the garbage.
                self.batches, self.held, self.unexplained = counted, 0, False
                return
        self.batches = [*self.batches, new]
        if held or surprise >= _SURPRISING:
            self.held += 1
            self._go_on_from_held()

    def _go_on_from_held(self) -> None:
        """If the last of them have lasted, agree with each other, and some correction explains them."""
        counted, held, latest = self.counted, self.batches[-self.held :], self.batches[-1].run
        steady, together = list[Batch](), np.zeros((4, 4))
        for batch in reversed(held):
            more = together + misfit([batch], latest, _SCATTER)
            if steady and _least(more)[1] - _least(together)[1] > _SURPRISING:
                break
            steady, together = [batch, *steady], more
        self.batches, self.held = [*counted, *steady], len(steady)
        if len(steady) < _LASTS_BATCHES or sum(one.seconds for one in steady) < _LASTS_S:
            return
        trial = QualityEvidence(steady, best=self.best)
        trial._refit()
        self.unexplained = not trial._is_explained()
        if self.unexplained:
            self.batches, self.held = [*counted, *steady[-_LASTS_BATCHES:]], _LASTS_BATCHES
            return
        known, recent = self.earlier + misfit(counted, latest), misfit(trial.batches, trial.batches[-1].run)
        self.batches, self.held = [*counted, *steady], 0
        # One batch may have surprised by chance, and then nothing has changed.
        if _gain_from_parting(known, recent) > _SURPRISING:
            self._start_from(trial.batches)

    def _forget_before_a_drift(self) -> None:
        """A change too small to show in one batch shows between the earlier ones and the later."""
        batches, latest = self.batches, self.batches[-1].run
        gains = {
            at: _gain_from_parting(self.earlier + misfit(batches[:at], latest), misfit(batches[at:], latest))
            for at in range(len(batches) - _LASTS_BATCHES, -1 if self.earlier_tests else 0, -_LASTS_BATCHES)
        }
        if gains and gains[at := max(gains, key=gains.__getitem__)] > _CHANGED:
            self._start_from(batches[at:])

    def _start_from(self, batches: list[Batch]) -> None:
        self.batches, self.earlier, self.earlier_tests = batches, np.zeros((4, 4)), 0.0
        self.changed_s = float(sum(one.seconds for one in batches))

    def _is_explained(self) -> bool:
        latest = self.batches[-1].run
        tests, errors = np.sum([(one.tests, one.errors) for one in self.batches if one.run is latest], axis=0)
        at_most = 1 - 2 * errors / np.maximum(tests, 1) + 2 / np.sqrt(np.maximum(tests, 1e-9))
        given = np.exp(predicted(latest.conditions, latest.choice, np.zeros(3)).logs)
        has_collapsed = (at_most < _COLLAPSED * given).any()
        return (
            not has_collapsed
            and chi_squared(misfit(self.batches, latest, _SCATTER), excess(self.best)) < _UNEXPLAINED
        )

    def _shorten(self) -> None:
        """Join batches, the more the older they are. What cannot be joined is condensed, and then fades."""
        counted, held = self.counted, self.batches[len(self.counted) :][-_MOST_BATCHES:]
        while len(counted) > _MOST_BATCHES or len({one.run for one in counted}) > _MOST_RUNS:
            sizes = {
                at: _tests([one, other]) / (1 + _tests(counted[at + 2 :]))
                for at, (one, other) in enumerate(pairwise(counted))
                if one.run is other.run and _tests([one, other]) <= _LARGEST_BATCH
            }
            if sizes and len(counted) > _MOST_BATCHES:
                at = min(sizes, key=sizes.__getitem__)
                counted[at : at + 2] = [counted[at].joined(counted[at + 1])]
            else:
                oldest = [counted.pop(0)]
                kept = exp(-_tests(oldest) / _FADING_TESTS)
                self.earlier = kept * self.earlier + misfit(oldest, counted[-1].run)
                self.earlier_tests = kept * self.earlier_tests + _tests(oldest)
        self.batches, self.held = [*counted, *held], len(held)

    def _refit(self) -> None:
        """Gauss and Newton's method: fit, forecast each plan again near the fit, and so on until it stays."""
        if not self.counted:
            return
        for _ in range(_MOST_STEPS):
            counted = self.counted
            latest = counted[-1].run
            self.total = exp(-_tests(counted) / _FADING_TESTS) * self.earlier + misfit(counted, latest)
            self.best, least = _most_likely(self.total, self.best, headroom(latest.conditions))
            far = {one.run for one in self.batches if _is_far(one.run, self.best)}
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


def _is_far(run: Run, best: np.ndarray) -> bool:
    """Noise is added at the swaps but taken from the links too, where purifying makes less of it."""
    has_turned = any(run.choice.purify) and (run.at[NOISE] < -NOISE_STEP) != (best[NOISE] < -NOISE_STEP)
    return bool(has_turned or (abs(run.at - best) > _FAR).any())


def _tests(batches: list[Batch]) -> float:
    return float(sum(one.tests.sum() for one in batches))


def _least(matrix: np.ndarray, prior: np.ndarray = _WIDE_PRIOR) -> tuple[np.ndarray, float]:
    """Where a χ² is least, the prior's included, and that χ²."""
    best = np.linalg.solve(matrix[:3, :3] + prior, -matrix[:3, 3])
    return best, float(matrix[3, 3] + matrix[:3, 3] @ best)


def _gain_from_parting(one: np.ndarray, other: np.ndarray) -> float:
    """What χ² gains if two sets of tests may each have corrections of their own."""
    return _least(one + other)[1] - _least(one)[1] - _least(other)[1]


def _most_likely(matrix: np.ndarray, start: np.ndarray, most_removed: float) -> tuple[np.ndarray, float]:
    """The best corrections within the bounds, and their χ². The prior is on them, and not on the excess."""
    best = start
    for turn in range(1, 16):
        # Gates that have all but failed are no rarer than poor ones, and are not to be taken for decay.
        prior = _PRIOR.copy()
        prior[NOISE, NOISE] = max(_NOISE_PRIOR, best[NOISE] - _FAILING) ** -2
        step = _least(_bounded(near(matrix, best), most_removed, prior), prior)[0] - best
        # Later steps are shorter, in case it swings.
        best = best + step * min(_LONGEST_STEP / (abs(step).max() or 1), 1 if turn < 6 else 0.5)
        if abs(step).max() < _SETTLED:
            break
    return best, chi_squared(matrix, excess(best)) + float(best @ prior @ best)


def _bounded(matrix: np.ndarray, most_removed: float, prior: np.ndarray) -> np.ndarray:
    """The misfit, with each correction that it would take past a bound pinned there."""
    low, high = BOUNDS[:, :RATE].copy()
    low[NOISE] = max(low[NOISE], -most_removed)
    for _ in low:
        best = _least(matrix, prior)[0]
        beyond = abs(best - np.clip(best, low, high)) / _FAR
        if beyond.max() < 0.005:
            break
        worst = int(beyond.argmax())
        row = np.append(np.eye(3)[worst], -np.clip(best, low, high)[worst])
        matrix = matrix + np.outer(row, row) * max(_PINNED, 1e3 * matrix[worst, worst])
    return matrix
