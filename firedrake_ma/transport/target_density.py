"""The target's density ν and its gradient, at whatever points a map reaches."""

from abc import ABC, abstractmethod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from ..core import internals, parallel
from ..core.arrays import Floats, Indices, chunks
from ..errors import DataError
from ..geometry import nodal, whole
from ..geometry.triangulation import Triangulation
from ..geometry.walks import connected
from . import lattice
from .formulas import BATCH, is_pointwise, shelf
from .lattice import Lattice
from .target import Target

# The fewest points of the lattice on which a formula is checked and integrated: one batch. Fewer
# would save nothing, and could miss a narrow peak.
LATTICE = 2**14
# Lattice points for each node of the source. With fewer the spline smears a jump over more than a
# cell. More cost memory, and sharpen it beyond what the mesh resolves.
REFINEMENT = 4
# A blur of width w also spreads the share FLOOR·w² of the mass evenly. Less leaves Newton the whole
# contrast of a faint region. More takes each blur farther from the next, and must keep that share
# below 1.
FLOOR = 6
POSITIVE = "ma_scheme two_scale needs it positive and finite, and ma_scheme laguerre does not"


class NotPositive(DataError):
    """`where` reads "VALUE at POINT", for a caller that has another name for the density."""

    where = ""


class TargetDensity(ABC):
    """ν over its mean, in the target's frame."""

    @abstractmethod
    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Values and gradients at `points` (count, dim) of the target. Ranks do not talk."""


class Table(TargetDensity):
    """A P1 function on simplices that every rank holds, read by a walk."""

    def __init__(self, target: Target, points: Floats, cells: Indices, values: Floats) -> None:
        self._kernels = target.kernels
        self._values = values
        self._cells = {"cell_count": len(cells), "cells": cells}
        self._maps, self._neighbours, _ = connected(target.kernels, points, cells)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.empty(len(points))
        gradients = np.empty_like(points)
        self._kernels.read_along(
            **self._cells,
            count=len(points),
            points=points,
            maps=self._maps,
            neighbours=self._neighbours,
            nodal=self._values,
            values=values,
            gradients=gradients,
        )
        return values, gradients


class Spline(TargetDensity):
    """The quadratic B-spline with the coefficients `values` on a lattice."""

    def __init__(self, target: Target, grid: Lattice, values: Floats) -> None:
        self._target = target
        self._grid = grid
        self._values = values.reshape(grid.shape)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        grid = self._grid
        to_index = np.linalg.inv(grid.edges) * grid.side
        values = np.empty(len(points))
        gradients = np.empty_like(points)
        self._target.kernels.read_spline(
            count=len(points),
            points=points,
            corner=grid.corner,
            to_index=to_index,
            side=grid.side,
            table=self._values,
            values=values,
            gradients=gradients,
        )
        return values, gradients

    def blurred(self, width: float) -> "Spline":
        """Within O(`width`²) of this one, with a bounded contrast. The box's sides count as 1."""
        values = lattice.blurred(self._values, width)
        even = FLOOR * width**2
        grid = self._grid._replace(side=len(values))
        return Spline(self._target, grid, (1 - even) * values + even)

    def distance(self, other: "Spline") -> float:
        """The largest |log| of their ratio, on a sample of the target."""
        points = self._target.hull.radial_projection(
            lattice.around(self._target, LATTICE).points()
        ).points
        return abs(np.log(self.at(points)[0] / other.at(points)[0])).max()


class Formula(TargetDensity):
    """UFL in the coordinates of `mesh` alone, evaluated exactly, however coarse that mesh is.

    Call `read` first, and again once the expression's constants have changed.
    """

    def __init__(
        self, target: Target, expression: ufl.core.expr.Expr, mesh: fd.MeshGeometry
    ) -> None:
        self._target = target
        self._mean = 1.0
        self._jumps = may_jump(expression)
        dim = target.geometry.dim
        # For a ufl.variable, whose label is always new, the kernel would be compiled each time.
        self._points = fd.Function(fd.VectorFunctionSpace(shelf(), "DG", 0, dim=dim))
        self._results = fd.Function(fd.VectorFunctionSpace(shelf(), "DG", 0, dim=dim + 1))
        reals = extract_coefficients(expression)
        self._numbers = {real: fd.Constant(_value(real)) for real in reals}
        value = ufl.replace(expression, self._numbers | {fd.SpatialCoordinate(mesh): self._points})
        columns = ufl.as_vector([value, *ufl.diff(value, self._points)])
        self._evaluate = internals.prepared_interpolation(columns, self._results)

    def read(self, nodes: int) -> TargetDensity:
        """The density as it stands, checked, for a source of so many `nodes`.

        Newton cannot converge across a jump, so a formula that may have one becomes a table.
        """
        for real, constant in self._numbers.items():
            constant.assign(_value(real))
        target = self._target
        geometry = target.geometry
        own = geometry.owned_points
        require_positive(geometry.comm, self._tabulate(own, 0, 1, 1)[0], own)

        grid = lattice.around(target, max(REFINEMENT * nodes, LATTICE) if self._jumps else LATTICE)
        projected = target.hull.radial_projection(grid.points())
        values, _ = self._tabulate(projected.points, target.frame.centre, target.frame.scale, 1)
        require_positive(MPI.COMM_SELF, values, target.frame.placed(projected.points))
        self._mean = np.delete(values, projected.outside).mean()
        return Spline(target, grid, values / self._mean) if self._jumps else self

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        return self._tabulate(
            points, self._target.frame.centre, self._target.frame.scale, self._mean
        )

    def _tabulate(
        self, points: Floats, centre: Floats | float, scale: float, mean: float
    ) -> tuple[Floats, Floats]:
        """The expression at `centre` + `scale`·`points`, over `mean`, and its gradient in those."""
        values = np.empty(len(points))
        gradients = np.empty_like(points)
        centre = np.full(points.shape[1], centre, dtype=float)
        kernels = self._target.kernels
        for part in chunks(len(points), BATCH):
            count = len(points[part])
            kernels.from_frame(
                count=count,
                points=points[part],
                centre=centre,
                scale=scale,
                out=self._points.dat.data,
            )
            self._evaluate()
            kernels.split_results(
                count=count,
                results=self._results.dat.data_ro,
                scale=scale,
                mean=mean,
                values=values[part],
                gradients=gradients[part],
            )
        return values, gradients


def _value(real: fd.Function) -> Floats:
    return real.dat.data_ro.reshape(real.ufl_shape)


def as_expression(density: Any, mesh: fd.MeshGeometry) -> ufl.core.expr.Expr:
    is_ufl = isinstance(density, ufl.core.expr.Expr)
    if is_ufl and any(domain is not mesh for domain in extract_domains(density)):
        raise DataError(
            "target_density is defined on another mesh than the target; write it with "
            "SpatialCoordinate(target), or interpolate it onto the target"
        )
    return nodal.as_expression(density, "target_density", mesh)


def read(target: Target, density: Any, nodes: int) -> TargetDensity | None:
    """`density` as it stands, checked; None if it is uniform. The source has so many `nodes`."""
    geometry = target.geometry
    expression = as_expression(density, geometry.mesh)
    plain = expand_derivatives(expression)
    if is_formula(plain):
        return Formula(target, plain, geometry.mesh).read(nodes)
    values = nodal.sampler(geometry, expression)()
    require_positive(geometry.comm, values, geometry.owned_points)
    return from_nodes(target, geometry, values)


def from_nodes(target: Target, geometry: Triangulation, values: Floats) -> Table | None:
    """The P1 density with `values` at the owned nodes of any mesh of the target's domain."""
    comm = geometry.comm
    mean = parallel.total(comm, geometry.lumped_mass() * values) / geometry.length**geometry.dim
    if parallel.least(comm, values) == parallel.largest(comm, values):
        return None
    points, cells, (values,) = whole.on_every_rank(geometry, values)
    return Table(target, target.frame.framed(points), cells, values / mean)


def require_positive(comm: MPI.Comm, values: Floats, points: Floats) -> None:
    bad = ~((values > 0) & (values < np.inf))
    count, where = parallel.worst(comm, bad, values, points)
    if count:
        error = NotPositive(f"target_density is {where}; {POSITIVE}")
        error.where = where
        raise error


def checked_at(
    comm: MPI.Comm, target: Target, density: TargetDensity, points: Floats
) -> tuple[Floats, Floats]:
    """A formula may vanish between the points at which it was first checked."""
    nu, slopes = density.at(points)
    if parallel.anywhere(comm, not (nu > 0).all()):
        require_positive(comm, nu, target.frame.placed(points))
    return nu, slopes


def may_jump(expression: ufl.core.expr.Expr) -> bool:
    nodes = unique_pre_traversal(expression)
    return any(isinstance(node, ufl.classes.Conditional) for node in nodes)


def is_formula(expression: ufl.core.expr.Expr) -> bool:
    """Whether it depends on the point, and in no other way on the mesh."""
    nodes = unique_pre_traversal(expression)
    has_point = any(isinstance(node, ufl.classes.SpatialCoordinate) for node in nodes)
    return has_point and is_pointwise(expression, pictures=[])


def tabulated(target: Target, density: TargetDensity, nodes: int) -> Spline:
    """`density` on a lattice that is finer than the source's mesh of so many `nodes`."""
    if isinstance(density, Spline):
        return density
    grid = lattice.around(target, max(REFINEMENT * nodes, LATTICE))
    values, _ = density.at(target.hull.radial_projection(grid.points()).points)
    return Spline(target, grid, values)
