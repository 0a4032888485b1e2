"""Carries Functions through a move, by an L² projection over the supermesh of both placements.

Firedrake's own supermesh takes no quadrilaterals, spheres or periods, no meshes that several ranks
share, and loses what lies beyond a curved wall's new facets.
"""

import math
from collections.abc import Iterable
from typing import Any

import FIAT
import firedrake as fd
import numpy as np
from FIAT.reference_element import UFCQuadrilateral, ufc_simplex

from ..core import internals, parallel
from ..core.arrays import Floats, determinants
from ..errors import DataError
from . import field
from .cells import Cells
from .field import Field
from .krylov import Solver
from .tree import bounds, box_around

# The mass matrix is well conditioned once scaled, however the cells are graded.
MASS_SOLVER = {"ksp_type": "cg", "ksp_rtol": 1e-13, "pc_type": "bjacobi", "sub_pc_type": "icc"}
# |u| serves to restore an integral unless the negative weights of a high degree cancel all but
# this share of it.
UNCANCELLED = 0.1


def checked(carry: Any, mesh: fd.MeshGeometry) -> list[fd.Function]:
    """The Functions in `carry`, which may also be just one."""
    is_many = isinstance(carry, Iterable) and not hasattr(carry, "ufl_operands")
    functions = list(carry) if is_many and not isinstance(carry, str) else [carry]
    for function in functions:
        if not isinstance(function, fd.Function):
            raise DataError(f"carry takes Functions, not {type(function).__name__}")
        for part in function.subfunctions:
            _check_part(part, function.name(), mesh)
    return functions


def _check_part(part: fd.Function, name: str, mesh: fd.MeshGeometry) -> None:
    V = part.function_space()
    if V.mesh() is not mesh:
        raise DataError(f"{name} cannot be carried: it is on another mesh, which does not move")
    if set(internals.stored_components(part)) & set(internals.stored_components(mesh.coordinates)):
        raise DataError("the mesh's own coordinates cannot be carried")
    if not (field.is_real(V) or field.is_polynomial(V)):
        raise DataError(
            f"{name} cannot be carried: its element is {V.ufl_element()}, and only plain CG and DG "
            f"up to degree {field.MOST_DEGREE} can; project it to DG, and carry that"
        )
    if parallel.anywhere(mesh.comm, not np.isfinite(part.dat.data_ro).all()):
        raise DataError(f"{name} cannot be carried: it is not finite")


class Cargo:
    """One Function that is not mixed, read before the mesh moves."""

    def __init__(self, function: fd.Function, cells: Cells) -> None:
        self.function = function
        self._cells = cells
        self._space = fd.FunctionSpace(cells.mesh, field.scalar_element(function.function_space()))
        self._old = Field(function, cells.kernels, cells.periods)
        values = function.dat.data_ro.reshape(-1, self._old.width)
        self._integrals = cells.comm.allreduce(self._weights() @ values)
        self._sag = _sag(cells, cells.corners(cells.present()))

    def _weights(self) -> Floats:
        """The integrals of the basis functions, on the mesh as it lies now."""
        return fd.assemble(fd.TestFunction(self._space) * fd.dx).dat.data_ro

    def projected(self, points: Floats) -> Floats:
        """Its new values, once the mesh's nodes are at `points`."""
        space = self._space
        moments = self._moments(self._cells.corners(points))
        by_node = np.einsum("mk,cmw->wck", self._old.basis.from_nodes, moments, optimize=True)
        nodes = internals.cell_nodes(space).ravel()
        mass = fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx, mat_type="aij")
        solver = Solver(mass.petscmat, MASS_SOLVER)
        weights = self._weights()
        columns = []
        try:
            for loads, integral in zip(by_node, self._integrals, strict=True):
                values = solver.solve(internals.summed_at_owners(space, nodes, loads.ravel()))
                if not solver.has_converged:
                    raise fd.ConvergenceError(f"{self.function.name()} could not be projected")
                columns.append(self._with_integral(values, weights, integral))
        finally:
            solver.destroy()
            mass.petscmat.destroy()
        return np.column_stack(columns).reshape(self.function.dat.data_ro.shape)

    def _moments(self, corners: Floats) -> Floats:
        """(cells, terms, width): the old field's integrals against the new cells' monomials.

        A guess covers each whole cell, and the supermesh corrects it wherever there was a field.
        So beyond a curved wall's old facets the guess continues the field.
        """
        cells, old = self._cells, self._old
        basis = old.basis
        dimension = basis.places.shape[1]
        margin = self._sag + _sag(cells, corners)
        old.cover(box_around(corners) + [[-margin], [margin]])
        shapes = field.basis_of(field.scalar_element(cells.space))
        samples = shapes.at(basis.places) @ shapes.from_nodes @ corners
        values, _ = old.at(samples.reshape(-1, cells.dim))
        values = values.reshape(len(corners), len(basis.places), old.width)
        guess = np.linalg.inv(basis.at(basis.places)) @ values
        moments = _integrated(corners, basis, old.degree, guess)
        if old.arguments:
            simplices = field.simplices_of(corners, dimension)
            is_simplex = simplices is corners
            places, weights = _rule(ufc_simplex(dimension), old.degree * (2 if is_simplex else 4))
            cells.kernels.integrate_overlaps(
                **old.arguments,
                count=len(simplices),
                new_corners=simplices,
                volumes=_spanned(simplices[:, 1:] - simplices[:, :1]),
                new_cells=corners,
                guess=guess,
                centre=cells.centre,
                margin=margin,
                points=len(weights),
                places=np.column_stack([1 - places.sum(axis=1), places]),
                weights=weights,
                moments=moments,
            )
        return moments

    def _with_integral(self, values: Floats, weights: Floats, integral: float) -> Floats:
        """A curved wall's facets gain or lose slivers. The change is shared out as |u| is."""
        comm = self._cells.comm
        shares = abs(values)
        whole = parallel.total(comm, abs(weights) @ shares)
        if parallel.total(comm, weights @ shares) < UNCANCELLED * whole:
            shares *= np.sign(weights)
        missing = integral - parallel.total(comm, weights @ values)
        return values + shares * (missing / (parallel.total(comm, weights @ shares) or math.inf))


def _sag(cells: Cells, corners: Floats) -> float:
    """At least the depth of any cell below the sphere, if there is one."""
    if not cells.sphere:
        return 0
    low, high = bounds(corners)
    return parallel.largest(cells.comm, ((high - low) ** 2).sum(axis=1)) / (4 * cells.sphere.radius)


def _rule(cell: Any, degree: int) -> tuple[Floats, Floats]:
    rule = FIAT.create_quadrature(cell, degree)
    return np.array(rule.get_points()), np.array(rule.get_weights())


def _spanned(edges: Floats) -> Floats:
    """The volumes of the parallelepipeds with these `edges` (count, 2 or 3, dim)."""
    if edges.shape[1] == edges.shape[2]:
        return abs(determinants(edges))
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)


def _integrated(corners: Floats, basis: field.Basis, degree: int, polynomials: Floats) -> Floats:
    """The integrals of the cells' `polynomials` (cells, terms, width) against each monomial."""
    dimension = basis.places.shape[1]
    if corners.shape[1] == dimension + 1:
        places, weights = _rule(ufc_simplex(dimension), 2 * degree)
        gram = basis.at(places).T * weights @ basis.at(places)
        return _spanned(corners[:, 1:] - corners[:, :1])[:, None, None] * (gram @ polynomials)
    places, weights = _rule(UFCQuadrilateral(), 2 * degree + 3)
    areas = np.empty((len(corners), len(weights), 1))
    for k, (s, t) in enumerate(places):
        tangents = np.array([[t - 1, -t, 1 - t, t], [s - 1, 1 - s, -s, s]]) @ corners
        areas[:, k, 0] = weights[k] * _spanned(tangents)
    return basis.at(places).T @ (areas * (basis.at(places) @ polynomials))
