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

    def integral(self, values: Floats) -> Floats:
        """Of the density times the linear functions with `values` (count, dim + 1, any)."""
        return self.hat_masses().ravel() @ values.reshape(-1, values.shape[-1])

    def product_integral(self, first: Floats, second: Floats) -> Floats:
        """(any, any): of the density times each product of two such functions."""
        count = self.weights.shape[1]
        totals = count * self.masses
        sums = [np.einsum("ski->si", values) for values in (first, second)]
        loads = [np.einsum("sk,ski->si", self.weights, values) for values in (first, second)]
        result = (totals[:, None] * sums[0] + loads[0]).T @ sums[1] + sums[0].T @ loads[1]
        factors = (totals[:, None] + 2 * self.weights).reshape(-1, 1)
        result += (factors * first.reshape(len(factors), -1)).T @ second.reshape(len(factors), -1)
        return result / (count * (count + 1) * (count + 2))

    @staticmethod
    def hat_products(first: Floats, second: Floats) -> Floats:
        """(count, dim + 1, any): the mean of each hat function times two linear functions."""
        count = first.shape[1]
        sums = [values.sum(axis=1, keepdims=True) for values in (first, second)]
        products = first * second
        means = (sums[0] + first) * (sums[1] + second) + products + products.sum(axis=1)[:, None]
        return means / (count * (count + 1) * (count + 2))

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance, if the mass is 1."""
        origin = self.corners[0, 0]
        mean = origin + self.integral(self.corners - origin)
        offsets = self.corners - mean
        return mean, self.product_integral(offsets, offsets)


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
        dim = corners.shape[2]
        sums = np.zeros((len(boxes), dim + 1 + dim**2))
        kernels.sum_nodes(
            count=len(corners), depth=depth, corners=corners, weights=weights, sums=sums
        )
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
