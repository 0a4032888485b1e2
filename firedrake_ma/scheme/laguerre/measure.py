"""A density that is linear on each of some simplices, held whole on every rank."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Indices
from ...kernels import Kernels
from .tree import depth_for, node_boxes, tree_order

# Simplices in a leaf. With more, a cell tests many that it misses; with fewer, the tree is deep.
LEAF = 4


class Simplices(NamedTuple):
    """They may overlap or be flat. A simplex's mass is the mean of its `weights`."""

    corners: Floats  # (count, dim + 1, dim)
    weights: Floats  # (count, dim + 1): the density at each corner, times the volume

    @property
    def masses(self) -> Floats:
        return np.einsum("sk->s", self.weights) / self.weights.shape[1]

    def hat_masses(self) -> Floats:
        """(count, dim + 1): the integral of the density times each corner's hat function."""
        count = self.weights.shape[1]
        return (self.weights + count * self.masses[:, None]) / (count * (count + 1))

    def dot_integral(self, first: Floats, second: Floats) -> float:
        """Of the density times the product of two linear vector fields (count, dim + 1, dim)."""
        count = self.weights.shape[1]
        sums = [np.einsum("ski->si", values) for values in (first, second)]
        own = np.einsum("ski,ski->sk", first, second)
        shared = np.einsum("si,si->s", *sums) + np.einsum("sk->s", own)
        mixed = np.einsum("ski,si->sk", first, sums[1]) + np.einsum("ski,si->sk", second, sums[0])
        total = np.einsum("sk,sk->", self.weights, shared[:, None] + mixed + 2 * own)
        return float(total) / (count * (count + 1) * (count + 2))

    @staticmethod
    def hat_products(first: Floats, second: Floats) -> Floats:
        """(count, dim + 1, any): the mean of each hat function times two linear functions."""
        count = first.shape[1]
        sums = [values.sum(axis=1, keepdims=True) for values in (first, second)]
        products = first * second
        means = (sums[0] + first) * (sums[1] + second) + products + products.sum(axis=1)[:, None]
        return means / (count * (count + 1) * (count + 2))

    def moments(self, kernels: Kernels) -> tuple[Floats, Floats]:
        """The mean and the covariance."""
        count, _, dim = self.corners.shape
        origin = self.corners[self.weights.argmax() // (dim + 1), 0]
        offsets = self.corners.reshape(count, -1) - np.tile(origin, dim + 1)
        sums = _node_sums(kernels, offsets.reshape(self.corners.shape), self.weights, depth=0)[1]
        sums /= sums[dim]
        mean = sums[:dim]
        return origin + mean, sums[dim + 1 :].reshape(dim, dim) - np.outer(mean, mean)


def _node_sums(kernels: Kernels, corners: Floats, weights: Floats, depth: int) -> Floats:
    """For each node of a tree: the first moments, the mass, and the second moments."""
    count, _, dim = corners.shape
    sums = np.zeros((2 << depth, dim + 1 + dim**2))
    kernels.sum_nodes(count=count, depth=depth, corners=corners, weights=weights, sums=sums)
    return sums


class Closest(NamedTuple):
    """For each of some points, the closest point that has mass."""

    simplices: Indices
    weights: Floats  # (points, dim + 1): barycentric
    distances: Floats

    def of(self, values: Floats) -> Floats:
        """The linear functions with `values` (simplices, dim + 1, any) at those points."""
        return np.einsum("pk,pki->pi", self.weights, values[self.simplices])


class Measure:
    """Those of `simplices` that have mass, in a tree. `order` lists them as the tree holds them."""

    def __init__(self, kernels: Kernels, simplices: Simplices) -> None:
        self._kernels = kernels
        filled = np.flatnonzero(np.einsum("sk->s", abs(simplices.weights)))
        depth = depth_for(len(filled), LEAF)
        centres = np.einsum("skd->sd", simplices.corners).take(filled, axis=0)
        self.order = filled[tree_order(kernels, centres, depth)].astype(np.int32)
        corners = simplices.corners.take(self.order, axis=0)
        weights = simplices.weights.take(self.order, axis=0)
        boxes = node_boxes(kernels, corners, depth)
        sums = _node_sums(kernels, corners, weights, depth)
        self.box: Floats = boxes[1]
        self._tree = {
            "simplices": len(corners),
            "simplex_depth": depth,
            "simplex_boxes": boxes,
            "corners": corners,
        }
        # The kernels' arguments.
        self.layout = self._tree | {"weights": weights, "sums": sums}

    def closest(self, points: Floats) -> Closest:
        """Takes `points` (count, dim). Ranks do not talk."""
        found = np.empty(len(points), dtype=np.int32)
        weights = np.empty((len(points), points.shape[1] + 1))
        distances = np.empty(len(points))
        self._kernels.find_closest(
            **self._tree,
            size=len(points),
            points=np.ascontiguousarray(points),
            found=found,
            weights=weights,
            distances=distances,
        )
        return Closest(self.order[found], weights, distances)
