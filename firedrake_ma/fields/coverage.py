"""Whether data cover the domain, and the messages that say where they do not."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from ..core.arrays import TEMPORARY, Floats, chunks
from ..errors import DataError, format_point
from .nodes import Nodes, span

# How far a node may lie outside the data: in the data's spacings, and in the domain's widths.
# Two meshes of one curved domain differ by less than the first pair. Beyond the second the data
# are of another domain, and are refused.
SILENT_SPACINGS, SILENT_WIDTHS = 0.25, 0.02
MOST_SPACINGS, MOST_WIDTHS = 2.0, 0.06
# Always allowed, for rounded coordinates and for the ragged edge of dense samples.
NEGLIGIBLE_WIDTHS = 0.005
# What rounding alone can put between two points that are the same.
ROUNDING = 1e-12
# A node is in a gap if the nearest sample is this many times further than that one's neighbours,
# and at least this share of the domain's width away.
GAP_RATIO, GAP_WIDTHS = 2.0, 0.015
# As many as a point of a triangulation has.
NEIGHBOURS = 6


def check_outside(
    nodes: Nodes, outside: Floats, distances: Floats, spacings: Floats, data: Floats
) -> list[str]:
    """Refuse, doubt or accept the nodes `outside` the points `data`.

    They lie at `distances` from the data, whose own spacings are `spacings` there.
    """
    silent = np.minimum(SILENT_SPACINGS * spacings, SILENT_WIDTHS * nodes.width)
    most = np.minimum(MOST_SPACINGS * spacings, MOST_WIDTHS * nodes.width)
    negligible = distances <= NEGLIGIBLE_WIDTHS * nodes.width
    if (negligible | (distances <= silent)).all():
        return []
    worst = distances.argmax()
    message = (
        f"the data do not cover the domain: the node at {format_point(outside[worst])} lies "
        f"{distances[worst]:.3g} outside them"
    )
    if (negligible | (distances <= most)).all():
        return [f"{message}; such nodes take the value at the data's edge"]
    raise DataError(
        f"{message}. The data span {span(data)}, and the mesh {span(nodes.boundary.points)}; "
        "check the units and the origin, or use a smaller domain"
    )


def spacings_at(samples: KDTree, points: Floats) -> Floats:
    """How far apart the samples are near each of `points`."""
    _, nearest = samples.query(points)
    chosen, order = np.unique(nearest, return_inverse=True)
    neighbour = min(NEIGHBOURS + 1, samples.n)
    distances, _ = samples.query(samples.data[chosen], k=[neighbour])
    return distances[order, 0]


def gaps_between(samples: KDTree, nodes: Nodes) -> list[str]:
    """A doubt if some nodes are far from all samples, by the samples' own measure."""
    points = nodes.points
    some = samples.data[:: 1 + samples.n // 1000]
    usual = np.median(spacings_at(samples, some))
    distances, _ = samples.query(points)
    far = np.flatnonzero(distances > max(GAP_RATIO * usual, GAP_WIDTHS * nodes.width))
    far = far[distances[far] > GAP_RATIO * spacings_at(samples, points[far])]
    if not len(far):
        return []
    worst = far[distances[far].argmax()]
    return [
        f"the data have a gap: no sample lies within {distances[worst]:.3g} of "
        f"{format_point(points[worst])}; values are interpolated across it"
    ]


def gaps_along(axes: list[Floats], points: Floats) -> list[str]:
    """A doubt for each axis of a grid that skips a band in which some of `points` lie."""
    doubts = []
    for letter, axis, coordinates in zip("xyz", axes, points.T, strict=False):
        steps = np.diff(axis)
        padded = np.pad(steps, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        # The middle of a step is half of it from the nearest sample.
        skips = (beside > 0) & (steps / 2 > GAP_RATIO * np.maximum(beside, np.median(steps)))
        for k in np.flatnonzero(skips):
            if ((axis[k] < coordinates) & (coordinates < axis[k + 1])).any():
                doubts.append(
                    f"the data have a gap: no sample has {letter} between {axis[k]:.6g} and "
                    f"{axis[k + 1]:.6g}; values are interpolated across it"
                )
                break
    return doubts


class Hull:
    """The convex hull of some points."""

    def __init__(self, points: Floats) -> None:
        self._centre = points.mean(axis=0)
        hull = ConvexHull(points - self._centre)
        self.volume = hull.volume
        equations = np.unique(hull.equations, axis=0)
        self._normals = equations[:, :-1]
        self._offsets = -equations[:, -1]

    def distances(self, points: Floats) -> Floats:
        """How far each point is beyond the furthest facet's plane; negative inside."""
        return self._largest(points, self._normals, self._offsets)

    def pull_inside(self, points: Floats, margin: float) -> Floats:
        """Move points towards the centre, until they are at least `margin` inside."""
        scaled = self._normals / (self._offsets - margin)[:, None]
        excess = self._largest(points, scaled, np.zeros(len(scaled)))
        return self._centre + (points - self._centre) / np.maximum(excess, 1)[:, None]

    def _largest(self, points: Floats, normals: Floats, offsets: Floats) -> Floats:
        result = np.empty(len(points))
        for part in chunks(len(points), 1 + TEMPORARY // len(normals)):
            heights = (points[part] - self._centre) @ normals.T - offsets
            result[part] = heights.max(axis=1)
        return result
