"""Meshes from geometry files and mesh files, as people save them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import firedrake as fd
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..core import parallel
from ..errors import MeshError, warn
from . import child, formats
from .adjusting import adjusted
from .child import Size
from .formats import Plan
from .simplices import (
    MeshArrays,
    as_saved,
    changes,
    check_untangled,
    count_cells,
    distribute,
    simplices,
)

GEOMETRIES = ("geo", "cad")
LABELS = {
    "geo": "gmsh cannot mesh it",
    "cad": "gmsh cannot mesh it",
    "gmsh": "gmsh cannot read it",
    "msh2": "gmsh cannot read it",
    "meshio": "meshio cannot read it",
    "pyvista": "pyvista cannot read it",
}


def load(
    path: str | os.PathLike[str], *, h: Size | None = None, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """Mesh a .geo, STEP, IGES or BREP file, or read a mesh file.

    The domain may have any shape, with holes or in several pieces. Quadrilaterals are split.
    Physical tags on facets and cells are kept, for `DirichletBC`, `ds`, `dS` and `dx`.
    A .geo file is a program, which can run shell commands: load only those you trust.

    Args:
        path: The file. Its suffix tells its format.
        h: For a geometry file, a size or a function of the point, in place of the file's own.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles or tetrahedra.

    Raises:
        MeshError: If the file cannot be read or meshed, if its cells overlap, are flat or are of
            another kind, or if it has parts that touch and were never merged.

    Example:
        >>> from firedrake_ma import domains
        >>> from pathlib import Path
        >>> text = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1};'
        >>> _ = Path("plate.geo").write_text(text)
        >>> mesh = domains.load("plate.geo", h=0.5)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [2.0, 1.0]
    """
    return _load(Path(path), h, comm, keeps_cells=False)


def load_as_saved(path: Path, h: Size | None, comm: MPI.Comm) -> fd.MeshGeometry:
    """Like `load`, but quadrilaterals and a surface in space stay as they are."""
    return _load(path, h, comm, keeps_cells=True)


def load_quietly(path: Path, h: Size | None, comm: MPI.Comm) -> fd.MeshGeometry:
    """Like `load`, without its warnings, for a file that has been loaded before."""
    return distribute(lambda: _read(path, h, [], keeps_cells=False), comm)


def load_periodic(path: Path, comm: MPI.Comm) -> fd.MeshGeometry | None:
    """Only PETSc's reader joins a file's periodic sides. None if it has none, or that fails."""

    def is_read_as_periodic() -> bool:
        with suppress(OSError, PETSc.Error, NotImplementedError):
            if path.suffix == ".msh" and b"\n$Periodic" in path.read_bytes():
                # Ours names the faults of a damaged file, and PETSc's fails on rank 0 alone.
                _read(path, None, [], keeps_cells=True)
                mesh = fd.Mesh(str(path), comm=MPI.COMM_SELF)
                return mesh.coordinates.ufl_element() not in ufl.H1
        return False

    with _naming(path):
        is_periodic = parallel.on_root(comm, is_read_as_periodic)
    return fd.Mesh(str(path), comm=comm) if is_periodic else None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


def _load(path: Path, h: Size | None, comm: MPI.Comm, keeps_cells: bool) -> fd.MeshGeometry:
    notices: list[str] = []
    with _naming(path):
        mesh = distribute(lambda: _read(path, h, notices, keeps_cells), comm)
    for notice in comm.bcast(notices):
        warn(f"{path}: {notice}")
    return mesh


def _read(path: Path, h: Size | None, notices: list[str], keeps_cells: bool) -> MeshArrays:
    try:
        saved = path.read_bytes()
    except FileNotFoundError:
        raise MeshError("no such file") from None
    except OSError as error:
        raise MeshError(f"cannot be read: {error.strerror}") from None
    plan = formats.plan(path, saved)
    notices += plan.notices
    if h is not None and plan.tasks[0] not in GEOMETRIES:
        raise MeshError(
            "it is a finished mesh, so no size can be set; a .geo or CAD file takes one"
        )
    size = None if h is None else child.checked_size(h)
    with tempfile.TemporaryDirectory() as folder:
        source = path.absolute()
        if plan.content != saved or plan.name != path.name:
            source = _copy(source, plan, Path(folder))
        reasons = []
        for task in plan.tasks:
            try:
                arrays = _attempt(task, source, size, plan, notices, keeps_cells)
            except MeshError as error:
                reasons.append(str(error).replace(str(source), path.name))
            else:
                check_untangled(arrays)
                return adjusted(arrays, h)
    raise MeshError(reasons[0])


def _attempt(
    task: str, source: Path, size: Size | None, plan: Plan, notices: list[str], keeps_cells: bool
) -> MeshArrays:
    # Some readers never stop on a truncated file.
    seconds = 30 + len(plan.content) / 2e5 if task == "meshio" else None
    points, blocks, told = child.run(task, source, size, LABELS[task], seconds, plan.unit)
    arrays = (as_saved if keeps_cells else simplices)(points, blocks)
    if plan.elements:
        dim = arrays.dimension
        count = count_cells(blocks, dim)
        if count < plan.elements[dim]:
            raise MeshError(
                f"it has {plan.elements[dim]} elements, and only {count} are of a type or in a "
                "form that can be read; save it as .msh or .vtu"
            )
    notices += told + (changes(blocks, arrays) if keeps_cells else [])
    return arrays


def _copy(original: Path, plan: Plan, folder: Path) -> Path:
    """Write the plan's content among links to the original's neighbours, which it may include."""
    if not plan.name.endswith(".msh"):
        for directory in reversed(original.resolve().parents):
            folder /= directory.name or "root"
            folder.unlink(missing_ok=True)
            folder.mkdir()
            if not os.access(directory, os.R_OK):
                continue
            for neighbour in directory.iterdir():
                (folder / neighbour.name).symlink_to(neighbour)
    copy = folder / plan.name
    copy.unlink(missing_ok=True)
    copy.write_bytes(plan.content)
    return copy
