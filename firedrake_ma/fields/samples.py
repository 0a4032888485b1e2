"""Values at listed points, which are interpolated as a grid if they lie on one."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter

from ..core.arrays import Floats
from ..errors import DataError, format_point
from . import grids, holes, scattered
from .nodes import Nodes, Sampled, extent_and_range

# Names a sample by its index, as in "line 7".
Place = Callable[[int], str]
# Samples that fill a smaller share of their grid are scattered: it would take too much memory.
FILLED = 0.1
# So are those of which a larger share lie beside a hole: the grid would spare little of the
# triangulation. Below it, a mask's rim alone would make a grid of 100³ count as scattered.
RAGGED = 0.25


def interpolate(points: Floats, values: Floats, nodes: Nodes, place: Place) -> Sampled:
    """`values` may be NaN at those of `points` (samples, dim) that are outside the domain."""
    known = np.isfinite(values)
    holes.check(points, known, nodes, place)
    kept = _without_repeats(points, values, np.flatnonzero(known), place)
    points, values = points[kept], values[kept]

    axes, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if min(shape) > 1 and len(points) >= FILLED * math.prod(shape):
        grid = np.full(shape, np.nan)
        grid[indices] = values
        if maximum_filter(np.isnan(grid), 3)[indices].mean() <= RAGGED:
            return grids.interpolate(list(axes), grid, nodes, place=None)
    sampled = scattered.interpolate(points, values, nodes)
    doubts = sampled.doubts + holes.doubt_marks(values)
    return Sampled(sampled.values, doubts, extent_and_range(points, values))


def _without_repeats(points: Floats, values: Floats, among: np.ndarray, place: Place) -> np.ndarray:
    """One index out of `among` for each point, in the order of x, then y, then z."""
    order = among[np.lexsort(points[among].T[::-1])]
    repeats = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    jumps = abs(np.diff(values[order])) > 1e-9 * abs(values[order]).max()
    for k in np.flatnonzero(repeats & jumps):
        first, second = order[k], order[k + 1]
        raise DataError(
            f"{place(first)} and {place(second)} give {values[first]:.9g} and "
            f"{values[second]:.9g} at the same point {format_point(points[first])}; keep one, or "
            "their mean"
        )
    return order[np.append(True, ~repeats)]
