"""Links and nodes that are far noisier than the network file says, and what noise has taken of the pairs."""

from collections.abc import Iterator
from math import inf

from voraswap_agent.core.estimate.estimates import Estimates, Estimator
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.estimate.quality import ENTANGLED_ABOVE
from voraswap_agent.core.report.suspicions import LASTS_S, Limit, Suspicions
from voraswap_agent.core.report.views import ChainView

KINDS = ("noisy_link", "noisy_node", "key_collapsed")

# Of the file's infidelity plus `_SLIGHT`, without which any noise would be far over a fidelity of 1.
_NOISY = Limit(2.0, 1.6)
_SLIGHT = 0.01
_SHORT_LIVED = Limit(0.5, 0.63)
_ERRORS = 4.0
# To look at every figure each second would add half to the cost of finding a healthy chain's troubles.
_REST_S = 2.5
_COLLAPSED = Limit(0.2, 0.3)
# Loss takes pairs and leaves each its key, and has troubles of its own.
_KEY_A_PAIR = Limit(0.7, 0.8)

_Found = Iterator[tuple[str, str, str]]


class NoiseWatch:
    """One chain's noise. It remembers the most key that the chain has been forecast."""

    def __init__(self, suspicions: Suspicions) -> None:
        self._suspicions = suspicions
        self._best = Outlook()
        self._setting: tuple[object, ...] = ()
        """The file, route and shares under which that was."""
        self._setting_since = inf
        self._was_entangled = False
        self._rests_until = -inf

    def of_parts(self, chain: ChainView, estimates: Estimates) -> _Found:
        if self._suspicions.now < self._rests_until:
            return
        self._rests_until = self._suspicions.now + _REST_S
        for name in chain.route.links:
            estimate, in_file = estimates.links[name], estimates.file.links[name].fidelity
            fidelity = estimate["link_fidelity"]
            if estimate.up and self._is_noisy(("fidelity", name), fidelity, in_file):
                against = f"fidelity {fidelity.value:.3f}, against {in_file:g}"
                yield "noisy_link", name, f"link {name} is noisier than the file says: {against}"
        for name in chain.route.nodes:
            # An end that measures at once stores nothing and swaps nothing.
            if name in chain.route.ends and estimates.file.nodes[name].measures:
                continue
            if estimates.nodes[name].up and (figures := self._of_a_node(chain, estimates, name)):
                yield "noisy_node", name, f"node {name} is noisier than the file says: {'; '.join(figures)}"

    def of_key(self, chain: ChainView, estimates: Estimates) -> _Found:
        route, now = chain.route, self._suspicions.now
        if route.objective != "key":
            return
        setting = (estimates.file, route, chain.allotment.shares)
        if setting != self._setting:
            self._setting_since, self._best = now, Outlook()
        self._setting = setting
        outlook, best, key = chain.current_outlook(now), self._best, ("key", route.name)
        # For a moment, the forecast is still that of the setting before.
        if outlook.key_bits_per_s > best.key_bits_per_s and now - self._setting_since >= LASTS_S:
            self._best = outlook
        standing = self._suspicions.stands(key)
        # No key at all is `below_fidelity`.
        if not 0 < outlook.key_bits_per_s < _COLLAPSED.share(standing) * best.key_bits_per_s:
            return
        if _key_a_pair(outlook) < _KEY_A_PAIR.share(standing) * _key_a_pair(best) and self._suspicions.lasts(
            key
        ):
            fell = f"from {best.key_bits_per_s:.3g} to {outlook.key_bits_per_s:.3g} bit/s"
            yield "key_collapsed", route.name, f"noise has cut its forecast key {fell}"

    def of_entanglement(self, chain: ChainView) -> _Found:
        """Where the chain's own tests are clear, they outrank the forecast."""
        name, now, quality = chain.route.name, self._suspicions.now, chain.delivery.quality
        if (forecast := chain.current_outlook(now).fidelity) is None:
            return
        self._was_entangled |= forecast > ENTANGLED_ABOVE
        if shown := quality.not_entangled(now):
            why = f"its tests show a fidelity of {shown}"
        elif forecast > ENTANGLED_ABOVE or quality.shows_entanglement(now):
            return
        # One wild window can sink a forecast for a moment.
        elif not self._was_entangled or self._suspicions.lasts(("entanglement", name)):
            why = f"their forecast fidelity is {forecast:.3f}"
        else:
            return
        yield "not_entangled", name, f"its pairs are not entangled: {why}, not over 0.5"

    def _of_a_node(self, chain: ChainView, estimates: Estimates, name: str) -> list[str]:
        estimate, node = estimates.nodes[name], estimates.file.nodes[name]
        figures: list[str] = []
        for label, time, in_file in (
            ("T2", estimate["t2_s"], node.t2_s),
            ("T1", estimate["t1_s"], node.t1_s),
        ):
            # A T1 that only follows T2 would say the same again.
            if self._is_short((label, name), time, in_file) and (time.heard or not figures):
                figures.append(f"{label} {time.value * 1000:.4g} ms, against {in_file * 1000:.6g}")
        swaps = estimate["swap_fidelity"]
        if (
            self._is_noisy(("swap fidelity", name), swaps, node.swap_fidelity)
            and name not in chain.route.ends
        ):
            figures.append(f"swap fidelity {swaps.value:.3f}, against {node.swap_fidelity:g}")
        return figures

    def _is_noisy(self, key: tuple[str, str], fidelity: Estimator, in_file: float) -> bool:
        if fidelity.value >= in_file:
            return False
        standing = self._suspicions.stands(key)
        return self._stays_under(
            key, fidelity, 1 - _NOISY.share(standing) * (1 - in_file + _SLIGHT), standing
        )

    def _is_short(self, key: tuple[str, str], time: Estimator, in_file: float) -> bool:
        if time.value >= in_file:
            return False
        standing = self._suspicions.stands(key)
        return self._stays_under(key, time, _SHORT_LIVED.share(standing) * in_file, standing)

    def _stays_under(self, key: tuple[str, str], estimator: Estimator, bound: float, standing: bool) -> bool:
        """To begin, the estimate must be under the bound beyond noise."""
        most = estimator.value * (1 if standing else 1 + _ERRORS * estimator.error)
        if most >= bound:
            return False
        self._rests_until = -inf
        return self._suspicions.lasts(key)


def _key_a_pair(outlook: Outlook) -> float:
    return outlook.key_bits_per_s / outlook.pairs_per_s
