"""Simplices cut into equal smaller ones, by Freudenthal's rule."""

from itertools import permutations

import numpy as np

from ..core.arrays import Floats, determinants
from ..scheme.laguerre.measure import Simplices

# A side is cut once it is longer than asked for by this share of that. Without it, rounding would
# double the pieces of a mesh that has just the right size.
SLACK = 0.25


def volumes_of(corners: Floats) -> Floats:
    """With their signs."""
    dim = corners.shape[-1]
    return determinants(corners[:, 1:] - corners[:, :1]) / (2 if dim == 2 else 6)


def pattern(cuts: int, dim: int) -> Floats:
    """(cuts^dim, dim + 1, dim + 1): the barycentric coordinates of each piece's corners."""
    # The simplex is cuts ≥ z_1 ≥ ... ≥ z_d ≥ 0, and each piece is a path across a unit cube.
    origins = np.indices([cuts] * dim).reshape(dim, -1).T
    origins = origins[(np.diff(origins) <= 0).all(axis=1)]
    pieces = []
    for axes in permutations(np.eye(dim, dtype=int)):
        corners = origins[:, None] + np.cumsum([np.zeros(dim, dtype=int), *axes], axis=0)
        pieces.append(corners[(np.diff(corners) <= 0).all(axis=(1, 2))])
    return -np.diff(np.concatenate(pieces) / cuts, prepend=1, append=0)


def cuts_for(counts: Floats, dim: int) -> np.ndarray:
    """Into how many parts to cut each side, for about these `counts` of pieces or more."""
    return np.ceil(counts ** (1 / dim) - SLACK).clip(1).astype(int)


class Subdivision:
    """Simplices whose sides are each cut into `cuts` parts. They may be the pieces of a `first`.

    `parents` has each piece's uncut simplex, and `shares` its share of that one's volume.
    """

    def __init__(self, cuts: np.ndarray, dim: int, first: "Subdivision | None" = None) -> None:
        self._count = len(cuts)
        self._first = first
        self._groups = [(np.flatnonzero(cuts == k), pattern(k, dim)) for k in np.unique(cuts)]
        own = np.concatenate([rows.repeat(len(each)) for rows, each in self._groups])
        self.parents: np.ndarray = first.parents[own] if first else own
        self.shares: Floats = (first.shares[own] if first else 1) / cuts[own] ** dim

    def at_corners(self, values: Floats) -> Floats:
        """Linear functions' values (pieces, dim + 1, any), from those at the simplices' corners."""
        if self._first:
            values = self._first.at_corners(values)
        if len(self.parents) == self._count:
            return values
        parts = [each.reshape(-1, each.shape[-1]) @ values[rows] for rows, each in self._groups]
        return np.concatenate([part.reshape(-1, *values.shape[1:]) for part in parts])

    def transposed(self, weights: Floats) -> Floats:
        """The transpose of `at_corners`."""
        result = np.empty((self._count, *weights.shape[1:]))
        first = 0
        for rows, each in self._groups:
            part = weights[first : first + len(rows) * len(each)]
            flat = each.reshape(-1, each.shape[-1])
            result[rows] = flat.T @ part.reshape(len(rows), len(flat), -1)
            first += len(part)
        return self._first.transposed(result) if self._first else result


def subdivided(simplices: Simplices, count: int) -> Simplices:
    """The same density, on about `count` simplices or more, which all have mass."""
    filled = simplices.masses > 0
    corners, weights = (array[filled] for array in simplices)
    volumes = abs(volumes_of(corners))
    dim = corners.shape[-1]
    pieces = Subdivision(cuts_for(count * volumes / volumes.sum(), dim), dim)
    weights = pieces.at_corners(weights[..., None])[..., 0] * pieces.shares[:, None]
    return Simplices(pieces.at_corners(corners), weights)
