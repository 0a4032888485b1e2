"""The convex hull that the map of the two-scale stages must fill, held whole on every rank."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from ..core.arrays import Floats, Indices, row_chunks
from ..kernels import Kernels

# Facets whose normals agree to this many digits lie in one plane. More would let rounding split a
# flat side, and fewer would join the facets of a finely meshed curve.
DIGITS = 9


class RadialProjection(NamedTuple):
    """Points, of which those `outside` a domain were moved onto its boundary."""

    points: Floats
    outside: Indices
    derivatives: Floats  # (outside, dim, dim): of the new point in the old


class Hull:
    """The hull of `points`, which holds 0: where `normals`·p ≤ `offsets`, larger facets first."""

    def __init__(self, points: Floats, kernels: Kernels) -> None:
        self._kernels = kernels
        hull = ConvexHull(points)
        self.corners = hull.points[hull.vertices]
        self.normals = _distinct_normals(hull)
        self.offsets = self.support(self.normals)

    def support(self, directions: Floats) -> Floats:
        """σ(n), the largest p·n over the domain, for each direction."""
        heights = np.empty(len(directions))
        for part in row_chunks(len(directions), len(self.corners)):
            heights[part] = (directions[part] @ self.corners.T).max(axis=1)
        return heights

    def thinned_normals(self, angle: float) -> Floats:
        """Of normals that lie within about `angle` of each other, the largest facet's."""
        _, first = np.unique(np.round(self.normals / angle), axis=0, return_index=True)
        return self.normals[first]

    def radial_projection(self, points: Floats) -> RadialProjection:
        """Each point outside moves towards the centre, which is cheaper than the closest point."""
        # A failing iteration must end as one that did not converge.
        points = np.nan_to_num(points, nan=0, posinf=0, neginf=0)
        poles = self.normals / self.offsets[:, None]
        facets = np.empty(len(points), dtype=np.int32)
        self._kernels.exit_facets(
            count=len(points),
            points=points,
            planes=len(poles),
            poles=poles,
            inradius=self.offsets.min(),
            facets=facets,
        )
        outside = np.flatnonzero(facets >= 0).astype(np.int32)
        pole = poles[facets[outside]]
        gauge = np.einsum("nd,nd->n", pole, points[outside])
        points[outside] /= gauge[:, None]
        along_facet = np.eye(points.shape[1]) - points[outside, :, None] * pole[:, None, :]
        return RadialProjection(points, outside, along_facet / gauge[:, None, None])


def _distinct_normals(hull: ConvexHull) -> Floats:
    """One for each plane of the hull, by falling area."""
    normals = hull.equations[:, :-1]
    corners = hull.points[hull.simplices]
    frames = np.concatenate([corners[:, 1:] - corners[:, :1], normals[:, None]], axis=1)
    # Adding 0 turns −0 into 0.
    rounded = normals.round(DIGITS) + 0.0
    _, first, plane = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    areas = np.bincount(plane.ravel(), abs(np.linalg.det(frames)))
    # Rounded, so that equal facets keep their order on any number of ranks.
    order = np.argsort(-(areas / areas.max()).round(DIGITS), kind="stable")
    return np.ascontiguousarray(normals[first[order]])
