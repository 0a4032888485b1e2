"""Which stages a transport solve runs, and which result it returns."""

import math
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..errors import warn
from ..newton.stages import Timings
from .continuation import HIGHEST, Run
from .stages import Densities, TransportStages

# The monotone stage's tolerance while it is only a start.
ROUGH = 1e-3
# |log t| above which a solution of order 2 may be a false root.
DOUBTFUL = 0.1
# That above which a solution of each order is far from the true one.
UNRESOLVED = {1: 0.7, 2: 0.2}
# The residual, as a share of the curvature, above which PETSc has stopped too early.
UNFINISHED = 1e-2
# How far outside the target, as a share of its length, the mass may land on average.
ASTRAY = 0.1
SMOOTHER = "refine the source's mesh, or smooth the densities"


class Result(NamedTuple):
    """The `accepted` run, and all runs of each order."""

    accepted: Run
    monotone: list[Run]
    second: list[Run]


def solve(
    stages: TransportStages,
    densities: Densities,
    order: int,
    guess: Floats | None,
    timings: Timings,
) -> Result:
    """Order 2 starts from the monotone solution for a uniform target and a raised μ.

    The monotone stage takes on ν only if its result may be the one returned. A `guess` goes
    straight to the stage of the wanted `order`, and is dropped if it leads nowhere.
    """
    monotone: list[Run] = []
    second: list[Run] = []

    def finished(run: Run) -> Result:
        _warn_if_unresolved(stages, run)
        _warn_if_astray(stages, densities, run)
        return Result(run, monotone, second)

    if guess is not None:
        runs, stage = (monotone, stages.monotone) if order == 1 else (second, stages.second)
        runs.append(stage(densities, guess, timings))
        if _is_sound(stages, runs[-1]):
            return finished(runs[-1])

    start = stages.affine_start(densities.target)
    if order == 2 or densities.nu:
        easy = densities._replace(mu=np.maximum(densities.mu, HIGHEST), nu=None)
        monotone.append(stages.monotone(easy, start, timings, ROUGH))
        start = _converged(monotone[-1]).values
    if order == 2:
        second.append(stages.second(densities, start, timings))
        if _is_sound(stages, second[-1]):
            return finished(second[-1])

    with timings.of("stencil"):
        stages.refine_net()
    monotone.append(stages.monotone(densities, start, timings))
    if order == 2:
        reason = _acceptance_test(stages, second[-1], monotone[-1])
        if not reason:
            return finished(second[-1])
        _converged(monotone[-1])
        warn(f"the second-order stage {reason}; u is the monotone, first-order solution")
    return finished(_converged(monotone[-1]))


def _imbalance(stages: TransportStages, run: Run) -> float:
    t = stages.balance.factor(run.values)
    return abs(math.log(t)) if t > 0 else math.inf


def _is_sound(stages: TransportStages, run: Run) -> bool:
    return not run.failure and _imbalance(stages, run) <= DOUBTFUL


def _acceptance_test(stages: TransportStages, second: Run, monotone: Run) -> str | None:
    """Coarse meshes leave t far from 1 at either order, so a doubtful root is only compared."""
    if second.failure:
        return f"did not converge ({second.failure})"
    if monotone.failure or monotone.blur > second.blur:
        return None
    if _imbalance(stages, second) > _imbalance(stages, monotone):
        t = stages.balance.factor(second.values)
        return f"found a root whose masses balance only with t = {t:.3g}"
    return None


def _converged(run: Run) -> Run:
    if run.failure:
        raise fd.ConvergenceError(f"the transport solve did not converge: {run.failure}")
    return run


def _warn_if_unresolved(stages: TransportStages, run: Run) -> None:
    """A blur within the stencil's step costs no more accuracy than the stencil does."""
    geometry = stages.geometry
    order = run.last.stage.order
    step = geometry.h if order == 2 else stages.stencils.last.mean_delta
    context = run.last.context
    if context.norm(run.values) > context.tolerance(UNFINISHED):
        warn(
            "the solver stopped far from the discrete solution; tighten snes_rtol or snes_atol, "
            "or check snes_type"
        )
    if run.blur * geometry.length > step:
        warn(
            f"Newton converged only with the densities smoothed over {run.blur:.2g} of the "
            f"domains' width; {SMOOTHER}"
        )
    if _imbalance(stages, run) > UNRESOLVED[order]:
        warn(
            f"the mesh does not resolve this transport: the masses balance only with the factor "
            f"t = {stages.balance.factor(run.values):.3g}, which should be near 1; {SMOOTHER}"
        )


def _warn_if_astray(stages: TransportStages, densities: Densities, run: Run) -> None:
    """The wide stencil steps over a source that is narrower than δ, and t does not show it."""
    geometry = stages.geometry
    mapped = stages.gradient(run.values)
    gaps = np.linalg.norm(mapped - densities.target.hull.radial_projection(mapped).points, axis=1)
    masses = geometry.lumped_mass() * densities.mu / geometry.length**geometry.dim
    share = parallel.total(geometry.comm, masses * gaps) / geometry.length
    if share > ASTRAY:
        warn(
            f"the mesh does not resolve this transport: the mass lands outside the target, by "
            f"{share:.2g} of its width on average; {SMOOTHER}"
        )
