"""From the cells that a file holds to a checked Firedrake mesh of triangles or tetrahedra."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..core import internals, parallel
from ..core.arrays import Floats, Indices, Mask, determinants
from ..errors import MeshError
from ..geometry import validity
from .worker import Block


class MeshArrays(NamedTuple):
    """A mesh of simplices. A cell or a facet may have several tags, or none."""

    points: Floats  # (nodes, dim)
    cells: Indices  # (cells, dim + 1)
    cell_tags: dict[int, Indices]  # for each tag, rows of `cells`
    facet_tags: dict[int, Indices]  # for each tag, the vertices (facets, dim)


class Kind(NamedTuple):
    dim: int
    corners: int | None  # None for a cell that cannot be used
    plural: str


class Part(NamedTuple):
    kind: Kind
    cells: np.ndarray
    masks: dict[int, Mask]  # for each tag, the cells that have it


# By a part of the readers' names for it.
KINDS = {
    "line": Kind(1, 2, "lines"),
    "tri": Kind(2, 3, "triangles"),
    "quad": Kind(2, 4, "quadrilaterals"),
    "polyg": Kind(2, None, "polygons"),
    "tet": Kind(3, 4, "tetrahedra"),
    "hex": Kind(3, None, "hexahedra"),
    "prism": Kind(3, None, "prisms"),
    "wedge": Kind(3, None, "prisms"),
    "pyramid": Kind(3, None, "pyramids"),
    "polyh": Kind(3, None, "polyhedra"),
}
# The two ways to cut a quadrilateral: (diagonals, triangles, corners).
HALVES = [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]
SAVE_ALL = "put the domain itself in a physical group, or save with Mesh.SaveAll = 1"


def simplices(points: Floats, blocks: list[Block]) -> MeshArrays:
    """The cells of the highest dimension, each once and positively oriented, on their vertices."""
    found = _parts(blocks)
    dim = max((part.kind.dim for part in found), default=0)
    if dim < 2:
        raise MeshError(f"it has no cells: only boundary elements were saved, or none; {SAVE_ALL}")
    points = np.asarray(points, dtype=float)
    cells, cell_tags = _joined(points, [part for part in found if part.kind.dim == dim])
    used, inverse = np.unique(cells, return_inverse=True)
    points = _flattened(points[used], dim)
    cells = inverse.reshape(-1, dim + 1).astype(np.int32)
    # The facets of a simplex have `dim` corners.
    facets = [part for part in found if part.kind.dim == dim - 1 and part.kind.corners == dim]
    return MeshArrays(points, oriented(points, cells), cell_tags, _facet_tags(facets, used))


def count_cells(blocks: list[Block], dim: int) -> int:
    return sum(len(part.cells) for part in _parts(blocks) if part.kind.dim == dim)


def _parts(blocks: list[Block]) -> list[Part]:
    """The blocks that hold lines, faces or solids."""
    parts = []
    for name, cells, masks in blocks:
        match = re.search("|".join(KINDS), name.lower())
        if match and len(cells):
            parts.append(Part(KINDS[match[0]], cells, masks))
    return parts


def _joined(points: Floats, parts: list[Part]) -> tuple[np.ndarray, dict[int, Indices]]:
    """The simplices of all the parts, and the rows of each tag."""
    pieces: list[np.ndarray] = []
    tagged = defaultdict(list)
    for part in parts:
        cells = _corners(part, len(points))
        pieces_per_cell = 1
        if part.kind is KINDS["quad"]:
            cells = _split(points, cells)
            pieces_per_cell = 2
        start = sum(map(len, pieces))
        for tag, mask in part.masks.items():
            tagged[tag].append(start + np.flatnonzero(np.repeat(mask, pieces_per_cell)))
        pieces.append(cells)
    cells, new_row = _once(np.concatenate(pieces))
    return cells, {tag: np.unique(new_row[np.concatenate(rows)]) for tag, rows in tagged.items()}


def _corners(part: Part, nodes: int) -> np.ndarray:
    corners = part.kind.corners
    if corners is None:
        raise MeshError(
            f"it has {part.kind.plural}, and the method needs triangles or tetrahedra; mesh it "
            "again without Recombine (in gmsh, set Mesh.RecombineAll = 0)"
        )
    cells = np.asarray(part.cells, dtype=np.int64)[:, :corners]
    if cells.shape[1] < corners or cells.min() < 0 or cells.max() >= nodes:
        raise MeshError("a cell refers to a node that is missing; is the file truncated?")
    return cells


def _once(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells in their order, and the new row of each old one.

    MSH 2 repeats a cell for each of its physical groups, and partitions repeat ghosts.
    """
    vertex_sets = np.sort(cells, axis=1)
    _, first, inverse = np.unique(vertex_sets, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return cells[kept], np.searchsorted(kept, first[inverse.ravel()])


def _facet_tags(parts: list[Part], used: np.ndarray) -> dict[int, Indices]:
    """The tagged facets whose nodes are all `used`, numbered by their place in that."""
    tagged = defaultdict(list)
    for part in parts:
        facets = np.asarray(part.cells, dtype=np.int64)[:, : part.kind.corners]
        kept = np.isin(facets, used).all(axis=1)
        for tag, mask in part.masks.items():
            tagged[tag].append(np.searchsorted(used, facets[mask & kept]))
    return {tag: np.concatenate(facets) for tag, facets in tagged.items()}


def _split(points: Floats, quads: Indices) -> Indices:
    """Halve along the diagonal whose smaller half is larger, which lies inside even in a dart."""
    halves = quads[:, HALVES]
    corners = points[halves.reshape(-1, 3), :2]
    areas = determinants(corners[:, 1:] - corners[:, :1]).reshape(-1, 2, 2)
    orientation = np.sign(areas.sum(axis=2, keepdims=True))
    smaller = (areas * orientation).min(axis=2)
    second_is_better = smaller[:, 1] > smaller[:, 0] + 1e-6 * abs(smaller[:, 0])
    chosen = np.where(second_is_better[:, None, None], halves[:, 1], halves[:, 0])
    return chosen.reshape(-1, 3)


def _flattened(points: Floats, dim: int) -> Floats:
    """The first `dim` coordinates, if the others are constant."""
    extent = np.ptp(points, axis=0)
    if extent[dim:].sum() > 1e-9 * extent.max():
        raise MeshError(
            "it is a surface that lies in no plane z = c; if only the boundary elements of a solid "
            f"were saved, {SAVE_ALL}"
        )
    return np.ascontiguousarray(points[:, :dim])


def oriented(points: Floats, cells: Indices) -> Indices:
    signed = determinants(points[cells[:, 1:]] - points[cells[:, :1]])
    validity.check_cells(points, cells, abs(signed))
    swapped = cells[:, [1, 0, *range(2, cells.shape[1])]]
    return np.where(signed[:, None] < 0, swapped, cells)


def distribute(make: Callable[[], MeshArrays], comm: MPI.Comm) -> fd.MeshGeometry:
    """The mesh whose arrays `make` gives on rank 0."""
    with parallel.together(comm):
        arrays = make() if comm.rank == 0 else None
    dim = comm.bcast(arrays.points.shape[1] if arrays else None)
    if arrays is None:
        arrays = MeshArrays(np.empty((0, dim)), np.empty((0, dim + 1), dtype=np.int32), {}, {})
    return internals.mesh_from_arrays(
        arrays.points, arrays.cells, comm, cell_tags=arrays.cell_tags, facet_tags=arrays.facet_tags
    )
