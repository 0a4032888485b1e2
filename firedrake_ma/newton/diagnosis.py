"""Checks on a finished monotone solve, so that a wrong answer is never silent."""

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..errors import format_point, warn
from ..geometry import scales
from ..scheme.wide import WideStencil
from . import source
from .context import Context
from .stages import Attempt

# The cell Péclet number above which f's growth in ∇u outruns the stencil. On unit disks and
# balls, Gauss curvatures with a solution stay below it until the rim's slope passes about 2.
STEEP = {2: 0.5, 3: 0.4}
# The error, as a share of the solution's size, that the residual may still allow. Lower, a user's
# loose tolerance would warn though the scheme's own error is larger. Higher, a solve that stopped
# early would pass in silence.
UNFINISHED = 1e-3
NO_SOLUTION = (
    "The problem may have no solution: a curvature too large for the domain, or an f that grows "
    "too fast with u or its gradient, has none. If it has one, try ma_order auto, an "
    "initial_guess or ma_residual product"
)


def check_monotone(stencil: WideStencil, attempt: Attempt) -> None:
    """Raise if PETSc failed or f is negative at the solution; warn if the result is suspect."""
    context = attempt.context
    dependent = context.data.source.dependent
    check_converged(attempt)
    values, slant, sample = context.evaluate(attempt.values)
    f = sample.f
    if dependent:
        f = source.checked(stencil.geometry, f, " of the solution")
    shift = slant.value
    by_source = slant.by_source
    if context.scheme.degree > 1:
        least = stencil.minimum("shift", stencil.ghosts.extend(values), f)
        shift = least.value
        by_source = least.by_source
    noise = 16 * scales.rounding(stencil.geometry, values) / stencil.steps.min(axis=1) ** 2
    warn_if_unfinished(context, np.maximum(abs(shift) - noise, 0))
    if sample.by_gradient is not None:
        _warn_if_steep(stencil, abs(by_source) * np.linalg.norm(sample.by_gradient, axis=1))


def check_converged(attempt: Attempt) -> None:
    if attempt.outcome.failure:
        message = f"the solve did not converge: {attempt.outcome.failure}"
        is_dependent = attempt.context.data.source.dependent
        raise fd.ConvergenceError(f"{message}. {NO_SOLUTION}" if is_dependent else message)


def warn_if_unfinished(context: Context, left: Floats) -> None:
    """PETSc can report success early: with ksponly, or a tolerance relative to a poor guess.

    `left` is how far the second derivatives at each interior node are off, beyond rounding.
    """
    geometry = context.geometry
    # By volume, since the tiny cells of a graded mesh are many, and their shifts hardly move u.
    mass = geometry.lumped_mass()[geometry.interior]
    mean_left = parallel.total(geometry.comm, mass * left) / parallel.total(geometry.comm, mass)
    if mean_left * geometry.length**2 / 8 > UNFINISHED * context.solution_size():
        warn(
            f"the solver stopped far from the discrete solution (the second derivatives are off "
            f"by {mean_left:.2g} on average); tighten snes_rtol or snes_atol, or check snes_type"
        )


def _warn_if_steep(stencil: WideStencil, drift: Floats) -> None:
    """`drift` is the shift's slope in |∇u|."""
    geometry = stencil.geometry
    peclet = drift * stencil.steps[:, 0]
    count = int(parallel.total(geometry.comm, peclet > STEEP[geometry.dim]))
    if count:
        _, steepest = parallel.least_at(geometry.comm, -peclet, geometry.interior_points)
        warn(
            f"the gradient blows up towards the boundary faster than the mesh resolves, at "
            f"{count} nodes such as {format_point(steepest)}. The problem may have no "
            "solution, as when a curvature is too large for the domain; refine the mesh to tell"
        )
