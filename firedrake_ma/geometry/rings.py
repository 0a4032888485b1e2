"""The cells and the rings of neighbours around a rank's own nodes, on whichever rank they lie."""

import math

import numpy as np
from scipy.sparse import csr_array

from ..core import parallel, sparse
from ..core.arrays import Rows, determinants
from .patch import completed_patch
from .triangulation import Triangulation


class Rings:
    """`cells` holds every cell that touches an owned node, and indexes `points`.

    `ghosts` extends nodal values to those points. `neighbours` has a row for each owned node,
    which lists it and its first ring by their places in `points`.
    """

    def __init__(self, geometry: Triangulation) -> None:
        self.geometry = geometry
        patch = completed_patch(geometry)
        self.cells = patch.cells
        self.points = patch.points
        self.ghosts = parallel.Ghosts(geometry.comm, geometry.owned, patch.numbers)
        corners = self.points.take(self.cells, axis=0)
        parallelepipeds = abs(determinants(corners[:, 1:] - corners[:, :1]))
        self.volumes = parallelepipeds / math.factorial(geometry.dim)

        starts = np.arange(0, self.cells.size + 1, geometry.dim + 1, dtype=np.int32)
        marks = np.ones(self.cells.size, dtype=bool)
        incidence = csr_array((marks, self.cells.ravel(), starts), (len(corners), len(self.points)))
        touching = incidence.T.tocsr()[: geometry.owned] @ incidence
        self.neighbours = sparse.from_scipy(touching.sorted_indices())

    def first(self) -> Rows:
        """Each owned node and its first ring, by global numbers."""
        starts, places, _ = self.neighbours
        return Rows(starts, self.ghosts.numbers[places], np.ones(len(places)))

    def widened(self, rows: Rows) -> Rows:
        """Each row's nodes and their neighbours, by rising global numbers."""
        geometry = self.geometry
        given = sparse.to_petsc(rows, geometry.owned, geometry.comm)
        step = sparse.to_petsc(self.first(), geometry.owned, geometry.comm)
        product = given.matMult(step)
        result = sparse.from_petsc(product)
        for matrix in (product, given, step):
            matrix.destroy()
        return result
