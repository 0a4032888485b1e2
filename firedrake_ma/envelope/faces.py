"""The convex envelope along the flat parts of a boundary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from ..core.arrays import EPSILON, Floats, Indices, barycentric, row_chunks
from ..geometry.validity import DENT


class Lowered(NamedTuple):
    """The envelope's `values`, each a mean of w at some `vertices` (points, dim) with `weights`."""

    values: Floats
    vertices: Indices
    weights: Floats


def lower_on_faces(points: Floats, w: Floats) -> Lowered:
    """The envelope at the boundary `points`: w, except along flat sides.

    A boundary point is a mean only of points on its own face, so each face stands alone.
    """
    diameter = np.linalg.norm(np.ptp(points, axis=0))
    x = (points - points.mean(axis=0)) / diameter
    rounding = 1e-12 * np.ptp(w) + 8 * EPSILON * abs(w)
    itself = np.repeat(np.arange(len(w), dtype=np.int32)[:, None], x.shape[1], axis=1)
    result = Lowered(w.copy(), itself, np.zeros(x.shape))
    result.weights[:, 0] = 1
    for face in _faces(x):
        if np.ptp(w[face]):
            along = _within(x[face])
            heights, simplices = _lower_hull(along, w[face])
            lower = heights < result.values[face] - rounding[face]
            nodes = face[lower]
            count = simplices.shape[1]
            result.values[nodes] = heights[lower]
            result.vertices[nodes, :count] = face[simplices[lower]]
            result.weights[nodes] = 0
            corners = along[simplices[lower]]
            result.weights[nodes, :count] = barycentric(corners, along[lower], flat=True)
    return result


def _faces(x: Floats) -> Iterator[Indices]:
    """The points on each of the hull's planes that has more of them than a facet has."""
    planes = np.unique(ConvexHull(x).equations, axis=0)
    seen = set()
    for part in row_chunks(len(planes), len(x)):
        normals = planes[part, :-1]
        on_plane = normals @ x.T + planes[part, -1:] > -DENT
        for k in np.flatnonzero(on_plane.sum(axis=1) > x.shape[1]):
            face = np.flatnonzero(on_plane[k]).astype(np.int32)
            if face.tobytes() not in seen:
                seen.add(face.tobytes())
                yield face


def _within(x: Floats) -> Floats:
    """Coordinates along those principal axes of a face in which it is wider than its noise.

    Noise along an edge gives the hull slivers, whose planes hold that edge alone.
    """
    offsets = x - x.mean(axis=0)
    axes = np.linalg.svd(offsets, full_matrices=False).Vh[:-1]
    along = offsets @ axes.T
    is_wide = np.ptp(along, axis=0) > 10 * DENT
    is_wide[0] = True
    return along[:, is_wide]


def _lower_hull(x: Floats, w: Floats) -> tuple[Floats, Indices]:
    """The lower convex hull of the values `w` at their own points `x`, and its simplex at each."""
    x = (x - x.mean(axis=0)) / np.ptp(x, axis=0)
    lifted = np.column_stack([x, (w - w.min()) / np.ptp(w)])
    # A point above the middle keeps the hull solid where w is affine.
    apex = np.append(np.zeros(x.shape[1]), 2)
    hull = ConvexHull(np.vstack([lifted, apex]))
    # Nearly upright planes come from rounding along the face's edges.
    below = hull.equations[:, -2] < -1e-4
    planes = hull.equations[below]
    downwards = -planes[:, -2]
    slopes = planes[:, :-2] / downwards[:, None]
    offsets = planes[:, -1] / downwards
    highest = np.empty(len(x), dtype=int)
    for part in row_chunks(len(x), len(planes)):
        highest[part] = (x[part] @ slopes.T + offsets).argmax(axis=1)
    heights = (x * slopes[highest]).sum(axis=1) + offsets[highest]
    return w.min() + np.ptp(w) * heights, hull.simplices[below][highest]
