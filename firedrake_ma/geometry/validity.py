"""Checks that a mesh, given as arrays, covers its domain once, and that this is convex."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from ..core.arrays import EPSILON, Floats, Indices, chunks, row_chunks
from ..errors import MeshError, format_point

# Of the diameter. Files often hold six or seven digits.
DENT = 2e-6
# The share of the hull's volume that may be unfilled. In 3D, facets whose corners all lie on
# a convex surface can still fold inwards.
SLACK = {2: 1e-4, 3: 0.05}
# How far outside a boundary facet we look for another cell, as a share of its own cell's height.
# Below it rounding would hide parts that touch; far above it a narrow gap would count as none.
PROBE = 1e-5


def check_cells(points: Floats, cells: Indices, volumes: Floats) -> None:
    """Refuse cells that are flat to within the rounding of their coordinates."""
    if not np.isfinite(points).all():
        raise MeshError("the mesh has a node whose coordinates are not finite")
    if not len(cells):
        return
    rounding = 8 * EPSILON * abs(points).max()
    facet_dim = points.shape[1] - 1
    # No cell is wider than the mesh, which rules most of them out at once.
    suspects = np.flatnonzero(volumes <= rounding * np.ptp(points) ** facet_dim)
    corners = points[cells[suspects]]
    widths = np.ptp(corners, axis=1).max(axis=1)
    flat = volumes[suspects] <= rounding * widths**facet_dim
    if flat.any():
        where = format_point(corners[flat][0].mean(axis=0))
        raise MeshError(
            f"the mesh has a cell of zero volume at {where}; remove it or mesh the domain again"
        )


def check_untangled(points: Floats, cells: Indices) -> None:
    """Refuse simplices that overlap, or that touch without sharing their nodes.

    They are positively oriented. The domain may have any shape, and several pieces.
    """
    count = cells.shape[1]
    others = np.array([np.delete(np.arange(count), k) for k in range(count)])
    facets = cells[:, others].reshape(-1, count - 1)
    # The two cells of a facet lie on different sides of it if they orient it in opposite ways.
    first, second = np.triu_indices(count - 1, 1)
    swaps = (facets[:, first] > facets[:, second]).sum(axis=1)
    side = (swaps + np.tile(np.arange(count), len(cells))) % 2
    facets.sort(axis=1)
    order = np.lexsort((side, *facets.T))
    is_shared = (facets[order[1:]] == facets[order[:-1]]).all(axis=1)
    folds = order[1:][is_shared & (side[order[1:]] == side[order[:-1]])]
    if len(folds):
        where = format_point(points[facets[folds[0]]].mean(axis=0))
        raise MeshError(f"the mesh is tangled: its cells overlap at {where}")

    outer = order[~(np.append(is_shared, False) | np.append(False, is_shared))]
    _check_merged(points[np.unique(facets[outer])])
    centres = points[facets[outer]].mean(axis=1)
    probes = centres + PROBE * (centres - points[cells.ravel()[outer]])
    covered = _covered(points, cells, probes)
    if covered is not None:
        raise MeshError(
            "the mesh is tangled, or has parts that were never merged: its boundary at "
            f"{format_point(centres[covered])} touches or enters other cells; join the parts "
            "before meshing (gmsh: BooleanFragments)"
        )


def _covered(points: Floats, cells: Indices, probes: Floats) -> int | None:
    """One of the `probes` that lies in a cell, if any does."""
    # In these coordinates a typical cell is round, so few probes are near it.
    edges = (points[cells[:, 1:]] - points[cells[:, :1]]).reshape(-1, points.shape[1])
    rounded = np.linalg.inv(np.linalg.qr(edges, mode="r"))
    points = points @ rounded
    tree = KDTree(probes @ rounded)
    for part in chunks(len(cells), 50_000):
        corners = points[cells[part]]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        counts = tree.query_ball_point(centres, radii, return_length=True)
        near = counts > 0
        if not near.any():
            continue
        found = np.concatenate(tree.query_ball_point(centres[near], radii[near]))
        corners = np.repeat(corners, counts, axis=0)
        offsets = tree.data[found] - corners[:, 0]
        sides = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        weights = np.linalg.solve(sides, offsets[..., None])[..., 0]
        inside = (weights.min(axis=1) >= 0) & (weights.sum(axis=1) <= 1)
        if inside.any():
            return int(found[inside][0])
    return None


def check_convex(points: Floats, facets: Indices, volume: float) -> None:
    """Refuse a mesh whose boundary `points` leave their convex hull, or that does not fill it."""
    dim = points.shape[1]
    _check_merged(points)
    scaled, diameter, rounding = _normalised(points)
    try:
        hull = ConvexHull(scaled)
    except QhullError:
        hull = ConvexHull(scaled, qhull_options="QJ")

    inner = np.setdiff1d(np.arange(len(points)), hull.vertices)
    depths = _depths(hull, scaled[inner])
    if depths.max(initial=0) > DENT + rounding:
        where = format_point(points[inner[depths.argmax()]])
        raise MeshError(
            f"the mesh is not convex: it has a hole or a dent at {where}, a boundary node "
            f"{depths.max() * diameter:.3g} inside the convex hull; "
            "the method needs a convex domain"
        )
    filled = volume / (hull.volume * diameter**dim)
    if filled > 1 + 1e-7 + 100 * rounding:
        raise MeshError(
            f"the mesh is tangled: its cells overlap, and cover {filled:.8g} times its convex hull"
        )
    # A dent of the allowed depth takes a larger share of a thin domain.
    if filled < 1 - SLACK[dim] - DENT * hull.area / hull.volume:
        deepest = _depths(hull, scaled[facets].mean(axis=1)).argmax()
        where = format_point(points[facets[deepest]].mean(axis=0))
        raise MeshError(
            f"the mesh is not convex: it has a gap at {where}, and fills only "
            f"{filled:.2%} of its convex hull; the method needs a convex domain"
        )


def _normalised(points: Floats) -> tuple[Floats, float, float]:
    """The points about their mean with diameter 1, their diameter, and their rounding there."""
    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    scaled = (points - points.mean(axis=0)) / diameter
    return scaled, diameter, 8 * EPSILON * abs(points).max() / diameter


def _check_merged(points: Floats) -> None:
    scaled, _, rounding = _normalised(points)
    twins = KDTree(scaled).query_pairs(1e-11 + rounding, output_type="ndarray")[:, 0]
    if len(twins):
        innermost = twins[np.linalg.norm(scaled[twins], axis=1).argmin()]
        raise MeshError(
            f"the mesh has parts whose shared nodes were never merged: {len(twins)} pairs of nodes "
            f"coincide, as at {format_point(points[innermost])}; merge them (gmsh: Coherence Mesh;)"
        )


def _depths(hull: ConvexHull, points: Floats) -> Floats:
    """How far each point lies inside the hull."""
    planes = np.unique(hull.equations, axis=0)
    normals = planes[:, :-1]
    offsets = planes[:, -1]
    depths = np.empty(len(points))
    for part in row_chunks(len(points), len(planes)):
        heights = points[part] @ normals.T + offsets
        depths[part] = -heights.max(axis=1)
    return depths
