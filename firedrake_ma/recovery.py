"""Derivatives of a P1 function, and values between its nodes, from fitted polynomials."""

import numbers
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

from .core import internals, parallel, tape
from .core.arrays import Floats, barycentric, row_chunks
from .errors import DataError, warn
from .geometry import nodal, spaces
from .geometry.triangulation import Triangulation
from .scheme import fits
from .scheme.weights import term_count
from .taping import block
from .taping.fits import OfRecovery

ORDERS = (2, 4, 6)


def recover_gradient(u: fd.Function, *, order: int = 4) -> fd.Function:
    """∇u as a vector P1 Function, boundary nodes included.

    Args:
        u: A scalar P1 Function.
        order: The degree of the polynomial that is fitted around each node: 2, 4 or 6. The result
            is only as good as u, so take 6 for a solution of order 6. If the mesh has too few nodes
            for most fits to have this degree, there is a `MongeAmpereWarning`.

    Returns:
        A new vector P1 Function on the mesh of u, named "gradient". pyadjoint can differentiate
        it in u.

    Raises:
        DataError: If u is not a finite, scalar P1 Function, or `order` is not 2, 4 or 6, or the
            memory is too small for the fits.
        MeshError: If the mesh is not one of straight triangles or tetrahedra, has a flat cell, or
            is graded too steeply for a fit.

    Example:
        >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
        >>> from firedrake_ma import recover_gradient
        >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
        >>> x, y = SpatialCoordinate(V.mesh())
        >>> gradient = recover_gradient(Function(V).interpolate(x**3 * y))
        >>> print(gradient.dat.data_ro.max(axis=0).round(6))
        [3. 1.]
    """
    geometry = _checked_geometry(u, order)
    gradient = fd.Function(fd.VectorFunctionSpace(geometry.mesh, "CG", 1), name="gradient")
    return _recovered(geometry, u, order, np.arange(geometry.dim), gradient)


def recover_hessian(u: fd.Function, *, order: int = 4) -> fd.Function:
    """D²u as a tensor P1 Function, boundary nodes included.

    Args:
        u: A scalar P1 Function.
        order: The degree of the polynomial that is fitted around each node: 2, 4 or 6. The result
            is only as good as u, so take 6 for a solution of order 6. If the mesh has too few nodes
            for most fits to have this degree, there is a `MongeAmpereWarning`.

    Returns:
        A new symmetric tensor P1 Function on the mesh of u, named "hessian". pyadjoint can
        differentiate it in u.

    Raises:
        DataError: If u is not a finite, scalar P1 Function, or `order` is not 2, 4 or 6, or the
            memory is too small for the fits.
        MeshError: If the mesh is not one of straight triangles or tetrahedra, has a flat cell, or
            is graded too steeply for a fit.

    Example:
        >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
        >>> from firedrake import assemble, det, dx
        >>> from firedrake_ma import recover_hessian
        >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
        >>> x, y = SpatialCoordinate(V.mesh())
        >>> hessian = recover_hessian(Function(V).interpolate(x**2 + x * y + y**2))
        >>> print(f"{assemble(det(hessian) * dx):.6f}")
        3.000000
    """
    geometry = _checked_geometry(u, order)
    dim = geometry.dim
    hessian = fd.Function(fd.TensorFunctionSpace(geometry.mesh, "CG", 1), name="hessian")
    upper = np.zeros((dim, dim), dtype=int)
    upper[np.triu_indices(dim)] = np.arange(dim, term_count(dim, 2))
    return _recovered(geometry, u, order, np.maximum(upper, upper.T), hessian)


def reconstruct(u: fd.Function, degree: int, *, order: int = 4) -> fd.Function:
    """u as a continuous Function of a higher degree.

    A polynomial is fitted around each node. In each cell, those of the vertices are blended by the
    barycentric coordinates. That adds the fits' own error to u's. It is as small as u's where the
    mesh resolves u, which `adapt` sees to for a smooth u. It is larger beside a singularity or a
    kink, where the nodal values may be far more accurate than any polynomial between them.

    Args:
        u: A scalar P1 Function.
        degree: The degree of the result's Lagrange space, from 1 up.
        order: The degree of the polynomial that is fitted around each node: 2, 4 or 6. The result
            is only as good as u, so take 6 for a solution of order 6. If the mesh has too few nodes
            for most fits to have this degree, there is a `MongeAmpereWarning`.

    Returns:
        A new Function with the name of u, which agrees with u at its nodes. pyadjoint cannot
        differentiate it.

    Raises:
        DataError: If u is not a finite, scalar P1 Function, or `order` is not 2, 4 or 6, or
            `degree` is not a whole number of at least 1.
        MeshError: If the mesh is not one of straight triangles or tetrahedra, has a flat cell, or
            is graded too steeply for a fit.

    Example:
        >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
        >>> from firedrake import errornorm
        >>> from firedrake_ma import reconstruct
        >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
        >>> x, y = SpatialCoordinate(V.mesh())
        >>> cubic = reconstruct(Function(V).interpolate(x**2 * y), degree=3)
        >>> print(errornorm(x**2 * y, cubic) < 1e-12)
        True
    """
    if not _is_whole(degree) or degree < 1:
        raise DataError(f"degree must be a whole number of at least 1, not {degree!r}")
    geometry = _checked_geometry(u, order)
    own = fits.polynomials(geometry, u.dat.data_ro, order)
    _warn_if_lowered(geometry, own.degrees, order)
    space = fd.FunctionSpace(geometry.mesh, "CG", int(degree))
    result = fd.Function(space, name=u.name())
    with tape.undifferentiated("reconstruct", [u, geometry.mesh], geometry.comm) as outputs:
        result.dat.data[:] = _blended(geometry, u.dat.data_ro, own, order, space)
        outputs.append(result)
    return result


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _checked_geometry(u: fd.Function, order: int) -> Triangulation:
    spaces.check_function(u, "u")
    if not _is_whole(order) or order not in ORDERS:
        raise DataError(f"order must be 2, 4 or 6, not {order!r}")
    geometry = Triangulation(u.function_space())
    nodal.require_finite(geometry, u.dat.data_ro, geometry.points, "u")
    return geometry


def _recovered(
    geometry: Triangulation, u: fd.Function, order: int, columns: np.ndarray, result: fd.Function
) -> fd.Function:
    """Fill in `result`, whose components are these `columns` of the fits' derivatives."""

    def work(values: fd.Function) -> block.Evaluation:
        # On a replay the mesh may have moved.
        now = Triangulation(geometry.space) if geometry.has_moved() else geometry
        nodes = np.arange(now.owned, dtype=np.int32)
        derivatives, degrees = fits.fit(now, nodes, order, stable=False)
        _warn_if_lowered(now, degrees, order)
        table = derivatives(derivatives.ghosts.extend(values.dat.data_ro))
        derivative = partial(OfRecovery, derivatives, columns, values)
        return block.Evaluation([table[:, columns]], derivative)

    fixed = {"the mesh's coordinates": geometry.mesh}
    block.run(f"recover_{result.name()}", work, [u], [result], fixed)
    return result


def _warn_if_lowered(geometry: Triangulation, degrees: np.ndarray, order: int) -> None:
    lowered = parallel.total(geometry.comm, degrees < order)
    if lowered > parallel.total(geometry.comm, len(degrees)) / 2:
        warn(
            f"the mesh has too few nodes for fits of degree {order}, so {lowered:.0f} nodes have "
            "a lower one; use a finer mesh or a lower order"
        )


def _blended(
    geometry: Triangulation, values: Floats, own: fits.Polynomials, order: int, space: Any
) -> Floats:
    """Σ λ_v p_v at the nodes of `space` that this rank owns."""
    dim = geometry.dim
    constants = geometry.halo.extend(values)
    coefficients = geometry.halo.extend(own.coefficients)
    scales = geometry.halo.extend(own.scales.reshape(-1, dim * dim)).reshape(-1, dim, dim)
    places = fd.Function(fd.VectorFunctionSpace(geometry.mesh, space.ufl_element()))
    points = places.interpolate(fd.SpatialCoordinate(geometry.mesh)).dat.data_ro
    nodes = internals.cell_nodes(space, halo=True)
    _, first = np.unique(nodes, return_index=True)
    cells = geometry.cells[first[: len(points)] // nodes.shape[1]]

    result = np.empty(len(points))
    for part in row_chunks(len(points), (dim + 1) * coefficients.shape[1]):
        vertices = cells[part]
        corners = geometry.points[vertices]
        offsets = points[part, None] - corners
        y = np.einsum("pvij,pvj->pvi", scales[vertices], offsets)
        first_differences = np.einsum(
            "pvt,pvt->pv", fits.monomials(y, order), coefficients[vertices]
        )
        weights = barycentric(corners, points[part])
        result[part] = np.einsum("pv,pv->p", weights, constants[vertices] + first_differences)
    return result
