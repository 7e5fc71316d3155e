"""What a link is taken to be like while no chain runs over it, and so it sends no counts.

Its last estimate stands for one half-life, and then fades back to the file's figure. So a link that was left
for its loss looks good again in the end, and is tried. If it is still weak, its half-life doubles.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from voraswap_agent.core.estimate.estimates import Estimate, Estimates
from voraswap_protocol.figures import STATED_ERRORS, figures_of
from voraswap_protocol.network import Link, Network, Node
from voraswap_protocol.noise import error_rates, fidelity_and_bias

_FIRST_HALF_LIFE_S, _LONGEST_HALF_LIFE_S = 20.0, 3600.0
_WEAK = 0.7
_FEWEST_TO_COMPARE = 4
_OF_A_LINK, _OF_A_NODE = figures_of("link"), figures_of("node")


class IdleLinks:
    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates
        self._half_lives_s: dict[str, float] = {}
        self._left_at: dict[str, float] = {}

    def rerouted(self, before: Network, after: Network, now: float) -> None:
        """A link that comes into use starts from its faded figures, which its first counts soon outweigh."""
        usual, estimates = self._usual(before), self._estimates.links
        for name in after.chains_on.keys() - before.chains_on.keys():
            if (faded := self._faded(after.links[name], usual, now)) is not None:
                estimates[name].assume(faded)
            self._left_at.pop(name, None)
        for name in (before.chains_on.keys() - after.chains_on.keys()) & after.links.keys():
            self._left_at[name], link = now, after.links[name]
            if (
                _share_of_file(link, estimates[name]) < _WEAK * usual
                or estimates[name]["link_fidelity"].value < link.fidelity - 0.02
            ):
                longer_s = 2 * self._half_lives_s.get(name, _FIRST_HALF_LIFE_S / 2)
                self._half_lives_s[name] = min(longer_s, _LONGEST_HALF_LIFE_S)
            else:
                self._half_lives_s.pop(name, None)

    def last_estimates(self, network: Network) -> dict[str, dict[str, float]]:
        """Of the idle links that have any."""
        idle = (
            (name, estimate)
            for name, estimate in self._estimates.links.items()
            if name not in network.chains_on
        )
        found = {name: _measured(one) for name, one in idle}
        return {name: figures for name, figures in found.items() if figures}

    def restore(self, last_estimates: Mapping[str, Mapping[str, float]], now: float) -> None:
        for name in last_estimates.keys() & self._estimates.links.keys():
            self._left_at.setdefault(name, now)
            for figure, value in last_estimates[name].items():
                if (
                    figure in _OF_A_LINK
                    and (figure == "attempt_rate_hz" or value <= 1)
                    and value >= 0.25 * (figure == "link_fidelity")
                ):
                    self._estimates.links[name].restore(figure, last_estimates[name])
            if last_estimates[name].keys() >= set(STATED_ERRORS):
                _, bias = fidelity_and_bias(*(last_estimates[name][key] for key in STATED_ERRORS))
                self._estimates.links[name].restore("link_bias", {"link_bias": bias})

    def as_believed(self, network: Network, now: float) -> Network:
        """The network with the latest estimates in place of the file's figures."""
        usual, estimates = self._usual(network), self._estimates
        links = {
            name: self._link(link, usual, now, idle=name not in network.chains_on)
            for name, link in network.links.items()
        }
        nodes = {name: self._node(node, estimates.nodes[name]) for name, node in network.nodes.items()}
        return replace(network, links=links, nodes=nodes, sources=())

    def _link(self, link: Link, usual: float, now: float, *, idle: bool) -> Link:
        estimate = self._estimates.links[link.id]
        figures = (self._faded(link, usual, now) if idle else None) or {
            name: estimate[name].value for name in _OF_A_LINK
        }
        success = figures["success"] * (1 if estimate["success"].measured else usual)
        rate_hz = min(figures["attempt_rate_hz"], _OF_A_LINK["attempt_rate_hz"].most)
        return replace(
            link,
            success=success,
            attempt_rate_hz=rate_hz,
            fidelity=figures["link_fidelity"],
            bias=figures["link_bias"],
        )

    def _node(self, node: Node, estimate: Estimate) -> Node:
        can = tuple(sorted(self._estimates.abilities.of(node, "")))
        figures = {figure.key: estimate[name].value for name, figure in _OF_A_NODE.items()}
        return Node(
            node.name, int(figures.pop("memories")), derived=(), can=can, measures=node.measures, **figures
        )

    def _faded(self, link: Link, usual: float, now: float) -> dict[str, float] | None:
        """None for a link that has never been measured, or that the lab goes on testing."""
        estimate = self._estimates.links[link.id]
        age_s = now - max(self._left_at.get(link.id, -inf), estimate.counted_at)
        if not 1 < age_s < inf or not estimate["success"].measured:
            return None
        kept = 0.5 ** max(age_s / self._half_lives_s.get(link.id, _FIRST_HALF_LIFE_S) - 1, 0)
        towards = {
            "success": link.success * usual,
            "attempt_rate_hz": link.attempt_rate_hz,
            "link_fidelity": link.fidelity,
        }
        faded = {
            name: max(estimate[name].value, 1e-30) ** kept * value ** (1 - kept)
            for name, value in towards.items()
        }
        return faded | {"link_bias": estimate["link_bias"].value * kept + link.bias * (1 - kept)}

    def _usual(self, network: Network) -> float:
        """How the better links in use compare with the file. If it flatters those, it flatters all."""
        estimates = self._estimates.links
        measured = (
            name for name in network.chains_on if name in estimates and estimates[name]["success"].measured
        )
        shares = sorted(_share_of_file(network.links[name], estimates[name]) for name in measured)
        return min(shares[len(shares) * 3 // 4], 1.0) if len(shares) >= _FEWEST_TO_COMPARE else 1.0


def _measured(link: Estimate) -> dict[str, float]:
    """A bias goes as two error rates, as it may be negative and the routes message holds no such number."""
    figures = {figure: link[figure].value for figure in _OF_A_LINK if link[figure].measured}
    if bias := figures.pop("link_bias", 0):
        figures |= dict(zip(STATED_ERRORS, error_rates(link["link_fidelity"].value, bias), strict=True))
    return figures


def _share_of_file(link: Link, estimate: Estimate) -> float:
    return estimate["success"].value / link.success if link.success else 1.0
