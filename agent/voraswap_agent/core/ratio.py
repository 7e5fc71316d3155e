"""A running estimate of hits per trial that follows drift, and lets go of the past at a change."""

from dataclasses import dataclass
from enum import IntEnum
from math import log, sqrt

PRIOR_HITS = 5.0
"""The file's figure counts as much as this many observed hits."""

_HORIZON_S = 30.0
_HORIZON_HITS = 400.0
_MAX_BUCKETS = 24
# Twice the log likelihood ratio. Noise alone passes it about once in 100,000 windows.
_CHANGE_DEVIANCE = 25.0
_RECANT_DEVIANCE = 6.0
_RECANT_WINDOWS = 8
_DISPERSION_WINDOWS = 20
_DISPERSION_CLIP = 6.0
_MOVED_ERRORS = 1.5
_MOVED_FRACTION = 0.01
_SHARPER = 0.8


class News(IntEnum):
    """How much a message matters to a plan."""

    NONE = 0
    SHARPER = 1
    """An estimate has become much more certain."""
    MOVED = 2
    """An estimate has moved by more than its noise."""
    HEALTH = 3
    """A link or node went down or came up, or a node's memories or coherence changed."""


@dataclass(slots=True)
class _Bucket:
    hits: float
    trials: float
    end: float = 0.0
    windows: int = 1


@dataclass(slots=True)
class _Suspicion:
    """A change that rests on one window, with what is needed to take it back."""

    before: list[_Bucket]
    window: _Bucket
    since: _Bucket


class Ratio:
    """Successes per attempt, or attempts per second of a memory.

    The estimate is hits over trials since the last change, within a horizon that is both long enough and
    holds enough hits. Windows are merged into buckets that double in size with age, so the cost of one is
    constant. Every boundary between buckets is tested as a change point, by its likelihood ratio.
    """

    def __init__(self, prior: float, *, probability: bool) -> None:
        self._probability = probability
        self.measured = False
        """Whether the value rests on telemetry, this agent's or an earlier one's."""
        self.heard = False
        """Whether this agent has had a window itself."""
        self._last: tuple[float, float] | None = None
        self._dispersion = 1.0
        self._suspicion: _Suspicion | None = None
        self._assume(prior, PRIOR_HITS)

    def restore(self, value: float, hits: float) -> None:
        """Start from an earlier agent's estimate, unless this one has its own."""
        if not self.heard:
            self.measured = True
            self._assume(value, hits)

    def _assume(self, value: float, hits: float) -> None:
        self._buckets = [_Bucket(hits, hits / max(value, 1e-30))]
        self.value = value
        self.error = self._error(hits)
        """The standard error, as a fraction of the value."""
        self._told = (self.value, self.error)

    def add(self, hits: float, trials: float, now: float) -> News:
        """Take one window, with more than no trials."""
        self.measured = self.heard = True
        self._track_dispersion(hits, trials)
        if not self._recant(hits, trials, now):
            self._buckets.append(_Bucket(hits, trials, now))
            self._cut_at_change()
        self._merge()
        hits, trials = self._forget(now)
        # No hit at all means very few, not none: a score of zero would rank no plans.
        self.value = max(hits, 0.5) / trials
        self.error = self._error(hits)
        return self._news()

    def _error(self, hits: float) -> float:
        hits = max(hits, 0.5)
        misses = max(1 - self.value, 0.5 / hits) if self._probability else 1.0
        return sqrt(max(self._dispersion, 1.0) * min(misses, 1.0) / hits)

    def _news(self) -> News:
        value, error = self._told
        if abs(self.value - value) > max(_MOVED_ERRORS * self.error, _MOVED_FRACTION) * min(
            self.value, value
        ):
            self._told = (self.value, self.error)
            return News.MOVED
        if self.error < _SHARPER * error:
            self._told = (value, self.error)
            return News.SHARPER
        return News.NONE

    def _track_dispersion(self, hits: float, trials: float) -> None:
        """Real counts can scatter more than chance explains. Neighbouring windows show by how much."""
        if self._last is not None:
            scatter = self._deviance(hits, trials, *self._last)
            scatter = min(scatter, _DISPERSION_CLIP * max(self._dispersion, 1.0))
            self._dispersion += (scatter - self._dispersion) / _DISPERSION_WINDOWS
        self._last = (hits, trials)

    def _cut_at_change(self) -> None:
        buckets = self._buckets
        all_hits, all_trials = _totals(buckets)
        best = _CHANGE_DEVIANCE * max(self._dispersion, 1.0)
        variance = all_hits * (1 - all_hits / all_trials if self._probability else 1.0)
        cut = 0
        hits = trials = 0.0
        for index in range(len(buckets) - 1, 0, -1):
            hits += buckets[index].hits
            trials += buckets[index].trials
            share = trials / all_trials
            # Pearson's statistic needs no logarithm, and is over half the deviance wherever that is large.
            if (hits - all_hits * share) ** 2 >= 0.4 * best * variance * share * (1 - share):
                deviance = self._deviance(hits, trials, *_totals(buckets[:index]))
                if deviance > best:
                    best, cut = deviance, index
        if cut:
            alone = cut == len(buckets) - 1
            window = _Bucket(buckets[-1].hits, buckets[-1].trials)
            self._suspicion = _Suspicion(buckets[:cut], window, _Bucket(0, 0, windows=0)) if alone else None
            self._buckets = buckets[cut:]

    def _recant(self, hits: float, trials: float, now: float) -> bool:
        """Drop a window that made a change by itself, if those after it side with the past."""
        suspicion = self._suspicion
        if suspicion is None:
            return False
        since = suspicion.since
        since.hits += hits
        since.trials += trials
        since.windows += 1
        against_window = self._deviance(
            since.hits, since.trials, suspicion.window.hits, suspicion.window.trials
        )
        against_past = self._deviance(since.hits, since.trials, *_totals(suspicion.before))
        wild = against_past < _CHANGE_DEVIANCE and against_window > against_past + _RECANT_DEVIANCE
        if wild:
            self._buckets = [*suspicion.before, _Bucket(since.hits, since.trials, now)]
        if wild or since.windows >= _RECANT_WINDOWS:
            self._suspicion = None
        return wild

    def _merge(self) -> None:
        """Keep at most two buckets of each size."""
        buckets = self._buckets
        index = len(buckets) - 3
        while index >= 0 and buckets[index].windows <= buckets[index + 2].windows:
            self._join(index)
            index -= 2
        if len(buckets) > _MAX_BUCKETS:
            self._join(0)

    def _join(self, index: int) -> None:
        older = self._buckets.pop(index)
        newer = self._buckets[index]
        newer.hits += older.hits
        newer.trials += older.trials
        newer.windows += older.windows

    def _forget(self, now: float) -> tuple[float, float]:
        """Drop the oldest bucket if the horizon can spare it. Returns the hits and trials that remain."""
        buckets = self._buckets
        if now - buckets[0].end > _HORIZON_S:
            rest = _totals(buckets[1:])
            if rest[0] >= _HORIZON_HITS:
                del buckets[0]
                return rest
        return _totals(buckets)

    def _deviance(self, hits: float, trials: float, other_hits: float, other_trials: float) -> float:
        """Twice the log likelihood ratio of two rates against one: binomial, or Poisson for a rate."""
        share = trials / (trials + other_trials)
        other_share = other_trials / (trials + other_trials)
        deviance = _split_deviance(hits, share, other_hits, other_share)
        if self._probability:
            deviance += _split_deviance(trials - hits, share, other_trials - other_hits, other_share)
        return deviance


def _split_deviance(first: float, first_share: float, second: float, second_share: float) -> float:
    total = first + second
    return 2 * (
        (first * log(first / total / first_share) if first > 0 and total > 0 else 0.0)
        + (second * log(second / total / second_share) if second > 0 and total > 0 else 0.0)
    )


def _totals(buckets: list[_Bucket]) -> tuple[float, float]:
    hits = trials = 0.0
    for bucket in buckets:
        hits += bucket.hits
        trials += bucket.trials
    return hits, trials
