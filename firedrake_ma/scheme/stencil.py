"""The linear map from nodal values to differences along fixed directions."""

from typing import NamedTuple

import numpy as np

from ..core import memory
from ..core.arrays import Floats, Indices, Rows
from ..core.parallel import Ghosts
from ..geometry.triangulation import Triangulation
from .locate import locate


class Terms(NamedTuple):
    """A weighted sum of first differences at each interior node."""

    directions: Indices  # (nodes, terms)
    factors: Floats  # (nodes, terms, 2)

    def plus(self, other: "Terms") -> "Terms":
        directions = np.hstack([self.directions, other.directions])
        return Terms(directions, np.hstack([self.factors, other.factors]))


class Stencil:
    """The points x_i ± step·v around each of a rank's interior nodes, as P1 weights.

    `steps` is (nodes, 1), or (nodes, directions) for a step per direction. The *first
    difference* to a point is u there less u(x_i). Methods take `u` extended by `ghosts`.
    kernels/stencil.h gives the layout of `vertices` and `weights`.
    """

    def __init__(
        self, geometry: Triangulation, directions: Floats, steps: Floats, method: str
    ) -> None:
        self.geometry = geometry
        self.directions = directions
        self.steps = steps
        self.method = method
        self.vertices, self.weights, numbers = locate(geometry, directions, steps, method)
        self.ghosts = Ghosts(geometry.comm, geometry.owned, numbers)
        # The arguments that every kernel on a stencil takes.
        self.layout = {
            "count": len(steps),
            "nodes": geometry.interior,
            "lines": len(directions),
            "vertices": self.vertices,
            "weights": self.weights,
        }

    def full_weights(self, nodes: slice = slice(None)) -> Floats:
        """The weights (nodes, directions, 2, dim + 1) of all of `vertices`."""
        stored = self.weights[nodes]
        first = np.maximum(1 - stored.sum(axis=-1, keepdims=True), 0)
        return np.concatenate([first, stored], axis=-1)

    def first_differences(self, u: Floats, first: int | None = None) -> Floats:
        """(nodes, directions, 2), along all directions or the `first` few."""
        first = first or len(self.directions)
        out = np.empty((len(self.steps), first, 2))
        self.geometry.kernels.first_differences(**self.layout, first=first, u=u, out=out)
        return out

    def second_differences(self, u: Floats, first: int | None = None) -> Floats:
        first_differences = self.first_differences(u, first)
        return (first_differences[..., 0] + first_differences[..., 1]) / self.steps[:, :first] ** 2

    def leading(self, count: int) -> Indices:
        """The first `count` directions at every node, for `Terms`."""
        return np.tile(np.arange(count, dtype=np.int32), (len(self.steps), 1))

    def rows(self, terms: Terms, diagonal: Floats, boundary: Rows) -> Rows:
        """Rows for the owned nodes: `terms` plus `diagonal` inside, and else `boundary`'s."""
        geometry = self.geometry
        term_count = terms.directions.shape[1]
        longest = 2 * term_count * (geometry.dim + 1) + 1
        room = len(self.steps) * longest + len(boundary.entries)
        memory.check_index(room, "entries of the Jacobian")
        starts = np.empty(geometry.owned + 1, dtype=np.int32)
        columns = np.empty(room, dtype=np.int32)
        entries = np.empty(room)
        geometry.kernels.rows(
            **self.layout,
            terms=term_count,
            chosen=terms.directions,
            factors=terms.factors,
            diagonal=diagonal,
            given_starts=boundary.starts,
            given_columns=boundary.columns,
            given_entries=boundary.entries,
            owned=geometry.owned,
            numbers=self.ghosts.numbers,
            starts=starts,
            columns=columns,
            entries=entries,
        )
        used = starts[-1]
        return Rows(starts, columns[:used], entries[:used])
