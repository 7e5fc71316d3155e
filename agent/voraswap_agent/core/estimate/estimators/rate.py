"""A running estimate of hits per trial that follows drift, and lets go of the past at a change."""

from dataclasses import dataclass
from math import inf, log, sqrt

from voraswap_agent.core.estimate.estimators.buckets import Bucket, Buckets
from voraswap_agent.core.estimate.significance import MOVED_FRACTION, NoisyEstimate, Significance

PRIOR_HITS = 5.0
"""The file's figure counts as much as this many observed hits."""

_FEWEST_HITS = 0.5
_HORIZON_S = 30.0
_HORIZON_HITS = 400.0
_DRIFT_HORIZON_S = 3.0
_DRIFT_HORIZON_HITS = 250.0
_DRIFT_HOLD_S = 90.0
_DRIFT_WINDOWS = 8
# Twice the log likelihood ratio. A false alarm can cost two changes of plan, so it is set high.
_CHANGE_DEVIANCE = 32.0
_AGREES = 0.5
_MANY = 30.0
_RETRACT_DEVIANCE = 6.0
_RETRACT_WINDOWS = 8
_OUTSIZED = 10.0
_OUTSIZED_WINDOWS = 3
_OUTSIZED_HITS = 100.0
_DISPERSION_WINDOWS = 32
_DISPERSION_CLIP = 8.0
_DISPERSION_BY_CHANCE = 1.5
_JUMP = 1.5


@dataclass(slots=True)
class _Outlier:
    """One window that the estimate rests on, with what is needed to take it back."""

    before: list[Bucket]
    cut: bool
    """Whether the window made a change by itself. If not, it is only far larger than the one before it."""
    window: Bucket
    since: Bucket


class RateEstimator(NoisyEstimate):
    """Successes per attempt, or attempts per second of a memory.

    The estimate is hits over trials since the last change, within a horizon that is both long enough and
    holds enough hits. Windows are merged into buckets that double in size with age, so the cost of one is
    constant. Every boundary between buckets is tested as a change point, by its likelihood ratio. After
    a gradual change the horizon is short for a while, which trades some noise for less lag.

    Most of an agent's time is spent here, so what runs for every window compares where it might call `max`
    or `min`, which take several times as long.
    """

    def __init__(
        self, prior: float, *, probability: bool, prior_trials: float | None = None, horizon: float = 1.0
    ) -> None:
        """`prior_trials` weighs a prior that may be 0. `horizon` scales the hits that must be kept."""
        self._probability = probability
        self._horizon = horizon
        self.measured = False
        """Whether the value rests on telemetry, this agent's or an earlier one's."""
        self.heard = False
        """Whether this agent has had a window itself."""
        self._last: tuple[float, float] | None = None
        self._dispersion = 1.0
        self._usual = 1.0
        """The dispersion, but no less than that of chance."""
        self._dispersion_windows = 4
        self._drifting_until = -inf
        self._outlier: _Outlier | None = None
        self._assume(prior, PRIOR_HITS if prior_trials is None else prior * prior_trials, prior_trials)

    def restore(self, value: float, hits: float) -> None:
        """Start from an earlier agent's estimate, unless this one has its own."""
        if not self.heard:
            self.measured = True
            self._assume(value, hits)

    @property
    def evidence(self) -> tuple[float, float]:
        """The hits and trials behind the estimate, both lessened where counts scatter beyond chance."""
        hits, trials = self._kept
        return hits / self._usual, trials / self._usual

    def _assume(self, value: float, hits: float, trials: float | None = None) -> None:
        self._kept = (hits, trials or hits / max(value, 1e-30))
        self._buckets = Buckets([Bucket(*self._kept)])
        self.value = value
        self.error = self._error(hits)
        self._last_announced = value
        self._last_hinted = (value, self.error)

    def add(self, hits: float, trials: float, now: float) -> Significance:
        """Take one window, with more than no trials."""
        self.measured = self.heard = True
        outsized = self._last is None or trials > _OUTSIZED * self._last[1]
        self._track_dispersion(hits, trials)
        if self._outlier is None or not self._retract_outlier(self._outlier, hits, trials, now):
            self._buckets.append(hits, trials, now)
            if outsized:
                self._mark_outlier(cut=False)
            # A window that agrees with the estimate only dilutes the signs of a change.
            expected = self.value * trials
            if (hits - expected) ** 2 > _AGREES * expected * (1 - self.value if self._probability else 1):
                self._cut_at_change(self._kept[0] + hits, self._kept[1] + trials, now)
        self._buckets.merge()
        hits, trials = self._kept = self._forget(now)
        # No hit at all means very few, not none: a score of zero would rank no plans.
        self.value = (hits if hits > _FEWEST_HITS else _FEWEST_HITS) / trials
        self.error = self._error(hits)
        return self._significance()

    def _error(self, hits: float) -> float:
        hits = hits if hits > _FEWEST_HITS else _FEWEST_HITS
        if not self._probability:
            return sqrt(self._usual / hits)
        misses, fewest = 1 - self.value, _FEWEST_HITS / hits
        return sqrt(self._usual * (misses if misses > fewest else fewest) / hits)

    def _differs(self, value: float, errors: float) -> bool:
        gap, lower = abs(self.value - value), self.value if self.value < value else value
        return gap > errors * self.error * lower and gap > MOVED_FRACTION * lower

    def _track_dispersion(self, hits: float, trials: float) -> None:
        """Real counts can scatter more than chance explains. Neighbouring windows show by how much."""
        last, self._last = self._last, (hits, trials)
        if last is None:
            return
        rate, both = (hits + last[0]) / (trials + last[1]), trials * last[1] / (trials + last[1])
        variance = rate * (1 - rate if self._probability else 1) * both
        # With many counts and no great gap, Pearson's statistic is the deviance, and needs no logarithm.
        scatter = (hits - rate * trials) ** 2 / variance if variance > _MANY else inf
        if scatter > _DISPERSION_CLIP:
            scatter = self._deviance(hits, trials, last[0], last[1])
        if scatter > _DISPERSION_CLIP * self._usual:
            low, high = sorted((hits / trials, last[0] / last[1]))
            # Were large jumps taken for scatter, a link that makes many would in the end not be followed.
            if scatter >= _CHANGE_DEVIANCE * self._usual and high >= _JUMP * low:
                return
            scatter = _DISPERSION_CLIP * self._usual
        self._dispersion_windows += self._dispersion_windows < _DISPERSION_WINDOWS
        self._dispersion += (scatter - self._dispersion) / self._dispersion_windows
        self._usual = self._dispersion if self._dispersion > 1 else 1.0

    def _cut_at_change(self, all_hits: float, all_trials: float, now: float) -> None:
        buckets = self._buckets
        # Counts that scatter well beyond chance also have longer tails than the dispersion says.
        tails = 2 * self._dispersion - _DISPERSION_BY_CHANCE
        best = _CHANGE_DEVIANCE * (tails if tails > self._usual else self._usual)
        # Pearson's statistic needs no logarithm, and is over half the deviance wherever that is large.
        rate = all_hits / all_trials
        bar = 0.4 * best * rate * (1 - rate if self._probability else 1.0) / all_trials
        cut, newest, own_hits, own_trials = 0, len(buckets.windows) - 1, buckets.hits, buckets.trials
        hits = trials = 0.0
        for index in range(newest, 0, -1):
            hits += own_hits[index]
            trials += own_trials[index]
            gap = hits - rate * trials
            if gap * gap > bar * trials * (all_trials - trials):
                deviance = self._deviance(hits, trials, sum(own_hits[:index]), sum(own_trials[:index]))
                if deviance > best:
                    best, cut, bar = deviance, index, bar * deviance / best
        if cut:
            if self._outlier and self._outlier.since.windows:
                self._outlier = None
            if cut == newest:
                self._mark_outlier(cut=True)
            buckets.drop_oldest(cut)
            # A step shows within a few windows. What took longer to show is likely to go on.
            if sum(buckets.windows) >= _DRIFT_WINDOWS:
                self._drifting_until = now + _DRIFT_HOLD_S

    def _mark_outlier(self, *, cut: bool) -> None:
        """The newest window counts at once and in full, but those after it may overrule it."""
        *before, window = self._buckets
        self._outlier = _Outlier(before, cut, window, Bucket(0, 0, windows=0))

    def _retract_outlier(self, outlier: _Outlier, hits: float, trials: float, now: float) -> bool:
        """Weigh an outlying window against those since. Returns whether that rebuilt the buckets."""
        window, since = outlier.window, outlier.since
        since.hits += hits
        since.trials += trials
        since.windows += 1
        since.end = now
        if (
            outlier.cut and self._later_windows_match_earlier(outlier, _RETRACT_DEVIANCE)
        ) or self._dwarfs_its_neighbours(outlier):
            self._buckets, self._outlier = Buckets([*outlier.before, since]), None
            return True
        if since.windows >= _RETRACT_WINDOWS:
            self._outlier = None
        # An outsized window that is only a little off would hold the estimate for a whole horizon.
        weight = max(since.trials / window.trials, _OUTSIZED_HITS / max(window.hits, 1.0))
        if since.windows != _OUTSIZED_WINDOWS or weight * _OUTSIZED_WINDOWS > 1:
            return False
        shrunk = Bucket(window.hits * weight, window.trials * weight, window.end)
        self._buckets = Buckets([*(() if outlier.cut else outlier.before), shrunk, since])
        return True

    def _dwarfs_its_neighbours(self, outlier: _Outlier) -> bool:
        """Whether the window dwarfs those on both sides of it, and nothing since has borne it out.

        On a weak link the windows since hold too few hits to contradict it, however wild it was.
        """
        since, windows = outlier.since, sum(bucket.windows for bucket in outlier.before)
        if since.windows != _OUTSIZED_WINDOWS or windows < _RETRACT_WINDOWS:
            return False
        usual = max(since.trials / since.windows, _totals(outlier.before)[1] / windows)
        return outlier.window.trials > _OUTSIZED * usual and self._later_windows_match_earlier(
            outlier, -_RETRACT_DEVIANCE
        )

    def _later_windows_match_earlier(self, outlier: _Outlier, margin: float) -> bool:
        since, window, usual = outlier.since, outlier.window, self._usual
        against_window = self._deviance(since.hits, since.trials, window.hits, window.trials) / usual
        against_past = self._deviance(since.hits, since.trials, *_totals(outlier.before)) / usual
        return against_past < _CHANGE_DEVIANCE and against_window > against_past + margin

    def _forget(self, now: float) -> tuple[float, float]:
        """Drop the oldest bucket if the horizon can spare it. Returns the hits and trials that remain."""
        buckets = self._buckets
        drifting = now < self._drifting_until
        if now - buckets.ends[0] > (_DRIFT_HORIZON_S if drifting else _HORIZON_S):
            needed = self._horizon * (_DRIFT_HORIZON_HITS if drifting else _HORIZON_HITS)
            if sum(buckets.hits[1:]) >= needed:
                buckets.drop_oldest(1)
        return sum(buckets.hits), sum(buckets.trials)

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


def _totals(buckets: list[Bucket]) -> tuple[float, float]:
    hits = trials = 0.0
    for bucket in buckets:
        hits += bucket.hits
        trials += bucket.trials
    return hits, trials
