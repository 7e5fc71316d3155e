"""What the links and nodes of one route are like at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from voraswap_protocol.figures import FIGURES
from voraswap_protocol.messages import Calibration
from voraswap_protocol.network import LIGHT_KM_PER_S, Network, Route
from voraswap_protocol.values import MAX_SECONDS

_OF_A_MEMORY = ("coherence_s", "t2_s", "t1_s")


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
    measuring: tuple[bool, bool] = field(default=(False, False), kw_only=True)
    """Whether each of the two ends measures at once."""

    def __getitem__(self, name: str) -> tuple[float, ...]:
        return self.values[name]

    @property
    def length_km(self) -> float:
        return sum(self.lengths_km)

    @property
    def round_trip_s(self) -> float:
        return 2 * self.length_km / LIGHT_KM_PER_S

    @property
    def measuring_at(self) -> list[int]:
        """The positions along the route of the ends that measure."""
        return [
            at for at, measures in zip((0, len(self.lengths_km)), self.measuring, strict=True) if measures
        ]

    def of_memories(self, name: str) -> tuple[float, ...]:
        """A figure of the nodes, without the ends that measure, unless those are all."""
        values = self[name]
        return values[self.measuring[0] : len(values) - self.measuring[1]] or values

    def with_measuring(self, ends: tuple[bool, bool]) -> Self:
        """A result does not decay, whatever the memories of the node that measured it are like."""
        if not any(ends):
            return self
        figures, from_file = replace(self, measuring=ends), dict(self.from_file)
        places = figures.measuring_at
        for name in _OF_A_MEMORY:
            # Nor must a restarted agent take these for measurements of the node.
            from_file[name] = sorted({*from_file.get(name, ()), *places})
            for at in places:
                figures = figures.with_value(name, at, MAX_SECONDS)
        errors = {
            key: one for key, one in self.errors.items() if key[0] not in _OF_A_MEMORY or key[1] not in places
        }
        return replace(figures, from_file=from_file, errors=errors)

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
    ).with_measuring(network.measuring_ends(route))
