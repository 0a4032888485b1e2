"""Interpolation along each axis of a grid, which may have holes."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import maximum_filter

from ..core.arrays import Floats, Mask
from . import coverage, holes
from .nodes import Nodes, Sampled, extent_and_range

# Names an entry by its indices, as in "entry [3, 4]".
Place = Callable[..., str]
# A hole with less weight than this at a node has it from rounding alone.
NO_WEIGHT = 1e-9


def interpolate(
    axes: list[Floats],
    values: Floats,
    nodes: Nodes,
    place: Place | None,
    edges: Floats | None = None,
) -> Sampled:
    """`values[i, j]` belongs to the point `(axes[0][i], axes[1][j])`. The axes increase.

    An entry that is not finite is a hole, which is refused in the domain unless `place` is None.
    Values of cells hold up to the corners `edges` (2, dim), beyond the outermost centres.
    """
    known = np.isfinite(values)
    values = np.where(known, values, np.nan)
    box = np.array([axis[[0, -1]] for axis in axes]).T
    edges = box if edges is None else edges
    if place and not known.all():
        check_holes(axes, known, nodes, place)

    distances = abs(nodes.points - nodes.points.clip(*edges)).max(axis=1)
    spacings = np.full(len(distances), max(np.diff(axis).max() for axis in axes))
    doubts = coverage.check_outside(nodes, nodes.points, distances, spacings, edges)
    doubts += coverage.gaps_along(axes, nodes.points) + holes.doubt_marks(values)

    nodes = nodes._replace(points=nodes.points.clip(*box))
    result = RegularGridInterpolator(axes, np.nan_to_num(values))(nodes.points)
    if not known.all():
        lost = RegularGridInterpolator(axes, 1.0 - known)(nodes.points) > NO_WEIGHT
        if lost.any():
            bridged = bridge(axes, values, nodes.only(lost))
            result[lost] = bridged.values
            doubts += bridged.doubts
    # Rounding must not make a density negative.
    result = result.clip(np.nanmin(values), np.nanmax(values))
    return Sampled(result, doubts, extent_and_range(edges, values))


def check_holes(axes: list[Floats], known: Mask, nodes: Nodes, place: Place) -> None:
    """Refuse holes in the domain. A hole that is there has a rim there, or a node in it."""
    judged = maximum_filter(known, 3) & maximum_filter(~known, 3)
    beside = (np.searchsorted(axis[:-1], x) for axis, x in zip(axes, nodes.points.T, strict=True))
    judged[tuple(beside)] = True
    rims = np.argwhere(judged)
    points = _points(axes, rims)
    holes.check(points, known[tuple(rims.T)], nodes, lambda k: place(*rims[k].tolist()))


def bridge(axes: list[Floats], values: Floats, nodes: Nodes) -> Sampled:
    """Values for `nodes` at the holes, from the entries within two steps of a hole or an edge."""
    known = np.isfinite(values)
    band = known & maximum_filter(~known, 5, mode="constant", cval=True)
    return holes.bridge(_points(axes, np.argwhere(band)), values[band], nodes)


def _points(axes: list[Floats], indices: np.ndarray) -> Floats:
    return np.column_stack([axis[index] for axis, index in zip(axes, indices.T, strict=True)])
