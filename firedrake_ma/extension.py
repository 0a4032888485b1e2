"""Values of a P1 function at any points."""

import math
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat

from .core import parallel, tape
from .core.arrays import Floats
from .errors import DataError
from .geometry import spaces, vom
from .geometry.triangulation import Triangulation


def evaluate(u: fd.Function, points: Any) -> Floats:
    """`u` at any points; outside the mesh, its value at the closest boundary point.

    Every rank calls this, with the same points or its own, and gets the values at those.

    Args:
        u: A P1 Function: a scalar, or a vector or tensor such as a transport map.
        points: An array (..., dim).

    Returns:
        An array of the shape (...), followed by u's own. A scalar at one point is a number.

    Raises:
        DataError: u is not P1, or the points are not finite or not of that shape.

    Example:
        >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
        >>> from firedrake_ma import evaluate
        >>> mesh = UnitSquareMesh(4, 4)
        >>> u = Function(FunctionSpace(mesh, "CG", 1)).interpolate(SpatialCoordinate(mesh)[0])
        >>> print(evaluate(u, [(0.3, 0.5), (7, 0.5)]))
        [0.3 1. ]
    """
    geometry = Triangulation(_scalar_space(u))
    with parallel.together(geometry.comm):
        array = as_points(points, geometry.dim)
    nodal = u.dat.data_ro.reshape(geometry.owned, math.prod(u.ufl_shape))
    values = vom.values_at(geometry, nodal, array.reshape(-1, geometry.dim))
    values = values.reshape((*array.shape[:-1], *u.ufl_shape))
    inputs = [u, geometry.mesh]
    if values.ndim == 0:
        number = AdjFloat(values) if tape.is_on() else values[()]
        with tape.undifferentiated("evaluate", inputs, geometry.comm) as outputs:
            outputs.append(number)
        return number
    tape.leaves_as_plain_numbers("evaluate", inputs)
    return values


def _scalar_space(u: fd.Function) -> fd.FunctionSpace:
    """That of each of u's components, which must be P1."""
    element = u.ufl_element() if isinstance(u, fd.Function) else None
    is_blocked = isinstance(element, fd.VectorElement | fd.TensorElement)
    # A symmetric tensor stores fewer numbers than it has components.
    if not is_blocked or u.dat.cdim != math.prod(u.ufl_shape):
        spaces.check_function(u, "u")
        return u.function_space()
    V = fd.FunctionSpace(u.function_space().mesh(), u.ufl_element().sub_elements[0])
    spaces.check_space(V, "each component of u")
    return V


def as_points(points: Any, dim: int) -> Floats:
    wanted = f"points must be an array of shape (..., {dim})"
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{wanted}: {error}") from None
    if array.shape == (0,):
        return array.reshape(0, dim)
    if array.shape[-1:] != (dim,):
        raise DataError(f"{wanted}, not {array.shape}")
    if not (abs(array) < 1e150).all():
        raise DataError("points must be finite")
    return array
