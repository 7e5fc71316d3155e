"""What the links and nodes of one route are like at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from voraswap_protocol.figures import FIGURES
from voraswap_protocol.messages import Calibration
from voraswap_protocol.network import LIGHT_KM_PER_S, Network, Route


@dataclass(frozen=True)
class Figures:
    """`figures["success"]` is that figure's list along the route, as a plan has it."""

    route: Route
    lengths_km: tuple[float, ...]
    values: Mapping[str, tuple[float, ...]]
    from_file: Mapping[str, list[int]]
    """For each list of figures, the positions that telemetry has not measured."""
    errors: Mapping[tuple[str, int], float]
    """The relative standard error of each measured figure that has one, by list and position."""
    end_swap_fidelity: tuple[float, ...]
    """That of the two ends, which matters only to purifying."""
    can: tuple[frozenset[str], ...]
    """What each node can do, by the file and by its own word."""
    calibration: Calibration | None = field(default=None, kw_only=True)
    """The corrections that are still to be applied to the values."""

    def __getitem__(self, name: str) -> tuple[float, ...]:
        return self.values[name]

    @property
    def length_km(self) -> float:
        return sum(self.lengths_km)

    @property
    def round_trip_s(self) -> float:
        return 2 * self.length_km / LIGHT_KM_PER_S

    def with_values(self, name: str, values: Sequence[float]) -> Self:
        return replace(self, values={**self.values, name: tuple(values)})

    def with_value(self, name: str, position: int, value: float) -> Self:
        values = self[name]
        return self.with_values(name, (*values[:position], value, *values[position + 1 :]))


def file_figures(network: Network, route: Route) -> Figures:
    """Those that the network itself gives."""
    values = {
        name: tuple(
            min(getattr(network.named(figure.owner)[part], figure.key), figure.most)
            for part in route.owners(figure.of)
        )
        for name, figure in FIGURES.items()
    }
    return Figures(
        route,
        tuple(network.links[link].length_km for link in route.links),
        values,
        {name: list(range(len(some))) for name, some in values.items() if some},
        {},
        tuple(network.nodes[node].swap_fidelity for node in route.ends),
        tuple(frozenset(network.nodes[node].can) for node in route.nodes),
    )
