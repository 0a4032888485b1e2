"""Samples without a value: refused in the domain, and bridged where they line its edge."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats, Mask
from ..errors import DataError, format_point
from . import coverage, scattered
from .nodes import Nodes, Sampled

# Numbers that programs write for "no data". Far beyond HUGE lie netCDF's and single precision's.
MARKS, HUGE = (-999, -999.9, -9999, -9999.9, -99999, -32768), 1e30


def check(points: Floats, known: Mask, nodes: Nodes, place: Callable[[int], str]) -> None:
    """Refuse those of `points` (samples, dim) that lie in the domain and are not `known`."""
    if not known.any():
        raise DataError("it has no values in the domain")
    missing = np.flatnonzero(~known)
    if not len(missing):
        return
    depths = _depths(points[missing], nodes)
    inside = depths >= -coverage.ROUNDING * nodes.width
    # A mask in the domain's own shape touches its edge, which fine data can afford.
    touching = inside & (depths <= coverage.NEGLIGIBLE_WIDTHS * nodes.width)
    if touching.any():
        distances, _ = KDTree(points[known], balanced_tree=False).query(points[missing[touching]])
        inside[touching] = distances > coverage.MOST_WIDTHS * nodes.width
    if inside.any():
        first = int(missing[inside][0])
        others = ", nor have others in the domain" if inside.sum() > 1 else ""
        raise DataError(
            f"the data have a gap: {place(first)}, at {format_point(points[first])}, has no "
            f"finite value{others}; fill the gap, or leave such points out of a table"
        )


def _depths(points: Floats, nodes: Nodes) -> Floats:
    """How far each point is inside the domain. It is negative if the point may be outside."""
    hull = coverage.Hull(nodes.boundary.points)
    depths = -hull.distances(points)
    if np.isclose(hull.volume, nodes.volume, rtol=1e-9, atol=0):
        return depths
    within = depths >= -coverage.ROUNDING * nodes.width
    to_boundary = nodes.boundary.closest(points[within]).distance
    to_node, _ = KDTree(nodes.points).query(points[within])
    # No boundary lies between a point and a node that is nearer to it than the boundary is.
    is_inside = to_node < to_boundary - coverage.ROUNDING * nodes.width
    depths[within] = np.where(is_inside, to_boundary, -to_boundary)
    return depths


def bridge(points: Floats, values: Floats, nodes: Nodes) -> Sampled:
    """Values for `nodes` whose own cell has a hole, from the known samples around the holes."""
    samples = KDTree(points, balanced_tree=False)
    distances, nearest = samples.query(nodes.points, k=range(1, min(3**nodes.dim, len(points)) + 1))
    reach = coverage.spacings_at(samples, nodes.points).clip(
        0, coverage.SILENT_WIDTHS * nodes.width
    )
    beside = distances[:, 0] <= reach
    result = np.empty(len(beside))
    nearest = nearest[beside]
    result[beside] = _on_planes(points[nearest] - nodes.points[beside, None], values[nearest])
    if beside.all():
        return Sampled(result, [])
    further = scattered.interpolate(points, values, nodes.only(~beside))
    result[~beside] = further.values
    return Sampled(result, further.doubts)


def _on_planes(offsets: Floats, values: Floats) -> Floats:
    """At offset 0, the least-squares plane of `values` (nodes, k), kept within their range."""
    centres, means = offsets.mean(axis=1), values.mean(axis=1)
    inverses = np.linalg.pinv(offsets - centres[:, None], rcond=1e-6)
    slopes = np.einsum("ndk,nk->nd", inverses, values - means[:, None])
    return (means - (slopes * centres).sum(axis=1)).clip(values.min(axis=1), values.max(axis=1))


def doubt_marks(values: Floats) -> list[str]:
    """A doubt if an extreme value stands alone, and looks like an undeclared mark for no data."""
    for extreme in (np.nanmin(values), np.nanmax(values)):
        if abs(extreme) > HUGE or np.isclose(extreme, MARKS, rtol=1e-7).any():
            others = abs(values[values != extreme])
            if (others < abs(extreme) / 2).any() and not (others > abs(extreme) / 2).any():
                return [
                    f"{extreme:g} is read as a number, though it often stands for no data; if it "
                    "does here, write nan in its place"
                ]
    return []
