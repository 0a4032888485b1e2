"""Meshes gmsh's current model, with its own sizes or with the user's in their place."""

import itertools
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

import gmsh
import numpy as np

from . import Ask, Request, counting
from .quadrature import Point

# A CAD file's default size is its diameter over this: a few thousand nodes, solved in seconds.
ACROSS = {2: 50, 3: 20}
# Where the size falls below these shares of the diameter, gmsh's default algorithms make flat
# cells: in a solid, and at a pole of a surface. These others do not, but keep less to the size.
STEEP, HXT = 1e-5, 10
STEEP_AT_A_POLE, DELAUNAY = 1e-4, 5
# The same in 2D, where the other algorithm is several times slower.
TINY, MESH_ADAPT = 2e-8, 1
# Words with which a script, or one that it includes, may fix the number of nodes.
STRUCTURED = rb"\b(Transfinite|Layers|Include|Merge)\b"


def extent() -> np.ndarray:
    """The sides of the model's bounding box."""
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return high - low


def generate(request: Request, ask: Ask) -> None:
    """Sizes and points in `request` and `ask` are those of the mesh as it is saved."""
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise ValueError("it defines no surface and no volume")
    has_mesh = _has_cells(dim)
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    sides = extent()
    diameter = float(np.linalg.norm(sides))
    script = Path(request.path).read_bytes() if request.task == "geo" else b""
    structured = bool(re.search(STRUCTURED, script))

    # gmsh asks again and again for the same point, and each question goes to the parent.
    @lru_cache(maxsize=100_000)
    def size_at(point: Point) -> float:
        return ask(scale * np.array(point[:dim])) / abs(scale)

    # Sizes are asked for down one pipe, and the mesh should not depend on the core count.
    for name in ("General.NumThreads", *(f"Mesh.MaxNumThreads{d}D" for d in (1, 2, 3))):
        gmsh.option.setNumber(name, 1)
    if request.graded:
        _replace_sizes(diameter, request.task, structured)
        if request.field:
            corners, sizes = request.field
            _grade_by_view(sides, size_at, corners / scale, sizes / abs(scale))
        else:
            _grade(sides, size_at)
    elif request.size or request.task == "cad":
        size = request.size / abs(scale) if request.size else diameter / ACROSS[dim]
        _replace_sizes(size, request.task, structured)
        counting.check_uniform(sides, size)
    elif has_mesh:
        return
    elif not _is_from_a_mesh():
        # A trial would erase the merged surfaces, which are all that such a solid has.
        counting.check_own(sides, structured)
    gmsh.model.mesh.generate(dim)
    if not all(_has_cells(*part) for part in gmsh.model.getEntities(dim)):
        if _is_from_a_mesh():
            raise ValueError("it merges a finished mesh, so no size can be set")
        if not _has_cells(dim):
            raise ValueError("it made no cells; is the shape much thinner than the size?")


def _grade(sides: np.ndarray, size_at: Callable[[Point], float]) -> None:
    """Let gmsh take every size from `size_at`, and mesh the boundary of a solid."""
    least = np.inf

    def size(_dim: int, _tag: int, x: float, y: float, z: float, _own: float) -> float:
        nonlocal least
        here = size_at((x, y, z))
        least = min(least, here)
        return here

    counting.check_function(sides, size_at)
    gmsh.model.mesh.setSizeCallback(size)
    _prepare_for_grading(sides, size_at, lambda: least)


def _grade_by_view(
    sides: np.ndarray, size_at: Callable[[Point], float], corners: np.ndarray, sizes: np.ndarray
) -> None:
    """As `_grade`, but gmsh interpolates the `sizes` at the `corners` of some cells by itself."""
    count, _, dim = corners.shape
    if dim == 2:
        box = gmsh.model.getBoundingBox(-1, -1)
        height = (box[2] + box[5]) / 2
        corners = np.pad(corners, ((0, 0), (0, 0), (0, 1)), constant_values=height)
    rows = np.hstack([corners.transpose(0, 2, 1).reshape(count, -1), sizes])
    view = gmsh.view.add("size")
    gmsh.view.addListData(view, "ST" if dim == 2 else "SS", count, rows.ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    # A curved boundary lies outside the cells.
    gmsh.model.mesh.field.setNumber(field, "UseClosest", 1)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    # gmsh shakes the points by this share of the diameter, which must be far below any size.
    shaking = min(1e-9, 1e-4 * sizes.min() / np.linalg.norm(sides))
    gmsh.option.setNumber("Mesh.RandomFactor", shaking)
    _prepare_for_grading(sides, size_at, sizes.min)


def _prepare_for_grading(
    sides: np.ndarray, size_at: Callable[[Point], float], least: Callable[[], float]
) -> None:
    """Choose options and algorithms. `least` gives the least size, once a boundary is meshed."""
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
    diameter = float(np.linalg.norm(sides))
    if gmsh.model.getDimension() == 2:
        gmsh.model.mesh.generate(1)
        if least() < TINY * diameter:
            gmsh.option.setNumber("Mesh.Algorithm", MESH_ADAPT)
    else:
        for pole, surface in _poles(diameter):
            if size_at(pole) < STEEP_AT_A_POLE * diameter:
                gmsh.model.mesh.setAlgorithm(2, surface, DELAUNAY)
        gmsh.model.mesh.generate(2)
        if least() < STEEP * diameter:
            gmsh.option.setNumber("Mesh.Algorithm3D", HXT)


def _poles(diameter: float) -> Iterator[tuple[Point, int]]:
    """The points at which a curve of no length bounds a surface, each with that surface."""
    for curve in gmsh.model.occ.getEntities(1):
        if gmsh.model.occ.getMass(*curve) < 1e-9 * diameter:
            surfaces, ends = gmsh.model.getAdjacencies(*curve)
            for surface, end in itertools.product(surfaces, ends):
                yield tuple(gmsh.model.getValue(0, end, [])), surface


def _has_cells(dim: int, entity: int = -1) -> bool:
    return len(gmsh.model.mesh.getElementTypes(dim, entity)) > 0


def _replace_sizes(size: float, task: str, structured: bool) -> None:
    """Make `size` the only bound, in place of the file's own."""
    gmsh.model.mesh.clear()
    if task != "outline":
        gmsh.model.mesh.removeConstraints()
    if structured and _is_built_in():
        _reopen_unstructured()
    for name in ("MeshSizeMin", "MeshSizeFromPoints", "MeshSizeFromCurvature"):
        gmsh.option.setNumber(f"Mesh.{name}", 0)
    gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    for field in gmsh.model.mesh.field.list():
        gmsh.model.mesh.field.remove(field)


def _is_built_in() -> bool:
    """Whether some surface is of gmsh's own kernel, and none comes from a mesh."""
    from_cad = len(gmsh.model.occ.getEntities(2))
    return from_cad < len(gmsh.model.getEntities(2)) and not _is_from_a_mesh()


def _is_from_a_mesh() -> bool:
    kinds = (gmsh.model.getType(*surface) for surface in gmsh.model.getEntities(2))
    return any(kind.startswith("Discrete") for kind in kinds)


def _reopen_unstructured() -> None:
    """Drop transfinite counts and layers, which gmsh's own kernel has no call to remove.

    The model is written as a flat script, which has no layers, and read without the counts.
    """
    # The script would lose the numbers of groups that have names.
    groups = {
        group: gmsh.model.getEntitiesForPhysicalGroup(*group)
        for group in gmsh.model.getPhysicalGroups()
    }
    gmsh.model.removePhysicalGroups()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flat.geo_unrolled")
        gmsh.write(str(path))
        path.write_bytes(re.sub(rb"(?m)^(Transfinite|Recombine) [^;]*;", b"", path.read_bytes()))
        gmsh.clear()
        gmsh.open(str(path))
    for (dim, tag), entities in groups.items():
        gmsh.model.addPhysicalGroup(dim, entities, tag)
