"""A mesh mover's monitor, as a field in space that does not move with the nodes."""

from collections.abc import Callable
from typing import Any, NoReturn

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.domain import extract_domains

from ..core import parallel
from ..core.arrays import Floats, chunks
from ..errors import DataError, format_point
from ..geometry import nodal
from . import field
from .cells import Cells, check_kind
from .field import Field
from .formula import BATCH, Expression, Formula, as_broken, inputs_of
from .quadrature import Rule
from .tree import box_around

# A Function counts this many widths of its cells beyond them, since two meshes of one curved
# domain differ by less. More would hide a mesh that is too small.
OVERHANG = 0.5
# Where a polynomial swings below this share of the least value at the nodes, it is raised to it.
# With less, the cells there would swell for what is only an error of interpolation.
UNDERSHOOT = 0.1


def is_callback(monitor: Any) -> bool:
    """UFL can be called too, with a point."""
    return callable(monitor) and not isinstance(monitor, ufl.core.expr.Expr | ufl.form.BaseForm)


def as_expression(monitor: Any, mesh: fd.MeshGeometry) -> Expression:
    """Checked scalar UFL, on any meshes that lie in the same space as `mesh`."""
    if not isinstance(monitor, ufl.core.expr.Expr):
        return nodal.as_expression(monitor, "monitor", mesh)
    meshes = extract_domains(monitor)
    for other in meshes:
        if other.geometric_dimension != mesh.geometric_dimension:
            raise DataError(
                f"monitor is defined on a mesh in {other.geometric_dimension}D, and the mesh that "
                f"moves is in {mesh.geometric_dimension}D"
            )
        check_kind(other, "the monitor's mesh")
        has_same_ranks = MPI.Comm.Compare(other.comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)
        if other.comm.size > 1 and not has_same_ranks:
            raise DataError("the monitor's mesh is shared by other ranks than the moving one")
    # The other checks are for one mesh, so the parts that name a mesh are left out of them.
    blanks = {node: fd.Constant(np.ones(node.ufl_shape)) for node in inputs_of(monitor)}
    nodal.as_expression(ufl.replace(monitor, blanks) if meshes else monitor, "monitor", mesh)
    return monitor


class Monitor:
    """The `formula` as it stands now, over the domain of the `cells`, which lie at `points`.

    `at_nodes` has its values there. `is_formula` says whether it reads no mesh.
    """

    def __init__(self, formula: Formula, cells: Cells, points: Floats) -> None:
        self._formula = formula
        self.expression = formula.plain
        self._cells = cells
        self._fields: list[Field] = []
        self._readers = [self._reader(node) for node in formula.inputs]
        self.is_formula = not self._fields
        self._floor = -np.inf
        self._cover(points)
        with parallel.together(cells.comm):
            self._check_covered(points)
            parts = [self._at(points[part]) for part in chunks(len(points), BATCH)]
        self.at_nodes = np.concatenate([np.empty(0), *parts])
        if any(each.degree > 1 for each in self._fields):
            self._floor = UNDERSHOOT * parallel.least(cells.comm, self.at_nodes)

    def _reader(self, node: Expression) -> Callable[[Floats], Floats]:
        cells = self._cells
        if isinstance(node, ufl.SpatialCoordinate):
            return lambda points: points
        is_function = isinstance(node, fd.Function)
        if is_function and field.is_real(node.function_space()):
            numbers = node.dat.data_ro.reshape(1, -1).copy()
            return lambda _: numbers
        if not (is_function and field.is_polynomial(node.function_space())):
            node = as_broken(node, min(estimate_total_polynomial_degree(node), field.MOST_DEGREE))
        own = Field(node, cells.kernels, cells.periods)
        self._fields.append(own)
        return lambda points: own.at(points)[0]

    def _check_covered(self, points: Floats) -> None:
        """Only the nodes, since a cell's straight side may cut deep into a curved wall."""
        for each in self._fields:
            _, outside = each.at(self._cells.periods.wrapped(points))
            if outside.max(initial=0) > OVERHANG:
                raise DataError(
                    f"monitor has no value at {format_point(points[outside.argmax()])}, which lies "
                    "outside its mesh; that mesh must cover the one that moves"
                )

    def _cover(self, points: Floats) -> None:
        if self._fields:
            box = box_around(points)
            periods = self._cells.periods
            # Points are read at their images in the first period.
            end = periods.origin + periods.lengths
            leaves = (periods.lengths > 0) & ((box[0] < periods.origin) | (box[1] >= end))
            box = np.where(leaves, [periods.origin, end], box)
            for each in self._fields:
                each.cover(box)

    def _at(self, points: Floats) -> Floats:
        points = self._cells.periods.wrapped(points)
        values = self._formula(len(points), [read(points) for read in self._readers])
        values = np.maximum(values, self._floor)
        if not (values.min() > 0 and values.max() < np.inf):
            worst = np.where(np.isfinite(values), values, -np.inf).argmin()
            refuse(f"{values[worst]:.3g} at {format_point(points[worst])}")
        return values

    def integrated(self, simplices: Floats, rule: Rule) -> Floats:
        """The `rule`'s results in each of the `simplices` (count, n, dim). All ranks call it."""
        self._cover(simplices)
        _, n, dim = simplices.shape
        size = len(rule.places)
        results = np.empty((len(simplices), *rule.weights.shape[1:]))
        with parallel.together(self._cells.comm):
            for part in chunks(len(simplices), BATCH // size):
                corners = simplices[part]
                points = np.empty((len(corners) * size, dim))
                self._cells.kernels.place_points(
                    count=len(corners),
                    n=n,
                    corners=corners,
                    size=size,
                    places=rule.places,
                    points=points,
                )
                results[part] = self._at(points).reshape(-1, size) @ rule.weights
        return results


def interpolated(monitor: Any, mesh: fd.MeshGeometry) -> fd.Function:
    """In P1 on the mesh as it lies now."""
    cells = Cells(mesh, mesh.coordinates)
    result = fd.Function(cells.space)
    result.dat.data[:] = Monitor(Formula(as_expression(monitor, mesh)), cells, cells.first).at_nodes
    return result


def refuse(where: str) -> NoReturn:
    raise DataError(
        f"monitor is {where}; it must be positive and finite, as 1 + abs(...) is"
    ) from None
