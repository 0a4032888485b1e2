"""Every use of Firedrake and PyOP2 beyond their documented interface."""

import ctypes
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import firedrake as fd
import numpy as np
import ufl
from finat.element_factory import create_element
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL, reordered_coords
from firedrake.mesh import plex_from_cell_list
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from firedrake.preconditioners.base import PCSNESBase
from mpi4py import MPI
from pyop2 import compilation
from pyop2.types.dat import DatView

from . import requirements
from .arrays import Floats, Indices, Mask

requirements.check_number_types(fd.utils.ScalarType, fd.utils.IntType)

# A checksum of each mesh's coordinates, as they were when last announced.
_announced: WeakKeyDictionary[fd.MeshGeometry, int] = WeakKeyDictionary()


def announce_coordinates(mesh: fd.MeshGeometry) -> None:
    """Make Firedrake renew its spatial index and the coordinates' halo, if the mesh has moved.

    Firedrake counts requests for a writable array, so it misses a write to an earlier one.
    """
    dat = mesh.coordinates.dat
    checksum = zlib.crc32(np.ascontiguousarray(dat.data_ro).data)
    if mesh.comm.allreduce(_announced.get(mesh) != checksum, op=MPI.LOR):
        # A RelabeledMesh's array is read-only, which would stop the halo's exchange.
        dat._data.setflags(write=True)
        dat.increment_dat_version()
        dat.halo_valid = False
        _announced[mesh] = checksum


def renew_geometry(mesh: fd.MeshGeometry) -> None:
    """Bring up to date what Firedrake derives only once from a mesh's coordinates."""
    announce_coordinates(mesh)
    _write_plex_coordinates(mesh)
    # Firedrake's clear_cell_sizes deletes the wrong name, and forms may hold the old Function.
    sizes = vars(mesh).pop("cell_sizes", None)
    if sizes is not None:
        sizes.assign(mesh.cell_sizes)
        vars(mesh)["cell_sizes"] = sizes


def _write_plex_coordinates(mesh: fd.MeshGeometry) -> None:
    """Refinement starts from PETSc's own copy, which lists a periodic mesh's corners by cell."""
    plex = mesh.topology_dm
    coordinates = mesh.coordinates
    values = coordinates.dat.data_ro_with_halos
    by_cell = plex.getCoordinatesLocalized()
    if by_cell == (coordinates.ufl_element() in ufl.H1):
        # The user has given the mesh coordinates of another kind than PETSc's.
        return
    if plex.getCoordinateDim() != mesh.geometric_dimension:
        return
    stored = plex.getCellCoordinatesLocal() if by_cell else plex.getCoordinatesLocal()
    # Firedrake reads these in an order of its own, which shows once they are their own indices.
    stored.array[:] = np.arange(stored.getLocalSize())
    section = coordinates.function_space().dm.getLocalSection()
    places = reordered_coords(plex, section, values.shape).astype(np.intp)
    stored.array[places] = values
    if by_cell:
        plex.setCellCoordinatesLocal(stored)
        _forget_periodic_box(plex)
    else:
        plex.setCoordinatesLocal(stored)


def _forget_periodic_box(plex: PETSc.DMPlex) -> None:
    """While it has one, PETSc refines from its vertices, and wants every cell inside the box.

    Its cells' own coordinates keep it periodic. petsc4py cannot pass these null pointers.
    """
    if ctypes.CDLL(PETSc.__file__).DMSetPeriodicity(ctypes.c_void_p(plex.handle), None, None, None):
        raise RuntimeError("PETSc would not unset the periodic box of a moved mesh")


def levels_in_hierarchy(mesh: fd.MeshGeometry) -> int:
    """Those of the hierarchy that the mesh is part of, or 1."""
    hierarchy, _ = get_level(mesh)
    return 1 if hierarchy is None else len(hierarchy)


def is_macro(element: Any) -> bool:
    """Whether its functions are polynomials only on parts of a cell."""
    return create_element(element).complex.is_macrocell()


def tabulate(element: Any, places: Floats) -> Floats:
    """(places, nodes): a scalar element's basis, at points of the reference cell."""
    return create_element(element).fiat_equivalent.tabulate(0, places)[(0,) * places.shape[1]].T


def is_component(function: fd.Function) -> bool:
    """Whether this is a view of one component of a vector or tensor Function."""
    return isinstance(function.dat, DatView)


def stored_components(function: fd.Function) -> list[tuple[int, tuple[int, ...]]]:
    """For each number that a node stores, a key that any Function which shares it has too."""
    dat = function.dat
    if is_component(function):
        return [(id(dat._parent), tuple(dat.index))]
    return [(id(dat), index) for index in np.ndindex(dat.dim)]


def is_firedrakes_own_solver_part(kind: object) -> bool:
    """Whether this class of Python preconditioner or SNES expects a variational problem."""
    return isinstance(kind, type) and issubclass(kind, PCSNESBase)


def is_restricted(V: fd.FunctionSpace) -> bool:
    return bool(V.boundary_set)


def nodes_per_cell(V: fd.FunctionSpace) -> int:
    return V.cell_node_map().arity


def owned_node_count(V: fd.FunctionSpace) -> int:
    return V.node_set.size


def cell_nodes(V: fd.FunctionSpace, halo: bool = False) -> Indices:
    """The local nodes (cells, nodes) of this rank's own cells, followed by the `halo`'s."""
    nodes = V.cell_node_map()
    return np.ascontiguousarray(nodes.values_with_halo if halo else nodes.values)


def global_numbers(V: fd.FunctionSpace) -> Indices:
    """The row in PETSc's vectors of each local node, halo included."""
    return np.array(V.dof_dset.lgmap.indices, dtype=np.int32)


def summed_at_owners(V: fd.FunctionSpace, nodes: Indices, values: Floats) -> Floats:
    """At each owned node of a scalar space, the sum of all ranks' `values` for local `nodes`."""
    numbers = global_numbers(V)
    sums = V.dof_dset.layout_vec.duplicate()
    sums.zeroEntries()
    sums.setValues(numbers, np.bincount(nodes, values, len(numbers)), addv=True)
    sums.assemble()
    result = sums.array_r.copy()
    sums.destroy()
    return result


def _facet_corners(V: fd.FunctionSpace) -> Indices:
    """For each facet of a cell, the places of its nodes among the cell's, in a P1 space."""
    facets = V.finat_element.entity_closure_dofs()[V.mesh().topological_dimension - 1]
    return np.array([sorted(facets[k]) for k in range(len(facets))])


def _facets_by_cell(V: fd.FunctionSpace) -> Indices:
    """PETSc's numbers for the facets of this rank's own cells."""
    # A closure ends with the facets, and the cell.
    count = len(_facet_corners(V))
    return V.mesh().cell_closure[: len(V.cell_node_map().values), -1 - count : -1]


def _facet_nodes(V: fd.FunctionSpace, cells: np.ndarray, facets: np.ndarray) -> Indices:
    """The local P1 nodes of the facets that have these places in these cells."""
    return V.cell_node_map().values[cells[:, None], _facet_corners(V)[facets]]


def exterior_facets(V: fd.FunctionSpace) -> Indices:
    """The local P1 nodes (facets, nodes of one) of this rank's own boundary facets."""
    cells = V.exterior_facet_node_map().values
    places = V.mesh().exterior_facets.local_facet_dat.data_ro_with_halos.ravel()[: len(cells)]
    return np.take_along_axis(cells, _facet_corners(V)[places], axis=1)


def rim(V: fd.FunctionSpace, cells: Indices) -> Indices:
    """The local P1 nodes of the facets that only one of these of the rank's own `cells` has."""
    facets = _facets_by_cell(V)[cells]
    rows, places = np.nonzero(np.bincount(facets.ravel())[facets] == 1)
    return _facet_nodes(V, cells[rows], places)


def mesh_from_arrays(
    points: Floats,
    cells: Indices,
    comm: MPI.Comm,
    cell_tags: dict[int, Indices] | None = None,
    facet_tags: dict[int, Indices] | None = None,
    dimension: int | None = None,
) -> fd.MeshGeometry:
    """Distribute the cells that rank 0 holds. Other ranks pass arrays with no rows.

    For each tag, `cell_tags` has rows of `cells`, and `facet_tags` vertices (facets, dim).
    Vertices that are no facet of the mesh are passed over. A surface needs its `dimension`.
    """
    plex = plex_from_cell_list(dimension or points.shape[1], cells, points, comm)
    plex.createLabel(CELL_SETS_LABEL)
    plex.createLabel(FACE_SETS_LABEL)
    for tag, rows in (cell_tags or {}).items():
        for cell in rows.tolist():
            plex.setLabelValue(CELL_SETS_LABEL, cell, tag)
    first_vertex, _ = plex.getDepthStratum(0)
    facets = range(*plex.getHeightStratum(1))
    for tag, vertices in (facet_tags or {}).items():
        for corners in (first_vertex + vertices).tolist():
            for shared in plex.getFullJoin(corners).tolist():
                if shared in facets:
                    plex.setLabelValue(FACE_SETS_LABEL, shared, tag)
    return fd.Mesh(plex, dim=points.shape[1], comm=comm)


def mesh_tags(V: fd.FunctionSpace) -> tuple[dict[int, Indices], dict[int, Indices]]:
    """For each tag: which of this rank's own cells have it, and which of those cells' facets.

    Cells are rows of the P1 space's cell map, and facets are its local nodes (facets, dim).
    """
    mesh = V.mesh()
    plex = mesh.topology_dm
    cells = mesh.cell_closure[: len(V.cell_node_map().values), -1]

    def labelled(label: str, entities: Indices) -> Iterator[tuple[int, Mask]]:
        if plex.hasLabel(label):
            for tag in plex.getLabelIdIS(label).indices.tolist():
                if plex.getStratumSize(label, tag):
                    yield tag, np.isin(entities, plex.getStratumIS(label, tag).indices)

    cell_tags = {}
    for tag, has_tag in labelled(CELL_SETS_LABEL, cells):
        cell_tags[tag] = np.flatnonzero(has_tag).astype(np.int32)
    facet_tags = {}
    for tag, has_tag in labelled(FACE_SETS_LABEL, _facets_by_cell(V)):
        facet_tags[tag] = _facet_nodes(V, *np.nonzero(has_tag))
    return cell_tags, facet_tags


@contextmanager
def keeping_tolerance(mesh: fd.MeshGeometry) -> Iterator[None]:
    """VertexOnlyMesh leaves its tolerance on the parent mesh; put the user's back."""
    tolerance = mesh.tolerance
    try:
        yield
    finally:
        mesh.tolerance = tolerance


def prepared_interpolation(expression: Any, target: fd.Function) -> Callable[[], Any]:
    """Each call interpolates afresh. `assemble` would analyse the expression again each time."""
    interpolator = fd.get_interpolator(fd.interpolate(expression, target.function_space()))
    return interpolator._get_callable(tensor=target)


def compile_library(code: str, flags: tuple[str, ...], comm: MPI.Comm) -> ctypes.CDLL:
    """Compile C on one rank, or find it in Firedrake's cache, and load it on all."""
    return compilation.load(code, "c", cppargs=flags, ldargs=("-lm",), comm=comm)


def parent_cells(cloud: fd.MeshGeometry) -> tuple[Indices, Floats]:
    """For a VertexOnlyMesh's own points: the parent's local cell, and the place within it."""
    reference = cloud.reference_coordinates.dat.data_ro.reshape(-1, cloud.geometric_dimension)
    return cloud.topology.cell_parent_cell_list[: len(reference)], reference


def origins(cloud: fd.MeshGeometry) -> tuple[Indices, Indices]:
    """For a VertexOnlyMesh's own points: the rank that gave each, and its place in that list."""
    topology = cloud.topology
    own = topology.cell_closure[: topology.cell_set.size, -1]
    with topology.topology_dm.field("inputrank") as ranks:
        own_ranks = ranks.ravel()[own]
    with topology.topology_dm.field("inputindex") as places:
        return own_ranks, places.ravel()[own]
