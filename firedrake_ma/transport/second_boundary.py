"""The transport boundary condition, that ∇u takes the boundary onto the target's, at two orders."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Indices, Rows, row_chunks
from ..errors import DataError
from ..geometry.rings import Rings
from ..scheme.conditions import BoundaryEquation
from .gradient import FittedGradient
from .hull import Hull

# A direction points into a cell if none of its weights is below minus this share of their sum. At
# 0, rounding drops one along a facet from both cells. Far higher, clipping the weights bends it.
GRAZING = 1e-9
# The map turns a normal by less than a right angle. A boundary node looks along the directions
# whose products with its own normal are at least this share of the largest. At 0, one along the
# boundary can make the Jacobian singular. Higher, a map that turns a normal far is shut out.
FACING = 0.05
# A corner's cone counts as wider by this factor on its cosine, so that it includes its own edges.
# At 1 rounding decides on those. Far lower, a facet outside it can leave the corner without a root.
CONE = 0.9


class _Corners(NamedTuple):
    """Each cell at each of the rank's own boundary nodes."""

    owner: Indices  # the node's place in `geometry.exterior`
    others: Indices  # (corners, dim): the cell's other vertices
    edges: Floats  # (corners, dim, dim): from the node to those
    outward: Floats  # (nodes, dim): the unit mean of the facets' normals, weighted by area


def _corners(rings: Rings) -> _Corners:
    exterior = rings.geometry.exterior
    count = rings.cells.shape[1]
    on_boundary = np.zeros(len(rings.points), dtype=bool)
    on_boundary[exterior] = True
    cell, place = np.nonzero(on_boundary[rings.cells])
    nodes = rings.cells[cell, place]
    owner = np.searchsorted(exterior, nodes).astype(np.int32)
    others = rings.cells[cell[:, None], (place[:, None] + np.arange(1, count)) % count]
    edges = rings.points[others] - rings.points[nodes, None]

    # By the divergence theorem, that mean lies along the integral of the hat function's gradient.
    integrals = -np.linalg.inv(edges).sum(axis=2) * abs(np.linalg.det(edges))[:, None]
    sums = np.zeros((len(exterior), count - 1))
    np.add.at(sums, owner, integrals)
    return _Corners(owner, others, edges, sums / np.linalg.norm(sums, axis=1, keepdims=True))


class SlopesWithin(BoundaryEquation):
    """The largest over n of (the slope of u along n) − σ(n) is 0. This is monotone and convex.

    −n points into one of the node's cells, in which the slope is taken. It runs over both senses
    of `lines`, the target's normals thinned out to `theta`, and the node's own edges, but
    for those that graze the boundary.
    Divided by the node's own weight, each term is u less a mean of its neighbours less a slack.
    """

    def __init__(self, rings: Rings, target: Hull, lines: Floats, theta: float) -> None:
        geometry = rings.geometry
        self._exterior = geometry.exterior
        self._ghosts = rings.ghosts
        corners = _corners(rings)
        normals = np.vstack([lines, -lines, target.thinned_normals(theta / 2)])
        corner, weights, slacks = _candidates(corners.edges, normals, target)
        kept = _oblique(corners, corner, weights)
        order = kept[np.argsort(corners.owner[corner[kept]], kind="stable")]
        self._owner = corners.owner[corner[order]]
        self._first = np.searchsorted(self._owner, np.arange(len(self._exterior)))
        self._others = corners.others[corner[order]]
        self._weights = weights[order]
        self._slacks = slacks[order]

    def _bounds(self, values: Floats) -> Floats:
        """The largest value that each direction allows its node."""
        u = self._ghosts.extend(values)
        return np.einsum("mk,mk->m", self._weights, u[self._others]) + self._slacks

    def _least(self, bounds: Floats) -> Floats:
        return np.minimum.reduceat(bounds, self._first)

    def residual(self, values: Floats) -> Floats:
        return values[self._exterior] - self._least(self._bounds(values))

    def rows(self, values: Floats) -> Rows:
        bounds = self._bounds(values)
        attaining = np.flatnonzero(~(bounds > self._least(bounds)[self._owner]))
        chosen = attaining[np.searchsorted(attaining, self._first)]
        places = np.column_stack([self._exterior, self._others[chosen]])
        entries = np.column_stack([np.ones(len(chosen)), -self._weights[chosen]])
        starts = np.arange(0, places.size + 1, places.shape[1], dtype=np.int32)
        return Rows(starts, self._ghosts.numbers[places.ravel()], entries.ravel())

    def impose(self, values: Floats) -> None:
        values[self._exterior] = self._least(self._bounds(values))


def _candidates(edges: Floats, normals: Floats, target: Hull) -> tuple[Indices, Floats, Floats]:
    """For each direction into a corner with `edges`: the corner, its weights, and the slack."""
    count, dim, _ = edges.shape
    corners = [np.repeat(np.arange(count), dim)]
    weights = [np.tile(np.eye(dim), (count, 1))]
    slacks = [target.support(-edges.reshape(-1, dim))]
    supports = target.support(normals)
    inverses = np.linalg.inv(edges)
    for part in row_chunks(count, normals.size):
        shares = -normals @ inverses[part]
        totals = shares.sum(axis=-1)
        corner, normal = np.nonzero(shares.min(axis=-1) > -GRAZING * totals)
        found = np.maximum(shares[corner, normal], 0)
        total = found.sum(axis=1)
        corners.append(part.start + corner)
        weights.append(found / total[:, None])
        slacks.append(supports[normal] / total)
    return np.concatenate(corners), np.concatenate(weights), np.concatenate(slacks)


def _oblique(corners: _Corners, corner: Indices, weights: Floats) -> Indices:
    """The candidates that lead inwards. Along the boundary, two nodes could rest on each other."""
    owner = corners.owner[corner]
    arms = np.einsum("mk,mkd->md", weights, corners.edges[corner])
    cosines = -np.einsum("md,md->m", arms, corners.outward[owner]) / np.linalg.norm(arms, axis=1)
    best = np.zeros(len(corners.outward))
    np.maximum.at(best, owner, cosines)
    return np.flatnonzero(cosines >= FACING * best[owner]).astype(np.int32)


class GradientOnFacets(BoundaryEquation):
    """The largest of n_k·∇u − σ_k is 0, over the target's facets k that face the node's way.

    ∇u is the fitted gradient, so this is exact for quadratics, and not monotone. A corner sees only
    the facets whose −n_k points into it, since the others can leave its equation without a root.
    Where there are none, it takes the target's supporting plane across its own normal.
    """

    def __init__(self, gradient: FittedGradient, target: Hull) -> None:
        geometry = gradient.geometry
        self._kernels = gradient.kernels
        self._target = target
        self._gradient = gradient.at_boundary
        self._lengths = geometry.local_h[geometry.exterior]
        corners = _corners(gradient.rings)
        self._outward = corners.outward
        self._across = target.support(self._outward)
        self._least = _least_facing(corners, target)

    def _planes(self, values: Floats) -> tuple[Floats, Floats]:
        """The normal of the plane that each node's ∇u lies farthest beyond, and how far."""
        target = self._target
        points = self._gradient(self._gradient.ghosts.extend(values))
        facets = np.empty(len(points), dtype=np.int32)
        self._kernels.facing_facets(
            count=len(points),
            points=points,
            outward=self._outward,
            least=self._least,
            planes=len(target.normals),
            normals=target.normals,
            offsets=target.offsets,
            facets=facets,
        )
        unfaced = facets < 0
        normals = np.where(unfaced[:, None], self._outward, target.normals[facets])
        offsets = np.where(unfaced, self._across, target.offsets[facets])
        return normals, np.einsum("nd,nd->n", normals, points) - offsets

    def residual(self, values: Floats) -> Floats:
        return self._lengths * self._planes(values)[1]

    def rows(self, values: Floats) -> Rows:
        factors = self._lengths[:, None] * self._planes(values)[0]
        return self._gradient.rows(factors)

    def impose(self, values: Floats) -> None:
        raise DataError("snes_type ngs needs the monotone scheme, so order 2 cannot use it")


def _least_facing(corners: _Corners, target: Hull) -> Floats:
    """For each node, the least product of its normal with that of a facet which it sees."""
    lengths = np.linalg.norm(corners.edges, axis=2)
    cosines = -np.einsum("ckd,cd->ck", corners.edges, corners.outward[corners.owner]) / lengths
    least = np.ones(len(corners.outward))
    np.minimum.at(least, corners.owner, CONE * cosines.min(axis=1))
    for part in row_chunks(len(least), len(target.normals)):
        best = (corners.outward[part] @ target.normals.T).max(axis=1)
        least[part] = np.maximum(least[part], FACING * best)
    return least
