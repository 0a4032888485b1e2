"""A distributed mesh with its tags, as arrays on rank 0. A periodic one is cut open."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from ..core import internals
from ..core.arrays import Floats, Indices
from ..errors import MeshError
from .simplices import MeshArrays, turned_alike

# Firedrake's corners of each kind of cell, in the order that files have.
ORDERS = {"triangle": [0, 1, 2], "quadrilateral": [0, 2, 3, 1], "tetrahedron": [0, 1, 2, 3]}
# Places of one node that differ by this share of the mesh's extent are a period apart.
APART = 1e-3


class Gathered(NamedTuple):
    arrays: MeshArrays
    nodes: Indices  # for each point, its node's global number in P1; they rise

    def twins(self) -> Indices:
        """(count, 2): each point that repeats a node, and the first point of that node."""
        first = np.searchsorted(self.nodes, self.nodes)
        repeats = np.flatnonzero(first != np.arange(len(first)))
        return np.column_stack([repeats, first[repeats]]).astype(np.int32)


class Part(NamedTuple):
    """A rank's own cells, in the global numbering of the nodes."""

    corners: Floats
    cells: Indices
    cell_tags: dict[int, Indices]
    facet_tags: dict[int, Indices]


def gather(mesh: fd.MeshGeometry) -> Gathered | None:
    """With its present coordinates. All ranks call it, and all but 0 get None."""
    element = mesh.coordinates.ufl_element()
    if mesh.extruded or mesh.ufl_cell().cellname not in ORDERS:
        raise MeshError("only a mesh of triangles, quadrilaterals or tetrahedra can be saved")
    at_corners = element in ufl.H1 or element.variant() == "equispaced"
    if element.embedded_subdegree != 1 or not at_corners:
        raise MeshError("only a mesh whose coordinates are linear, at its corners, can be saved")
    parts = mesh.comm.gather(_own_part(mesh))
    return parts and _joined(parts, mesh.topological_dimension)


def _own_part(mesh: fd.MeshGeometry) -> Part:
    V = fd.FunctionSpace(mesh, "CG", 1)
    numbers = internals.global_numbers(V)
    cell_tags, facet_tags = internals.mesh_tags(V)
    order = ORDERS[mesh.ufl_cell().cellname]
    slots = internals.cell_nodes(mesh.coordinates.function_space())[:, order]
    return Part(
        mesh.coordinates.dat.data_ro_with_halos[slots],
        numbers[internals.cell_nodes(V)[:, order]],
        cell_tags,
        {tag: numbers[facets] for tag, facets in facet_tags.items()},
    )


def _joined(parts: list[Part], dimension: int) -> Gathered:
    cell_tags, facet_tags = defaultdict(list), defaultdict(list)
    start = 0
    for part in parts:
        for tag, rows in part.cell_tags.items():
            cell_tags[tag].append(start + rows)
        for tag, facets in part.facet_tags.items():
            facet_tags[tag].append(facets)
        start += len(part.cells)
    corners = np.concatenate([part.corners for part in parts])
    points, nodes, cells = _cut_open(corners, np.concatenate([part.cells for part in parts]))
    tagged = {tag: np.concatenate(facets) for tag, facets in facet_tags.items()}
    if len(nodes) > nodes[-1] + 1:
        sides = _sides(cells, dimension)
        tagged = {tag: sides[_is_among(nodes[sides], facets)] for tag, facets in tagged.items()}
    rows_by_tag = {tag: np.concatenate(rows) for tag, rows in cell_tags.items()}
    arrays = MeshArrays(points, cells, rows_by_tag, tagged, dimension)
    return Gathered(arrays._replace(cells=turned_alike(arrays)), nodes)


def _cut_open(corners: Floats, cells: Indices) -> tuple[Floats, Indices, Indices]:
    """A point for each place of each node, those nodes, and the cells on the points."""
    dim = corners.shape[2]
    anywhere = np.empty((cells.max() + 1, dim))
    anywhere[cells] = corners
    shifts = corners - anywhere[cells]
    sides = np.sign(shifts) * (abs(shifts) > APART * np.ptp(anywhere, axis=0))
    keys = cells.astype(np.int64) * 3**dim + (sides.astype(int) + 1) @ 3 ** np.arange(dim)
    _, first, points = np.unique(keys, return_index=True, return_inverse=True)
    on_points = points.reshape(cells.shape).astype(np.int32)
    return corners.reshape(-1, dim)[first], cells.ravel()[first], on_points


def _sides(cells: Indices, dimension: int) -> Indices:
    count = cells.shape[1]
    if dimension == 2:
        return cells[:, [(k, (k + 1) % count) for k in range(count)]].reshape(-1, 2)
    return cells[:, list(combinations(range(count), 3))].reshape(-1, 3)


def _is_among(facets: Indices, others: Indices) -> np.ndarray:
    _, which = np.unique(np.sort(np.vstack([facets, others]), axis=1), axis=0, return_inverse=True)
    which = which.ravel()
    return np.isin(which[: len(facets)], which[len(facets) :])
