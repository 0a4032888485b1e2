"""UFL that depends on the point alone, evaluated at any points. It may contain pictures."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.corealg.traversal import unique_pre_traversal

from ..core import internals, tape
from ..core.arrays import Floats, chunks
from ..geometry.picture import Picture

# Points at which a formula is evaluated at once. Fewer cost more calls, and more a longer start.
BATCH = 2**14


@cache
def shelf() -> fd.MeshGeometry:
    """Its cells only hold the points. To build it takes longer than a Newton step."""
    return fd.UnitIntervalMesh(BATCH, comm=MPI.COMM_SELF, reorder=False)


def is_real(function: fd.Function) -> bool:
    return function.ufl_element().family() == "Real"


def pictures_in(expression: Any) -> list[Picture]:
    """Those that are as they were loaded. Every rank calls this."""
    functions = extract_coefficients(expression)
    return [each for each in functions if isinstance(each, Picture) and each.is_as_loaded()]


def is_pointwise(expression: Any, pictures: list[Picture]) -> bool:
    """Whether it depends on the mesh only through the point and these `pictures`."""
    known = set(map(id, pictures))
    if not all(is_real(each) or id(each) in known for each in extract_coefficients(expression)):
        return False
    of_the_mesh = ufl.classes.GeometricQuantity | ufl.classes.Derivative
    nodes = (node for node in unique_pre_traversal(expression) if isinstance(node, of_the_mesh))
    return all(isinstance(node, ufl.classes.SpatialCoordinate) for node in nodes)


@tape.paused()
def values_at(expression: Any, mesh: fd.MeshGeometry, points: Floats) -> Floats:
    """Of an expression that `is_pointwise`, at `points` (count, dim). Ranks do not talk."""
    scalars = fd.FunctionSpace(shelf(), "DG", 0)
    place = fd.Function(fd.VectorFunctionSpace(shelf(), "DG", 0, dim=points.shape[1]))
    replacements: dict[Any, Any] = {fd.SpatialCoordinate(mesh): place}
    inputs = [(place, points)]
    for function in extract_coefficients(expression):
        if is_real(function):
            replacements[function] = fd.Constant(function.dat.data_ro.reshape(function.ufl_shape))
        else:
            replacements[function] = fd.Function(scalars)
            inputs.append((replacements[function], function.brightness(points)))
    result = fd.Function(scalars)
    evaluate = internals.prepared_interpolation(ufl.replace(expression, replacements), result)
    values = np.empty(len(points))
    for part in chunks(len(points), BATCH):
        count = len(values[part])
        for function, given in inputs:
            function.dat.data[:count] = given[part]
        evaluate()
        values[part] = result.dat.data_ro[:count]
    return values


class PointReading:
    """The derivative of `values_at` in the expression's Functions, as the tape's block needs it.

    The ranks of `comm` share the `points` out.
    """

    def __init__(
        self, expression: Any, mesh: fd.MeshGeometry, points: Floats, comm: MPI.Comm
    ) -> None:
        self._expression = expression
        self._mesh = mesh
        self._points = points
        self._comm = comm

    def _slopes(self, function: fd.Function) -> Floats | None:
        if not any(other is function for other in extract_coefficients(self._expression)):
            return None
        if not is_real(function):
            tape.refuse(
                "in a picture that is read pixel by pixel; to use its values at the nodes, "
                "pass Function(V).assign(picture)"
            )
        slope = expand_derivatives(ufl.derivative(self._expression, function, ufl.as_ufl(1.0)))
        return values_at(slope, self._mesh, self._points)

    def tangent(self, changes: Mapping[fd.Function, fd.Function]) -> Floats:
        result = np.zeros(len(self._points))
        for function, change in changes.items():
            if (slopes := self._slopes(function)) is not None:
                result += slopes * float(change)
        return result

    def adjoint(self, weights: Floats, function: fd.Function) -> fd.Cofunction | None:
        slopes = self._slopes(function)
        if slopes is None:
            return None
        result = fd.Cofunction(function.function_space().dual())
        result.dat.data[:] = self._comm.allreduce(weights @ slopes)
        return result
