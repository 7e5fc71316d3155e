"""SeQUeNCe's routers, fibres and midpoint stations for one chain, built from the network file."""

from collections.abc import Iterator, Mapping
from itertools import accumulate, permutations
from math import isclose, sqrt

import structlog
from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
from sequence.kernel.timeline import Timeline
from sequence.topology.node import BSMNode, Node, QuantumRouter

from voraswap_protocol.errors import InputError
from voraswap_protocol.network import Link, Network, Route
from voraswap_testbed.sequence.physics import Physics

PICOSECONDS = 10**12
"""SeQUeNCe's ticks in a second."""

SWAPS_TAKE_THEIR_OWN_TIME = (
    "SeQUeNCe cannot follow swap_s: its swaps take as long as asking both far nodes does."
)

_MOST_SUCCESS = 0.5
_MOST_MEMORIES = 1000
_SHORTEST_KM = 0.001
# The file's success covers every loss, so a detector must not also be blind to the next memory's photon.
_DETECTOR = {"count_rate": 1e9}

log = structlog.get_logger()


def check_werner(link: str, bias: float) -> None:
    if bias:
        raise InputError(
            f"Link {link}: error_x and error_z differ, but the SeQUeNCe backend makes only Werner pairs. "
            "Give a fidelity in their place, or use the emulator."
        )


def check_buildable(network: Network, memories: Mapping[str, int], physics: Physics) -> None:
    """Refuse what SeQUeNCe cannot build, and warn of what it will not follow."""
    for node, count in memories.items():
        if count > _MOST_MEMORIES:
            raise InputError(
                f"Node {node}: memories is {count:,}, over the limit of {_MOST_MEMORIES:,} on SeQUeNCe. "
                "Give fewer, or use the emulator."
            )
    for route in network.chains.values():
        if measuring := [node for node in route.ends if network.measures(route, node)]:
            raise InputError(
                f"Node {measuring[0]}: measures is true, but on SeQUeNCe every end holds its half in a "
                "memory. Remove it, or use the emulator."
            )
    if slow := [name for name, node in network.nodes.items() if node.swap_s]:
        log.warning(SWAPS_TAKE_THEIR_OWN_TIME, nodes=slow)
    for link in network.links.values():
        check_werner(link.id, link.bias)
        if link.success > _MOST_SUCCESS:
            raise InputError(
                f"Link {link.id}: success is {link.success:g}, but SeQUeNCe's heralding reaches "
                f"{_MOST_SUCCESS:g} at most. Lower it, or use the emulator."
            )
        if link.length_km < _SHORTEST_KM:
            raise InputError(
                f"Link {link.id}: length_km is {link.length_km:g}, but SeQUeNCe times attempts by the fibre "
                f"and needs at least {_SHORTEST_KM:g}. Lengthen it, or use the emulator."
            )
        own_rate_hz = physics.attempt_rate_hz(link)
        if not isclose(link.attempt_rate_hz, own_rate_hz, rel_tol=0.1):
            log.warning(
                "SeQUeNCe cannot follow attempt_rate_hz: its attempts take as long as their messages do.",
                link=link.id,
                attempt_rate_hz=link.attempt_rate_hz,
                about_hz=round(own_rate_hz),
            )


class Midpoint:
    """A link's Bell-state measurement, with the fibres that lead to it."""

    def __init__(
        self, link: Link, left: QuantumRouter, right: QuantumRouter, seed: int, physics: Physics
    ) -> None:
        timeline, half_m = left.timeline, link.length_km * 500
        self.name = f"{left.name}-{right.name}"
        station = BSMNode(
            self.name,
            timeline,
            [left.name, right.name],
            seed,
            {"encoding_type": physics.encoding, physics.measurement: {"detectors": [_DETECTOR, _DETECTOR]}},
        )
        for router in (left, right):
            QuantumChannel(f"{router.name} to {self.name}", timeline, 0, half_m).set_ends(router, self.name)
            _connect(station, router, half_m)
            _connect(router, station, half_m)
        (self._measurement,) = station.get_components_by_type(physics.measurement)
        self.set_success(link.success)

    def set_success(self, success: float) -> None:
        """Put all loss into the detectors: an attempt succeeds with ½ efficiency²."""
        self._measurement.update_detectors_params("efficiency", sqrt(min(1, success / _MOST_SUCCESS)))


def build_routers(
    timeline: Timeline, network: Network, route: Route, memories: Mapping[str, int], seeds: Iterator[int]
) -> list[QuantumRouter]:
    """The chain's routers, each with a full bank of memories for each side, and a line to every other."""
    number = list(network.chains).index(route.name)
    # The greater name leads an attempt, and the handshake is shortest when that is the node that answers.
    built = [
        QuantumRouter(
            f"{number}.{position:06}",
            timeline,
            2 * memories[node],
            next(seeds),
            {"MemoryArray": {"fidelity": 1}},
        )
        for position, node in enumerate(route.nodes)
    ]
    places_m = accumulate((network.links[link].length_km * 1000 for link in route.links), initial=0.0)
    for (sender, here_m), (receiver, there_m) in permutations(zip(built, places_m, strict=True), 2):
        _connect(sender, receiver, abs(there_m - here_m))
    return built


def _connect(sender: Node, receiver: Node, distance_m: float) -> None:
    channel = ClassicalChannel(f"{sender.name} tells {receiver.name}", sender.timeline, distance_m)
    channel.set_ends(sender, receiver.name)
