"""A rank's own cells, wherever their nodes are placed, and matrices with rows for each."""

import numpy as np
from firedrake.petsc import PETSc

from ..core import sparse
from ..core.arrays import Floats, Rows, determinants
from ..geometry.triangulation import Triangulation


class MovingCells:
    """A cell's corners rise by global number, as a matrix's columns do.

    That order changes with the number of ranks, so no result may depend on it.
    """

    def __init__(self, geometry: Triangulation) -> None:
        self._geometry = geometry
        cells = geometry.cells[: geometry.owned_cells]
        self._cells = np.take_along_axis(cells, geometry.halo.numbers[cells].argsort(axis=1), 1)
        self._first_volumes = _signed_volumes(self.at_corners(geometry.owned_points))

    def at_corners(self, values: Floats) -> Floats:
        """(cells, dim + 1, ...), from `values` at the owned nodes."""
        return self._geometry.halo.extend(values).take(self._cells, axis=0)

    def around_nodes(self, values: Floats) -> Floats:
        """At each owned node, the sum of `values` (cells, dim + 1) over the corners there."""
        sums = np.bincount(self._cells.ravel(), values.ravel(), len(self._geometry.points))
        return self._geometry.halo.accumulate(sums.astype(float))

    def growth(self, corners: Floats) -> Floats:
        """Each cell's volume over its first. It is negative if the cell has turned over."""
        return _signed_volumes(corners) / self._first_volumes

    def matrix(self, blocks: Floats) -> PETSc.Mat:
        """From `blocks` (cells, rows of a cell, dim + 1, unknowns of a node)."""
        geometry = self._geometry
        *_, corners, width = blocks.shape
        numbers = geometry.halo.numbers[self._cells]
        columns = width * numbers[:, None, :, None] + np.arange(width, dtype=np.int32)
        starts = np.arange(0, blocks.size + 1, corners * width, dtype=np.int32)
        rows = Rows(starts, np.broadcast_to(columns, blocks.shape).ravel(), blocks.ravel())
        return sparse.to_petsc(rows, width * geometry.owned, geometry.comm)

    def assembled(self, blocks: Floats) -> PETSc.Mat:
        """The sum of the cells' matrices `blocks` (cells, dim + 1, dim + 1)."""
        by_corner = self.matrix(blocks[..., None])
        identities = np.broadcast_to(np.eye(blocks.shape[1]), blocks.shape)
        incidence = self.matrix(identities[..., None])
        result = incidence.transposeMatMult(by_corner)
        by_corner.destroy()
        incidence.destroy()
        return result


def _signed_volumes(corners: Floats) -> Floats:
    """Times d!."""
    return determinants(corners[:, 1:] - corners[:, :1])


def hat_gradients(corners: Floats) -> Floats:
    """(cells, dim + 1, dim). They are 0 in a cell with no volume."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 2:
        cofactors = edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(np.roll(edges, -1, axis=1), np.roll(edges, -2, axis=1))
    volumes = determinants(edges)
    others = cofactors / np.where(volumes == 0, np.inf, volumes)[:, None, None]
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def mean_value_weights(corners: Floats) -> Floats:
    """(cells, dim + 1, dim + 1): each cell's part of the weight of vertex j in the mean at i.

    They write, in the edges at i, the integral of the unit vectors that point from i into the
    cell. So they are positive, and an interior node is its neighbours' mean with their sums.
    """
    hats = hat_gradients(corners)
    normals = unit(hats)
    count = corners.shape[1]
    weights = np.zeros((len(corners), count, count))
    for i in range(count):
        others = np.delete(np.arange(count), i)
        # That integral is the sum of the normals of the sides at i, in 3D times their angles.
        sides = normals[:, others]
        if count == 4:
            edges = unit(corners[:, others] - corners[:, [i]])
            cosines = (np.roll(edges, 1, axis=1) * np.roll(edges, 2, axis=1)).sum(axis=2)
            sides *= np.arccos(cosines.clip(-1, 1))[..., None]
        weights[:, i, others] = np.einsum("cd,ckd->ck", sides.sum(axis=1), hats[:, others])
    return weights


def unit(vectors: Floats) -> Floats:
    """Along the last axis. A zero vector stays."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths == 0, 1, lengths)
