"""A mesh size that is given at the nodes of an earlier mesh."""

import copy
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats, Indices, barycentric
from .squeeze import Squeeze

# A point is sought in this many cells, those with the nearest centres: as many as meet at a node of
# a regular 3D mesh. With fewer its own cell is missed more often, and more slow each call.
CANDIDATES = 24


class SizeField:
    """The P1 function with these `sizes` at the `points` (nodes, dim) of a whole mesh.

    It is called with a point. Outside the mesh it takes a value from a cell nearby.
    A mesher may then apply the `squeeze` to its mesh, and put a node on each of the `pins`.
    """

    def __init__(self, points: Floats, cells: Indices, sizes: Floats) -> None:
        self.squeeze: Squeeze | None = None
        self.pins: list[Floats] = []
        self.points = points
        self.cells = cells
        self.sizes = sizes

    def __repr__(self) -> str:
        return f"<a function of the point, from {self.sizes.min():.2g} to {self.sizes.max():.2g}>"

    def __call__(self, point: Floats) -> float:
        point = np.asarray(point, dtype=float)
        _, near = self._centres.query(point, k=range(1, min(CANDIDATES, len(self.cells)) + 1))
        cells = self.cells[near]
        candidates = barycentric(self.points[cells], point)
        best = candidates.min(axis=1).argmax()
        weights = candidates[best].clip(0)
        return float(weights @ self.sizes[cells[best]] / weights.sum())

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.points[self.cells].mean(axis=1))

    def times(self, factor: float) -> "SizeField":
        field = copy.copy(self)
        field.sizes = factor * self.sizes
        return field

    def in_units(self, scale: float, centre: Floats | float) -> "SizeField":
        """The same field, for the coordinates (x − centre) / scale."""
        return SizeField((self.points - centre) / scale, self.cells, self.sizes / scale)
