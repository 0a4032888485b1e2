"""A mesh mover's monitor, as a density on the domain that the mesh first filled."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives

from ..core.arrays import Floats
from ..errors import DataError
from ..geometry import nodal
from ..geometry.triangulation import Triangulation
from ..transport import target_density
from ..transport.target import Target
from ..transport.target_density import Formula, NotPositive, TargetDensity


class Weakened(TargetDensity):
    """The mean of `monitor` and of a constant, in which the monitor has the weight `strength`."""

    def __init__(self, monitor: TargetDensity, strength: float) -> None:
        self._monitor = monitor
        self._strength = strength

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._monitor.at(points)
        return (1 - self._strength) + self._strength * values, self._strength * gradients


def is_callback(monitor: Any) -> bool:
    """UFL can be called too, with a point."""
    return callable(monitor) and not isinstance(monitor, ufl.core.expr.Expr | ufl.form.BaseForm)


def as_expression(monitor: Any, mesh: fd.MeshGeometry) -> ufl.core.expr.Expr:
    cure = "the one that moves; write it with SpatialCoordinate(mesh), or interpolate it"
    return nodal.as_expression(monitor, "monitor", mesh, cure)


class Reader:
    """Reads monitors on `mesh`, as densities on the `domain` that it first filled."""

    def __init__(self, mesh: fd.MeshGeometry, domain: Target) -> None:
        self._mesh = mesh
        self._domain = domain
        # To prepare a formula takes longer than a Newton step, so the last one is kept.
        self._expression: Any = None
        self._formula: Formula | None = None

    def read(self, expression: Any) -> TargetDensity | None:
        """The monitor on the mesh as both stand now; None if it is uniform.

        A formula is evaluated exactly. Anything else is P1 on the mesh's present cells.
        """
        if expression is not self._expression:
            self._formula = self._as_formula(expression)
            self._expression = expression
        if self._formula:
            return self._formula.read(self._domain.geometry.interior_count)
        present = Triangulation(fd.FunctionSpace(self._mesh, "CG", 1))
        values = nodal.sampler(present, expression)()
        target_density.require_positive(present.comm, values, present.owned_points)
        return target_density.from_nodes(self._domain, present, values)

    def _as_formula(self, expression: Any) -> Formula | None:
        plain = expand_derivatives(expression)
        if not target_density.is_formula(plain):
            return None
        return Formula(self._domain, plain, self._mesh)


@contextmanager
def named_in_errors() -> Iterator[None]:
    try:
        yield
    except NotPositive as error:
        raise DataError(
            f"monitor is {error.where}; it must be positive and finite, as 1 + abs(...) is"
        ) from None
