"""Links and swaps that do far worse than the network file says, and a plan that cannot make up for it."""

from collections.abc import Iterator
from math import inf, log, log10

from voraswap_agent.core.estimate.estimates import Estimates, Estimator
from voraswap_agent.core.estimate.estimators.rate import RateEstimator
from voraswap_agent.core.report import noise
from voraswap_agent.core.report.suspicions import Limit, Suspicions
from voraswap_agent.core.report.views import ChainView

DEAD = ("dead_link", "dead_swaps")
KINDS = (*DEAD, "weak_link", "weak_swaps", *noise.KINDS, "slowed")
OF_THE_CHAIN = ("key_collapsed", "slowed")
"""The other kinds name a link or a node."""


_NOTHING = Limit(0.003, 0.01)
_WEAK = Limit(0.5, 0.63)
# Most files leave the attempt rate to follow from the length, which only bounds it.
_SLOW = Limit(0.1, 0.16)
_SLOWED = Limit(0.7, 0.8)
_WORSE = Limit(0.9, 0.95)
# Twice the log likelihood ratio: four standard errors.
_DEVIANCE = 16.0
_IDLE_S = 10.0
_IDLE_CUTOFFS = 3

_Found = Iterator[tuple[str, str, str]]


def extra_loss_db(estimator: Estimator, in_file: float) -> float | None:
    """How far a measured figure is under the file's: 10 log10(file / estimate)."""
    if not estimator.measured or min(estimator.value, in_file) <= 0:
        return None
    return 10 * (log10(in_file) - log10(estimator.value))


def was_weak(success: Estimator, in_file: float) -> bool:
    """Whether a link's last counts were far under the file's figure. No chain watches an idle link."""
    return success.measured and _is_under(success, in_file, _WEAK, standing=False)


class DamageWatch:
    """One chain's damage. It remembers since when each part has been suspect."""

    def __init__(self) -> None:
        self._suspicions = Suspicions()
        self.noise = noise.NoiseWatch(self._suspicions)

    def review(self, chain: ChainView, estimates: Estimates, now: float) -> list[tuple[str, str, str]]:
        """Each trouble's kind, name and detail. Call this about once a second."""
        self._suspicions.begin_review(now)
        found = [
            *self._links(chain, estimates),
            *self._swaps(chain, estimates),
            *self.noise.of_parts(chain, estimates),
        ]
        if not any(kind in DEAD for kind, _, _ in found):
            found += (*self.noise.of_key(chain, estimates), *self._slowed(chain, estimates))
        return sorted(found, key=lambda one: KINDS.index(one[0]))

    def _links(self, chain: ChainView, estimates: Estimates) -> _Found:
        for name in chain.route.links:
            estimate, link = estimates.links[name], estimates.file.links[name]
            if not estimate.up:
                continue
            success, rate = estimate["success"], estimate["attempt_rate_hz"]
            weak, dead = self._judge("success", name, success, link.success, _WEAK)
            slow, stopped = self._judge("attempts", name, rate, link.attempt_rate_hz, _SLOW)
            if estimate.idle_since < inf and self._is_idle(
                chain, name, estimate.idle_since, estimate.heard_at
            ):
                yield "dead_link", name, f"link {name} makes nothing: it reports no attempts"
            elif dead:
                yield "dead_link", name, f"link {name} {_nothing(success, link.success, 'attempts')}"
            elif weak and not stopped:
                loss = f"loses {extra_loss_db(success, link.success):.1f} dB more than the file says"
                yield "weak_link", name, f"link {name} {loss}: {_against(success, link.success)}"
            elif slow:
                attempts = f"attempts at {rate.value:.3g} Hz, and the file gives {link.attempt_rate_hz:.5g}"
                yield "dead_link" if stopped else "weak_link", name, f"link {name} {attempts}"

    def _swaps(self, chain: ChainView, estimates: Estimates) -> _Found:
        for name in chain.route.nodes[1:-1]:
            estimate, in_file = estimates.nodes[name], estimates.file.nodes[name].swap_success
            if not estimate.up:
                continue
            success = estimate["swap_success"]
            weak, dead = self._judge("swaps", name, success, in_file, _WEAK)
            if dead:
                yield "dead_swaps", name, f"node {name} {_nothing(success, in_file, 'swaps')}"
            elif weak:
                failing = "swaps fail more often than the file says"
                yield "weak_swaps", name, f"node {name}'s {failing}: {_against(success, in_file)}"

    def _slowed(self, chain: ChainView, estimates: Estimates) -> _Found:
        """Each job forecasts the active plan and weighs it, so with no offer, no other was worth a change."""
        plan, key, now = chain.rollout.active, ("slowed", chain.route.name), self._suspicions.now
        if plan is None or chain.rollout.offer or chain.planning_failure or chain.is_damped(now):
            return
        forecast, standing = chain.current_outlook(now).pairs_per_s, self._suspicions.stands(key)
        if plan.state != "active" or forecast >= _SLOWED.share(standing) * plan.pairs_per_s:
            return
        # A plan made from lucky counts also overstates its forecast, with nothing damaged.
        if any(
            _is_under(*one, _WORSE, standing) for one in _counted(chain, estimates)
        ) and self._suspicions.lasts(key):
            fell = f"the forecast fell from {plan.pairs_per_s:.3g} to {forecast:.3g} pairs/s"
            within = " within what the file pins" if chain.route.pinned else ""
            yield *key, f"{fell}, but the plan stays: it is still the best{within}"

    def _judge(
        self, what: str, name: str, estimator: Estimator, in_file: float, limit: Limit
    ) -> tuple[bool, bool]:
        """Whether a figure has stayed under its limit, and whether it is next to nothing."""
        if estimator.value >= limit.ends * in_file:
            return False, False
        key, dead = (what, name), (f"no {what}", name)
        if not _is_under(estimator, in_file, limit, self._suspicions.stands(key)):
            return False, False
        is_dead = estimator.value < _NOTHING.share(
            self._suspicions.stands(dead)
        ) * in_file and self._suspicions.lasts(dead)
        return self._suspicions.lasts(key), is_dead

    def _is_idle(self, chain: ChainView, link: str, since: float, heard_at: float | None) -> bool:
        """A link rightly rests under a stop, until a chain has moved on to it, and while it holds pairs."""
        plan = chain.rollout.active
        if heard_at is None or plan is None or plan.state != "active" or link not in plan.links:
            return False
        holding_s = _IDLE_CUTOFFS * (plan.cutoff_s or 0)
        return heard_at - max(since, chain.rollout.activated_at) >= max(_IDLE_S, holding_s)


def _counted(chain: ChainView, estimates: Estimates) -> Iterator[tuple[Estimator, float]]:
    network = estimates.file
    for name in chain.route.links:
        yield estimates.links[name]["success"], network.links[name].success
        yield estimates.links[name]["attempt_rate_hz"], network.links[name].attempt_rate_hz
    for name in chain.route.nodes[1:-1]:
        yield estimates.nodes[name]["swap_success"], network.nodes[name].swap_success


def _is_under(estimator: Estimator, in_file: float, limit: Limit, standing: bool) -> bool:
    """To begin, the counts must be under the limit beyond noise, by their Poisson deviance."""
    bound = limit.share(standing) * in_file
    if estimator.value >= bound or not isinstance(estimator, RateEstimator):
        return False
    hits, trials = estimator.evidence
    expected = bound * trials
    return standing or 2 * (expected - hits + (hits * log(hits / expected) if hits else 0)) > _DEVIANCE


def _against(estimator: Estimator, in_file: float) -> str:
    return f"success {estimator.value:.2g}, against {in_file:.2g}"


def _nothing(estimator: Estimator, in_file: float, tries: str) -> str:
    if isinstance(estimator, RateEstimator) and not estimator.evidence[0]:
        return f"makes nothing: none of its {tries} succeed, against {in_file:.2g} in the file"
    return f"makes next to nothing: its {tries} have {_against(estimator, in_file)} in the file"
