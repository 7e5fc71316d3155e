"""A fit: new counts are added to their chains' evidence, and the nodes' corrections are worked out again."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from math import exp
from operator import add
from typing import NamedTuple, Self

import numpy as np

from voraswap_agent.core.calibration.basis import basis_of, is_superseded, rebased
from voraswap_agent.core.calibration.locating import FADING_S, located
from voraswap_agent.core.calibration.quality import QualityEvidence
from voraswap_agent.core.calibration.rate import RateEvidence, is_apart
from voraswap_agent.core.calibration.runs import Run
from voraswap_agent.core.calibration.swap_time import Ran, Yield, slowed
from voraswap_agent.core.estimate.corrected import headroom
from voraswap_agent.core.estimate.corrections import Corrections
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.job import Job
from voraswap_protocol.figures import BASES
from voraswap_protocol.messages import ChainTelemetry, Plan
from voraswap_protocol.messages.calibration import Evidence

# Pairs are not held against a forecast that moved by more while they were counted.
_SAME_RATE = 0.15
_SURPRISING_ERRORS = 3.5
# In fidelity. A fall may have shown on another route this long before it shows on a slower chain.
_LARGE_CHANGE, _SHOWS_WITHIN_S = 0.01, 120.0


_SECONDS, _COUNTING_S, _PAIRS = range(3)
_TESTS, _ERRORS = slice(3, 5), slice(5, 7)
_PIECE_S, _MOST_PIECES = 1.3, 6


class Tally:
    """The counts since the last fit, all under one plan.

    They are kept in a few pieces, the newest shortest, so that one fit can tell a change from a burst.
    """

    def __init__(self, plan: Plan, opening: Conditions) -> None:
        self.plan, self.opening = plan, opening
        self.pieces: list[list[float]] = []
        """Of each: its time, that of the windows that count pairs, the pairs, the tests and the errors."""
        self.seconds = self.tests = 0.0

    def add(self, message: ChainTelemetry, window_s: float) -> None:
        counts = [(getattr(message, tests), getattr(message, errors)) for errors, tests in BASES.values()]
        tests, errors = zip(*(one if None not in one else (0, 0) for one in counts), strict=True)
        new = [window_s, window_s * (message.delivered is not None), message.delivered or 0, *tests, *errors]
        self.seconds, self.tests, pieces = self.seconds + window_s, self.tests + sum(tests), self.pieces
        if pieces and pieces[-1][_SECONDS] < _PIECE_S:
            new = list(map(add, pieces.pop(), new))
        pieces.append(new)
        if len(pieces) > _MOST_PIECES:
            at = min(
                range(_MOST_PIECES - 1),
                key=lambda at: (pieces[at][_SECONDS] + pieces[at + 1][_SECONDS]) * 2**at,
            )
            pieces[at : at + 2] = [list(map(add, *pieces[at : at + 2]))]

    def whole_pieces(self) -> list[np.ndarray]:
        pieces = list(np.array(self.pieces, float))
        if len(pieces) > 1 and pieces[-1][_SECONDS] < _PIECE_S:
            pieces[-2:] = [pieces[-2] + pieces[-1]]
        return pieces


@dataclass
class RouteEvidence:
    """All that one chain has shown on one route."""

    condensed: Evidence
    quality: QualityEvidence = field(default_factory=QualityEvidence)
    rate: RateEvidence = field(default_factory=RateEvidence)
    latest: Run | None = None
    version: int = -1
    """That of the plan behind `latest`."""
    changed_at: float = 0.0
    """If the last fit found a large change: the time before which the hardware was surely another."""

    @classmethod
    def empty(cls, route: Sequence[str], links: Sequence[str], basis: list[float], now: float) -> Self:
        nothing = {"tests": 0, "pairs": 0, "misfit": [0] * 16, "near": [0] * 3, "slope": [0] * 3}
        return cls(
            Evidence.model_validate({"route": route, "links": links, "basis": basis, "time": now} | nothing)
        )

    @classmethod
    def restored(cls, condensed: Evidence) -> Self:
        matrix = np.reshape(condensed.misfit, (4, 4))
        found = cls(
            condensed,
            QualityEvidence(
                [], 0, matrix, condensed.tests, np.array(condensed.near), matrix, refutes=condensed.refutes
            ),
        )
        delay = condensed.extra_swap_s, condensed.extra_swap_s_error
        found.rate = RateEvidence(condensed.rate_factor, condensed.rate_factor_error, condensed.pairs, delay)
        return found

    def on(self, conditions: Conditions) -> Self:
        """The same evidence, as it bears on the figures of now."""
        old, basis = self.condensed, basis_of(conditions)
        if is_superseded(old, basis):
            return self.empty(old.route, old.links, basis, old.time)
        new = rebased(old, basis, conditions)
        if new.misfit is old.misfit:
            return self if new is old else replace(self, condensed=new)
        held = self.quality.batches[len(self.quality.counted) :]
        quality = replace(
            self.restored(new).quality, batches=held, held=len(held), unexplained=self.quality.unexplained
        )
        return replace(self, condensed=new, quality=quality, version=-1)

    def is_surprised_by(self, tally: Tally) -> bool:
        """Whether these counts are not what the last fit would have it. It is quick, and errs towards yes."""
        if self.latest is None or tally.plan.version != self.version:
            return True
        return (self.quality.held > 0 and not self.quality.unexplained and tally.tests > 0) or any(
            self._is_odd(self.latest, np.sum(some, axis=0)) for some in (tally.pieces, tally.pieces[-2:])
        )

    def _is_odd(self, run: Run, piece: np.ndarray) -> bool:
        rate, expected = self.rate, run.predicted.pairs_per_s * piece[_COUNTING_S]
        share = rate.factor if rate.unexplained is None else rate.unexplained
        if expected and (rate.is_unsettled or is_apart(piece[_PAIRS], share * expected)):
            return True
        errors = np.clip(1 - np.exp(run.logs_at(self.quality.best)), 1e-3, 1) / 2 * piece[_TESTS]
        gaps = (piece[_ERRORS] - errors) ** 2 / (errors + 1)
        return bool(gaps.sum() > _SURPRISING_ERRORS**2) != self.quality.unexplained

    def with_counts(self, tally: Tally, closing: Conditions, now: float) -> Self:
        quality, rate = replace(self.quality, changed_s=0.0), copy(self.rate)
        quality.fade(exp(min(self.condensed.time - now, 0) / FADING_S))
        choice, extra_s = choice_of(tally.plan), rate.extra_swap_s[0]
        first, last = quality.run_for(choice, slowed(tally.opening, extra_s), slowed(closing, extra_s))
        slower, faster = sorted(run.predicted.pairs_per_s for run in (first, last))
        if slower > 1e-12:
            pieces, ran = tally.whole_pieces(), rate.known(Ran(choice, closing))
            quality.add(first, last, [(one[_SECONDS], one[_TESTS], one[_ERRORS]) for one in pieces])
            if faster < (1 + _SAME_RATE) * slower and (kept := ran.kept(extra_s)):
                pairs_per_s = (slower + faster) / 2 / kept
                counted = (one for one in pieces if one[_COUNTING_S])
                rate.add(
                    [Yield(ran, float(one[_PAIRS]), pairs_per_s * float(one[_COUNTING_S])) for one in counted]
                )
        if rate.extra_swap_s[0] != extra_s:
            quality.slow_down(rate.extra_swap_s[0] - extra_s)
        last = next((one.run for one in reversed(quality.batches) if one.run.choice == last.choice), last)
        tested = sum((one.tests for one in quality.counted), np.zeros(2))
        fields = {
            "time": now,
            "tests": round(quality.tests),
            "bases": "".join(
                name
                for name, count in zip("xz", tested, strict=True)
                if count or name in self.condensed.bases
            ),
            "pairs": min(round(rate.pairs), 2**50),
            "misfit": [float(f"{entry:.9g}") for entry in quality.total.ravel()],
            "near": quality.best.round(4).tolist(),
            "slope": [float(f"{entry:.3g}") for entry in last.fidelity_slope(quality.best)],
            "headroom": round(headroom(closing), 5),
            "refutes": bool(quality.refutes),
            "extra_swap_s": float(f"{rate.extra_swap_s[0]:.4g}"),
            "extra_swap_s_error": float(f"{rate.extra_swap_s[1]:.2g}"),
            "rate_factor": round(rate.factor, 4),
            "rate_factor_error": float(f"{rate.error:.2g}"),
        }
        condensed = self.condensed.model_copy(update=fields)
        gain, changed_at = last.fidelity_at(quality.best) - last.fidelity_at(self.quality.best), 0.0
        if quality.changed_s and abs(gain) > _LARGE_CHANGE:
            changed_at = now - quality.changed_s - _SHOWS_WITHIN_S * (gain < 0)
        return type(self)(condensed, quality, rate, last, tally.plan.version, changed_at)


class Counted(NamedTuple):
    chain: str
    evidence: RouteEvidence
    tally: Tally
    closing: Conditions


class Fit(NamedTuple):
    evidence: dict[str, RouteEvidence]
    corrections: Corrections | None


def corrections_from(evidence: Mapping[str, Sequence[Evidence]], now: float) -> Corrections | None:
    some = {chain: [one for one in routes if one.tests or one.pairs] for chain, routes in evidence.items()}
    return located(some, now) if any(some.values()) else None


@dataclass(frozen=True)
class FitJob(Job):
    scope: str
    counted: Sequence[Counted]
    evidence: Mapping[str, Sequence[Evidence]]
    """That of every chain which shares the corrections, as it was."""
    now: float

    def run(self) -> Fit:
        newer = {
            one.chain: one.evidence.with_counts(one.tally, one.closing, self.now) for one in self.counted
        }
        every = dict(self.evidence) | {
            chain: [one.condensed, *self.evidence[chain][1:]] for chain, one in newer.items()
        }
        return Fit(newer, corrections_from(every, self.now))
