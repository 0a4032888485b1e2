"""The Jacobian in u of what depends on ∇u at an interior node and at its neighbours."""

import numpy as np

from ..core import memory, parallel
from ..core.arrays import Floats, Rows
from ..geometry.rings import Rings
from ..scheme.weights import Weights
from .kernels import kernels_for


class Chain:
    """`gradient` gives ∇u at all of `rings.points`.

    Only the entries change from one of Newton's steps to the next, so the pattern is kept.
    """

    def __init__(self, rings: Rings, gradient: Weights) -> None:
        geometry = self._geometry = rings.geometry
        self._kernels = kernels_for(geometry)
        self._node_count = int(parallel.total(geometry.comm, geometry.owned))
        self._weights = gradient.weights
        self._layout = {
            "count": len(geometry.interior),
            "nodes": geometry.interior,
            "around_starts": rings.neighbours.starts,
            "around": rings.neighbours.columns,
            "fit_starts": gradient.starts,
            "fit_columns": gradient.ghosts.numbers[gradient.columns],
        }
        self._starts = np.empty(len(geometry.interior) + 1, dtype=np.int32)
        # Memory that is never written costs nothing.
        room = gradient.counts.take(rings.neighbours.columns).sum(dtype=np.int64)
        with parallel.together(geometry.comm):
            self._columns = np.empty(room, dtype=np.int32)
            used = self._kernels.chain_pattern(
                **self._layout,
                marks=np.zeros(self._node_count, dtype=np.int32),
                starts=self._starts,
                columns=self._columns,
            )
            memory.check_index(used, "entries of the Jacobian")
        self._columns = self._columns[:used].copy()

    def added_to(self, rows: Rows, by_gradient: Floats, factors: Floats) -> Rows:
        """`rows`, whose columns rise, plus the Jacobian times a factor for each interior node.

        `by_gradient` (entries of `rings.neighbours`, dim) holds the derivatives in ∇u.
        """
        geometry = self._geometry
        room = len(rows.columns) + len(self._columns)
        with parallel.together(geometry.comm):
            memory.check_index(room, "entries of the Jacobian")
            starts = np.empty_like(rows.starts)
            columns = np.empty(room, dtype=np.int32)
            entries = np.empty(room)
        self._kernels.add_chain(
            **self._layout,
            by_gradient=by_gradient,
            factors=factors,
            fit_weights=self._weights,
            pattern_starts=self._starts,
            pattern=self._columns,
            owned=geometry.owned,
            given_starts=rows.starts,
            given_columns=rows.columns,
            given_entries=rows.entries,
            work=np.zeros(self._node_count),
            starts=starts,
            columns=columns,
            entries=entries,
        )
        return Rows(starts, columns[: starts[-1]], entries[: starts[-1]])
