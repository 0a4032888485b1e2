"""Linear interpolation of values at scattered points, on their Delaunay triangulation."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from ..core.arrays import Floats
from ..errors import DataError
from . import coverage
from .nodes import Nodes, Sampled

# As a share of the data's width: above Qhull's rounding, and below what the values would show.
JOGGLE = 1e-9


def _triangulate(points: Floats) -> tuple[Delaunay, float]:
    """The simplices, and how far within the points' hull one is sure to be in them."""
    width = np.ptp(points, axis=0).min()
    simplices = Delaunay(points)
    if not np.isnan(simplices.transform).any():
        return simplices, coverage.ROUNDING * width
    # Part of a 3D grid gives flat simplices, at each of which SciPy starts to search them all.
    shifts = np.random.default_rng(0).uniform(-1, 1, points.shape) * JOGGLE * width
    return Delaunay(points + shifts), 4 * JOGGLE * width


def interpolate(points: Floats, values: Floats, nodes: Nodes) -> Sampled:
    """`values` are finite, and `points` (samples, dim) distinct."""
    # Qhull loses digits on a survey whose origin is far away.
    centre = points.mean(axis=0)
    try:
        hull = coverage.Hull(points)
        simplices, margin = _triangulate(points - centre)
    except QhullError:
        flat = "on one line" if nodes.dim == 2 else "in one plane"
        raise DataError(f"its points all lie {flat}, so they do not cover the domain") from None

    linear = LinearNDInterpolator(simplices, values)

    # SciPy walks from one point's simplex to the next's, so neighbours should follow each other.
    order = KDTree(nodes.points, balanced_tree=False).indices
    result = np.empty(len(order))
    result[order] = linear(nodes.points[order] - centre)

    samples = KDTree(points)
    lost = np.isnan(result)
    outside = nodes.points[lost]
    spacings = coverage.spacings_at(samples, outside)
    doubts = coverage.check_outside(nodes, outside, hull.distances(outside), spacings, points)
    doubts += coverage.gaps_between(samples, nodes)
    result[lost] = linear(hull.pull_inside(outside, margin) - centre)

    # The hull's slivers may defeat the search.
    lost = np.isnan(result)
    result[lost] = values[samples.query(nodes.points[lost])[1]]
    # Rounding must not make a density negative.
    return Sampled(result.clip(values.min(), values.max()), doubts)
