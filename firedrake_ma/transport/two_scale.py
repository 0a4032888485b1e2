"""Transport by the two-scale stages: the monotone one, and order 2 from there."""

import math
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..errors import DataError, warn
from ..geometry.triangulation import Triangulation
from ..newton.stages import Timings
from . import source_density, target_density
from .continuation import Run
from .density import Density
from .report import TransportReport
from .stages import Densities, TransportStages
from .target import Target

# While the monotone stage is only a start: its tolerance, and the share of its mean that μ is
# raised to. A closer solution saves order 2 no step, and a fainter μ costs this stage many.
ROUGH = 1e-3
RAISED = 0.1
# |log t| above which the root that a guess has led to may be a false one.
DOUBTFUL = 0.1
# The residual, as a share of the curvature, above which PETSc has stopped too early.
UNFINISHED = 1e-2


class Unsuited(DataError):
    """The densities are sound, but not for these stages."""


class Solution(NamedTuple):
    """`u`, with mean 0, and `mapped` are at the owned nodes. The `run` gave them."""

    u: Floats
    mapped: Floats
    report: TransportReport
    run: Run
    densities: Densities


def solve(
    stages: TransportStages,
    target: Target,
    mu: Density,
    nu: Any,
    order: int,
    guess: Floats | None,
    timings: Timings,
) -> Solution:
    """A `guess` goes straight to the stage of the wanted `order`, and is dropped if that fails."""
    geometry = stages.geometry
    with timings.of("guess"):
        densities = _read(geometry, target, mu, nu)
    runs: dict[int, list[Run]] = {1: [], 2: []}
    stage = stages.monotone if order == 1 else stages.second

    if guess is not None:
        start = stages.balance.reset((guess - _drift(geometry, target)) / target.frame.scale)
        runs[order].append(stage(densities, start, timings))
    if guess is None or not _is_trusted(stages, runs[order][-1]):
        start = stages.affine_start(target)
        if order == 2 or densities.nu:
            easy = densities._replace(mu=np.maximum(densities.mu, RAISED), nu=None)
            runs[1].append(stages.monotone(easy, start, timings, ROUGH))
            start = _converged(runs[1][-1]).values
        runs[order].append(stage(densities, start, timings))
    run = _converged(runs[order][-1])

    context = run.last.context
    if context.norm(run.values) > context.tolerance(UNFINISHED):
        warn(
            "the solver stopped far from the discrete solution; tighten snes_rtol or snes_atol, "
            "or check snes_type"
        )
    with timings.of("map"):
        report = _report(runs, order)
        report.balance = stages.balance.factor(run.values)
        u = _potential(geometry, target, run.values)
        return Solution(u, stages.mapped(target, run.values), report, run, densities)


def _read(geometry: Triangulation, target: Target, mu: Density, nu: Any) -> Densities:
    nodal = source_density.unscaled(mu)
    if not parallel.anywhere(geometry.comm, nodal[geometry.interior].any()):
        raise Unsuited(
            "the source is 0 at every interior node; use a finer mesh, or ma_scheme laguerre"
        )
    nodal = nodal / parallel.largest(geometry.comm, nodal)
    mean = (
        parallel.total(geometry.comm, geometry.lumped_mass() * nodal)
        / geometry.length**geometry.dim
    )
    return Densities(nodal / mean, target, target_density.read(target, nu, geometry.interior_count))


def _is_trusted(stages: TransportStages, run: Run) -> bool:
    t = stages.balance.factor(run.values)
    return not run.failure and math.exp(-DOUBTFUL) <= t <= math.exp(DOUBTFUL)


def _converged(run: Run) -> Run:
    if run.failure:
        raise fd.ConvergenceError(
            f"the transport solve did not converge at order {run.last.stage.order}: "
            f"{run.failure}. ma_scheme laguerre takes rougher densities"
        )
    return run


def _report(runs: dict[int, list[Run]], order: int) -> TransportReport:
    history: list[float] = []
    for run in runs[1]:
        history = history[:-1] + run.history
    return TransportReport(
        newton_steps=sum(run.steps for run in runs[1]),
        residual_history=history,
        order=order,
        order2_steps=sum(run.steps for run in runs[2]),
    )


def _drift(geometry: Triangulation, target: Target) -> Floats:
    """The affine potential that takes every node to the target's centre."""
    return (geometry.owned_points - geometry.boundary.points.mean(axis=0)) @ target.frame.centre


def _potential(geometry: Triangulation, target: Target, values: Floats) -> Floats:
    """u with mean 0, from the potential in the target's frame."""
    u = target.frame.scale * values + _drift(geometry, target)
    integral = parallel.total(geometry.comm, geometry.lumped_mass() * u)
    return u - integral / geometry.length**geometry.dim
