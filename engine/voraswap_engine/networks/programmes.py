"""Choosing one column for each chain within every limit: in fractions, which gives prices, or whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# SciPy loads its solvers when they are first named, so a lone chain's plan never waits for them.
import scipy

from voraswap_engine.networks.menus import Menu
from voraswap_engine.slots.distribution import Array

_MANY_CHAINS = 150
_GAP = 0.002  # in the mean logarithm of the values


class Column(NamedTuple):
    chain: int
    menu: Menu | None
    """None stands for no memories at all."""
    entry: int = 0


class Programme:
    def __init__(self, columns: Sequence[Column], worths: Array, capacity: Array) -> None:
        self._worths, self._capacity = worths, capacity
        places = [column.menu.places if column.menu else np.empty(0, int) for column in columns]
        counts = [column.menu.usage[column.entry] if column.menu else np.empty(0) for column in columns]
        self._used, rows = np.unique(np.concatenate(places), return_inverse=True)
        starts = np.cumsum([0, *map(len, places)])
        self._uses = scipy.sparse.csc_array(
            (np.concatenate(counts), rows, starts), shape=(len(self._used), len(columns))
        )
        chains, rows = np.unique([column.chain for column in columns], return_inverse=True)
        self._one_each = scipy.sparse.csc_array(
            (np.ones(len(columns)), rows, np.arange(len(columns) + 1)), shape=(len(chains), len(columns))
        )

    def in_fractions(self) -> tuple[Array, Array]:
        """Each column's fraction, and the price of each place's memories."""
        limits = {"A_ub": self._uses, "b_ub": self._capacity[self._used]} if len(self._used) else {}
        ones = np.ones(self._one_each.shape[0])
        method = "highs-ipm" if len(ones) > _MANY_CHAINS else "highs-ds"
        found = scipy.optimize.linprog(-self._worths, A_eq=self._one_each, b_eq=ones, method=method, **limits)
        prices = np.zeros(len(self._capacity))
        prices[self._used] = np.maximum(-found.ineqlin.marginals, 0)
        return found.x, prices

    def whole(self, nodes: int) -> list[int] | None:
        """The columns that are chosen. Its limit is in nodes, so equal inputs give equal results."""
        limits = [scipy.optimize.LinearConstraint(self._one_each, 1, 1)]
        if len(self._used):
            limits.append(scipy.optimize.LinearConstraint(self._uses, ub=self._capacity[self._used]))
        # Worths are gains over what is in hand, so with 1 added to each the gap is one of their mean.
        options = {"node_limit": nodes, "mip_rel_gap": _GAP, "presolve": False}
        found = scipy.optimize.milp(
            -1 - self._worths,
            constraints=limits,
            integrality=1,
            bounds=scipy.optimize.Bounds(0, 1),
            options=options,
        )
        return None if found.x is None else np.flatnonzero(found.x > 0.5).tolist()
