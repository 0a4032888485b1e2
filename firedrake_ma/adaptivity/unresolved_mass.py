"""The error from mass that the nodes do not see where it is: a narrow source, or a point mass.

No scheme's residual shows it, and it is far from linear in the mass. For a radial u, with the
mass M(r) within the radius r, the slope is (M(r) / |B₁|)^(1/d).
"""

from typing import Any, NamedTuple

import numpy as np
import ufl

from ..core import parallel
from ..core.arrays import Floats
from ..estimate.roughness import UNIT_BALL, depth_of_mass
from ..geometry.bump import Bump, point_masses
from ..geometry.triangulation import Triangulation

# So many hidden sources are weighed one by one, each with the nodes within so many cells. The rest
# gets a cruder bound, so less overrates the error. More cost passes, or merge distinct sources.
SOURCES = 8
CELLS = 3
# Spreading a point mass lifts the cone's tip by at most this share of its rise over the radius.
BLUNTING = 0.6
# A bump's core is where it exceeds this share of its peak. A wider core costs nodes, and a narrower
# one does not hold the next bump.
CORE = 0.6
# The radii at which a radial slope is taken: ten to a decade. Fewer make the integral crude.
SHELLS = 100


class UnresolvedMass(NamedTuple):
    """The `error` in all, and at each owned node the `part` that is due to the mass near it."""

    error: float
    part: Floats


def unresolved_mass(
    geometry: Triangulation, f: ufl.core.expr.Expr, seen: Floats, hidden: Floats, is_sharp: bool
) -> UnresolvedMass:
    """`seen` and `hidden` are the masses of f at the owned nodes, and between them.

    `is_sharp` says whether the scheme reads a point mass as one, or as its bump.
    """
    comm = geometry.comm
    part = np.zeros(geometry.owned)
    error = 0.0
    left = hidden.copy()
    for _ in range(SOURCES):
        if not parallel.anywhere(comm, left.any()):
            break
        _, place = parallel.least_at(comm, -left, geometry.owned_points)
        distances = np.linalg.norm(geometry.owned_points - place, axis=1)
        near = (distances <= CELLS * geometry.local_h) & (left > 0)
        depth = _deepening(geometry, distances, seen, parallel.total(comm, left[near]))
        part[near] = depth
        error += depth
        left[near] = 0
    rest = depth_of_mass(geometry, left)
    part[left > 0] = rest

    spreading = 0.0
    for bump in point_masses(f):
        values = bump.dat.data_ro
        cost = _cost_of_spreading(geometry, bump, is_sharp)
        # The next bump will lie within this core, if all of it is refined alike.
        core = bump.sharpening.dat.data_ro > 0
        if not is_sharp:
            core = values > CORE * parallel.largest(comm, values)
        part[core] += cost
        spreading += cost
    return UnresolvedMass(error + rest + spreading, part)


def _cost_of_spreading(geometry: Triangulation, bump: Bump, is_sharp: bool) -> float:
    """The tip is blunted, and the misfit of the mass tilts the whole cone."""
    mass = parallel.total(geometry.comm, abs(bump.dat.data_ro) * geometry.lumped_mass())
    if is_sharp:
        return _slope(geometry, mass) * bump.scatter
    tilt = bump.misfit / geometry.dim
    return _slope(geometry, mass) * (BLUNTING * bump.radius + tilt * geometry.length)


def _deepening(geometry: Triangulation, distances: Floats, seen: Floats, mass: float) -> float:
    """How far `mass` would lower a radial u at its centre, from which the nodes lie so far."""
    reach = parallel.largest(geometry.comm, distances)
    radii = np.concatenate([[0], np.geomspace(1e-10 * reach, reach, SHELLS)])
    shells, _ = np.histogram(distances, radii, weights=seen)
    within = np.cumsum(geometry.comm.allreduce(shells))
    steeper = _slope(geometry, within + mass) - _slope(geometry, within)
    return float(steeper @ np.diff(radii))


def _slope(geometry: Triangulation, mass: Any) -> Any:
    return (mass / UNIT_BALL[geometry.dim]) ** (1 / geometry.dim)
