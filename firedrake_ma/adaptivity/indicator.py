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
from ..estimate import defect
from ..estimate.accuracy import Evidence
from ..newton import defaults
from ..newton.linear import Linearised
from ..newton.stages import Attempt
from ..solver.order_selection import Result
from . import probes
from .unresolved_mass import UnresolvedMass, unresolved_mass

# With smaller margins `adapt` stops above its tolerance, and with larger ones it refines too far.
# At a singularity the better scheme sees about a third of the error, and less on tetrahedra.
SCHEME_SAFETY = {2: 3, 3: 8}
# Order 2 is the witness of order 1, and has an error of its own.
ORDER_1_SAFETY = 2
# What f does between the nodes shows at least half of its effect.
SAMPLING_SAFETY = 2
# u is smooth if the estimate is below this share of the last order's move. Lower costs smooth data
# more rounds, and higher expects a rate that a singularity does not give.
SMOOTH = 0.3
# u has no kink if the move of order 4, and that of order 6, are below these shares of the last.
# Lower ones refine smooth data as if kinked, and higher ones stop early at a kink.
NO_KINK = (0.05, 0.3)
# Then the error is below this many times the move of order 6.
LAST_MOVES = 4


class Indicator(NamedTuple):
    """`shares` is at the owned nodes, and NaN on the boundary. `error` falls about as h^`rate`."""

    error: float
    rate: int
    shares: Floats
    unresolved: UnresolvedMass


def indicator(result: Result, f: ufl.core.expr.Expr) -> Indicator:
    """`f` is the source as UFL, in which u holds the solution."""
    attempt = result.returned
    geometry = attempt.context.geometry
    interior = geometry.interior
    missed = probes.missed(geometry, f)
    seen = np.zeros(geometry.owned)
    seen[interior] = attempt.f * geometry.lumped_mass()[interior]
    beyond = unresolved_mass(geometry, f, seen, missed.hidden)

    of_scheme, jacobian = _residual(result)
    of_sampling = SAMPLING_SAFETY * _residual_with_more_mass(attempt, missed.rough)
    by_scheme = abs(jacobian.solve(of_scheme))
    # One unsound fit can inflate e. The solver's estimate checks it against other fits.
    ceiling = SCHEME_SAFETY[geometry.dim] * (result.accuracy or math.inf)
    errors = np.minimum(by_scheme, ceiling) + abs(jacobian.solve(of_sampling))
    largest = parallel.largest(geometry.comm, errors)
    weights = jacobian.solve((errors / (largest or 1)) ** 3, transposed=True)
    shares = abs(weights) * (abs(of_scheme) + abs(of_sampling))
    shares[geometry.exterior] = np.nan

    moves = Evidence(result.attempts, result.workspace)
    error = max(largest, _of_the_report(result, moves)) + beyond.error
    order = attempt.stage.order
    last_move = {1: 0, 2: moves.d12, 4: moves.d24, 6: moves.d46}[order]
    rate = order if error < SMOOTH * last_move else min(order, 2)
    return Indicator(error, rate, shares, beyond)


def _residual(result: Result) -> tuple[Floats, Linearised]:
    """τ, with its margin of safety, and J."""
    attempt = result.returned
    context = attempt.context
    dim = context.geometry.dim
    if attempt.stage.order == 6 and dim == 3:
        # Fits of degree 8 cost too much. Wider ones overrate the error, which is margin enough.
        found = defect.Defect(attempt, defect.kept_wider_fits(attempt, result.workspace))
        return found.residual, found.jacobian
    if attempt.stage.order > 1:
        found = defect.Defect(attempt, defect.kept_finer_fits(attempt, result.workspace))
        return SCHEME_SAFETY[dim] * found.residual, found.jacobian

    jacobian = Linearised(context, attempt.values, defaults.DEFECT)
    matrix, _ = jacobian.ksp.getOperators()
    error, residual = matrix.createVecs()
    if len(result.attempts) > 1 and not result.attempts[1].outcome.failure:
        error.array_w[:] = ORDER_1_SAFETY * (attempt.values - result.attempts[1].values)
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


def _of_the_report(result: Result, moves: Evidence) -> float:
    """The solver's estimate. It allows for a kink wherever f vanishes, unless that is ruled out."""
    estimate = math.inf if result.accuracy is None else result.accuracy
    if moves.d24 < NO_KINK[0] * moves.d12 and moves.d46 < NO_KINK[1] * moves.d24:
        return min(estimate, LAST_MOVES * moves.d46)
    return estimate
