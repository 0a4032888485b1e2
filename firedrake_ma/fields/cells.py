"""Fields that come with cells of their own: VTK files and checkpoints."""

from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from ..core import internals
from ..core.arrays import Floats, Indices
from ..errors import DataError
from ..geometry import spaces
from ..results import checkpoint
from . import coverage, grids, holes, samples, vtk_files
from .choice import Choice, choose
from .nodes import Nodes, Sampled, extent_and_range
from .vtk_files import VALUES

# Of the nodes that miss the cells, this many of the furthest are judged before the rest. They
# take no time, and are enough to refuse data of another domain.
FIRST_JUDGED = 100


def read_vtk(path: Path, nodes: Nodes, choice: Choice) -> Sampled:
    choice.allow("a VTK file", "step")
    grid, on_cells, name, doubts = vtk_files.read(path, choice)
    is_flat = np.ptp(grid.bounds[4:]) <= 1e-9 * grid.length
    _check_dimension(2 if is_flat else 3, nodes)
    if axes := _axes(grid, nodes.dim, on_cells):
        sampled = _on_axes(axes, np.asarray(grid[VALUES]), on_cells, nodes)
    else:
        sampled = _in_cells(grid.cast_to_unstructured_grid(), on_cells, nodes)
    return sampled.of(f"{'cell' if on_cells else 'point'} field {name}", doubts)


def read_checkpoint(path: Path, nodes: Nodes, choice: Choice) -> Sampled:
    import pyvista as pv

    choice.allow("a checkpoint", "step")
    names = list(checkpoint.contents(path))
    wanted = choice.name or ("u" if "u" in names else None)
    name = names[choose(names, wanted, "Function")]
    u, step = checkpoint.load_step(path, name, fd.COMM_SELF, choice.step_among)
    if step is None:
        choice.allow(f"{name}, which has no steps")
    mesh = u.function_space().mesh()
    spaces.check_mesh(mesh)
    if u.ufl_shape:
        raise DataError(f"{name} has the shape {u.ufl_shape}, and is no scalar")
    _check_dimension(mesh.geometric_dimension, nodes)

    V = fd.FunctionSpace(mesh, "CG", 1)
    kind = pv.CellType.TRIANGLE if nodes.dim == 2 else pv.CellType.TETRA
    points = _in_space(mesh.coordinates.dat.data_ro, 0)
    grid = pv.UnstructuredGrid({kind: internals.cell_nodes(V).astype(int)}, points)
    if not spaces.is_p1(u.function_space()):
        u = fd.Function(V).interpolate(u)
    grid.point_data[VALUES] = np.where(np.isfinite(u.dat.data_ro), u.dat.data_ro, np.nan)
    what = f"Function {name}" + ("" if step is None else f" at step {step}")
    return _in_cells(grid, False, nodes).of(what)


def _check_dimension(dim: int, nodes: Nodes) -> None:
    if dim != nodes.dim:
        raise DataError(f"its points are {dim}D, and the mesh is {nodes.dim}D")


def _in_space(points: Floats, z: float) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])), constant_values=z)


def _axes(grid: Any, dim: int, on_cells: bool) -> list[Floats] | None:
    """The coordinates along x, y and z, if the grid follows them and has two values along each."""
    import pyvista as pv

    if isinstance(grid, pv.ImageData) and np.array_equal(grid.direction_matrix, np.eye(3)):
        sides = zip(grid.origin, grid.spacing, np.reshape(grid.extent, (3, 2)), strict=True)
        axes = [origin + step * np.arange(low, high + 1) for origin, step, (low, high) in sides]
    elif isinstance(grid, pv.RectilinearGrid):
        axes = [np.asarray(axis, dtype=float) for axis in (grid.x, grid.y, grid.z)]
    else:
        return None
    rises = all(len(axis) > 1 + on_cells and (np.diff(axis) > 0).all() for axis in axes[:dim])
    return axes[:dim] if rises and all(len(axis) == 1 for axis in axes[dim:]) else None


def _on_axes(axes: list[Floats], values: Floats, on_cells: bool, nodes: Nodes) -> Sampled:
    edges = np.array([axis[[0, -1]] for axis in axes]).T
    if on_cells:
        axes = [(axis[:-1] + axis[1:]) / 2 for axis in axes]
    values = values.reshape([len(axis) for axis in axes], order="F")
    kind = "cell" if on_cells else "point"
    return grids.interpolate(axes, values, nodes, lambda *index: f"{kind} {list(index)}", edges)


def _in_cells(grid: Any, on_cells: bool, nodes: Nodes) -> Sampled:
    """Interpolate in an unstructured grid's cells, or without any, between its samples."""
    import pyvista as pv

    places = grid.cell_centers(vertex=False) if on_cells else grid
    points = np.asarray(places.points[:, : nodes.dim], dtype=float)
    values = np.asarray(grid[VALUES])
    place = ("cell {}" if on_cells else "point {}").format
    kinds = [k for k in np.unique(grid.celltypes) if pv.CellType(k).dimension == nodes.dim]
    if not kinds:
        return samples.interpolate(points, values, nodes, place)

    # Lines and faces are saved beside the cells to mark boundaries.
    used = np.isin(grid.celltypes, kinds)
    judged = np.flatnonzero(used) if on_cells else np.arange(len(values))
    holes.check(points[judged], np.isfinite(values[judged]), nodes, lambda k: place(judged[k]))
    if on_cells:
        used &= np.isfinite(values)
    if not used.all():
        grid = grid.extract_cells(used)
    about = extent_and_range(grid.points[:, : nodes.dim], grid[VALUES])
    doubts = holes.doubt_marks(np.asarray(grid[VALUES]))
    sampled = _probe(grid.cell_data_to_point_data() if on_cells else grid, nodes)
    return Sampled(sampled.values, doubts + sampled.doubts, about)


def _probe(grid: Any, nodes: Nodes) -> Sampled:
    """A node just outside the cells takes the value at their closest point."""
    import pyvista as pv

    values = np.asarray(grid.point_data[VALUES])
    points = _in_space(nodes.points, grid.bounds[4])
    found = pv.PolyData(points).sample(grid, tolerance=1e-12 * grid.length, locator="static_cell")
    result = np.array(found[VALUES])
    doubts: list[str] = []
    lost = np.flatnonzero(found["vtkValidPointMask"] == 0)
    if len(lost):
        vertices = KDTree(grid.points[:, : nodes.dim])
        distances, _ = vertices.query(nodes.points[lost])
        # The search for closest points is slow, and of no use if the data are to be refused.
        _closest(grid, vertices, points[lost[distances.argsort()[-FIRST_JUDGED:]]], nodes)
        cells, closest, doubts = _closest(grid, vertices, points[lost], nodes)
        result[lost] = [_value_in(grid, *pair, values) for pair in zip(cells, closest, strict=True)]
    if (at_holes := np.isnan(result)).any():
        known = np.isfinite(values)
        vertices, first = np.unique(grid.points[known, : nodes.dim], axis=0, return_index=True)
        bridged = holes.bridge(vertices.astype(float), values[known][first], nodes.only(at_holes))
        result[at_holes] = bridged.values
        doubts += bridged.doubts
    return Sampled(result.clip(np.nanmin(values), np.nanmax(values)), doubts)


def _closest(
    grid: Any, vertices: KDTree, points: Floats, nodes: Nodes
) -> tuple[Indices, Floats, list[str]]:
    """The grid's closest cells and points to `points` (points, 3), if close enough; and doubts."""
    cells, closest = grid.find_closest_cell(points, return_closest_point=True)
    closest = np.reshape(closest, (-1, 3))
    distances = np.linalg.norm(points - closest, axis=1)
    outside = points[:, : nodes.dim]
    spacings = coverage.spacings_at(vertices, outside)
    doubts = coverage.check_outside(nodes, outside, distances, spacings, vertices.data)
    return np.ravel(cells), closest, doubts


def _value_in(grid: Any, index: int, point: Floats, values: Floats) -> float:
    """At a point on a cell's surface, which VTK's search may take for outside it."""
    from vtkmodules.vtkCommonCore import reference

    cell = grid.GetCell(index)
    corners = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
    weights, local, part = np.zeros(len(corners)), np.zeros(3), reference(0)
    cell.EvaluatePosition(point, np.zeros(3), part, local, reference(0.0), weights)
    cell.EvaluateLocation(part, local, np.zeros(3), weights)
    return float(weights @ values[corners])
