"""A density on a mesh of any shape, integrated, checked, and held whole on every rank."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import expand_derivatives, extract_coefficients

from ..core import internals, parallel
from ..core.arrays import Floats
from ..errors import DataError
from ..geometry import nodal, whole
from ..geometry.triangulation import Triangulation
from ..scheme.laguerre.measure import Simplices
from . import formulas
from .subdivision import Subdivision, cuts_for, volumes_of
from .target_density import may_jump

# A formula is read on at least so many pieces, 64 along a square's side. A feature that falls
# between their corners is hardly seen, and more would be most of the cost of a small solve.
LEAST_PIECES = 2**13
# A piece is cut again if its values differ by more than this share of the whole mass, over its
# volume. A mask's edge is then found to a thousandth of the side, and a smooth formula is left.
DOUBT = 1e-5
# That is into at most so many parts along a side, which bounds the cost of a narrow peak.
MOST_CUTS = {2: 8, 3: 4}
# A piece's values are taken this share of the way from its corners to its centre.
INSET = 1e-3
# Of the quadrature where the mesh's own cells are the pieces. It finds a jump to a tenth of one.
DEGREE = 6
# A value is negative by rounding only, down to this share of the largest.
ROUNDING = 1e-12
# A simplex with less than this share of the mass has none, which spares a Gaussian's far tails.
NEGLIGIBLE = 1e-18
# Nodal values show a density if their integral is right to this share.
RESOLVED = 0.02
# The barycentric weight of each point of Gauss's rule of degree 2 in its own corner.
GAUSS = {2: 2 / 3, 3: (5 + 3 * 5**0.5) / 20}


def refuse_negative(comm: MPI.Comm, values: Floats, points: Floats, name: str, kind: str) -> None:
    negative = values < -ROUNDING * parallel.largest(comm, values, initial=0)
    count, where = parallel.worst(comm, negative, values, points)
    if count:
        raise DataError(
            f"the {name} is negative at {count} {kind}, least {where}; a density must be >= 0, "
            f"so clip it with max_value({name}, 0)"
        )


def at_nodes(geometry: Triangulation, expression: Any, name: str) -> Floats:
    """Checked values at the owned nodes. A singularity on the boundary gives 0."""
    values = nodal.sampler(geometry, expression)()
    inside = values[geometry.interior]
    nodal.require_finite(geometry, inside, geometry.interior_points, name, "interior nodes")
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    refuse_negative(geometry.comm, values, geometry.owned_points, name, "nodes")
    return np.maximum(values, 0)


class Density:
    """`simplices` hold `expression`, scaled to mass 1 from its `total`, as linear on each.

    They are the `pieces` of the `mesh`'s cells, and have the `volumes`. A formula or a picture is
    read finely enough for a source of so many `cells`, however coarse its own mesh is. Without
    `by_pixels` a picture counts as a plain Function. `name` is for errors.
    """

    def __init__(
        self,
        geometry: Triangulation,
        expression: Any,
        name: str,
        cells: int,
        by_pixels: bool = True,
    ) -> None:
        self.geometry = geometry
        self.nodal = at_nodes(geometry, expression, name)
        self.mesh = whole.on_every_rank(geometry, self.nodal)
        self.expression = expression = expand_derivatives(expression)
        pictures = formulas.pictures_in(expression) if by_pixels else []
        self.is_formula = formulas.is_pointwise(expression, pictures)

        corners = self.mesh.points.take(self.mesh.cells, axis=0)
        volumes = abs(volumes_of(corners))
        self.pieces = Subdivision(np.ones(len(volumes), dtype=int), geometry.dim)
        if self.is_formula and not isinstance(expression, fd.Constant):
            wanted = geometry.length**geometry.dim / max(LEAST_PIECES, cells)
            half_pixel = min((each.pixel_area / 2 for each in pictures), default=np.inf)
            cuts = cuts_for(volumes / min(wanted, half_pixel), geometry.dim)
            self.pieces = Subdivision(cuts, geometry.dim)
            # The edges of pixels that are smaller than was wanted need not be found.
            if may_jump(expression) or half_pixel > wanted:
                self.pieces = self._refined(corners, volumes)
        self.volumes = volumes[self.pieces.parents] * self.pieces.shares
        self._corners = self.pieces.at_corners(corners)

        loads = self._sampled_loads(name) if self.is_formula else self._assembled_loads(name)
        self._is_lumped = (_unlumped(loads) < -ROUNDING * loads.max()).any(axis=1, keepdims=True)
        weights = self._weights(loads).clip(0)
        self.total = float(weights.sum()) / weights.shape[1]
        if not 0 < self.total < np.inf:
            reason = (
                "is too large to integrate" if self.total else "has no mass: it is 0 everywhere"
            )
            raise DataError(f"the {name} {reason}")
        weights /= self.total
        weights[weights < NEGLIGIBLE] = 0
        self.simplices = Simplices(self._corners, weights)

    def at_corners(self, nodal: Floats) -> Floats:
        """The P1 function with the values `nodal` (all nodes, any), at the simplices' corners."""
        return self.pieces.at_corners(nodal.take(self.mesh.cells, axis=0))

    def to_nodes(self, weights: Floats) -> Floats:
        """The transpose of `at_corners`."""
        columns = self.pieces.transposed(weights).reshape(self.mesh.cells.size, -1).T
        count = len(self.mesh.points)
        return np.column_stack([np.bincount(self.mesh.cells.ravel(), c, count) for c in columns])

    @cached_property
    def node_masses(self) -> Floats:
        """The integral against each node's hat function, for all nodes."""
        return self.to_nodes(self.simplices.hat_masses()[..., None])[:, 0]

    @cached_property
    def node_shares(self) -> Floats:
        """Likewise for the uniform density. The first use is collective."""
        volumes = np.concatenate(self.geometry.comm.allgather(self.geometry.lumped_mass()))
        return volumes / volumes.sum()

    def on_its_mesh(self) -> Floats:
        """At the owned nodes: its own values, or its means where those miss a part of the mass."""
        volumes = self.geometry.lumped_mass()
        mass = parallel.total(self.geometry.comm, volumes * self.nodal)
        if abs(mass / self.total - 1) < RESOLVED:
            return self.nodal / mass
        return self.own(self.node_masses) / volumes

    def own(self, values: Floats) -> Floats:
        """The rank's part of values at all nodes."""
        return values[self.geometry.halo.numbers[: self.geometry.owned]]

    def _refined(self, corners: Floats, volumes: Floats) -> Subdivision:
        """The pieces of these cells, cut again where a formula jumps or peaks."""
        pieces = self.pieces
        _, count, dim = corners.shape
        if len(pieces.parents) == len(volumes) and not may_jump(self.expression):
            values = self.mesh.values[0].take(self.mesh.cells)
        else:
            # Just inside the corners, since a jump along a piece's side needs no finer ones.
            points = _blended(
                (1 - INSET) * np.eye(count) + INSET / count, pieces.at_corners(corners)
            )
            values = formulas.values_at(self.expression, self.geometry.mesh, points)
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, count)
        masses = abs(np.ascontiguousarray(values.T) * (volumes[pieces.parents] * pieces.shares))
        doubts = np.ptp(masses, axis=0) * count / (masses.sum() or 1)
        return Subdivision(cuts_for(doubts / DOUBT, dim).clip(max=MOST_CUTS[dim]), dim, pieces)

    def _weights(self, loads: Floats) -> Floats:
        """A simplex's `loads` are the means of the density times its hat functions.

        It gets the linear density that has these. Beside a jump that may be negative, and the
        lumped one is taken, which has the same mass.
        """
        values = np.where(self._is_lumped, loads.shape[1] * loads, _unlumped(loads))
        return values * self.volumes[:, None]

    @property
    def _gauss(self) -> Floats:
        """(points, corners): barycentric, and symmetric."""
        dim = self.geometry.dim
        other = (1 - GAUSS[dim]) / dim
        return other + (GAUSS[dim] - other) * np.eye(dim + 1)

    def _as_loads(self, samples: Floats) -> Floats:
        """This map is its own transpose."""
        count = self.geometry.dim + 1
        return samples.reshape(-1, count) @ (self._gauss / count)

    def _sampled_loads(self, name: str) -> Floats:
        if isinstance(self.expression, fd.Constant):
            return self._as_loads(np.full(self._corners.shape[:2], float(self.expression)))
        points = _blended(self._gauss, self._corners)
        samples = formulas.values_at(self.expression, self.geometry.mesh, points)
        _check_between_nodes(samples, points, name)
        return self._as_loads(samples)

    @cached_property
    def _broken(self) -> fd.FunctionSpace:
        # DG's default variant has its nodes inside the cell.
        return fd.FunctionSpace(self.geometry.mesh, "DG", 1, variant="equispaced")

    def _loads_of(self, form: ufl.Form) -> Floats:
        own = fd.assemble(form).dat.data_ro[internals.cell_nodes(self._broken)]
        return np.concatenate(self.geometry.comm.allgather(own)) / self.volumes[:, None]

    def _tested(self, factor: Any) -> ufl.Form:
        return self.expression * factor * fd.dx(domain=self.geometry.mesh, degree=DEGREE)

    def _assembled_loads(self, name: str) -> Floats:
        loads = self._loads_of(self._tested(fd.TestFunction(self._broken)))
        points = self._corners.reshape(loads.size, -1)
        _check_between_nodes(loads.ravel() * loads.shape[1], points, name)
        return loads

    # The tape's block reads the simplices' weights through these two.

    def _point_reading(self) -> formulas.PointReading:
        mesh = self.geometry.mesh
        return formulas.PointReading(
            self.expression, mesh, _blended(self._gauss, self._corners), MPI.COMM_SELF
        )

    def _contains(self, function: fd.Function) -> bool:
        return any(other is function for other in extract_coefficients(self.expression))

    def tangent(self, changes: Mapping[fd.Function, fd.Function]) -> Floats:
        loads = np.zeros(self.simplices.weights.shape)
        if self.is_formula:
            loads += self._as_loads(self._point_reading().tangent(changes))
        else:
            form = self._tested(fd.TestFunction(self._broken))
            for function in filter(self._contains, changes):
                loads += self._loads_of(fd.derivative(form, function, changes[function]))
        weights = self._weights(loads) / self.total
        return weights - self.simplices.weights * weights.sum() / weights.shape[1]

    def adjoint(self, on_weights: Floats, function: fd.Function) -> fd.Cofunction | None:
        if not self._contains(function):
            return None
        mean = np.vdot(on_weights, self.simplices.weights) / on_weights.shape[1]
        on_loads = self._weights(on_weights - mean) / self.total
        if self.is_formula:
            return self._point_reading().adjoint(self._as_loads(on_loads).ravel(), function)
        geometry = self.geometry
        first = geometry.comm.exscan(geometry.owned_cells) or 0
        own = slice(first, first + geometry.owned_cells)
        factor = fd.Function(self._broken)
        factor.dat.data[internals.cell_nodes(self._broken)] = (
            on_loads[own] / self.volumes[own, None]
        )
        return fd.assemble(fd.derivative(self._tested(factor), function))


def _unlumped(loads: Floats) -> Floats:
    """The values at the corners, by the inverse of a simplex's mass matrix."""
    count = loads.shape[1]
    return loads @ (count * ((count + 1) * np.eye(count) - 1))


def _check_between_nodes(values: Floats, points: Floats, name: str) -> None:
    """Every rank has them all."""
    count, where = parallel.worst(MPI.COMM_SELF, ~np.isfinite(values), values, points)
    if count:
        raise DataError(f"{name} is not finite at {count} points between the nodes: {where}")
    refuse_negative(MPI.COMM_SELF, values, points, name, "points between the nodes")


def _blended(weights: Floats, corners: Floats) -> Floats:
    """In each simplex in turn, the points with these barycentric `weights` (points, corners)."""
    dim = corners.shape[-1]
    return (corners.reshape(len(corners), -1) @ np.kron(weights.T, np.eye(dim))).reshape(-1, dim)
