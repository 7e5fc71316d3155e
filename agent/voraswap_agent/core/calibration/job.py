"""A fit: new counts are added to their chains' evidence, and the nodes' corrections are worked out again."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from math import exp
from typing import NamedTuple, Self

import numpy as np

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


@dataclass
class Tally:
    """The counts of the windows since the last fit, all under one plan."""

    plan: Plan
    opening: Conditions
    seconds: float = 0.0
    pairs: int = 0
    counting_s: float = 0.0
    """The time of those windows that had a count of pairs."""
    tests: list[int] = field(default_factory=lambda: [0, 0])
    errors: list[int] = field(default_factory=lambda: [0, 0])

    def add(self, message: ChainTelemetry, window_s: float) -> None:
        self.seconds += window_s
        if message.delivered is not None:
            self.pairs, self.counting_s = self.pairs + message.delivered, self.counting_s + window_s
        for at, (errors, tests) in enumerate(BASES.values()):
            if (wrong := getattr(message, errors)) is not None and (count := getattr(message, tests)):
                self.tests[at] += count
                self.errors[at] += wrong


@dataclass
class RouteEvidence:
    """All that one chain has shown on one route."""

    condensed: Evidence
    quality: QualityEvidence = field(default_factory=QualityEvidence)
    rate: RateEvidence = field(default_factory=RateEvidence)
    latest: Run | None = None
    version: int = -1
    """That of the plan behind `latest`."""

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

    def is_surprised_by(self, tally: Tally) -> bool:
        """Whether these counts are not what the last fit would have it. It is quick, and errs towards yes."""
        if self.latest is None or tally.plan.version != self.version:
            return True
        rate, rate_s = self.rate, self.latest.predicted.pairs_per_s * tally.counting_s
        share = rate.factor if rate.unexplained is None else rate.unexplained
        if rate_s and (rate.is_unsettled or is_apart(tally.pairs, share * rate_s)):
            return True
        if self.quality.held and not self.quality.unexplained:
            return any(tally.tests)
        chances = np.clip(1 - np.exp(self.latest.logs_at(self.quality.best)), 1e-3, 1) / 2
        gaps = (tally.errors - chances * tally.tests) ** 2 / (chances * tally.tests + 1)
        return bool(gaps.sum() > _SURPRISING_ERRORS**2) != self.quality.unexplained

    def with_counts(self, tally: Tally, closing: Conditions, now: float) -> Self:
        quality, rate = copy(self.quality), copy(self.rate)
        quality.fade(exp(min(self.condensed.time - now, 0) / FADING_S))
        choice, extra_s = choice_of(tally.plan), rate.extra_swap_s[0]
        first, last = quality.run_for(choice, slowed(tally.opening, extra_s), slowed(closing, extra_s))
        slower, faster = sorted(run.predicted.pairs_per_s for run in (first, last))
        if slower > 1e-12:
            quality.add(first, last, tally.seconds, np.array([tally.tests, tally.errors], float))
            ran = rate.known(Ran(choice, closing))
            if tally.counting_s and faster < (1 + _SAME_RATE) * slower and (kept := ran.kept(extra_s)):
                rate.add(Yield(ran, tally.pairs, (slower + faster) / 2 / kept * tally.counting_s))
        if rate.extra_swap_s[0] != extra_s:
            quality.slow_down(rate.extra_swap_s[0] - extra_s)
        last = next((one.run for one in reversed(quality.batches) if one.run.choice == last.choice), last)
        fields = {
            "time": now,
            "tests": round(quality.tests),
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
        return replace(
            self, condensed=condensed, quality=quality, rate=rate, latest=last, version=tally.plan.version
        )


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
