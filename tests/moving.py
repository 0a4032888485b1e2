"""What the tests of mesh movement share. Meshes are measured here without the mover's help."""

import firedrake as fd
import numpy as np
import pytest
from common import points

from firedrake_ma import MeshMover


def corners(mesh, halo=False):
    cells = mesh.coordinates.cell_node_map()
    slots = cells.values_with_halo if halo else cells.values
    return mesh.coordinates.dat.data_ro_with_halos[slots]


def signed_volumes(mesh):
    """Of each simplex, or of the triangles at each quadrilateral's corners, up to a factor."""
    x = corners(mesh)
    if not mesh.ufl_cell().is_simplex:
        x = x[:, [[0, 1, 2], [1, 3, 0], [3, 2, 1], [2, 0, 3]]].reshape(-1, 3, x.shape[2])
    # On a sphere about the origin, those of the cones.
    return np.linalg.det(x if x.shape[1] == x.shape[2] else x[:, 1:] - x[:, :1])


def move(mesh, monitor, carry=(), **keywords):
    """The first points and the report, once no cell is seen to have folded."""
    first, volumes = points(mesh).copy(), signed_volumes(mesh)
    report = MeshMover(mesh, monitor, **keywords).move(carry)
    assert (signed_volumes(mesh) / volumes > 0).all()
    return first, report


def field(mesh, formula, family="CG", degree=1):
    """A Function from a NumPy formula of the points, which gives scalars or vectors."""
    places = fd.Function(fd.VectorFunctionSpace(mesh, family, degree))
    values = formula(places.interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro)
    if values.ndim == 1:
        return _filled(fd.FunctionSpace(mesh, family, degree), values)
    return _filled(fd.VectorFunctionSpace(mesh, family, degree, dim=values.shape[1]), values)


def _filled(V, values):
    function = fd.Function(V)
    function.dat.data[:] = values
    return function


def tagged_square(n, comm=fd.COMM_WORLD):
    """The cells left of x = 1/2 have the tag 7, and the bottom up to x = 1/4 has the tag 9."""
    mesh = fd.UnitSquareMesh(n, n, comm=comm)
    x, y = fd.SpatialCoordinate(mesh)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x < 0.5, 1, 0))
    inlet = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0))
    inlet.interpolate(fd.conditional(fd.And(x < 0.25, y < 1e-9), 1, 0))
    return fd.RelabeledMesh(mesh, [left, inlet], [7, 9])


def slow(*arguments):
    """A case whose forms take seconds to compile, and whose code another case runs too."""
    return pytest.param(*arguments, marks=pytest.mark.slow)
