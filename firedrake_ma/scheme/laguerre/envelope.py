"""The convex envelope of values at a mesh's nodes, and the values that fill its cells."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from ...core import memory
from ...core.arrays import EPSILON, Floats, Indices
from ...kernels import Kernels
from .diagram import FACES, LEAF, ROOM, site_order
from .tree import depth_for, node_boxes

FILES = (
    "common.h",
    "boundary.c",
    *(
        f"kernels/laguerre/{name}.c"
        for name in ("tree", "polytope", "sites", "envelope", "volumes")
    ),
)


class Balance(NamedTuple):
    """For each of some nodes, the value that gives its cell its mass if no other changes."""

    values: Floats
    depths: Floats  # below the envelope of the other nodes
    by_mass: Floats
    slopes: Floats  # (nodes, dim): the cell's centroid
    by_values: csr_array  # each row has the sum 1


class Envelope:
    """Holds the distinct `points` (nodes, dim) in a tree. Only the constructor communicates."""

    def __init__(self, points: Floats, comm: MPI.Comm) -> None:
        self.points = points
        self._kernels = Kernels(points.shape[1], comm, FILES)
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self._width = np.ptp(points, axis=0).max()
        self._nodes = site_order(self._kernels, points)
        self._site_of = np.argsort(self._nodes).astype(np.int32)
        self._sites = self._in_unit_box(points[self._nodes])
        self._depth = depth_for(len(points), LEAF)
        self._boxes = node_boxes(self._kernels, self._sites[:, None], self._depth)
        self._room = ROOM

    def _in_unit_box(self, points: Floats) -> Floats:
        return np.ascontiguousarray((points - self._centre) / self._width)

    def _layout(self, u: Floats) -> dict[str, Any]:
        count, dim = self._sites.shape
        bounds = np.empty((len(self._boxes), dim + 1))
        layout = {"count": count, "depth": self._depth, "x": self._sites, "u": u[self._nodes]}
        self._kernels.bound_potentials(**layout, bounds=bounds)
        rounding = 4 * EPSILON * (abs(u).max() or 1e-100)
        return layout | {"boxes": self._boxes, "bounds": bounds, "rounding": rounding}

    def faces(self, u: Floats, points: Floats) -> tuple[Indices, Floats]:
        """The nodes of the face above each point, and their weights. Those are NaN outside."""
        shape = len(points), points.shape[1] + 1
        corners = np.empty(shape, dtype=np.int32)
        weights = np.empty(shape)
        self._kernels.find_faces(
            **self._layout(u),
            size=len(points),
            points=self._in_unit_box(points),
            corners=corners,
            weights=weights,
        )
        return self._nodes[corners], weights

    def balance(
        self, u: Floats, nodes: Indices, masses: Floats, likely: csr_array, in_turn: bool = False
    ) -> Balance:
        """`likely` has a row of the likely neighbours for each of `nodes`.

        With `in_turn`, each node sees the new values of those before it.
        """
        size = len(nodes)
        dim = self._sites.shape[1]
        values, depths, by_mass = np.empty((3, size))
        centroids = np.empty((size, dim))
        starts = np.empty(size + 1, dtype=np.int32)
        capacity = FACES[dim] * size + 2 * likely.nnz
        while True:
            memory.check_index(capacity, "faces of cells")
            neighbours = np.empty(capacity, dtype=np.int32)
            weights = np.empty(capacity)
            lacks_room = self._kernels.balance_cells(
                **self._layout(u),
                room=self._room,
                memory=np.empty(self._room * self._kernels.cell_width()),
                size=size,
                chosen=self._site_of[nodes],
                masses=masses * self._width**dim,
                likely_starts=likely.indptr.astype(np.int32),
                likely=self._site_of[likely.indices],
                in_turn=in_turn,
                values=values,
                depths=depths,
                by_mass=by_mass,
                centroids=centroids,
                capacity=capacity,
                starts=starts,
                neighbours=neighbours,
                weights=weights,
            )
            if lacks_room:
                self._room *= 4
            elif starts[-1] > capacity:
                capacity = int(starts[-1])
            else:
                break
        used = slice(starts[-1])
        rows = csr_array((weights[used], self._nodes[neighbours[used]], starts), (size, len(u)))
        return Balance(values, depths, by_mass * self._width**dim, centroids / self._width, rows)
