"""The scales δ and θ, and the size of a function, all free of units."""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..core import parallel
from ..core.arrays import EPSILON, Floats
from ..errors import DataError, positive, warn
from . import spaces
from .triangulation import Triangulation

# θ over √(h/L). At 1 the error θ² balances those of δ. In 3D the number of bases grows as θ⁻³, so 1
# would take four times the memory and time. A larger factor lets θ² lead the error.
THETA_FACTOR = {2: 1.0, 3: 1.6}


def default_theta(geometry: Triangulation) -> float:
    """√(h/L), and more in 3D, where the number of bases grows as θ⁻³."""
    return THETA_FACTOR[geometry.dim] * (geometry.h / geometry.length) ** 0.5


def nodal_delta(geometry: Triangulation, delta: Any) -> Floats:
    """δ at the interior nodes: √(h_i L), or the user's number or Function."""
    if delta is None:
        return np.sqrt(geometry.local_h[geometry.interior] * geometry.length)
    if not isinstance(delta, fd.Function) or delta.ufl_element().family() == "Real":
        return np.full(len(geometry.interior), positive("delta", delta))
    spaces.check_function(delta, "delta", geometry.mesh)
    values = delta.dat.data_ro[geometry.interior]
    bad = ~((values > 0) & np.isfinite(values))
    count, where = parallel.worst(geometry.comm, bad, values, geometry.interior_points)
    if count:
        raise DataError(f"delta must be positive and finite; at {count} nodes it is not: {where}")
    return values


def warn_if_narrow(geometry: Triangulation, delta: Floats) -> None:
    ratio = delta / geometry.local_h[geometry.interior]
    count, where = parallel.worst(geometry.comm, ratio <= 1 + 1e-9, ratio, geometry.interior_points)
    if count:
        warn(
            f"delta is no larger than the mesh size h at {count} nodes (delta/h is {where}). The "
            "scheme is then inconsistent: its error h²/delta² does not vanish. Use a larger delta"
        )


class Plane(NamedTuple):
    centre: Floats
    height: float
    slope: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.height + (points - self.centre) @ self.slope


def affine_fit(comm: MPI.Comm, points: Floats, values: Floats) -> Plane:
    """The affine function closest in least squares to the values of all ranks."""
    count = comm.allreduce(len(points))
    centre = comm.allreduce(points.sum(axis=0)) / count
    mean = comm.allreduce(values.sum()) / count
    offsets = points - centre
    moments = comm.allreduce(offsets.T @ offsets)
    load = comm.allreduce(offsets.T @ (values - mean))
    return Plane(centre, mean, np.linalg.solve(moments, load))


def oscillation(comm: MPI.Comm, points: Floats, values: Floats) -> float:
    """max − min of the values less their affine fit, which the equation does not see."""
    plane = affine_fit(comm, points, values)
    rest = values - plane(points)
    return parallel.largest(comm, rest) - parallel.least(comm, rest)


def rounding(geometry: Triangulation, values: Floats) -> float:
    """The error that rounding, of the values and of the points, leaves in a first difference."""
    high = parallel.largest(geometry.comm, values)
    low = parallel.least(geometry.comm, values)
    slope = (high - low) / geometry.length
    return EPSILON * (max(high, -low) + slope * abs(geometry.boundary.points).max())
