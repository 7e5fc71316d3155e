"""The links and nodes whose figures have moved enough that routes or shares might."""

from math import log

from voraswap_agent.core.routing.ways import Part
from voraswap_protocol.network import Network

# Figures are compared by their logarithms, and a smaller change than this cannot be worth a move.
_CHANGE = 0.15


class Drift:
    def __init__(self) -> None:
        self._judged: dict[Part, tuple[float, ...]] = {}
        """Each part's figures when it last counted as moved."""

    def since_last(self, believed: Network) -> tuple[set[Part], set[Part]]:
        """The parts that have moved, and those of them that have become better in some way."""
        moved, better = set(), set()
        for part, figures in _figures(believed).items():
            changes = [
                new - old for new, old in zip(figures, self._judged.setdefault(part, figures), strict=True)
            ]
            if max(map(abs, changes)) > _CHANGE:
                self._judged[part] = figures
                moved.add(part)
                if max(changes) > _CHANGE:
                    better.add(part)
        return moved, better


def _figures(network: Network) -> dict[Part, tuple[float, ...]]:
    """Logarithms of what matters, each higher where it is better."""

    def sharp(fidelity: float) -> float:
        return -log(1.05 - fidelity)

    figures: dict[Part, tuple[float, ...]] = {
        ("link", name): (log(max(link.success * link.attempt_rate_hz, 1e-30)), sharp(link.fidelity))
        for name, link in network.links.items()
    }
    return figures | {
        ("node", name): (
            node.memories,
            log(max(node.swap_success, 1e-9)),
            log(node.t2_s) / 2,
            sharp(node.swap_fidelity),
            len(node.can),
        )
        for name, node in network.nodes.items()
    }
