"""A bounded memory of each chain: what it delivered against its forecast, and its last plans."""

from array import array
from collections import deque
from collections.abc import Iterator
from itertools import islice
from math import hypot, inf, isnan, log, nan, sqrt
from typing import NamedTuple
from weakref import ref

from voraswap_agent.core.estimate.delivery import Delivery
from voraswap_agent.core.estimate.quality import Measurement
from voraswap_agent.core.report.views import AgentView, ChainView
from voraswap_protocol.messages import Baseline, Plan

SAMPLE_S = 1.0
SAMPLES = 300
MEAN_SAMPLES = 30
"""The most that the delivered rate rests on."""
PLANS = 12
REROUTES = 50

_MEAN_S = 5.0
_MEAN_PAIRS = 100
_MISSED_REPORTS = 3
_STEP_DEVIANCE = 16.0


class Sample(NamedTuple):
    time: float
    pairs: float
    """Those reported since the sample before."""
    seconds: float
    """The time that those reports covered: 0 if there was none."""
    forecast: float


class QualitySample(NamedTuple):
    """How good the pairs were at a `Sample`'s time. The key is in bits a second."""

    forecast_fidelity: float | None
    measured_fidelity: float | None
    fidelity_error: float | None
    floor: float | None
    forecast_key: float | None
    measured_key: float | None
    key_error: float | None


class PastPlan(NamedTuple):
    version: int
    time: float
    state: str
    reason: str
    order: list[str] | None
    memories: list[int] | None
    purify: list[int]
    asap: bool
    pairs_per_s: float
    optimal: bool
    gain_over_voraswap: float | None
    gain_over_balanced: float | None
    objective: str
    min_fidelity: float | None
    fidelity: float | None
    key_bits_per_s: float
    cutoffs_s: list[float]


class Reroute(NamedTuple):
    chain: str
    time: float
    reason: str
    old_nodes: list[str]
    old_links: list[str]
    nodes: list[str]
    links: list[str]


class Delivered(NamedTuple):
    pairs_per_s: float
    error: float
    """The standard error of a Poisson count."""
    seconds: float


class ChainHistory:
    def __init__(self, samples: int) -> None:
        self._most_samples = samples
        self.plans: deque[PastPlan] = deque(maxlen=PLANS)
        """The newest comes first."""
        self.delivered: Delivered | None = None
        """The recent rate, or None if the chain's last node does not report."""
        # Flat, as tuples of floats would take five times the memory.
        self._samples = array("d")
        self._qualities = array("f")
        self._plan: Plan | None = None
        self._ran: Plan | None = None
        self._lapses_at = -inf
        self._counted: tuple[Delivery | None, int, float] = (None, 0, 0.0)

    def samples(self) -> Iterator[Sample]:
        """The newest comes first."""
        width = len(Sample._fields)
        for end in range(len(self._samples), 0, -width):
            yield Sample(*self._samples[end - width : end])

    def qualities(self) -> Iterator[QualitySample]:
        """One for each of the samples, in their order."""
        width = len(QualitySample._fields)
        for end in range(len(self._qualities), 0, -width):
            yield QualitySample(*(None if isnan(one) else one for one in self._qualities[end - width : end]))

    def note_plan(self, plan: Plan | None, as_made: Plan | None) -> Reroute | None:
        """Returns the move, if the plan runs on other links than the last that ran."""
        if plan is None or plan is self._plan:
            return None
        self._plan = plan
        # A running plan is published again as its forecast moves. What it was forecast at first must stay.
        if self.plans and (self.plans[0].version, self.plans[0].time) == (plan.version, plan.time):
            return None
        if as_made and as_made.time == plan.time:
            plan = as_made
        past = PastPlan(
            *(plan.version, plan.time, plan.state, plan.reason, plan.order, plan.memories),
            pairs_per_s=plan.pairs_per_s,
            purify=plan.purify,
            asap=plan.asap,
            optimal=plan.optimal,
            gain_over_voraswap=_gain(plan, plan.voraswap),
            gain_over_balanced=_gain(plan, plan.balanced),
            objective=plan.objective,
            min_fidelity=plan.min_fidelity,
            fidelity=plan.fidelity,
            key_bits_per_s=plan.key_bits_per_s,
            cutoffs_s=plan.cutoffs_s,
        )
        self.plans.appendleft(past)
        if plan.state != "active":
            return None
        old, self._ran = self._ran, plan
        if old is None or old.links == plan.links:
            return None
        return Reroute(plan.chain, plan.time, plan.reason, old.route, old.links, plan.route, plan.links)

    def sample(self, chain: ChainView, stale_after_s: float, now: float) -> None:
        delivery = chain.delivery
        _, pairs, seconds = self._counted if self._counted[0] is delivery else (None, 0, 0.0)
        self._counted = (delivery, delivery.pairs, delivery.seconds)
        sample = Sample(
            now, delivery.pairs - pairs, delivery.seconds - seconds, chain.current_outlook(now).pairs_per_s
        )
        self._samples.extend(sample)
        del self._samples[: -self._most_samples * len(sample)]
        if sample.seconds:
            self.delivered = self._recent()
            self._lapses_at = now + stale_after_s + _MISSED_REPORTS * sample.seconds
        elif now > self._lapses_at:
            self.delivered = None

    def sample_quality(self, chain: ChainView, now: float) -> None:
        """Call this after each `sample`."""
        outlook = chain.current_outlook(now)
        fidelity = None if outlook.fidelity is None else chain.delivery.quality.fidelity(now)
        key = self.measured_key(chain, now) if fidelity else None
        sample = (
            nan if outlook.fidelity is None else outlook.fidelity,
            *(fidelity[:2] if fidelity else (nan, nan)),
            chain.route.min_fidelity or nan,
            outlook.key_bits_per_s,
            *(key[:2] if key else (nan, nan)),
        )
        self._qualities.extend(sample)
        del self._qualities[: -self._most_samples * len(sample)]

    def measured_key(self, chain: ChainView, now: float) -> Measurement | None:
        """Bits a second: the delivered rate, times what the chain's tests leave each pair."""
        rate, bits = self.delivered, chain.delivery.quality.key_a_pair(now)
        if rate is None or bits is None:
            return None
        error = hypot(rate.pairs_per_s * bits.error, rate.error * bits.value)
        return Measurement(rate.pairs_per_s * bits.value, error)

    def _recent(self) -> Delivered:
        """The mean of the last few seconds, or longer on a slow chain, but not past a plan or a step."""
        pairs = seconds = 0.0
        since = self.plans[0].time if self.plans else -inf
        for sample in islice(self.samples(), MEAN_SAMPLES):
            enough = seconds >= _MEAN_S and (pairs >= _MEAN_PAIRS or _is_a_step(sample, pairs, seconds))
            if enough or (seconds and sample.time - sample.seconds < since):
                break
            pairs += sample.pairs
            seconds += sample.seconds
        return Delivered(pairs / seconds, sqrt(max(pairs, 1)) / seconds, seconds)


class History:
    """It can outlive an agent, and go on with the next one."""

    def __init__(self, samples: int = SAMPLES) -> None:
        self._samples = samples
        # The heartbeat's short history is only for the delivered rate.
        self._is_plotted = samples > MEAN_SAMPLES
        self.chains: dict[str, ChainHistory] = {}
        self.reroutes: deque[Reroute] = deque(maxlen=REROUTES)
        """The newest comes first."""
        self._agent: ref[AgentView] | None = None
        self._owners: dict[str, ChainView] = {}
        self._sampled_at = -inf

    def observe(self, agent: AgentView, now: float) -> None:
        """Call this at every tick: a plan that comes and goes between two calls is missed."""
        if self._owners != agent.chains:
            self._follow(agent)
        if due := now - self._sampled_at >= SAMPLE_S:
            self._sampled_at = now
        for name, chain in agent.chains.items():
            if moved := self.chains[name].note_plan(chain.rollout.active, chain.rollout.as_made):
                self.reroutes.appendleft(moved)
            if due:
                self.chains[name].sample(chain, agent.network.agent.stale_after_s, now)
                if self._is_plotted:
                    self.chains[name].sample_quality(chain, now)

    def _follow(self, agent: AgentView) -> None:
        """A request may end and another take its name between two looks. That one has no past."""
        goes_on = self._agent is None or self._agent() is not agent
        kept = {
            name: past
            for name, past in self.chains.items()
            if goes_on or self._owners[name] is agent.chains.get(name)
        }
        self.chains = {name: kept.get(name) or ChainHistory(self._samples) for name in agent.chains}
        self._agent, self._owners = ref(agent), dict(agent.chains)


def _is_a_step(earlier: Sample, pairs: float, seconds: float) -> bool:
    """Whether a sample and the pairs since are too far apart for one Poisson rate."""
    rate = (earlier.pairs + pairs) / (earlier.seconds + seconds)
    counts = ((earlier.pairs, earlier.seconds), (pairs, seconds))
    return 2 * sum(n * log(n / (rate * span)) for n, span in counts if n > 0 and span > 0) > _STEP_DEVIANCE


def _gain(plan: Plan, other: Baseline | None) -> float | None:
    return plan.score / other.score - 1 if other and other.score > 1e-300 else None
