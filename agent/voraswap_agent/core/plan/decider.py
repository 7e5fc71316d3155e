"""When a chain is worth planning again, and when a new plan is worth a change."""

from math import inf

from voraswap_agent.core.estimate.significance import Significance
from voraswap_agent.core.plan.gain import Gain
from voraswap_protocol.network import Settings

_JOB_SPACING_S = 0.1
_RETRY_S = 5.0
_SETTLING_S = 1.5
_REFINING_SPACING_S = 30.0


class Decider:
    """Paces one chain's planning: one job at a time, always for the newest state."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._wanted = True
        self._busy = False
        self._close_call = False
        self._skipped = False
        self._next_job_at = -inf
        self._retry_at = -inf
        self._refined: int | None = None
        self._next_refining_at = -inf

    @property
    def wants_a_job(self) -> bool:
        return self._wanted

    def hear(self, significance: Significance) -> None:
        """A slight change matters only after a close call: a gain lost in the noise, or nearly enough."""
        if significance >= Significance.MOVED or (
            significance == Significance.SLIGHT and (self._close_call or self._busy)
        ):
            self._wanted = True

    def due(self, now: float, *, urgent: bool) -> bool:
        """Whether to start a job now. It is urgent if the chain has no plan that can run."""
        if self._busy or not (self._wanted or urgent):
            return False
        return now >= self._retry_at and (urgent or now >= self._next_job_at)

    def may_refine(self, version: int, now: float) -> bool:
        """Whether to start a long search now. Each plan gets one, and a restless chain few."""
        if self._busy or self._wanted or version == self._refined or now < self._next_refining_at:
            return False
        self._refined, self._next_refining_at = version, now + _REFINING_SPACING_S
        return True

    def started(self) -> None:
        self._busy, self._wanted = True, False

    def finished(self, now: float, *, urgent: bool) -> bool:
        """End a job, and say whether to use its result.

        One that newer telemetry has overtaken is dropped, so that a burst makes one plan. The next is used
        whatever came meanwhile, or a chain in constant motion would never get any.
        """
        self._busy = False
        self._skipped = self._wanted and not urgent and not self._skipped
        if not self._skipped:
            self._pause_until(now + min(self.settings.min_interval_s, _JOB_SPACING_S))
        return not self._skipped

    def failed(self, now: float) -> None:
        self._busy, self._wanted = False, True
        self._retry_at = now + _RETRY_S

    def is_worth_a_change(self, gain: Gain) -> bool:
        return gain.is_worth_a_change(self.settings)

    def is_beyond_noise(self, gain: Gain) -> bool:
        """Whether a gain is both worth a change and more than noise."""
        certain = gain.is_certain(self.settings)
        self._close_call = not certain and gain.ratio > 1 + self.settings.min_gain / 2
        return certain

    def changed(self, now: float) -> None:
        """A plan was offered or made active."""
        self._pause_until(now + self.settings.min_interval_s)

    def took_over(self, now: float) -> None:
        """Give every link a moment to report: fresh figures beside restored ones can fake a gain."""
        self._pause_until(now + _SETTLING_S)

    def _pause_until(self, until: float) -> None:
        self._next_job_at = max(self._next_job_at, until)
