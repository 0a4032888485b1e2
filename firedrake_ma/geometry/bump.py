"""The narrow bump that stands for a point mass."""

import math
from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_coefficients

from ..core import parallel
from ..core.arrays import Floats, barycentric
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
# A point this close to a cell's face, as a share of the cell, lies on it. Less would split a mass
# that is meant for one of gmsh's nodes, and more would move it.
ON_A_FACE = 1e-9


class Bump(fd.Function):
    """A P1 Function that tells `adapt` what spreading its mass costs.

    A high order sees the smooth bump through the nodal values. That one's integral is off by the
    share `misfit`, which is small where the cells within the `radius` are of one size.

    Times `sharpening`, its nodal masses are those of the point itself: the values there of the
    nodes' hat functions. On average they lie `scatter` away from it.
    """

    radius = 0.0
    misfit = 0.0
    scatter = 0.0
    point: Floats
    sharpening: fd.Function
    profile: Floats | None = None  # the values that it was made with


def point_masses(f: Any) -> list[Bump]:
    """Those in the UFL expression f, unless they were changed by more than a factor."""
    bumps = [each for each in extract_coefficients(f) if isinstance(each, Bump)]
    return [bump for bump in bumps if _has_its_shape(bump)]


def _has_its_shape(bump: Bump) -> bool:
    if bump.profile is None:
        return False
    comm = bump.function_space().mesh().comm
    values = bump.dat.data_ro
    factor = parallel.total(comm, values) / parallel.total(comm, bump.profile)
    return not parallel.anywhere(comm, not np.allclose(values, factor * bump.profile, atol=0))


def unit_bump(geometry: Triangulation, centre: Floats) -> Bump | None:
    """(1 − r²/radius²)³ at the interior nodes, scaled to the integral 1. None if it has no node."""
    distances = np.linalg.norm(geometry.owned_points - centre, axis=1)
    _, size = parallel.least_at(geometry.comm, distances, geometry.local_h)
    ratio = parallel.largest(geometry.comm, geometry.local_h) / size
    radius = float(size * np.interp(ratio, GRADED, (CELLS, GRADED_CELLS[geometry.dim])))
    hats = _hats_at(geometry, centre)
    # A stretched cell may be longer than that.
    radius = max(radius, 2 * parallel.largest(geometry.comm, distances[hats > 0]))
    values = np.maximum(1 - (distances / radius) ** 2, 0) ** 3
    # f is not read on the boundary, so mass there would be lost.
    values[geometry.exterior] = 0
    integral = parallel.total(geometry.comm, values * geometry.lumped_mass())
    if not integral:
        return None
    bump = Bump(geometry.space, name="point_mass")
    bump.dat.data[:] = values / integral
    bump.point = centre
    bump.radius = radius
    bump.misfit = abs(INTEGRAL[geometry.dim] * radius**geometry.dim / integral - 1)
    bump.profile = values / integral
    masses = bump.profile * geometry.lumped_mass()
    ratios = np.divide(hats, masses, out=np.zeros_like(hats), where=masses > 0)
    bump.sharpening = geometry.function(ratios)
    bump.scatter = parallel.total(geometry.comm, hats * distances)
    return bump


def _hats_at(geometry: Triangulation, point: Floats) -> Floats:
    """The value there of each owned node's hat function."""
    cells = geometry.cells[: geometry.owned_cells]
    weights = barycentric(geometry.points[cells], point)
    table = np.hstack([geometry.halo.numbers[cells], weights])
    _, best = parallel.least_at(geometry.comm, -weights.min(axis=1), table)
    numbers, found = np.split(best, 2)
    found = np.where(found > ON_A_FACE, found, 0)
    return (geometry.halo.numbers[: geometry.owned, None] == numbers) @ (found / found.sum())
