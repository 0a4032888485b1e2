"""The panels that show a transport map.

Each takes a pyvista grid of the source's mesh, with the point data `map`, `source`, and
`target_density` at each node's image.
"""

import io
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyvista as pv
from PIL import Image, ImageOps

from ...core.arrays import Floats, determinants
from ..frames import FARTHEST, TIMES, Frame
from . import cuts, fields, page
from .parts import Box, Layer, Lines, Paint, Panel, Patch, Scale, varies

COLOURS = "viridis"
# Of the grid's lines across each axis. More would merge where the map compresses.
LINE_COLOURS = ("#1f5fa8", "#c8501e", "#2a7f3f")
LINES_ACROSS = {2: 24, 3: 10}
# A target with this many times fewer nodes than the source would show its own cells.
COARSER = 10
# A node has mass above this share of the typical density. Less would let a blurred edge in.
EMPTY = 0.02
# A frame's shapes end at this share of their density. Less would show a solid's dark haze.
EDGE = 0.3
# The seconds that an animation takes, and rests at each end.
DURATION = 3
REST = 0.7


def transport(
    grid: pv.UnstructuredGrid, target: pv.UnstructuredGrid, stills: Sequence[Frame] = ()
) -> list[Panel]:
    """The two densities, and below them a square grid on the source and its image.

    `target` is the target's mesh, with `target_density`. A map that tears has `stills`, from the
    source to the target, which show the densities more finely than the meshes can.
    """
    filled = _inside_support(grid) if stills else _with_mass(grid)
    carried = _at(filled, 1)
    if stills:
        first, last = (pv.from_meshio(frame.as_mesh()) for frame in (stills[0], stills[-1]))
        densities = [_density(_shown(first), "density", "source")]
        densities.append(_density(_shown(last), "density", "target"))
        # A cell that is stretched over a gap carries next to no mass there.
        landed = carried.cell_centers().sample(last)["density"]
        carried = carried.extract_cells(landed >= EDGE * np.median(landed))
    else:
        # A formula on a coarse mesh shows better at the images of the source's nodes.
        if varies(grid["target_density"]) and COARSER * target.n_points < grid.n_points:
            target = carried
        densities = [
            _density(grid, "source", "source"),
            _density(target, "target_density", "target"),
        ]
    start = _lines(_at(filled, 0), "a grid on the source", outlined=not stills)
    return [*densities, start, _lines(carried, "its image under the map", outlined=not stills)]


def _inside_support(grid: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """The cells that have mass at all their nodes, if there are any. The others would fray."""
    source = grid["source"]
    inside = grid.extract_points(source > EMPTY * _typical(source), adjacent_cells=False)
    return inside if inside.n_cells else _with_mass(grid)


def _typical(density: Floats) -> float:
    """The mean that the mass itself weights, which passes over empty space."""
    return float(density @ density / density.sum())


def _shown(frame: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """A frame as simplices. Of a solid, only the part that has mass."""
    simplices = frame.triangulate()
    if not cuts.is_solid(simplices):
        return simplices
    least = EDGE * _typical(frame["density"])
    return simplices.clip_scalar("density", invert=False, value=least).triangulate()


def frames(grids: Sequence[pv.UnstructuredGrid], times: Sequence[float]) -> list[Panel]:
    """Each grid is a Frame's mesh."""
    box = scale = None
    if all(grid.bounds == grids[0].bounds for grid in grids):
        box = Box.around(grids[0].points, "xyz" if np.ptp(grids[0].points[:, 2]) else "xy")
        # On the way, the density never exceeds the larger of its two ends' largest values.
        highest = max(grid["density"].max() for grid in (grids[0], grids[-1]))
        scale = Scale.from_zero("density", np.array([1.1 * highest]), COLOURS)
    return [
        _density(_shown(grid), "density", f"time {_fraction(time)}", box, scale)
        for grid, time in zip(grids, times, strict=True)
    ]


def stills(shots: Sequence[Frame]) -> list[Panel]:
    return frames([pv.from_meshio(shot.as_mesh()) for shot in shots], [shot.time for shot in shots])


def animate(series: Sequence[tuple[float, Path]], path: Path) -> None:
    """Write the frames in these files, at their times, as a GIF."""
    times, files = zip(*series, strict=True)
    images = []
    for time, panel in zip(times, frames(list(map(pv.read, files)), times), strict=True):
        picture = io.BytesIO()
        page.draw([replace(panel, caption=f"time {time:.2f}")], picture, "")
        images.append(Image.open(picture).convert("RGB").reduce(2))
    size = max(image.width for image in images), max(image.height for image in images)
    first, *others = (ImageOps.pad(image, size, color="white") for image in images)
    seconds = [REST, *[DURATION / len(images)] * (len(images) - 2), REST]
    first.save(path, append_images=others, duration=[round(1000 * s) for s in seconds], loop=0)


def motion(grid: pv.UnstructuredGrid, times: Sequence[float] = TIMES) -> list[Panel]:
    """The density on the moved mesh, when each particle has gone these shares of its way."""
    masses = grid["source"] * _volumes_around(grid)
    # On the way, the density never exceeds the larger of its two ends' largest values.
    highest = max(grid["source"].max(), grid["target_density"].max())
    moved = []
    for time in times:
        frame = _at(grid, time)
        volumes = np.maximum(_volumes_around(frame), np.finfo(float).tiny)
        frame["density"] = np.minimum(masses, highest * volumes) / volumes
        moved.append(_with_mass(frame))

    path = np.vstack([frame.points for frame in moved])
    smallest = min(np.ptp(frame.points, axis=0).max() for frame in moved)
    box = scale = None
    if np.ptp(path, axis=0).max() < FARTHEST * smallest:
        box = Box.around(path, _axes(grid))
        scale = Scale.from_zero("density", np.array([highest]), COLOURS)
    return [
        _density(frame, "density", f"time {_fraction(time)}", box, scale)
        for frame, time in zip(moved, times, strict=True)
    ]


def _fraction(time: float) -> str:
    simple = Fraction(time).limit_denominator(9)
    return str(simple) if abs(simple - time) < 1e-9 else f"{time:.3g}"


def _axes(grid: pv.UnstructuredGrid) -> str:
    return "xyz" if cuts.is_solid(grid) else "xy"


def _at(grid: pv.UnstructuredGrid, time: float) -> pv.UnstructuredGrid:
    """The moved grid, with each node's first coordinates as arrays under the axes' names."""
    moved = grid.copy()
    for k, name in enumerate(_axes(grid)):
        moved[name] = np.array(grid.points[:, k])
    moved.points = (1 - time) * grid.points + time * grid["map"]
    return moved


def _with_mass(grid: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """Empty cells are left out, since the map may fold them over the others."""
    filled = grid["source"] > 0
    return grid if filled.all() else grid.extract_points(filled, adjacent_cells=True)


def _volumes_around(grid: pv.UnstructuredGrid) -> Floats:
    """Up to a constant factor."""
    dim = len(_axes(grid))
    cells = grid.cell_connectivity.reshape(-1, dim + 1)
    corners = np.asarray(grid.points)[cells, :dim]
    volumes = abs(determinants(corners[:, 1:] - corners[:, :1]))
    return np.bincount(cells.ravel(), volumes.repeat(dim + 1), grid.n_points).astype(float)


def _density(
    grid: pv.UnstructuredGrid,
    name: str,
    caption: str,
    box: Box | None = None,
    scale: Scale | None = None,
) -> Panel:
    # Room above keeps an even density off the palest colour.
    scale = scale or Scale.from_zero("density", 1.1 * grid[name], COLOURS)
    box = box or Box.around(grid.points, _axes(grid))
    if cuts.is_solid(grid):
        layers = fields.cutaway(grid, name, scale).layers
        return Panel(box, layers, f"{caption}, cut open", bar=scale)
    return Panel(box, [Paint(cuts.skin(grid), name, scale)], caption, bar=scale)


def _lines(grid: pv.UnstructuredGrid, caption: str, outlined: bool) -> Panel:
    """The level lines of the first coordinates, on a solid's surface."""
    axes = _axes(grid)
    surface = cuts.skin(grid)
    spacing = np.prod([np.ptp(grid[name]) for name in axes]) ** (1 / len(axes))
    spacing /= LINES_ACROSS[len(axes)]
    layers: list[Layer] = [Patch(surface, "#f1f1f1")]
    for name, colour in zip(axes, LINE_COLOURS, strict=False):
        count = int(np.clip(round(np.ptp(grid[name]) / spacing), 4, 60))
        levels = np.linspace(grid[name].min(), grid[name].max(), count + 1)[1:-1]
        layers.append(Lines(cuts.contours(surface, name, levels), colour, 0.5))
    if outlined and len(axes) == 2:
        layers.append(Lines(cuts.rim(surface), fields.INK))
    return Panel(Box.around(grid.points, axes), layers, caption)
