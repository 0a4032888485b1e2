"""The source's density μ, checked and read at the nodes."""

from typing import Any

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..errors import DataError
from ..geometry import nodal
from ..geometry.triangulation import Triangulation
from .target_density import may_jump

# A value is negative by rounding only, down to this share of the largest.
ROUNDING = 1e-12
# Of the quadrature that averages a density with jumps.
DEGREE = 6


def read(geometry: Triangulation, source: Any) -> Floats:
    """μ over its mean, at the owned nodes."""
    values = unscaled(geometry, source)
    values = values / parallel.largest(geometry.comm, values)
    mass = parallel.total(geometry.comm, geometry.lumped_mass() * values)
    return values * geometry.length**geometry.dim / mass


def unscaled(geometry: Triangulation, source: Any) -> Floats:
    """μ at the owned nodes.

    Where a formula may jump, a node gets the mean that its hat function weights, which sees the
    support's edge between the nodes. A smooth density would lose half its accuracy by that.
    """
    expression = nodal.as_expression(source, "source", geometry.mesh)
    weights = geometry.lumped_mass()
    values = _checked(geometry, nodal.sampler(geometry, expression)())
    if may_jump(expression):
        load = fd.assemble(expression * fd.TestFunction(geometry.space) * fd.dx(degree=DEGREE))
        values = _checked(geometry, load.dat.data_ro / weights)
    if not parallel.anywhere(geometry.comm, values[geometry.interior].any()):
        raise DataError(
            "the source has no mass: it is 0 at every interior node; if its support is small or "
            "lies along the boundary, use a finer mesh"
        )
    return values


def _checked(geometry: Triangulation, values: Floats) -> Floats:
    """As with f, the boundary nodes may hold a singularity. They have no equation that needs μ."""
    inside = values[geometry.interior]
    nodal.require_finite(geometry, inside, geometry.interior_points, "source", "interior nodes")
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    negative = values < -ROUNDING * parallel.largest(geometry.comm, values, initial=0)
    count, where = parallel.worst(geometry.comm, negative, values, geometry.owned_points)
    if count:
        raise DataError(
            f"the source is negative at {count} nodes, least {where}; a density must be >= 0, "
            "so clip it with max_value(source, 0)"
        )
    return np.maximum(values, 0)
