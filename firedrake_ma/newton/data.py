"""A Dirichlet problem's data, checked and read at the nodes."""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..errors import DataError
from ..geometry import nodal, scales
from ..geometry.triangulation import Triangulation
from ..scheme.conditions import Dirichlet
from . import source
from .aliases import in_terms_of
from .source import DependentSource, FixedSource, Source

# f counts as unbounded where a boundary value is this many times the largest inside. Lower, a steep
# but smooth f would inflate the estimate. Higher, a pole that rounding has kept finite is missed.
BLOW_UP = 10


class Data(NamedTuple):
    """What all stages of a solve share, on one rank."""

    source: Source
    f: Floats  # at the interior nodes; taken at `start` if it depends on u
    start: Floats  # at the owned nodes
    size: float  # about how far from affine the solution would be with f = 0
    unbounded: bool = False  # whether f blows up at some boundary node


def expressions(u: fd.Function, f: Any, g: Any) -> tuple[Any, Any]:
    """f and g as UFL, if the equation can take them."""
    mesh = u.function_space().mesh()
    f = in_terms_of(nodal.as_expression(f, "f", mesh), u)
    g = in_terms_of(nodal.as_expression(g, "g", mesh), u)
    if source.derivative_order(f, u) > 1:
        raise DataError("f contains second derivatives of u; it may depend on u and grad(u) only")
    if source.derivative_order(g, u) >= 0:
        raise DataError("g contains u; to keep u's boundary values, pass u.copy(deepcopy=True)")
    return f, g


def depends_on_u(u: fd.Function, f: Any) -> bool:
    f = nodal.as_expression(f, "f", u.function_space().mesh())
    return source.derivative_order(in_terms_of(f, u), u) >= 0


def read_data(
    geometry: Triangulation, u: fd.Function, f: Any, g: Any, guess: Floats | None = None
) -> Data:
    """`start` is g on the boundary. Inside it is `guess`, or the affine function closest to g."""
    f, g = expressions(u, f, g)
    rim = geometry.points[geometry.exterior]
    g = nodal.sampler(geometry, g)()[geometry.exterior]
    nodal.require_finite(geometry, g, rim, "g", "boundary nodes")
    plane = scales.affine_fit(geometry.comm, rim, g)
    start = plane(geometry.owned_points) if guess is None else guess.copy()
    start[geometry.exterior] = g

    kept: Source
    unbounded = False
    if depends_on_u(u, f):
        kept = DependentSource(geometry, f, u)
        slopes = np.broadcast_to(plane.slope, (len(geometry.interior), geometry.dim))
        sample = kept.at(start[geometry.interior], slopes)
        when = " at the start (an initial_guess may cure that)"
        values = source.clipped(geometry, sample.f, when)
    else:
        everywhere = nodal.sampler(geometry, f)()
        values = source.checked(geometry, everywhere[geometry.interior])
        bound = BLOW_UP * parallel.largest(geometry.comm, values, 0)
        unbounded = parallel.anywhere(geometry.comm, (everywhere[geometry.exterior] > bound).any())
        kept = FixedSource(values)

    size = scales.oscillation(geometry.comm, rim, g)
    if not size and not source.root_mean(geometry, values):
        # With f = 0 and g = 0 the data have no size, and the guess sets the scale.
        size = scales.oscillation(geometry.comm, geometry.owned_points, start)
    return Data(kept, values, start, size, unbounded)


def held_at_start(geometry: Triangulation, data: Data) -> Dirichlet:
    """The boundary equation that keeps the start's boundary values."""
    return Dirichlet(geometry, data.start[geometry.exterior])
