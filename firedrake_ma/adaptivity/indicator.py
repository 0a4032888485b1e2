"""A cautious estimate to stop refining at, and each node's share in causing the largest errors.

With τ the residual of a better scheme and J the Jacobian, Je = τ estimates the error. Then
Jᵀz = |e|³ weighs each node's residual by its effect where e is large, and the share is |zτ|.
Refining by |e| itself would mark the effect, and not the cause.
"""

import math
from typing import NamedTuple

import numpy as np
import ufl

from ..core import parallel
from ..core.arrays import Floats
from ..estimate import defect, gaps, roughness
from ..estimate.accuracy import EXACT, Evidence, witness
from ..geometry import scales
from ..geometry.triangulation import Triangulation
from ..newton import defaults
from ..newton.linear import Linearised
from ..newton.stages import Attempt
from ..scheme.laguerre.oliker_prussner import OlikerPrussner
from ..solver.order_selection import Result
from . import probes
from .unresolved_mass import UnresolvedMass, unresolved_mass

# With smaller margins `adapt` stops above its tolerance, and with larger ones it refines too far.
# At a singularity the better scheme sees about a third of the error, and less on tetrahedra.
SCHEME_SAFETY = {2: 3, 3: 8}
# A witness that is no better scheme by far, like order 2 for order 1, has an error of its own.
WITNESS_SAFETY = 2
# What f does between the nodes shows at least half of its effect.
SAMPLING_SAFETY = 2
# u is smooth if the estimate is below this share of the last order's move. Lower costs smooth data
# more rounds, and higher expects a rate that a singularity does not give.
# The move of order 2 is large on any u, since order 1 is far off.
SMOOTH = {1: 0, 2: 0.01, 4: 0.3, 6: 0.3}


class Indicator(NamedTuple):
    """The errors of the scheme, which falls about as h^`rate`, and of what it misses of f.

    `shares` is at the owned nodes, and may be NaN on the boundary.
    """

    of_scheme: float
    of_source: float
    rate: int
    shares: Floats
    unresolved: UnresolvedMass
    is_smooth: bool = False  # whether the orders bear the estimate out


class Misread(NamedTuple):
    """What the nodes miss of f: a mass at each where it is rough, and what lies between them."""

    rough: Floats
    unresolved: UnresolvedMass


def blank(geometry: Triangulation) -> Indicator:
    """For too coarse a mesh. The error is infinite, and all nodes share alike in it."""
    nothing = np.zeros(geometry.owned)
    return Indicator(math.inf, 0, 2, nothing, UnresolvedMass(0, nothing))


def misread(geometry: Triangulation, result: Result, f: ufl.core.expr.Expr) -> Misread:
    """`f` is the source as UFL, in which u holds the solution."""
    attempt = result.returned
    missed = probes.missed(geometry, f)
    seen = np.zeros(geometry.owned)
    seen[geometry.interior] = attempt.f * geometry.lumped_mass()[geometry.interior]
    is_sharp = isinstance(attempt.context.scheme, OlikerPrussner)
    return Misread(missed.rough, unresolved_mass(geometry, f, seen, missed.hidden, is_sharp))


def of_two_scales(result: Result, misread: Misread) -> Indicator:
    attempt = result.returned
    geometry = attempt.context.geometry
    residual, jacobian = _residual(result)
    of_sampling = SAMPLING_SAFETY * _residual_with_more_mass(attempt, misread.rough)
    # One unsound fit can inflate e. The solver's estimate checks it against other fits.
    ceiling = SCHEME_SAFETY[geometry.dim] * (result.accuracy or math.inf)
    by_scheme = np.minimum(abs(jacobian.solve(residual)), ceiling)
    by_sampling = abs(jacobian.solve(of_sampling))
    shares = _shares(geometry, jacobian, by_scheme + by_sampling, abs(residual) + abs(of_sampling))

    moves = Evidence(result.attempts, result.workspace)
    of_scheme = parallel.largest(geometry.comm, by_scheme) if witness(result.attempts) else math.inf
    by_reading = parallel.largest(geometry.comm, by_sampling)
    of_source = max(by_reading, roughness.error(geometry, attempt.f)) + misread.unresolved.error
    error = of_scheme + of_source
    order = attempt.stage.order
    last_move = {1: 0, 2: moves.d12, 4: moves.d24, 6: moves.d46}[order]
    size = scales.oscillation(geometry.comm, geometry.owned_points, attempt.values)
    is_smooth = error < max(SMOOTH[order] * last_move, EXACT * size)
    rate = order if is_smooth else min(order, 2)
    return Indicator(of_scheme, of_source, rate, shares, misread.unresolved, is_smooth)


def of_cells(attempt: Attempt, slopes: Floats, misread: Misread) -> Indicator:
    """Their error is caused where it shows, but for that of reading f."""
    geometry = attempt.context.geometry
    comm = geometry.comm
    local = gaps.local_errors(attempt, slopes)
    of_scheme = parallel.largest(comm, local)
    errors = geometry.sum_around_nodes(local) / geometry.cells_around
    if parallel.anywhere(comm, misread.rough.any()):
        jacobian = Linearised(attempt.context, attempt.values, defaults.DEFECT)
        of_sampling = SAMPLING_SAFETY * _residual_with_more_mass(attempt, misread.rough)
        by_sampling = abs(jacobian.solve(of_sampling))
        by_reading = parallel.largest(comm, by_sampling)
        of_scheme = max(of_scheme, by_reading)
        causes = np.nan_to_num(_shares(geometry, jacobian, by_sampling, abs(of_sampling)))
        errors += by_reading * (causes / (parallel.largest(comm, causes) or 1)) ** 0.5
    # A share is an error times a volume, and so falls as h^(2 + d).
    shares = (errors / (parallel.largest(comm, errors) or 1)) ** (1 + geometry.dim / 2)
    return Indicator(of_scheme, misread.unresolved.error, 2, shares, misread.unresolved)


def _shares(
    geometry: Triangulation, jacobian: Linearised, errors: Floats, causes: Floats
) -> Floats:
    largest = parallel.largest(geometry.comm, errors)
    shares = causes * abs(jacobian.solve((errors / (largest or 1)) ** 3, transposed=True))
    shares[geometry.exterior] = np.nan
    return shares


def _residual(result: Result) -> tuple[Floats, Linearised]:
    """τ, with its margin of safety, and J."""
    attempt = result.returned
    context = attempt.context
    dim = context.geometry.dim
    if attempt.stage.order == 6 and dim == 3:
        # Fits of degree 8 cost too much. Wider ones overrate the error, and need less margin.
        found = defect.Defect(attempt, defect.kept_wider_fits(attempt, result.workspace))
        return WITNESS_SAFETY * found.residual, found.jacobian
    if attempt.stage.order > 1:
        found = defect.Defect(attempt, defect.kept_finer_fits(attempt, result.workspace))
        return SCHEME_SAFETY[dim] * found.residual, found.jacobian

    jacobian = Linearised(context, attempt.values, defaults.DEFECT)
    matrix, _ = jacobian.ksp.getOperators()
    error, residual = matrix.createVecs()
    if higher := witness(result.attempts):
        error.array_w[:] = WITNESS_SAFETY * (attempt.values - higher.values)
    matrix.mult(error, residual)
    return residual.array_r.copy(), jacobian


def _residual_with_more_mass(attempt: Attempt, mass: Floats) -> Floats:
    """The change of the attempt's residual, if f gained this mass at each owned node."""
    geometry = attempt.context.geometry
    scheme = attempt.context.scheme
    f = attempt.f
    more = np.maximum(f + (mass / geometry.lumped_mass())[geometry.interior], 0)
    u = scheme.ghosts.extend(attempt.values)
    shift = scheme.evaluate(u, more).value - scheme.evaluate(u, f).value
    change = np.zeros(geometry.owned)
    change[geometry.interior] = scheme.scale * shift
    return change
