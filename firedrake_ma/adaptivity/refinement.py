"""One round's verdict on its mesh, and the size field that it asks for next."""

import math

import numpy as np
import ufl

from ..core import parallel
from ..core.arrays import Floats
from ..geometry import scales, whole
from ..geometry.size_field import SizeField
from ..geometry.triangulation import Triangulation
from ..solver.order_selection import Result
from .grading import Grading
from .indicator import Indicator, indicator
from .unresolved_mass import UnresolvedMass

# With fewer interior nodes, the fits that would estimate the error cannot be made.
FEWEST_NODES = {2: 80, 3: 100}
# The factors by which the cells grow in number. A singularity is found by many small steps. Smaller
# factors cost rounds, and larger ones spend nodes in the wrong place.
LEAST_GROWTH = 1.2
MOST_GROWTH = {2: 1.35, 3: 1.6}
SMOOTH_GROWTH = 2.5
# The next mesh aims at this share of the tolerance. Nearer to 1 a near miss costs a round, and
# lower costs nodes.
AIM = 0.7
# Around unresolved mass that matters, the size shrinks at least by this factor. A larger one costs
# rounds, and a smaller one nodes.
URGENT = 0.25


def assess(geometry: Triangulation, result: Result | None, f: ufl.core.expr.Expr) -> Indicator:
    """On too coarse a mesh the error is infinite, and all nodes share alike in it."""
    if result is not None and geometry.interior_count >= FEWEST_NODES[geometry.dim]:
        return indicator(result, f)
    nothing = np.zeros(geometry.owned)
    return Indicator(math.inf, 2, nothing, UnresolvedMass(0, nothing))


def rounding_error(geometry: Triangulation, values: Floats) -> float:
    """About the least error that a solution with these values can have on this mesh."""
    return scales.rounding(geometry, values) * geometry.length / geometry.h


def next_sizes(
    geometry: Triangulation, found: Indicator, tolerance: float, room: float
) -> SizeField:
    """The whole field, on every rank. The cells grow in number by the factor `room` at most."""
    cautious = found.rate <= 2 and found.error < math.inf
    most = MOST_GROWTH[geometry.dim] if cautious else SMOOTH_GROWTH
    needed = (found.error / (AIM * tolerance)) ** (geometry.dim / found.rate)
    growth = min(max(needed, LEAST_GROWTH), most, room)
    matters = found.unresolved.part > max(tolerance / 10, found.error / 30)
    gathered = whole.on_root(geometry, found.shares, np.where(matters, URGENT, np.inf))

    def plan() -> SizeField:
        assert gathered
        points, cells, (shares, bounds) = gathered
        return Grading(points, cells).field(shares, bounds, max(found.rate, 2), growth, room)

    return parallel.on_root(geometry.comm, plan)
