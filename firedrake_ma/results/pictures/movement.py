"""The panels that show a moved mesh beside its monitor."""

import pyvista as pv

from . import cells, cuts, fields
from .parts import Box, Lines, Paint, Panel, Scale

# The edges are this many points wide on a mesh of so many cells, and thinner on a finer one.
WIDTH = 0.3
COARSE = 3000


def moved(grid: pv.UnstructuredGrid) -> list[Panel]:
    """The array monitor, and the cells. A solid is cut open."""
    scale = Scale.of("monitor", grid["monitor"])
    if cuts.is_solid(grid):
        monitor = fields.cutaway(grid, "monitor", scale)
        monitor.bar = scale
        monitor.caption = "the monitor, cut open at the centre"
        return [monitor, *cells.mesh(grid)]
    surface = cuts.skin(grid)
    if cells.is_surface(grid):
        paint = Paint(surface, "monitor", scale)
        box = Box.around(grid.points, "xyz")
        return [Panel(box, [paint], "the monitor", bar=scale, framed=False), *cells.mesh(grid)]
    monitor = fields.flat(surface, "monitor", scale)
    monitor.caption = "the monitor"
    width = WIDTH * min(1, COARSE / grid.n_cells) ** 0.5
    edges = Lines(surface.extract_all_edges(), fields.INK, width)
    caption = f"the moved mesh, of {grid.n_points:,} nodes"
    return [monitor, Panel(Box.around(surface.points, "xy"), [edges], caption)]
