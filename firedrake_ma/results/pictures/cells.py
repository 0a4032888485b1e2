"""The panels that show a mesh's cells, and a stencil among them."""

import numpy as np
import pyvista as pv
from matplotlib import colormaps

from ...core.arrays import Floats, barycentric, determinants
from . import cuts, ticks
from .fields import INK
from .parts import Box, Dots, Layer, Lines, Paint, Panel, Patch, Scale

# With more faces in view, their edges would hide them.
MOST_OUTLINED = 60_000


def mesh(grid: pv.UnstructuredGrid) -> list[Panel]:
    """The cells, coloured by their size. A solid is cut in half.

    A simplex has the size (d! volume)^(1/d), and a quadrilateral the root of its area.
    """
    dim = 3 if cuts.is_solid(grid) else 2
    sizes = _sizes(grid, dim)
    is_flat = dim == 2 and not is_surface(grid)
    box = Box.around(grid.points, "xy" if is_flat else "xyz")
    caption = f"{grid.n_points:,} nodes, {grid.n_cells:,} cells"

    shown = grid.copy(deep=False)
    shown.cell_data["size"] = sizes
    if dim == 3:
        forward = _corners(grid, dim).mean(axis=1) @ cuts.FORWARD
        shown = shown.extract_cells(forward <= np.median(forward))
        extent = " × ".join(ticks.number(side) for side in np.ptp(grid.points, axis=0))
        caption += f"\nthe back half; the whole spans {extent}"
    surface = cuts.skin(shown)
    # Room above the largest size keeps an even mesh off the palest colour.
    scale = Scale.from_zero("cell size", 1.25 * sizes, "YlGnBu_r")
    paint = Paint(surface, "size", scale, edges=surface.n_cells < MOST_OUTLINED)
    return [Panel(box, [paint], caption, bar=scale, framed=is_flat)]


def is_surface(grid: pv.UnstructuredGrid) -> bool:
    """Whether its cells are faces that do not lie in one plane z = c."""
    return not cuts.is_solid(grid) and bool(np.ptp(grid.points[:, 2]))


def _sizes(grid: pv.UnstructuredGrid, dim: int) -> Floats:
    corners = np.asarray(grid.points)[grid.cell_connectivity.reshape(grid.n_cells, -1)]
    if dim == 3:
        return np.cbrt(abs(determinants(corners[:, 1:] - corners[:, :1])))
    # A quadrilateral's diagonals span twice its area, and so do these sides of a triangle.
    spanned = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    return np.sqrt(np.linalg.norm(spanned, axis=1) / (corners.shape[1] - 2))


def stencil(grid: pv.UnstructuredGrid, centre: Floats, arms: Floats) -> list[Panel]:
    """`arms` (points, 2) lead from the node at `centre` to its stencil points."""
    lengths = np.linalg.norm(arms, axis=1)
    reach = 1.2 * lengths.max()
    box = Box.around(np.array([centre - reach, centre + reach]), "xy")
    corners = _corners(grid, 2)
    low, high = box.ranges.T
    in_view = (corners.max(axis=1) >= low).all(axis=1) & (corners.min(axis=1) <= high).all(axis=1)
    near = cuts.skin(grid.extract_cells(in_view))

    tips = centre + arms
    points = np.pad(np.vstack([centre, tips]), ((0, 0), (0, 1)))
    spokes = pv.PolyData(points, lines=[(2, 0, k) for k in range(1, len(points))])
    holders = grid.extract_cells(np.flatnonzero(in_view)[_holders(corners[in_view], tips)])
    # The vectors of one basis are a quarter turn apart.
    angles = np.degrees(np.arctan2(arms[:, 1], arms[:, 0])).round(6) % 90
    scale = Scale("angle of the basis, in degrees", 0, 90)
    layers: list[Layer] = [
        Patch(holders, "#cfe0f0", "cells that hold the points"),
        Lines(near.extract_all_edges(), "#a8a8a8", 0.4),
        Lines(spokes, INK, 0.4),
        Dots(tips, colormaps[scale.colours](scale.shares(angles))),
        Dots(points[:1], "black", "the node"),
    ]
    caption = f"{len(arms)} points, step {ticks.number(lengths.max())}"
    return [Panel(box, layers, caption, bar=scale)]


def _corners(grid: pv.UnstructuredGrid, dim: int) -> Floats:
    """(cells, dim + 1, dim)."""
    return np.asarray(grid.points)[grid.cell_connectivity.reshape(-1, dim + 1), :dim]


def _holders(corners: Floats, points: Floats) -> list[int]:
    """For each point, the triangle in which its least barycentric coordinate is largest."""
    holders = {int(barycentric(corners, point).min(axis=1).argmax()) for point in points}
    return sorted(holders)
