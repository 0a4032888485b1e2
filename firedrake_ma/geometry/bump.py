"""The narrow bump that stands for a point mass."""

import math

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from .triangulation import Triangulation

# The bump's radius, in cells. A narrower one has too few nodes for the fits, and a wider one blunts
# the cone's tip more.
CELLS = 4
# The same where the cells are far smaller than elsewhere. There blunting the tip costs little,
# and the mass that the fits misread in a narrow bump would tilt the whole cone.
GRADED_CELLS = {2: 10, 3: 6}
# The radius grows from one to the other between these ratios of the largest size to the local one.
# Lower, a uniform mesh's scatter would widen the bump. Higher, a graded mesh keeps the narrow one.
GRADED = (2, 8)
# The integral of (1 − r²)³ over the unit ball.
INTEGRAL = {2: math.pi / 4, 3: 64 * math.pi / 315}


class Bump(fd.Function):
    """A P1 Function that tells `adapt` what spreading its mass costs.

    A high order sees the smooth bump through the nodal values. That one's integral is off by the
    share `misfit`, which is small where the cells within the `radius` are of one size.
    """

    radius = 0.0
    misfit = 0.0


def unit_bump(geometry: Triangulation, centre: Floats) -> Bump | None:
    """(1 − r²/radius²)³ at the interior nodes, scaled to the integral 1. None if it has no node."""
    distances = np.linalg.norm(geometry.owned_points - centre, axis=1)
    _, size = parallel.least_at(geometry.comm, distances, geometry.local_h)
    ratio = parallel.largest(geometry.comm, geometry.local_h) / size
    radius = float(size * np.interp(ratio, GRADED, (CELLS, GRADED_CELLS[geometry.dim])))
    values = np.maximum(1 - (distances / radius) ** 2, 0) ** 3
    # f is not read on the boundary, so mass there would be lost.
    values[geometry.exterior] = 0
    integral = parallel.total(geometry.comm, values * geometry.lumped_mass())
    if not integral:
        return None
    bump = Bump(geometry.space, name="point_mass")
    bump.dat.data[:] = values / integral
    bump.radius = radius
    bump.misfit = abs(INTEGRAL[geometry.dim] * radius**geometry.dim / integral - 1)
    return bump
