"""Where a map draws each node: by latitude and longitude, or else so that the links come out to length."""

from __future__ import annotations

from math import pi, sqrt
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from voraswap_protocol.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_Points = NDArray[np.complex128]
"""East is the real part, and north the imaginary."""

_PIVOTS = 40
# Relaxing looks at every pair of nodes, so a larger network gets fewer rounds, and a huge one none.
_ROUNDS, _FEWEST_ROUNDS, _PAIRS_IN_ALL = 200, 10, 3e7
_PARTING_ROUNDS = 60
_GOLDEN_TURN = pi * (3 - sqrt(5))


def places(network: Network) -> dict[str, tuple[float, float]]:
    """Each node's x and y in the unit square, on one scale. x grows eastwards, and y northwards.

    Equal nodes and links give equal places, whatever the chains. No two nodes share a place.
    """
    names = sorted(network.nodes)
    if len(names) < 2:
        return dict.fromkeys(names, (0.5, 0.5))
    located, on_earth = _on_earth(network, names)
    points = on_earth if located.all() else _laid_out(_lengths(network, names), located, on_earth)
    points = _fitted(_parted(_fitted(points)))
    return {
        name: (round(one.real, 5), round(one.imag, 5))
        for name, one in zip(names, points.tolist(), strict=True)
    }


def _on_earth(network: Network, names: list[str]) -> tuple[NDArray[np.bool_], _Points]:
    """Which nodes have a place, and those places. One place for all says nothing of the network's shape."""
    degrees = np.array(
        [(network.nodes[name].longitude, network.nodes[name].latitude) for name in names], float
    )
    located = np.isfinite(degrees).all(axis=1)
    east, north = degrees[located].T
    if len({*zip(east % 360, north, strict=True)}) < 2:
        return np.zeros(len(names), bool), np.zeros(0, complex)
    # The map is cut where it has the widest gap, so that a network across the date line stays whole.
    meridians = np.sort(east % 360)
    west = meridians[np.argmax(np.diff(meridians, prepend=meridians[-1] - 360))]
    narrowing = max(np.cos(np.radians(north.mean())), 0.1)
    return located, (east % 360 - west) % 360 * narrowing + 1j * north


def _lengths(network: Network, names: list[str]) -> csr_array:
    """Square roots within bounds, as a patch cord beside a long haul would leave no room for its ends."""
    from scipy.sparse import csr_array

    number = {name: at for at, name in enumerate(names)}
    usual_km = float(np.median([link.length_km for link in network.links.values()] or [1])) or 1
    shortest: dict[tuple[int, ...], float] = {}
    for link in network.links.values():
        ends = tuple(sorted(number[node] for node in link.between))
        shortest[ends] = min(shortest.get(ends, 1.6), max(sqrt(link.length_km / usual_km), 0.7))
    rows, columns = np.array([*shortest], np.int32).reshape(-1, 2).T
    return csr_array(([*shortest.values()], (rows, columns)), shape=(len(names), len(names)))


def _laid_out(lengths: csr_array, located: NDArray[np.bool_], on_earth: _Points) -> _Points:
    from scipy.sparse.csgraph import connected_components

    count, island_of = connected_components(lengths, directed=False)
    points = np.zeros(len(located), complex)
    points[located] = on_earth
    adrift, anchored = [], np.zeros(len(located), bool)
    for island in range(count):
        members = np.flatnonzero(island_of == island)
        own, pinned = lengths[members][:, members], located[members]
        shape = _relaxed(own, _scaled(own), np.zeros(len(members), bool))
        if pinned.any():
            step = _extent(on_earth) / sqrt(len(located))
            points[members] = _pinned(own, shape, pinned, points[members][pinned], step)
            anchored[members] = True
        else:
            adrift.append((members, shape))
    step = _extent(points[anchored]) / sqrt(anchored.sum()) if anchored.any() else 1.0
    corner = (
        complex(points[anchored].real.min(), points[anchored].imag.min() - step) if anchored.any() else 0j
    )
    for (members, _), shelved in zip(adrift, _shelved([shape for _, shape in adrift]), strict=True):
        points[members] = corner + step * shelved
    return points


def _scaled(lengths: csr_array) -> _Points:
    """Classical scaling of the distances to a few nodes that lie far apart (Brandes and Pich's pivot MDS)."""
    from scipy.sparse.csgraph import dijkstra

    if lengths.shape[0] == 1:
        return np.zeros(1, complex)
    rows = [dijkstra(lengths, directed=False, indices=0)]
    while len(rows) < min(_PIVOTS, lengths.shape[0]):
        rows.append(dijkstra(lengths, directed=False, indices=int(np.min(rows, axis=0).argmax())))
    squares = np.square(rows).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    # A vector's sign is arbitrary, so the first node goes to the north-west.
    east, north = (vectors[:, :2] * np.sqrt(sizes[:2]) * np.where(vectors[0, :2] > 0, 1, -1)).T
    points: _Points = -east + 1j * north
    return points * float(np.max(rows)) / _extent(points)


def _relaxed(lengths: csr_array, points: _Points, pinned: NDArray[np.bool_]) -> _Points:
    """Stress majorisation: each node moves to where its distances to all others would put it."""
    from scipy.sparse.csgraph import dijkstra

    rounds = min(_ROUNDS, int(_PAIRS_IN_ALL / len(points) ** 2))
    if rounds < _FEWEST_ROUNDS or len(points) < 3:
        return points
    apart = dijkstra(lengths, directed=False)
    np.fill_diagonal(apart, np.inf)
    pulls, weights = 1 / apart, 1 / apart**2
    total = weights.sum(axis=1)
    points = np.where(pinned, points, points + 0.01 * _spiral(len(points)))
    for _ in range(rounds):
        pushes = pulls / np.maximum(abs(points[:, None] - points), 1e-9)
        wanted = (_times(weights - pushes, points) + pushes.sum(axis=1) * points) / total
        points = np.where(pinned, points, 0.1 * points + 0.9 * wanted)
    return points


def _times(matrix: NDArray[np.float64], points: _Points) -> _Points:
    """Without BLAS, whose threads would take the planners' cores."""
    product: _Points = np.einsum("ij,j", matrix, points.real) + 1j * np.einsum("ij,j", matrix, points.imag)
    return product


def _pinned(
    lengths: csr_array, shape: _Points, pinned: NDArray[np.bool_], at: _Points, step: float
) -> _Points:
    """The shape, turned, mirrored and stretched on to the nodes that have a place, and relaxed round them."""
    held, wanted = shape - shape[pinned].mean(), at - at.mean()
    held = max(held, held.conj(), key=lambda one: abs(np.vdot(one[pinned], wanted)))
    turn = np.exp(1j * np.angle(np.vdot(held[pinned], wanted)))
    if _extent(wanted) > 1e-9:
        step = _extent(wanted) / max(_extent(held[pinned]), 1)
    points = held * turn
    points[pinned] = wanted / step
    relaxed: _Points = at.mean() + step * _relaxed(lengths, points, pinned)
    return relaxed


def _shelved(shapes: list[_Points]) -> list[_Points]:
    """Islands in rows, from the top left, a link's length apart."""
    sizes = [(np.ptp(shape.real) + 1, np.ptp(shape.imag) + 1) for shape in shapes]
    room = sqrt(2 * sum(wide * tall for wide, tall in sizes))
    left = top = bottom = 0.0
    shelved = []
    for shape, (wide, tall) in zip(shapes, sizes, strict=True):
        if left and left + wide > room:
            left, top = 0.0, bottom
        shelved.append(shape + complex(left - shape.real.min(), top - shape.imag.max()))
        left, bottom = left + wide, min(bottom, top - tall)
    return shelved


def _parted(points: _Points) -> _Points:
    """Nodes that would hide each other are pushed just apart."""
    from scipy.spatial import KDTree

    gap = min(0.05, 0.3 / sqrt(len(points)))
    points = points.copy()
    _, spot_of, counts = np.unique(np.round(points / gap * 4), return_inverse=True, return_counts=True)
    for spot in np.flatnonzero(counts > 1):
        points[spot_of == spot] += 0.6 * gap * _spiral(counts[spot]) * sqrt(counts[spot])
    for _ in range(_PARTING_ROUNDS):
        one, other = KDTree(np.c_[points.real, points.imag]).query_pairs(0.95 * gap, output_type="ndarray").T
        if not len(one):
            break
        between = points[one] - points[other]
        push = np.exp(1j * np.angle(between)) * (gap - abs(between)) / 3
        np.add.at(points, one, push)
        np.add.at(points, other, -push)
    return points


def _spiral(count: int) -> _Points:
    """Points spread evenly over the unit disc."""
    turns = np.arange(count)
    points: _Points = np.sqrt((turns + 0.5) / count) * np.exp(1j * _GOLDEN_TURN * turns)
    return points


def _fitted(points: _Points) -> _Points:
    middle = complex(points.real.max() + points.real.min(), points.imag.max() + points.imag.min()) / 2
    return (points - middle) / (_extent(points) or 1) + 0.5 + 0.5j


def _extent(points: _Points) -> float:
    return float(max(np.ptp(points.real), np.ptp(points.imag)))
